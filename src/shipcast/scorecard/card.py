"""The scorecard of the orders of a period."""

from dataclasses import dataclass, fields
from datetime import date, timedelta
from typing import Any, Self

import polars as pl

from shipcast.errors import ShipcastError
from shipcast.scorecard.bills import Bills
from shipcast.scorecard.caveats import caveats
from shipcast.scorecard.judging import Judged
from shipcast.scorecard.lanes import worst_lanes
from shipcast.scorecard.shares import CAUSES, shares
from shipcast.tables.services import SERVICE

Row = dict[str, Any]


@dataclass(frozen=True)
class Scorecard:
    """The record of the orders from `first_day` to `last_day`. docs/scorecard.md describes the rows.

    A figure that cannot be known is None. `missed` counts the missed promises, and is the sum of `misses` and
    `missed_unexplained`. `missed_by_events` is a part of those that are down to the promise.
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
    tariff: list[Row]
    notes: list[str]

    @classmethod
    def of(cls, judged: Judged, first_day: date | None = None, last_day: date | None = None) -> Self:
        """Both days are included, and by default they are the history's own. A period without orders is an error."""
        check_period(first_day, last_day)
        ordered = judged.parcels["ordered"]
        parcels = judged.parcels.filter(pl.col("ordered").is_between(first_day or date.min, last_day or date.max))
        if parcels.is_empty():
            period = " ".join(f"{word} {day}" for word, day in (("from", first_day), ("to", last_day)) if day)
            raise ShipcastError(
                f"The history has no orders {period}. They run from {ordered.min()!s} to {ordered.max()!s}: "
                "choose days between those."
            )
        bills = Bills.of(parcels, judged.tables, judged.settings)
        overall = parcels.select(
            pl.len().alias("parcels"), *shares(["on_promise", "handed_over_on_time", "on_quote"])
        ).row(0, named=True)
        missed = parcels.filter(~pl.col("on_promise"))
        return cls(
            first_day=max(first_day or date.min, ordered.sort()[0]),
            last_day=min(last_day or date.max, ordered.sort()[-1]),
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
            tariff=bills.tariff,
            notes=[*caveats(parcels, judged), *bills.notes],
        )

    @classmethod
    def of_last(cls, judged: Judged, days: int) -> Self:
        """The scorecard of the last `days` days of orders."""
        return cls.of(judged, judged.parcels["ordered"].sort()[-1] - timedelta(days - 1))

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
    )
    rows = rows.with_columns(pl.when(pl.col("on_quote_parcels") > 0).then("misses"))
    return rows.join(bills.spend, SERVICE).sort("parcels", SERVICE, descending=[True, False]).to_dicts()


def _locations(parcels: pl.DataFrame) -> list[Row]:
    """The worst first, by the upper end of the interval, so that a few unlucky parcels do not lead."""
    rows = parcels.group_by("location").agg(
        pl.len().alias("parcels"),
        *shares(["handed_over_on_time", "on_promise"]),
        misses=(pl.col("miss") == "handover").sum(),
        could_be_blamed=_tells_causes().any(),
    )
    rows = rows.with_columns(pl.when("could_be_blamed").then("misses")).drop("could_be_blamed")
    return rows.sort("handed_over_on_time_high", "on_promise_high", "location", nulls_last=True).to_dicts()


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
