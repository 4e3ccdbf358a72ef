"""Sees when an export's cost is a whole label's, which it repeats on each of the label's lines."""

import re
from collections.abc import Mapping

import polars as pl

from shipcast.ingest.reader.cells import Cells
from shipcast.ingest.reader.guess import words
from shipcast.ingest.reader.sources import plain_name
from shipcast.tables.labels import SIDES

_MIN_SHARE = 0.9
_OF_A_LABEL = re.compile(r"\b(label|postage|shipment|carrier|net charge)\b")
_OF_A_UNIT = re.compile(r"\b(item|product|variant|each|per)\b|^unit\b")


def has_label_costs(cells: Cells, positions: Mapping[str, str]) -> bool:
    """Whether the lines of a parcel have one cost among them. Where none has several, the header tells.

    A column called `ship_cost` may hold equal shares of a label's cost, so there the lines must share a weight too.
    """
    if "ship_cost" not in positions:
        return False
    header = cells.headers[int(positions["ship_cost"])]
    is_shared = is_shared_by_lines(cells, positions, positions["ship_cost"])
    if plain_name(header) == "shipcost" and "weight_kg" in positions:
        return bool(is_shared and is_shared_by_lines(cells, positions, positions["weight_kg"]))
    return bool(_OF_A_LABEL.search(words(header))) if is_shared is None else is_shared


def measures_of_units(cells: Cells, positions: Mapping[str, str]) -> list[str]:
    """Those of the weight and the sides that are a unit's, and so must not be read as a label's."""
    found = (name for name in ("weight_kg", *SIDES) if name in positions)
    return [name for name in found if is_of_a_unit(cells, positions, positions[name])]


def is_of_a_unit(cells: Cells, positions: Mapping[str, str], position: str) -> bool:
    """Whether the weight or the side at `position` is a unit's, by its header or by its values."""
    header = words(cells.headers[int(position)])
    return bool(_OF_A_UNIT.search(header)) or is_shared_by_lines(cells, positions, position) is False


def is_shared_by_lines(cells: Cells, positions: Mapping[str, str], position: str) -> bool | None:
    """Whether nearly every parcel of several SKUs has a single value at `position`. It is None without such parcels."""
    parcel = {positions[name] for name in ("order_id", "tracking_number", "carrier", "location") if name in positions}
    if not {"order_id", "sku"} <= positions.keys():
        return None
    value = pl.col(position).cast(pl.String)
    parcels = (
        cells.frame.only(*parcel, positions["sku"], position)
        .unpack()
        .group_by(parcel)
        .agg(skus=pl.col(positions["sku"]).n_unique(), values=value.filter(value.str.contains("[1-9]")).n_unique())
    )
    values = parcels.filter(pl.col("skus") > 1, pl.col("values") > 0)["values"]
    return bool((values == 1).sum() >= _MIN_SHARE * len(values)) if len(values) else None
