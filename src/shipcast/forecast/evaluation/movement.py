"""Measures how far a challenger's forecasts differ from the champion's, and how far new deliveries allow them to."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import polars as pl

from shipcast.arrays import Floats, Ints
from shipcast.forecast.evaluation.evaluation_set import MIN_PARCELS, EvaluationSet
from shipcast.forecast.evaluation.surprise import p_late_given_scans, share_borne_out
from shipcast.forecast.oracle import Oracle
from shipcast.forecast.outcomes import Outcomes
from shipcast.history.parcels import to_columns
from shipcast.history.repair import OBSERVED_UNTIL
from shipcast.tables.packed import Packed
from shipcast.tables.schema import SCANS
from shipcast.tables.services import SERVICE

SAMPLE_PARCELS = 3_000
_MIN_SAMPLE_PARCELS = 500
_NEWEST_DAYS = (7, 3)
_MIN_EVENTS = 10
_STANDARD_ERRORS = 1.0


@dataclass(frozen=True)
class Movement:
    """The mean P(late) of one carrier's sample, or of all parcels if `carrier` is None.

    `lowest` and `highest` bound what the newest deliveries support. The champion's own value lies between them.
    """

    carrier: str | None
    champion: float
    challenger: float
    lowest: float
    highest: float

    @property
    def unexplained(self) -> float:
        return max(self.lowest - self.challenger, self.challenger - self.highest, 0.0)

    @property
    def explained(self) -> float:
        return max(abs(self.challenger - self.champion) - self.unexplained, 0.0)


def measure_movement(champion: Oracle, challenger: Oracle, parcels: pl.DataFrame | Packed, cut: date) -> list[Movement]:
    """Forecasts the newest week's parcels as if they were ordered again in the week after `cut`.

    The evidence is read over all days since the champion's cut, over the last few, and in the scans of the sample
    itself, as a challenger may rightly follow a change that has only just begun. Models share what they learn
    between carriers, so each carrier may also move as far as all together may.
    """
    sample = _coming_week(Packed.over(parcels), cut)
    before, after = (oracle.forecast(to_columns(sample)).deviations.late() for oracle in (champion, challenger))
    new_days = (cut - champion.preprocessing.cut).days
    windows = sorted({max(new_days, _NEWEST_DAYS[0]), *_NEWEST_DAYS})
    recent = EvaluationSet.since(cut - timedelta(days=windows[-1]), parcels, cut, include_in_flight=True)
    evidence = [_Evidence.of(recent, champion, days) for days in windows] if recent.parcels.height else []

    carriers = sample[SERVICE].to_numpy()
    groups = {None: np.ones(len(carriers), bool)} | {name: carriers == name for name in sorted(set(carriers))}
    groups = {carrier: rows for carrier, rows in groups.items() if rows.sum() >= MIN_PARCELS}
    surprises = p_late_given_scans(champion, sample) - before, p_late_given_scans(challenger, sample) - after
    change, age, borne_out = after - before, sample["age"].to_numpy(), np.zeros(len(carriers))
    for rows in groups.values():
        # Older orders are no news: an export that rewrote them would bear itself out.
        newest = rows & (age <= _NEWEST_DAYS[0])
        share = share_borne_out(change[rows].mean(), surprises[0][newest], surprises[1][newest], age[newest])
        borne_out[rows] = np.maximum(borne_out[rows], share)

    movements = []
    shared: list[float] = []
    for carrier, rows in groups.items():
        seen = np.arange(recent.parcels.height) if carrier is None else recent.by_carrier.get(carrier, np.arange(0))
        old, new = float(before[rows].mean()), float(after[rows].mean())
        shifts = [0.0, *shared, *(value - old for each in evidence for value in each.supports(seen, before[rows]))]
        shifts.append(float((borne_out * change)[rows].mean()))
        if carrier is None:
            shared = shifts
        movements.append(Movement(carrier, old, new, max(old + min(shifts), 0.0), min(old + max(shifts), 1.0)))
    return movements


def _coming_week(parcels: Packed, cut: date) -> pl.DataFrame:
    """Moves the newest parcels on by whole weeks, so that each keeps its weekday. `age` is in days before `cut`."""
    day = pl.col("ordered_at").dt.date()
    newest = parcels.tail(max(parcels.filter(day >= cut - timedelta(days=7)).height, _MIN_SAMPLE_PARCELS))
    shift = pl.duration(days=((pl.lit(cut) - day).dt.total_days() + 6) // 7 * 7)
    sample = newest.gather_every(max(1, -(-newest.height // SAMPLE_PARCELS))).unpack()
    return sample.with_columns(
        pl.col("ordered_at", *SCANS) + shift,
        (pl.col("promised_date", OBSERVED_UNTIL) + shift).cast(pl.Date),
        age=(pl.lit(cut) - day).dt.total_days(),
    )


@dataclass(frozen=True)
class _Evidence:
    """What happened to each parcel on the last few observed days, and what the champion expected to happen."""

    delivered: Floats
    expected_deliveries: Floats
    missed: Floats  # NaN unless the promise fell due on those days
    p_late: Floats

    @classmethod
    def of(cls, recent: EvaluationSet, champion: Oracle, days: int) -> "_Evidence":
        outcomes: Outcomes = recent.outcomes
        forecast = recent.forecast(champion)
        first = outcomes.censored_at - days
        is_due = (first <= 0) & (outcomes.censored_at > 0)
        return cls(
            (outcomes.arrived & (first <= outcomes.deviation)).astype(float),
            (forecast.hazards() * outcomes.at_risk(forecast.days, days)).sum(axis=1),
            np.where(is_due, outcomes.deviation > 0, np.nan),
            forecast.late(),
        )

    def supports(self, rows: Ints, p_late: Floats) -> list[float]:
        """Returns the values to which the parcels at `rows` could move the mean of `p_late`.

        Missed promises move it by their excess. The pace of deliveries moves it as in a proportional hazards model, and
        so shows a delay before any promise falls due.
        """
        values = []
        delivered, expected = self.delivered[rows].sum(), self.expected_deliveries[rows].sum()
        if max(delivered, expected) >= _MIN_EVENTS and min(delivered, expected) > 0:
            error = _STANDARD_ERRORS * delivered**0.5
            values += [float((p_late ** (count / expected)).mean()) for count in (delivered - error, delivered + error)]
        excess = (self.missed - self.p_late)[rows]
        if len(excess := excess[~np.isnan(excess)]) >= _MIN_EVENTS:
            error = _STANDARD_ERRORS * excess.std() / len(excess) ** 0.5
            values += [float(p_late.mean() + excess.mean() + side) for side in (-error, error)]
        return values
