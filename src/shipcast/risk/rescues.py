"""Seeks another plan for each parcel that is at risk and has not shipped."""

from collections import Counter
from collections.abc import Iterator
from datetime import datetime, time
from enum import StrEnum
from typing import NamedTuple

import polars as pl

from shipcast.dispatch.dispatcher import Dispatcher
from shipcast.domain.plan import Plan
from shipcast.domain.records import changed
from shipcast.forecast.progress import State
from shipcast.network.infer import identified
from shipcast.network.orders import Rejected, ResolvedOrder, to_orders
from shipcast.risk.open_parcels import KEY, OpenParcels
from shipcast.risk.result import AT_RISK
from shipcast.routing.rescue import PresentPlan, Rescue

IS_STUCK = "is_stuck"
"""The column that says whether a parcel should have left on an earlier day."""
_COLUMNS = {
    "rescue": pl.String(),
    "rescue_plan": pl.String(),
    "rescue_p_on_time": pl.Float64(),
    "rescue_cost": pl.Float64(),
    "rescue_extra_cost": pl.Float64(),
}


class Outcome(StrEnum):
    """What came of the search for a parcel that is at risk and has not shipped."""

    FOUND = "found"
    NO_PLAN = "no_plan"
    TOO_LATE = "too_late"  # its promise has passed
    NOT_SOUGHT = "not_sought"


class Rescues(NamedTuple):
    columns: pl.DataFrame  # with a row for each parcel
    plans: dict[int, Plan]  # by the parcel's position
    notes: list[str]


def needs_rescue() -> pl.Expr:
    return (pl.col("state") == State.NOT_SHIPPED) & (pl.col("p_late") >= AT_RISK)


def seek_rescues(ranked: pl.DataFrame, found: OpenParcels, dispatcher: Dispatcher | None, most: int | None) -> Rescues:
    """Goes through the first `most` of the `ranked` parcels that can be saved. No two plans count on the same units."""
    has_passed = pl.col("promised_date") < found.as_of
    wanted = ranked.with_row_index("rank").filter(needs_rescue(), ~has_passed)
    sought = wanted.clear() if dispatcher is None else wanted[:most]
    rows: list[tuple[object, ...]] = []
    plans, reasons = {}, Counter[str]()
    if dispatcher is not None and sought.height:
        state = dispatcher.state(decided_at=datetime.combine(found.as_of, time()))
        for rank, order, present in _orders(sought, found, dispatcher.settings.routing.max_parcels):
            rescue = dispatcher.rescue(order, present, state)
            if isinstance(rescue, Rescue):
                plans[rank], text = rescue.plan, "; ".join(map(str, rescue.plan.parcels))
                rows.append((rank, Outcome.FOUND.value, text, rescue.plan.p_on_time, rescue.cost, rescue.extra_cost))
            else:
                rows.append((rank, Outcome.NO_PLAN.value, None, None, None, None))
                reasons.update([rescue] if rescue else [])
    answers = pl.DataFrame(rows, {"rank": pl.UInt32(), **_COLUMNS}, orient="row")
    unanswered = pl.when(has_passed).then(pl.lit(Outcome.TOO_LATE.value)).otherwise(pl.lit(Outcome.NOT_SOUGHT.value))
    columns = (
        ranked.select("state", "p_late", "promised_date")
        .with_row_index("rank")
        .join(answers, "rank", "left", maintain_order="left")
        .with_columns(pl.coalesce("rescue", pl.when(needs_rescue()).then(unanswered)))
        .select(*_COLUMNS)
    )
    notes = []
    if dispatcher is not None and sought.height < wanted.height:
        notes.append(
            f"Plans were sought for the riskiest {sought.height:,} of the {wanted.height:,} parcels that may need one. "
            "`shipcast at-risk --max-rescues N` seeks more."
        )
    if reasons:
        commonest = reasons.most_common(1)[0][0]
        notes.append(f"{reasons.total():,} parcel(s) at risk cannot be routed at all, as for example: {commonest}.")
    return Rescues(columns, plans, notes)


def _orders(
    parcels: pl.DataFrame, found: OpenParcels, max_parcels: int | None
) -> Iterator[tuple[int, ResolvedOrder | Rejected, PresentPlan]]:
    """Each parcel's rank, its lines as an order, and its plan. The order's other parcels count toward `max_parcels`."""
    of_orders = found.lines.filter(pl.col("order_id").is_in(parcels["order_id"].implode())).unpack()
    shipments = dict(of_orders.group_by("order_id").agg(pl.struct(KEY).n_unique().alias("parcels")).rows())
    lines = of_orders.filter(pl.col("delivered_at").is_null())
    lines = lines.join(parcels.select(*KEY, "rank"), KEY, nulls_equal=True, maintain_order="left")
    lines = identified(lines).sort("rank", maintain_order=True)
    locations = lines.unique("rank", keep="first", maintain_order=True)["location"]
    orders = to_orders(lines.with_columns(order_id=pl.col("rank").cast(pl.String)))
    described = parcels.select("rank", "order_id", "carrier", "service_level", "p_late", IS_STUCK).iter_rows()
    for order, location, (rank, order_id, carrier, level, p_late, is_stuck) in zip(
        orders, locations, described, strict=True
    ):
        named = changed(order, order_id=order_id)
        if isinstance(named, ResolvedOrder) and (limit := named.terms.max_parcels or max_parcels):
            left = max(limit - (shipments[order_id] - 1), 1)
            named = changed(named, terms=named.terms._replace(max_parcels=left))
        yield rank, named, PresentPlan(location, (carrier, level), 1 - p_late, is_stuck)
