"""Compares two ways to ship the same orders. Each function takes their results row by row, and the orders of a year."""

import polars as pl

from shipcast.backtest.arms import Row
from shipcast.backtest.metrics import ON_TIME, saving_between

MAX_CHANGES = 12
MAX_MOVES = 5
SLOWER_DAYS = 0.5
"""By so much an order's quoted transit must grow to count as slower. It is a mean over units, or an inferred median."""

_PARTS = {
    "base freight": pl.col("shipping") + pl.col("discount"),
    "surcharges": pl.col("surcharges"),
    "fuel": pl.col("fuel"),
    "fees for each box": pl.col("fees"),
    "handling": pl.col("fixed"),
}


def comparison(ours: pl.DataFrame, theirs: pl.DataFrame, yearly: float) -> Row:
    """What `ours` saves against `theirs` in a year, and the figures of an order under each."""
    figures = {
        "cash": pl.col("fulfilment").mean(),
        "penalty": pl.col("penalty").mean(),
        "on_time": ON_TIME,
        "boxes": pl.col("parcels").mean(),
    }
    after, before = (frame.select(**figures).fill_nan(None).row(0, named=True) for frame in (ours, theirs))
    row = after | {f"{name}_before": value for name, value in before.items()}
    row["saving"], row["saving_ci"] = saving_between(ours, theirs, "objective")
    for part in ("cash", "penalty"):
        row[f"{part}_a_year"] = yearly * (before[part] - after[part]) if ours.height else 0.0
    cash_interval = saving_between(ours, theirs, "fulfilment")[1]
    row["cash_a_year_ci"] = cash_interval and cash_interval * yearly * before["cash"]
    return row


def _among(chosen: pl.Series, ours: pl.DataFrame, today: pl.DataFrame, yearly: int) -> Row:
    """The comparison on the `chosen` orders, with their part of a year."""
    orders = int(chosen.sum())
    return {"orders": orders} | comparison(ours.filter(chosen), today.filter(chosen), yearly * orders / ours.height)


def cash_by_part(ours: pl.DataFrame, today: pl.DataFrame, yearly: int) -> list[Row]:
    """The parts of an order's cash that either side pays."""
    after, before = (frame.select(**_PARTS).mean().row(0, named=True) for frame in (ours, today))
    return [
        {"part": name, "cash_before": before[name], "cash": cash, "cash_a_year": yearly * (before[name] - cash)}
        for name, cash in after.items()
        if cash or before[name]
    ]


def by_shipping_method(ours: pl.DataFrame, today: pl.DataFrame, yearly: int) -> list[Row]:
    """The comparison for each shipping method, the commonest first. It is empty without any."""
    methods = ours["shipping_method"]
    if not methods.count():
        return []
    rows = []
    for method in methods.value_counts().sort("count", "shipping_method", descending=[True, False])["shipping_method"]:
        chosen = methods.eq_missing(method)
        unmet = (~ours["terms_met"].filter(chosen)).sum()
        rows.append(
            {"shipping_method": method or "not given", "terms_unmet": unmet} | _among(chosen, ours, today, yearly)
        )
    return rows


def slower_services(ours: pl.DataFrame, today: pl.DataFrame, yearly: int) -> Row | None:
    """The comparison on the orders that move to another service with a longer quoted transit, or None if none does.

    Its `moves` are the kinds of move that save most cash.
    """
    services = pl.col("carriers").list.unique().list.sort().list.join(" and ")
    moves = pl.DataFrame(
        {
            "shipping_method": ours["shipping_method"],
            "from": today.select(services).to_series(),
            "to": ours.select(services).to_series(),
            "saved": today["fulfilment"] - ours["fulfilment"],
            "is_slower": ours["transit_days"] - today["transit_days"] >= SLOWER_DAYS,
        }
    ).with_columns(pl.col("is_slower") & (pl.col("from") != pl.col("to")))
    if not moves["is_slower"].any():
        return None
    kind = ("shipping_method", "from", "to")
    largest = moves.filter("is_slower").group_by(kind).agg(pl.col("saved").sum()).sort(-pl.col("saved"), *kind)
    rows = []
    for move in largest.head(MAX_MOVES).select(kind).to_dicts():
        chosen = moves.select(pl.all_horizontal("is_slower", *(pl.col(name).eq_missing(move[name]) for name in kind)))
        rows.append(move | _among(chosen.to_series(), ours, today, yearly))
    return _among(moves["is_slower"], ours, today, yearly) | {"moves": rows}


def changes(ours: pl.DataFrame, today: pl.DataFrame, column: str, yearly: int) -> list[Row]:
    """The carriers or locations whose volume changes most, with their shares of all units."""
    units = [
        frame.select(name=column, units="parcel_units", side=pl.lit(side)).explode("name", "units")
        for side, frame in (("before", today), ("after", ours))
    ]
    before, after = (pl.col("units").filter(pl.col("side") == side).sum() for side in ("before", "after"))
    table = pl.concat(units).group_by("name").agg(before=before, after=after)
    table = table.select(
        "name",
        share_before=pl.col("before") / pl.col("before").sum(),
        share=pl.col("after") / pl.col("after").sum(),
        units_a_year=(pl.col("after") - pl.col("before")) * yearly / max(ours.height, 1),
    )
    return table.sort(-pl.col("units_a_year").abs(), "name").head(MAX_CHANGES).to_dicts()
