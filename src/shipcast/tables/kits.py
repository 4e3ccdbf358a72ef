"""Kits, which are sold as one SKU and ship as their stocked components."""

from collections import Counter, defaultdict
from graphlib import CycleError, TopologicalSorter

import polars as pl

from shipcast.errors import ShipcastError
from shipcast.tables.faults import is_usable
from shipcast.tables.labels import LABEL, SIDES
from shipcast.tables.packed import Packed

Kits = dict[str, dict[str, int]]
"""For each kit, the units of each component."""

_MOST_UNITS = 10**9
"""No order may have as many, and products of such numbers still fit a machine's integers."""


def parts_by_kit(kits: pl.DataFrame) -> Kits:
    """The components of each kit in the table `kits`. A kit within a kit is replaced by its own."""
    listed: Kits = defaultdict(dict)
    for kit, component, units in kits.select("sku", "component", "quantity").rows():
        listed[kit][component] = units
    try:
        inner_first = [sku for sku in TopologicalSorter(listed).static_order() if sku in listed]
    except CycleError as error:
        circle = ", which is part of ".join(map(repr, error.args[1]))
        raise ShipcastError(f"kits: a kit holds itself: {circle}. Remove one of those rows.") from error
    found: Kits = {}
    for kit in inner_first:
        parts: Counter[str] = Counter()
        for component, units in listed[kit].items():
            parts.update({part: units * each for part, each in found.get(component, {component: 1}).items()})
        found[kit] = {part: min(units, _MOST_UNITS) for part, units in parts.items()}
    return found


def as_components(lines: Packed, kits: Kits) -> Packed:
    """Cleaned `lines` of shipments, with one for each component in place of a kit's. They share the kit's cost."""
    if not kits:
        return lines
    rows = [(kit, part, units, sum(parts.values())) for kit, parts in kits.items() for part, units in parts.items()]
    parts = pl.DataFrame(rows, ["kit", "part", "units", "all_units"], orient="row")
    lines = lines.with_columns(kit=pl.when(is_usable()).then("sku")).look_up(parts, ["kit"])
    is_part, share = pl.col("part").is_not_null(), 1 / pl.col("all_units").fill_null(1)
    return lines.with_columns(
        *(pl.when(~is_part).then(name) for name in (*SIDES, "sku_type")),
        sku=pl.coalesce("part", "sku"),
        quantity=pl.when(is_part).then(pl.col("quantity").fill_null(1) * pl.col("units")).otherwise("quantity"),
        ship_cost=pl.col("ship_cost") * share,
        weight_kg=pl.col("weight_kg") * share if LABEL in lines.columns else pl.when(~is_part).then("weight_kg"),
    ).drop(*parts.columns)
