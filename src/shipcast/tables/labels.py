"""Reads a history whose costs and sizes are those of shipping labels, and not of single units."""

import polars as pl

from shipcast.tables.faults import NEVER_SHIPS, has_reason, is_usable
from shipcast.tables.packed import Frame

LABEL, LABEL_COST, LABEL_KG = "label", "label_cost", "label_kg"
SIDES = ("length_cm", "width_cm", "height_cm")
LABEL_SIDES = tuple(f"label_{name}" for name in SIDES)
LABEL_COLUMNS = (LABEL, LABEL_COST, LABEL_KG, *LABEL_SIDES)


def spread_labels(lines: Frame, row: str) -> Frame:
    """Moves each label's cost and sizes to LABEL_COLUMNS, and leaves a unit's equal share of the cost and weight.

    The lines of one order on one service share a label if they have the same `tracking_number`. Without one, they do if
    they have the same cost and weight, or follow such a line and have neither. LABEL is its first line's `row`.

    A line that never ships takes no share. It may still be the one on which the export wrote its label's amounts.
    """
    never_ships = has_reason(NEVER_SHIPS)
    cost, weight = pl.col("ship_cost"), pl.col("weight_kg")
    has_amounts = ((cost > 0) | (weight > 0)).fill_null(False)
    is_kept = is_usable() | (never_ships & has_amounts)
    order = pl.coalesce("order_id", pl.format("row {}", row)).alias("order")
    parcel = [
        order,
        *map(pl.col, ("location", "carrier", "service_level", "tracking_number")),
        is_kept.alias("is_kept"),
    ]
    amounts = pl.when(cost.is_not_null() | weight.is_not_null()).then(pl.struct(cost, weight))
    kind = pl.when(pl.col("tracking_number").is_null()).then(amounts.forward_fill().backward_fill().over(parcel))
    lines = lines.with_columns(kind.alias(LABEL)).with_columns(pl.col(row).min().over(*parcel, LABEL).alias(LABEL))
    own = dict(zip(("ship_cost", "weight_kg", *SIDES), LABEL_COLUMNS[1:], strict=True))
    units = (pl.col("quantity").fill_null(1) * ~never_ships).sum().over(LABEL)
    return lines.with_columns(pl.col(name).max().over(LABEL).alias(ours) for name, ours in own.items()).with_columns(
        *(pl.lit(None, pl.Float64).alias(name) for name in SIDES),
        ship_cost=pl.col(LABEL_COST) / units,
        weight_kg=pl.col(LABEL_KG) / units,
    )


def as_boxes(lines: Frame, parcel: tuple[str, ...]) -> Frame:
    """A row for each box, with its own cost and weight. Without labels, each `parcel` is taken to be one box."""
    if LABEL in lines.columns:
        sides = {name: pl.col(ours) for name, ours in zip(SIDES, LABEL_SIDES, strict=True)}
        boxes = lines.filter(pl.col(LABEL).is_first_distinct())
        return boxes.with_columns(**sides, ship_cost=LABEL_COST, weight_kg=LABEL_KG, quantity=1)
    totals = ((pl.col(name) * pl.col("quantity").fill_null(1)) for name in ("ship_cost", "weight_kg"))
    known = (pl.when(each.null_count().over(parcel) == 0).then(each.sum().over(parcel)) for each in totals)
    return lines.with_columns(*known, quantity=1).filter(pl.struct(parcel).is_first_distinct())
