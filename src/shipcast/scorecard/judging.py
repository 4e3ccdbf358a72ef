"""Judges each parcel of a history: its handover, its transit and its promise.

A parcel counts toward a measure once that measure's due day lies in the observed period, whether or not it has arrived.
So the newest parcels count neither for being quick nor against being under way.
"""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import Self

import polars as pl

from shipcast.history.parcels import PARCEL
from shipcast.history.repair import OBSERVED_UNTIL
from shipcast.history.status import STATUS, is_tracked
from shipcast.history.workspace import Workspace
from shipcast.ingest.dataset import Tables
from shipcast.network.journeys import QuotedHistory
from shipcast.scorecard.areas import PLACE
from shipcast.scorecard.shares import CAUSES
from shipcast.scorecard.timeline import find_timeline
from shipcast.settings import Settings
from shipcast.tables.packed import Packed
from shipcast.tables.services import SERVICE

_KEPT = (*PARCEL, SERVICE, STATUS, OBSERVED_UNTIL, *PLACE)

_PLENTY = 1_000_000
"""So many parcels show which scans are recorded, which days are worked and how parcels are released."""

_NEARLY_ALL = 0.95
"""Where this share of delivered parcels have a handover, an open parcel without one has not left."""
_MIN_DELIVERED = 5
"""With fewer, a service or a location is taken to record its handovers as all others do."""

_LATE_ORDERS, _MIN_LATE_ORDERS = 0.1, 20
"""The share and the least number of orders, the latest of the day, that show whether a cut-off is missing."""
_LEFT_AS_PLANNED = 0.25
"""If fewer of those leave as planned, the plan is wrong. Past a cut-off few do, but at a slow location many."""


@dataclass(frozen=True)
class Judged:
    """A history's judged parcels. `cut` is the first day that it does not cover, and `tables` have enriched shipments.

    `parcels` has the columns that name a parcel, those of a `Timeline`, and these:

    | Column | Is |
    |---|---|
    | `ordered` | The order's date |
    | `handed_over_on_time`, `on_quote`, `on_promise` | True or false, and null if it is not due or cannot be judged |
    | `miss` | Which of CAUSES a missed promise is down to, and null if that cannot be told |
    | `missed_by_event` | Whether that is the `promise` only because of an announced event |
    | `is_waiting` | Whether it is known not to have left |
    | `lacks_cutoff` | Whether its planned handover is unknown, as the tables lack a cut-off that the history shows |
    """

    parcels: pl.DataFrame
    cut: date
    tables: Tables
    settings: Settings
    unlisted_weeks: dict[str, bool]  # as in a Timeline

    @classmethod
    def of(cls, parcels: pl.DataFrame | Packed, cut: date, tables: Tables, settings: Settings) -> Self:
        """`parcels` and `cut` are those of a repaired history, with the parcels of every status."""
        timeline = find_timeline(parcels, QuotedHistory.of(parcels, tables, settings))
        judged = parcels.select(*_KEPT, ordered=pl.col("ordered_at").dt.date()).hstack(timeline.days)
        judged = _with_missing_cutoffs(_with_waiting(judged, settings.training.lost_after_days))
        return cls(_with_causes(_with_verdicts(judged)), cut, tables, settings, timeline.unlisted_weeks)

    @classmethod
    def of_workspace(cls, workspace: Workspace, settings: Settings, last_days: int | None = None) -> Self:
        """With `last_days`, the orders before those days are judged only as far as they show the retailer's habits."""
        parcels, day = workspace.all_parcels(), pl.col("ordered_at").dt.date()
        if last_days is not None:
            parcels = parcels.tail(max(parcels.filter(day > day.max() - timedelta(last_days)).height, _PLENTY))
        return cls.of(parcels, workspace.cut, workspace.packed_tables(), settings)

    @property
    def last_day(self) -> date:
        return self.cut - timedelta(days=1)


def _with_waiting(parcels: pl.DataFrame, lost_after_days: int) -> pl.DataFrame:
    """Adds `is_waiting`. A blank handover means "not yet" only where handovers are nearly always recorded.

    A service is not held to the locations that record none, nor a location to such services.
    """
    has_scan = pl.when(pl.col("delivered").is_not_null()).then(pl.col("shipped").is_not_null())

    def share(scans: pl.Expr, party: str) -> pl.Expr:
        overall = pl.coalesce(scans.mean(), pl.col("shipped").is_not_null().any().cast(pl.Float64))
        return pl.when(scans.count().over(party) >= _MIN_DELIVERED).then(scans.mean().over(party)).otherwise(overall)

    parties = (SERVICE, "location")
    parcels = parcels.with_columns(
        could_scan=pl.all_horizontal(pl.col("shipped").is_not_null().any().over(party) for party in parties)
        | pl.all_horizontal(share(has_scan, party) > 0 for party in parties)
    )
    scans = pl.when("could_scan").then(has_scan)
    is_recorded = pl.all_horizontal("could_scan", *(share(scans, party) >= _NEARLY_ALL for party in parties))
    is_awaited = (pl.col(OBSERVED_UNTIL) - pl.col("promised_date")).dt.total_days() <= lost_after_days
    has_no_scan = pl.col("shipped").is_null() & pl.col("delivered").is_null()
    return parcels.with_columns(is_waiting=has_no_scan & is_recorded & (is_awaited | is_tracked())).drop("could_scan")


def _with_missing_cutoffs(parcels: pl.DataFrame) -> pl.DataFrame:
    """Adds `lacks_cutoff`. Without one in the tables, a parcel is planned to leave on the day of its order.

    That plan is believed only if the latest orders of the day do leave then.
    """
    is_bare = ~pl.col("has_cutoff") & pl.col("shipped").is_not_null()
    shown = parcels.filter(is_bare, pl.col("planned_handover") == pl.col("ordered"))
    late = shown["order_minute"].top_k(max(_MIN_LATE_ORDERS, int(_LATE_ORDERS * shown.height))).min()
    left = shown.filter(pl.col("order_minute") >= (late or 0)).select(pl.col("shipped") <= pl.col("planned_handover"))
    is_wrong = left.to_series().sum() < _LEFT_AS_PLANNED * left.height
    is_held_back = pl.col("is_held") & (pl.col("usual_handover") > pl.col("ordered") + timedelta(days=1))
    return parcels.with_columns(lacks_cutoff=~pl.col("has_cutoff") & ~is_held_back.fill_null(False) & is_wrong)


def _with_verdicts(parcels: pl.DataFrame) -> pl.DataFrame:
    def verdict(scan: str, due: str, is_known: pl.Expr) -> pl.Expr:
        is_due = pl.col(due) < pl.col(OBSERVED_UNTIL)
        return pl.when(is_due & is_known).then((pl.col(scan) <= pl.col(due)).fill_null(False))

    has_handover = pl.col("shipped").is_not_null() | pl.col("is_waiting")
    # A history ends at the destination's midnight, and so hides the last evening of a location to the west.
    is_cut_short = pl.col("is_clock_behind") & (pl.col("planned_handover") + timedelta(1) == pl.col(OBSERVED_UNTIL))
    return parcels.with_columns(
        handed_over_on_time=verdict(
            "shipped", "planned_handover", has_handover & ~is_cut_short & ~pl.col("lacks_cutoff")
        ),
        on_quote=verdict("delivered", "quoted_arrival", is_tracked()),
        on_promise=verdict("delivered", "promised_date", is_tracked()),
    )


def _with_causes(parcels: pl.DataFrame) -> pl.DataFrame:
    """A missed promise is down to the last step before which it could still be kept.

    That is the transit if the quote from the real handover kept it. It is the handover if only the plan did, and the
    promise itself if not even the plan did. What only an announced event broke is the promise's, and is marked.
    """

    def keeps(arrival: str) -> pl.Expr:
        return pl.col(arrival) <= pl.col("promised_date")

    is_missed = ~pl.col("on_promise")
    left_late = (pl.col("shipped") > pl.col("planned_handover")) | pl.col("is_waiting")
    is_plan_known = ~pl.col("lacks_cutoff")
    is_by_event = keeps("usual_quote") | (keeps("usual_arrival") & ~keeps("planned_arrival"))
    cause = (
        pl.when(keeps("quoted_arrival"))
        .then(pl.lit("transit"))
        .when(~keeps("planned_arrival") | keeps("usual_quote"))
        .then(pl.lit("promise"))
        .when(keeps("planned_arrival") & left_late & is_plan_known)
        .then(pl.lit("handover"))
    )
    parcels = parcels.with_columns(miss=pl.when(is_missed).then(cause).cast(pl.Enum(CAUSES)))
    return parcels.with_columns(missed_by_event=((pl.col("miss") == "promise") & is_by_event).fill_null(False))
