"""Orders to route."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date, datetime
from itertools import groupby
from typing import Any

import polars as pl

from shipcast.data.clean import FAULT, describe_fault
from shipcast.data.schema import OWN_FEATURE, ROW

_SHARED = ("promised_date", "destination_zip", "destination_lat", "destination_lon")


@dataclass(frozen=True)
class ResolvedOrder:
    """`lines` maps SKU to units, and times are the destination's.

    `known_km` replaces the distance from some locations, and `features` holds the retailer's own, by header.
    """

    order_id: str
    lines: Mapping[str, int]
    ordered_at: datetime
    promised_date: date
    destination_zip: str | None = None
    destination_lat: float = math.nan
    destination_lon: float = math.nan
    known_km: Mapping[str, float] = field(default_factory=dict)
    features: Mapping[str, float | str | None] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @property
    def has_destination(self) -> bool:
        return bool(self.known_km) or not math.isnan(self.destination_lat + self.destination_lon)


@dataclass(frozen=True)
class Rejected:
    """An order with a line that cannot be used. None of it is routed."""

    order_id: str | None
    reason: str


def to_orders(lines: pl.DataFrame) -> Iterator[ResolvedOrder | Rejected]:
    """The orders in a cleaned table, in the order of their first lines. Lines of one SKU are added up."""
    first = pl.when(pl.col("order_id").is_null()).then(ROW).otherwise(pl.col(ROW).min().over("order_id"))
    rows = lines.with_columns(first=first).sort("first", ROW).iter_rows(named=True)
    for _, group in groupby(rows, key=lambda row: row["first"]):
        yield _to_order(list(group))


def _to_order(lines: list[dict[str, Any]]) -> ResolvedOrder | Rejected:
    order_id = lines[0]["order_id"]
    units: dict[str, int] = {}
    for line in lines:
        if fault := line.get(FAULT):
            return Rejected(order_id, describe_fault(line[ROW], fault))
        units[line["sku"]] = units.get(line["sku"], 0) + line["quantity"]

    promises, zips, lats, lons = (sorted({line[name] for line in lines} - {None}) for name in _SHARED)
    if max(len(zips), len(lats), len(lons)) > 1:
        return Rejected(order_id, f"row {lines[0][ROW]}: its lines go to different places. Give each its own order_id.")
    return ResolvedOrder(
        order_id,
        units,
        min(line["ordered_at"] for line in lines),
        promises[0],
        zips[0] if zips else None,
        lats[0] if lats else math.nan,
        lons[0] if lons else math.nan,
        {line["location"]: line["distance_km"] for line in lines if line.get("distance_km") is not None},
        {name.removeprefix(OWN_FEATURE): value for name, value in lines[0].items() if name.startswith(OWN_FEATURE)},
        ("its lines have different promised dates, and the earliest holds for all",) if len(promises) > 1 else (),
    )
