"""Rate cards and zone charts as carriers publish them become one row a band or a line."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace

import polars as pl

from shipcast.data.reader.cells import SURPLUS, Cells
from shipcast.data.schema import NO_SERVICE, ROW

_ZONE = re.compile(r"(?i)(?:zones?\W*(\w+)|(\d+)(?:\.0)?)")
_WEIGHT = re.compile(r"(?i)weight|\b(lbs?|pounds?|oz|ounces?|kgs?)\b")
_CHART_KEYS = ("carrier", "origin_zip3", "destination_zip3")

GRID_HEADERS = {f"zone{number}" for number in range(1, 10)}


Unfolded = tuple[Cells, dict[str, str]]
"""Cells, and the position of each column that is recognised in them."""


def unfold_rates(cells: Cells, taken: dict[str, str]) -> Unfolded:
    """A grid has weights down the side and a zone over each column of prices. A row led by `transit` has their days."""
    spare = {str(at): header for at, header in enumerate(cells.headers) if str(at) not in taken.values()}
    zones = {at: match[1] or match[2] for at, header in spare.items() if (match := _ZONE.fullmatch(header))}
    weight = taken.get("max_weight_kg") or next((at for at, header in spare.items() if _WEIGHT.search(header)), None)
    if "price" in taken or not zones or weight is None:
        return cells, taken

    others = [at for name, at in taken.items() if name not in ("max_weight_kg", "transit_days", "zone")]
    cells = replace(cells, frame=cells.frame.filter(pl.any_horizontal(pl.col(*zones).is_not_null())))  # footnotes
    rows = _melt(cells, zones, [weight, *others, *filter(None, [taken.get("transit_days")])])
    is_transit = pl.col(weight).cast(pl.String).str.contains(r"(?i)transit|days").fill_null(False)
    bands, names = rows.filter(~is_transit), {at: name for name, at in taken.items() if at in rows.columns}
    if "transit_days" not in taken and (days := rows.filter(is_transit)).height:
        days = days.select(*others, "key", transit_days="value").unique([*others, "key"], keep="first")
        bands = bands.join(days, [*others, "key"], "left", nulls_equal=True, maintain_order="left")
    bands = bands.with_columns(pl.col("value").fill_null(NO_SERVICE))
    return _as_cells(cells, bands, names | {weight: "max_weight_kg", "key": "zone", "value": "price"})


def unfold_zones(cells: Cells, taken: dict[str, str], given: Collection[str]) -> Unfolded:
    """A chart without a `zone` column has a column of zones for each carrier, each origin or each destination:
    whichever of the three is neither a column nor `given` in the settings.
    """
    absent = [name for name in _CHART_KEYS if name not in taken and name not in given]
    spare = {str(at): header for at, header in enumerate(cells.headers) if header and str(at) not in taken.values()}
    if "zone" in taken or len(absent) != 1 or not spare:
        return cells, taken
    lines = _melt(cells, spare, list(taken.values())).drop_nulls("value")
    return _as_cells(cells, lines, {at: name for name, at in taken.items()} | {"key": absent[0], "value": "zone"})


def _melt(cells: Cells, columns: Mapping[str, str], kept: list[str]) -> pl.DataFrame:
    frame = cells.frame.with_columns(pl.col(*columns).cast(pl.String))
    melted = frame.unpivot(list(columns), index=[ROW, SURPLUS, *kept], variable_name="key")
    return melted.with_columns(pl.col("key").replace_strict(dict(columns))).sort(ROW, maintain_order=True)


def _as_cells(cells: Cells, frame: pl.DataFrame, names: Mapping[str, str]) -> Unfolded:
    """Columns that were the file's keep its headers, which may name their unit."""
    columns = [column for column in frame.columns if column not in (ROW, SURPLUS)]
    headers = [cells.headers[int(column)] if column.isdigit() else column for column in columns]
    frame = frame.rename({column: str(at) for at, column in enumerate(columns)})
    return replace(cells, headers=headers, frame=frame), {
        names.get(column, column): str(at) for at, column in enumerate(columns)
    }
