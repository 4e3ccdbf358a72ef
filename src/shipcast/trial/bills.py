"""What each shipped order cost, and whether its bill can be believed."""

from collections.abc import Iterator

import polars as pl

from shipcast.network.gaps import some_of
from shipcast.tables.labels import LABEL
from shipcast.trial.export import Export

_FAR, _FEWEST_BILLS = 0.05, 20


def with_costs(orders: pl.DataFrame, lines: pl.DataFrame, export: Export) -> tuple[pl.DataFrame, list[str], list[str]]:
    """Freight is the bill. What no bill shows comes from the plan that was shipped, or else from the tariff.

    Also returns notes and warnings. A cost of zero stands for a bill that has not come yet.
    """
    cost = pl.when(pl.col("ship_cost") > 0).then(pl.col("ship_cost") * pl.col("quantity").fill_null(1))
    is_complete = cost.null_count() == 0
    if not export.has_units and LABEL not in lines.columns:  # A unit's cost says too little without the units.
        is_complete &= pl.len() == pl.col("units").first()
    only_carrier = pl.when(pl.col("carrier").n_unique() == 1).then(pl.col("carrier").first())
    bills = lines.group_by("order_id").agg(billed=pl.when(is_complete).then(cost.sum()), carrier=only_carrier)
    orders = orders.join(bills, "order_id", "left", maintain_order="left")
    is_unpriced = pl.col("is_whole") & pl.col("handling").is_null()
    if export.network is not None and (others := lines.join(orders.filter(is_unpriced), "order_id", "semi")).height:
        orders = orders.update(export.price(others), "order_id")
    orders, merged = _without_merged_labels(orders, lines, export.has_units)
    misses = {name: (pl.col("billed") - pl.col(name)).abs().sum() for name in ("freight", "list_freight")}
    is_list_price = orders.filter("followed").select(misses["list_freight"] < misses["freight"] - 1e-6).item()
    orders = orders.with_columns(
        pl.col("billed") + (pl.col("freight") - pl.col("list_freight")).fill_null(0) * is_list_price
    )
    notes, warnings = list(_notes(orders.filter("is_whole"), is_list_price)), [*merged, *_disagreement(orders)]
    planned = pl.when(arm="champion").then("champion_handling").otherwise("control_handling")
    orders = orders.with_columns(
        freight=pl.when("is_whole").then(pl.coalesce("billed", "freight")),
        handling=pl.when("is_whole").then(pl.coalesce("handling", planned)),
    )
    return orders, notes, warnings


def _without_merged_labels(
    orders: pl.DataFrame, lines: pl.DataFrame, has_units: bool
) -> tuple[pl.DataFrame, list[str]]:
    """Drops the bills that may lack some of an order's boxes, and returns a warning if there are any.

    Without tracking numbers, boxes of equal cost and weight read as one label. Only a line of its own, with its
    quantity, shows that a label really held more than was planned.
    """
    if LABEL not in lines.columns:
        return orders, []
    labels = pl.col(LABEL).n_unique()
    is_unclear = pl.col("tracking_number").is_null().any() & ((pl.len() > labels) | (not has_units))
    shown = lines.group_by("order_id").agg(labels=labels, is_unclear=is_unclear).filter("is_unclear")
    merged = orders.join(shown, "order_id").filter(pl.col("billed").is_not_null(), pl.col("labels") < pl.col("boxes"))
    if merged.is_empty():
        return orders, []
    warning = (
        f"{merged.height:,} order(s) show fewer labels than they should have boxes, so their bills are not used. "
        "Equal boxes can be told apart only by tracking_number. Add it to the export."
    )
    is_merged = pl.col("order_id").is_in(merged["order_id"].implode())
    return orders.with_columns(billed=pl.when(~is_merged).then("billed")), [warning]


def _notes(orders: pl.DataFrame, is_list_price: bool) -> Iterator[str]:
    unbilled, lacks = orders.filter(pl.col("billed").is_null()), "lack a ship_cost above zero, or its quantity"
    if priced := unbilled["freight"].count():
        yield f"{priced:,} order(s) {lacks}, so their freight is the tariff's and no real bill."
    if unknown := unbilled["freight"].null_count():
        yield f"{unknown:,} order(s) {lacks}, and have no price by the tariff, so their freight is unknown."
    if is_list_price:
        yield "The export's ship_cost matches the rates before discounts and fees by the parcel, so those are applied."
    if unknown := orders["handling"].null_count():
        yield f"{unknown:,} order(s) did not ship as planned and have no tariff, so their handling is their plan's."


def _disagreement(orders: pl.DataFrame) -> Iterator[str]:
    """Sets each carrier's bills beside the logged freight of the plans that were followed."""
    billed = orders.filter("followed", pl.col("freight") > 0).drop_nulls(["billed", "carrier"])
    carriers = billed.group_by("carrier").agg(
        bills=pl.len(), excess=pl.col("billed").sum() / pl.col("freight").sum() - 1
    )
    far = carriers.filter(pl.col("bills") >= _FEWEST_BILLS, pl.col("excess").abs() > _FAR).sort(
        "bills", "carrier", descending=True
    )
    if names := [f"{carrier} ({excess:+.0%})" for carrier, _, excess in far.rows()]:
        yield (
            f"Where plans were followed, the bills are far from their logged freight for {some_of(names)}. The result "
            "believes the bills. Check the tariff, and set `shipment_amounts: label` if ship_cost is a label's."
        )
