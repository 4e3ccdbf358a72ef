"""The scorecard of the orders of a period."""

from dataclasses import dataclass, fields
from datetime import date, timedelta
from typing import Any, Self

import polars as pl

from shipcast.errors import ShipcastError
from shipcast.history.status import is_tracked
from shipcast.network.agreement import PARCELS_PRICED
from shipcast.scorecard.bills import Bills
from shipcast.scorecard.caveats import caveats
from shipcast.scorecard.judging import Judged
from shipcast.scorecard.lanes import worst_lanes
from shipcast.scorecard.shares import CAUSES, shares
from shipcast.tables.services import SERVICE

Row = dict[str, Any]
_USUAL_PARCELS = 20
_FEW_PRICED = 50
"""Enough bills of a service to show a wrong card or a new fee."""


@dataclass(frozen=True)
class Scorecard:
    """The record of the orders from `first_day` to `last_day`. docs/scorecard.md describes the rows.

    A figure that cannot be known is None. `missed` counts the missed promises, and is the sum of `misses` and
    `missed_unexplained`. `missed_by_events` is a part of those that are down to the promise, and
    `missed_before_handover` counts those that had not even left by their promised day.
    """

    first_day: date
    last_day: date
    observed_to: date  # the last day of the history
    synthetic: bool
    currency: str | None
    overall: Row
    carriers: list[Row]
    locations: list[Row]
    lanes: list[Row]
    misses: dict[str, int | None]
    missed: int
    missed_unexplained: int
    missed_by_events: int
    missed_before_handover: int | None
    tariff: list[Row]
    notes: list[str]

    @classmethod
    def of(
        cls, judged: Judged, first_day: date | None = None, last_day: date | None = None, priced: int = PARCELS_PRICED
    ) -> Self:
        """Both days are included, and by default they are the history's own. A period without orders is an error.

        Up to `priced` bills of each service are compared with the tariff. With 0 none is, which is quicker.
        """
        check_period(first_day, last_day)
        oldest, newest = judged.parcels.select(pl.min("ordered").alias("oldest"), pl.max("ordered")).row(0)
        parcels = judged.parcels.filter(pl.col("ordered").is_between(first_day or date.min, last_day or date.max))
        if parcels.is_empty():
            period = " ".join(f"{word} {day}" for word, day in (("from", first_day), ("to", last_day)) if day)
            raise ShipcastError(
                f"The history has no orders {period}. They run from {oldest} to {newest}: choose days between those."
            )
        bills = Bills.of(parcels, judged.tables, judged.settings, priced)
        overall = parcels.select(
            pl.len().alias("parcels"), *shares(["on_promise", "handed_over_on_time", "on_quote"])
        ).row(0, named=True)
        missed = parcels.filter(~pl.col("on_promise"))
        was_there = (pl.col("shipped") > pl.col("promised_date")) | pl.col("is_waiting")
        return cls(
            first_day=max(first_day or date.min, oldest),
            last_day=min(last_day or date.max, newest),
            observed_to=judged.last_day,
            synthetic=judged.settings.synthetic,
            currency=judged.settings.currency,
            overall=overall | {"spend": round(bills.spend["spend"].sum(), 2) if bills.spend["spend"].count() else None},
            carriers=_carriers(parcels, bills),
            locations=_locations(parcels),
            lanes=worst_lanes(parcels),
            misses=_misses(parcels),
            missed=missed.height,
            missed_unexplained=missed["miss"].null_count(),
            missed_by_events=int(missed["missed_by_event"].sum()),
            missed_before_handover=missed.select(was_there.sum()).item() if parcels["shipped"].count() else None,
            tariff=bills.tariff,
            notes=[*caveats(parcels, judged), *bills.notes],
        )

    @classmethod
    def of_last(cls, judged: Judged, days: int, priced: int = _FEW_PRICED) -> Self:
        """The scorecard of the last `days` days of orders, by default with a small sample of the bills."""
        newest = judged.parcels.select(pl.col("ordered").max()).item()
        return cls.of(judged, newest - timedelta(days - 1), priced=priced)

    def to_json(self) -> dict[str, Any]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        period = {"from": values.pop("first_day"), "to": values.pop("last_day"), "observed_to": self.observed_to}
        return period | values | {name: str(day) for name, day in period.items()}


def check_period(first_day: date | None, last_day: date | None) -> None:
    if first_day and last_day and last_day < first_day:
        raise ShipcastError(f"The period ends on {last_day}, before it begins on {first_day}. Swap the two dates.")


def _carriers(parcels: pl.DataFrame, bills: Bills) -> list[Row]:
    """The largest first. A service that stands for several levels has none."""
    level = pl.col("service_level")
    rows = parcels.group_by(SERVICE).agg(
        pl.col("carrier").first(),
        pl.when(level.drop_nulls().n_unique() == 1).then(level.drop_nulls().first()),
        pl.len().alias("parcels"),
        *shares(["on_quote", "on_promise"]),
        misses=(pl.col("miss") == "transit").sum(),
        days_in_transit=(pl.col("delivered") - pl.col("shipped")).filter(is_tracked()).dt.total_days().median(),
    )
    rows = rows.with_columns(pl.when(pl.col("on_quote_parcels") > 0).then("misses"))
    return rows.join(bills.spend, SERVICE).sort("parcels", SERVICE, descending=[True, False]).to_dicts()


def _locations(parcels: pl.DataFrame) -> list[Row]:
    """The worst first. A few unlucky parcels do not lead, as each share is ranked as if it had some usual ones too."""

    def rank(measure: str) -> pl.Expr:
        count = pl.col(f"{measure}_parcels")
        on_time = pl.col(measure) * count
        return (on_time + _USUAL_PARCELS * on_time.sum() / count.sum()) / (count + _USUAL_PARCELS)

    rows = parcels.group_by("location").agg(
        pl.len().alias("parcels"),
        *shares(["handed_over_on_time", "on_promise"]),
        misses=(pl.col("miss") == "handover").sum(),
        days_to_handover=(pl.col("shipped") - pl.col("ordered")).dt.total_days().median(),
        could_be_blamed=_tells_causes().any(),
    )
    rows = rows.with_columns(pl.when("could_be_blamed").then("misses")).drop("could_be_blamed")
    return rows.sort(rank("handed_over_on_time"), rank("on_promise"), "location", nulls_last=True).to_dicts()


def _tells_causes() -> pl.Expr:
    """Whether a parcel's miss could be put down to its handover."""
    return pl.col("handed_over_on_time").is_not_null() & pl.col("has_quote")


def _misses(parcels: pl.DataFrame) -> dict[str, int | None]:
    """A cause that no parcel could have shown is None, and not 0."""
    could_show = {
        "promise": pl.col("has_quote"),
        "handover": _tells_causes(),
        "transit": pl.col("quoted_arrival").is_not_null(),
    }
    counts = (pl.when(could_show[cause].any()).then((pl.col("miss") == cause).sum()).alias(cause) for cause in CAUSES)
    return parcels.select(counts).row(0, named=True)
