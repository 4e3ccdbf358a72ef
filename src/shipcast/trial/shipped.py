"""Joins the logged orders with an export: what each one cost, when it arrived, and whether its plan was followed."""

from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from shipcast.history.parcels import PARCEL
from shipcast.history.repair import OBSERVED_UNTIL
from shipcast.history.status import STATUS, Status, has_status
from shipcast.network.gaps import some_of
from shipcast.tables.ids import folded
from shipcast.trial.arms import ARMS
from shipcast.trial.bills import with_costs
from shipcast.trial.export import Export
from shipcast.trial.reader import COSTS

_SAME_ORDER_DAYS, _MANY_STRANGERS = 7, 0.02
_RESPELL = "Spell it as the network does, if it is one of those."
_STRANGER_REMEDIES = {
    "carrier": _RESPELL,
    "location": _RESPELL,
    "sku": f"{_RESPELL} If it never ships, put the products table beside the export.",
}
_PLAIN_SERVICE_LEVEL = pl.col("service_level").str.to_lowercase().str.replace_all(r"[\W_]+", "")


@dataclass(frozen=True)
class Shipped:
    """`orders` has a row for each logged order, and `lines` for each of their lines in the export."""

    orders: pl.DataFrame
    lines: pl.DataFrame
    notes: list[str]
    warnings: list[str]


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
    named = _with_logged_ids(_with_tracking(export), orders["order_id"])
    lines = _of_the_same_time(named, orders)
    planned = pl.concat(
        decisions.with_row_index("decision")
        .select("decision", "order_id", side=pl.lit(arm), ships=pl.col("arm") == arm, line=f"{arm}_lines")
        .filter(pl.col("line").list.len() > 0)
        .explode("line")
        .unnest("line")
        for arm in ARMS
    )
    ends = export.parcels.group_by(folded(pl.col("carrier"))).agg(pl.col(OBSERVED_UNTIL).min())
    until = folded(pl.col("carrier")).replace_strict(*ends, default=export.cut, return_dtype=pl.Date)
    is_last = pl.col("ships") & (pl.col("decision") == pl.col("decision").max())
    by_plan = planned.group_by("order_id").agg(
        until=until.min(), units=pl.col("units").filter(is_last).sum(), skus=pl.col("sku").filter(is_last).n_unique()
    )
    by_export = lines.group_by("order_id").agg(
        rows=pl.len(), shipped_units=pl.col("quantity").fill_null(1).sum(), shipped_until=pl.col(OBSERVED_UNTIL).min()
    )
    keys = _keys(export.lines, planned)
    for part in (by_plan, by_export, _matches(decisions, planned, lines, keys, export.has_units)):
        orders = orders.join(part, "order_id", "left", maintain_order="left")
    due = pl.col("units") if export.has_units else pl.col("skus") * ("sku" in keys)
    orders = orders.with_columns(
        until=pl.min_horizontal("until", "shipped_until"),
        is_whole=(pl.col("shipped_units") >= due).fill_null(False),
        followed=pl.col("followed").fill_null(False),
    )
    logged = orders.select("order_id", "promised_date", "until", "units", "rows")
    lines = lines.join(logged, "order_id", suffix="_logged")
    orders, notes, warnings = with_costs(orders, lines, export)
    if others := named.height - lines.height:
        notes.append(
            f"{others:,} row(s) of the export have a logged order_id but are of another time, and are left out."
        )
    if lines.height and (lacking := [name for name in ("location", "sku") if name not in keys]):
        notes.append(f"The export lacks {' and '.join(lacking)}, so a plan counts as followed if the rest agrees.")
    if not export.has_units and (planned["units"] > 1).any() and lines.height:
        notes.append("The export has no quantities, so each order's planned units are spread over its rows.")
    warnings += _strangers(lines, planned, keys)
    units = pl.col("quantity").fill_null(1) if export.has_units else pl.col("units") / pl.col("rows")
    return Shipped(orders, _with_deviations(lines.with_columns(units=units.cast(pl.Float64))), notes, warnings)


def _of_the_same_time(lines: pl.DataFrame, orders: pl.DataFrame) -> pl.DataFrame:
    """Leaves out other orders with the same id: those delivered before the decision, or far from a nearer one."""
    lines = lines.join(orders.select("order_id", "day"), "order_id", maintain_order="left")
    apart = (pl.col("ordered_at").dt.date() - pl.col("day")).dt.total_days().abs()
    is_earlier = (pl.col("day") - pl.col("delivered_at").dt.date()).dt.total_days() > 1
    is_other = is_earlier | (apart > apart.min().over("order_id") + _SAME_ORDER_DAYS)
    return lines.filter(~is_other.fill_null(False)).drop("day")


def _strangers(lines: pl.DataFrame, planned: pl.DataFrame, keys: dict[str, pl.Expr]) -> Iterator[str]:
    """Warns of names that are common in the export and in no plan, as they may only be spelt in another way."""
    for name in (name for name in _STRANGER_REMEDIES if name in keys):
        unknown = lines.filter(~keys[name].is_in(planned.select(keys[name].unique())[name].implode()))[name]
        if len(unknown) > _MANY_STRANGERS * lines.height:
            commonest = unknown.value_counts().sort("count", name, descending=True)[name].to_list()
            yield f"No plan names the {name} {some_of(commonest)}. {_STRANGER_REMEDIES[name]}"


def _with_tracking(export: Export) -> pl.DataFrame:
    """The lines with the end of their carrier's tracking, and the status of their parcel."""
    ends = export.parcels.group_by("carrier").agg(pl.col(OBSERVED_UNTIL).min())
    return export.lines.join(export.parcels.select(*PARCEL, STATUS), PARCEL, "left", nulls_equal=True).with_columns(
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
    has_service_level = folded(pl.col("carrier")).is_in(list(set.intersection(*map(set, named))))
    return keys | {"service_level": pl.when(has_service_level).then(_PLAIN_SERVICE_LEVEL)}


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


def _with_deviations(lines: pl.DataFrame) -> pl.DataFrame:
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
        is_unscanned=has_status(Status.NEVER_SCANNED),
        is_closed_in_bulk=has_status(Status.CLOSED_IN_BULK),
    )
