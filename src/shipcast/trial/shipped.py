"""Joins the logged orders with an export: what each one cost, when it arrived, and whether its plan was followed."""

from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from shipcast.data.history.repair import OBSERVED_UNTIL
from shipcast.data.ids import folded
from shipcast.data.parcels import PARCEL
from shipcast.trial.arms import ARMS
from shipcast.trial.export import Export
from shipcast.trial.reader import COSTS

_PLAIN_LEVEL = pl.col("service_level").str.to_lowercase().str.replace_all(r"[\W_]+", "")


@dataclass(frozen=True)
class Shipped:
    """`orders` has a row for each logged order, and `lines` for each of their lines in the export."""

    orders: pl.DataFrame
    lines: pl.DataFrame
    notes: tuple[str, ...]


def one_for_each_order(decisions: pl.DataFrame) -> pl.DataFrame:
    """An order's first decision counts, as a later one may follow from its arm. A trial's goes before a shadow run's.

    Its arms differ if they did in any of its decisions.
    """
    is_randomised = pl.col("share").is_between(0, 1, closed="none")
    marked = decisions.with_columns(is_randomised=is_randomised, asked=pl.len().over("order_id"))
    marked = marked.with_columns(pl.col("differs").any().over("order_id", "is_randomised"))
    first = marked.sort(~pl.col("is_randomised"), maintain_order=True).unique("order_id", keep="first")
    return first.sort("time", "order_id")


def join(decisions: pl.DataFrame, export: Export) -> Shipped:
    orders = one_for_each_order(decisions)
    lines = _with_logged_ids(_with_tracking(export), orders["order_id"])
    planned = pl.concat(
        decisions.with_row_index("decision")
        .select("decision", "order_id", side=pl.lit(arm), ships=pl.col("arm") == arm, line=f"{arm}_lines")
        .filter(pl.col("line").list.len() > 0)
        .explode("line")
        .unnest("line")
        for arm in ARMS
    )
    has_units = bool((export.lines["quantity"] > 1).any())
    ends = export.parcels.group_by(folded(pl.col("carrier"))).agg(pl.col(OBSERVED_UNTIL).min())
    until = folded(pl.col("carrier")).replace_strict(*ends, default=export.cut, return_dtype=pl.Date)
    by_plan = planned.group_by("order_id").agg(
        until=until.min(), units=pl.col("units").filter("ships", pl.col("decision") == pl.col("decision").max()).sum()
    )
    billed = pl.col("ship_cost") * pl.col("quantity").fill_null(1)
    by_export = lines.group_by("order_id").agg(
        rows=pl.len(),
        shipped_units=pl.col("quantity").fill_null(1).sum(),
        shipped_until=pl.col(OBSERVED_UNTIL).min(),
        billed=pl.when(billed.null_count() == 0).then(billed.sum()),
    )
    keys = _keys(export.lines, planned)
    for part in (by_plan, by_export, _matches(decisions, planned, lines, keys, has_units)):
        orders = orders.join(part, "order_id", "left", maintain_order="left")
    orders = orders.with_columns(
        until=pl.min_horizontal("until", "shipped_until"),
        is_shipped=pl.col("rows").is_not_null(),
        is_whole=(pl.col("shipped_units") >= (pl.col("units") if has_units else 0)).fill_null(False),
        followed=pl.col("followed").fill_null(False),
    )
    lines = lines.join(
        orders.select("order_id", "promised_date", "until", "units", "rows"), "order_id", suffix="_logged"
    )
    units = pl.col("quantity").fill_null(1) if has_units else pl.col("units") / pl.col("rows")
    orders, notes = _with_costs(orders, lines, export)
    if lines.height and (lacking := [name for name in ("location", "sku") if name not in keys]):
        notes.append(f"The export lacks {' and '.join(lacking)}, so a plan counts as followed if the rest agrees.")
    if not has_units and (planned["units"] > 1).any() and lines.height:
        notes.append("The export has no quantities, so each order's planned units are spread over its rows.")
    return Shipped(orders, _with_deviations(lines.with_columns(units=units.cast(pl.Float64)), export), tuple(notes))


def _with_tracking(export: Export) -> pl.DataFrame:
    """The lines with the end of their carrier's tracking, and whether the repair of the history kept their parcel."""
    ends = export.parcels.group_by("carrier").agg(pl.col(OBSERVED_UNTIL).min())
    kept = export.parcels.select(*PARCEL, is_kept=True)
    return export.lines.join(kept, PARCEL, "left", nulls_equal=True).with_columns(
        pl.col("is_kept").fill_null(False),
        pl.col("carrier").replace_strict(*ends, default=export.cut, return_dtype=pl.Date).alias(OBSERVED_UNTIL),
    )


def _with_logged_ids(lines: pl.DataFrame, logged: pl.Series) -> pl.DataFrame:
    """The lines of logged orders. An id that an export has respelt is matched if it can stand for only one."""
    plain = folded(pl.col("order_id")).str.strip_prefix("#").str.strip_suffix(".0").str.strip_chars_start("0")
    ours, theirs = logged.to_frame(), lines.select("order_id").unique()
    left = (
        one.join(other, "order_id", "anti").with_columns(plain=plain).unique("plain", keep="none")
        for one, other in ((theirs, ours), (ours, theirs))
    )
    respelt = next(left).join(next(left), "plain")
    lines = lines.with_columns(pl.col("order_id").replace(respelt["order_id"], respelt["order_id_right"]))
    return lines.join(ours, "order_id", "semi")


def _keys(exported: pl.DataFrame, planned: pl.DataFrame) -> dict[str, pl.Expr]:
    """What a plan and a shipment are compared in: all that the export has."""
    keys = {name: folded(pl.col(name)) for name in ("carrier", "location", "sku") if exported[name].count()}
    named = (
        frame.drop_nulls("service_level").select(folded(pl.col("carrier")).unique())["carrier"]
        for frame in (planned, exported)
    )
    has_level = folded(pl.col("carrier")).is_in(list(set.intersection(*map(set, named))))
    return keys | {"service_level": pl.when(has_level).then(_PLAIN_LEVEL)}


def _matches(
    decisions: pl.DataFrame, planned: pl.DataFrame, lines: pl.DataFrame, keys: dict[str, pl.Expr], has_units: bool
) -> pl.DataFrame:
    """For each order that shipped as some logged plan says: that plan's COSTS, and whether it was the one to follow."""

    def digests(frame: pl.DataFrame, *by: str) -> pl.DataFrame:
        rows = frame.with_columns(**keys).group_by(*by, *keys).agg(pl.col("units").sum().cast(pl.Int64) * has_units)
        return rows.group_by(by).agg(digest=pl.struct(*keys, "units").hash().bitwise_xor())

    shipped = digests(lines.with_columns(units=pl.col("quantity").fill_null(1)), "order_id")
    found = digests(planned, "order_id", "decision", "side", "ships").join(shipped, ["order_id", "digest"])
    costs = pl.concat(
        decisions.with_row_index("decision").select(
            "decision", side=pl.lit(arm), **{name: f"{arm}_{name}" for name in COSTS}
        )
        for arm in ARMS
    )
    best = found.join(costs, ["decision", "side"]).sort("ships", "decision").unique("order_id", keep="last")
    return best.select("order_id", *COSTS, followed="ships")


def _with_costs(orders: pl.DataFrame, lines: pl.DataFrame, export: Export) -> tuple[pl.DataFrame, list[str]]:
    """Freight is the bill. What no bill shows comes from the plan that was shipped, or else from the tariff."""
    is_unpriced = pl.col("is_whole") & pl.col("handling").is_null()
    if export.network is not None and (others := lines.join(orders.filter(is_unpriced), "order_id", "semi")).height:
        orders = orders.update(export.price(others), "order_id")
    misses = {name: (pl.col("billed") - pl.col(name)).abs().sum() for name in ("freight", "list_freight")}
    is_list_price = orders.filter("followed").select(misses["list_freight"] < misses["freight"] - 1e-6).item()
    notes = list(_cost_notes(orders.filter("is_whole"), is_list_price))
    terms = (pl.col("freight") - pl.col("list_freight")).fill_null(0) * is_list_price
    planned = pl.when(arm="champion").then("champion_handling").otherwise("control_handling")
    return orders.with_columns(
        freight=pl.when("is_whole").then(pl.coalesce(pl.col("billed") + terms, "freight")),
        handling=pl.when("is_whole").then(pl.coalesce("handling", planned)),
    ), notes


def _cost_notes(orders: pl.DataFrame, is_list_price: bool) -> Iterator[str]:
    unbilled = orders.filter(pl.col("billed").is_null())
    if priced := unbilled["freight"].count():
        yield f"{priced:,} order(s) have no ship_cost in the export, so their freight is the tariff's and no real bill."
    if unknown := unbilled["freight"].null_count():
        yield f"{unknown:,} order(s) have neither a ship_cost nor a price by the tariff, so their freight is unknown."
    if is_list_price:
        yield "The export's ship_cost matches the rates before discounts and fees by the parcel, so those are applied."
    if unknown := orders["handling"].null_count():
        yield f"{unknown:,} order(s) did not ship as planned and have no tariff, so their handling is their plan's."


def _with_deviations(lines: pl.DataFrame, export: Export) -> pl.DataFrame:
    """Deviations are from the logged promise, as an export may hold a revised one. They are censored at `watched`."""
    promised, delivered = pl.col("promised_date_logged"), pl.col("delivered_at").dt.date()
    watched = (pl.col("until") - promised).dt.total_days()
    is_open = (delivered >= pl.col(OBSERVED_UNTIL)).fill_null(True)
    return lines.select(
        "order_id",
        "units",
        watched=watched,
        deviation=pl.min_horizontal((delivered - promised).dt.total_days(), watched),
        is_open=is_open,
        is_unscanned=is_open & (~pl.col("is_kept") | (watched > export.lost_after_days)),
        is_closed_in_bulk=~is_open & ~pl.col("is_kept"),
    )
