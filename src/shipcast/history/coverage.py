"""Finds the first day that an export does not cover, overall and for each carrier.

Each day's deliveries are compared with those that the parcels then in flight should have produced. Where tracking
stops, they fall to nearly nothing and stay there. A carrier that has only become slower still delivers.
"""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Self

import numpy as np
import polars as pl

from shipcast.arrays import Floats
from shipcast.history.groups import by_carrier, day_numbers
from shipcast.ingest.row_rules import MAX_DAYS_TO_DELIVERY

EPOCH = date(1970, 1, 1)
MIN_EXPECTED = 8
"""Silence counts only where at least this many events were expected."""

MAX_SILENT_SHARE = 0.1
"""A silent period has at most this share of its expected events."""

_STRAY_SHARE = 0.01
_TRUSTED_SHARE = 0.97
_NEARLY_ALL = 0.95
_REFERENCE_DAYS = 56
_REFERENCE_DELIVERIES = 2_000
_LONG_WEEKEND_DAYS = 4
_STRAY_GAP_DAYS = 14
_MAX_STRAYS = 10


@dataclass(frozen=True)
class Coverage:
    """`cut` is the first day that is not covered in full, and `behind` has the carriers whose tracking ends earlier."""

    cut: date
    behind: dict[str, date]


@dataclass(frozen=True)
class _Deliveries:
    """The observed and the expected deliveries on each day from 1970. Days before `trusted` are taken as complete."""

    observed: Floats
    expected: Floats
    trusted: int

    @classmethod
    def of(cls, ordered: Floats, delivered: Floats, end: int) -> Self:
        """Expects deliveries from a daily hazard by parcel age and weekday, which is fitted on the trusted days."""
        observed, expected = np.zeros(end), np.zeros(end)
        arrived = (delivered < end) & (ordered >= 0)
        days = np.sort(delivered[arrived]).astype(np.int64)
        if not len(days):
            return cls(observed, expected, end)
        trusted = int(days[int(_TRUSTED_SHARE * (len(days) - 1))])
        first = max(0, min(trusted - _REFERENCE_DAYS, int(days[-min(len(days), _REFERENCE_DELIVERIES)])))
        ages = int(np.quantile(delivered[arrived] - ordered[arrived], 0.995)) + 1
        arrivals, in_flight = _life_table(ordered, delivered, first, end, ages)

        weekday = np.arange(first, end) % 7
        known = trusted - first
        by_weekday = np.ones(7)
        for _ in range(10):  # iterative proportional fitting
            by_age = arrivals[:known].sum(axis=0) / np.maximum(by_weekday[weekday[:known]] @ in_flight[:known], 1e-9)
            usual = in_flight @ by_age
            seen, due = (np.bincount(weekday[:known], each[:known], 7) for each in (arrivals.sum(axis=1), usual))
            by_weekday = seen / np.maximum(due, 1e-9)
        observed[first:] = arrivals.sum(axis=1)
        expected[first:] = np.minimum(in_flight * np.outer(by_weekday[weekday], by_age), in_flight).sum(axis=1)
        return cls(observed, expected, trusted)

    @classmethod
    def total(cls, parts: list["_Deliveries"], end: int) -> Self:
        observed = sum((part.observed for part in parts), np.zeros(end))
        trusted = int(np.searchsorted(np.cumsum(observed), _TRUSTED_SHARE * observed.sum()))
        return cls(observed, sum((part.expected for part in parts), np.zeros(end)), trusted)

    @property
    def dispersion(self) -> float:
        """The daily variance as a multiple of Poisson's. The two worst days, such as holidays, are left out."""
        days = np.flatnonzero(self.expected[: self.trusted] > 0.2)[-_REFERENCE_DAYS:]
        residuals = np.sort((self.observed[days] - self.expected[days]) ** 2 / self.expected[days])[:-2]
        return max(1.0, float(residuals.mean())) if len(residuals) else 1.0

    @property
    def usual_pause(self) -> float:
        """The most deliveries that an earlier pause, longer than a long weekend, has held up."""
        days = np.flatnonzero(self.observed[: self.trusted + 1])
        is_pause = np.diff(days) > _LONG_WEEKEND_DAYS + 1
        due = np.cumsum(self.expected)
        return float((due[days[1:] - 1] - due[days[:-1]])[is_pause].max(initial=0))

    def end_before(self, end: int, strays: int) -> int:
        """Returns the first day of a silence that lasts until `end`, or `end` if there is none."""
        start = min(self.trusted + 1, end)
        least = max(MIN_EXPECTED * self.dispersion, 2 * self.usual_pause)
        return start + _silence(self.observed[start:end], self.expected[start:end], least, strays)

    def is_short(self, day: int, standard_errors: float) -> bool:
        """Returns whether a day lacks over a tenth of its deliveries, and more than chance would explain."""
        expected = self.expected[day]
        allowed = max(0.1 * expected, standard_errors * (self.dispersion * expected) ** 0.5)
        return bool(expected >= MIN_EXPECTED and expected - self.observed[day] > allowed)

    def at_recent_pace(self, day: int) -> Self:
        """Expects less of `day` if the last working day before it was short too, as a slowdown is no partial day."""
        working = np.flatnonzero(self.expected[:day] >= max(MIN_EXPECTED, self.expected[day] / 4))
        if not len(working) or not self.is_short(last := int(working[-1]), 1.5):
            return self
        expected = self.expected.copy()
        expected[day] *= self.observed[last] / self.expected[last]
        return replace(self, expected=expected)


def find_coverage(parcels: pl.DataFrame, exported_on: date | None = None) -> Coverage:
    """Finds where the history ends. It never ends after `exported_on`, the day on which it was exported."""
    ordered, delivered = day_numbers(parcels["ordered_at"]), day_numbers(parcels["delivered_at"])
    end = _day_after_last_event(np.concatenate([ordered, delivered[np.isfinite(delivered)]]))
    if exported_on is not None:
        end = min(end, (exported_on - EPOCH).days)
    if end <= 0:
        return Coverage(EPOCH + timedelta(end), {})
    shipped = day_numbers(parcels["shipped_at"]) if "shipped_at" in parcels.columns else np.full(len(ordered), np.inf)
    carriers = {
        name: _Deliveries.of(_under_way_from(ordered[at], shipped[at], delivered[at]), delivered[at], end)
        for name, at in by_carrier(parcels).items()
    }
    everyone = _Deliveries.total(list(carriers.values()), end)
    cut = everyone.end_before(end, _MAX_STRAYS)

    ends = {name: own.end_before(cut, strays=0) for name, own in carriers.items() if name is not None}
    current = _Deliveries.total([own for name, own in carriers.items() if name is None or ends[name] == cut], end)
    stops_early = everyone.is_short(cut - 1, 0) and any(
        _stops_in_mid_day(parcels[name], EPOCH + timedelta(cut - 1)) for name in ("ordered_at", "delivered_at")
    )
    if stops_early or replace(current, trusted=everyone.trusted).at_recent_pace(cut - 1).is_short(cut - 1, 3):
        cut -= 1
    behind = {
        name: EPOCH + timedelta(day - carriers[name].is_short(day - 1, 1.5)) for name, day in ends.items() if day < cut
    }
    return Coverage(EPOCH + timedelta(cut), behind)


def _under_way_from(ordered: Floats, shipped: Floats, delivered: Floats) -> Floats:
    """The days from which one carrier's parcels can be awaited. One that a jam keeps at its location cannot be."""
    is_delivered, is_shipped = np.isfinite(delivered), np.isfinite(shipped)
    if (is_delivered & is_shipped).sum() <= _NEARLY_ALL * is_delivered.sum():
        return ordered
    return np.where(is_delivered & ~is_shipped, ordered, np.minimum(shipped, delivered))


def _day_after_last_event(days: Floats) -> int:
    """Ignores a few dates that come weeks after all others, and any that come years after most."""
    days = np.sort(days)
    days = days[days <= days[int(_TRUSTED_SHARE * (len(days) - 1))] + MAX_DAYS_TO_DELIVERY]
    tail = days[-min(len(days) // 100, _MAX_STRAYS) - 1 :]
    before_gap = tail[:-1][np.diff(tail) > _STRAY_GAP_DAYS]
    return int(before_gap[0] if len(before_gap) else tail[-1]) + 1


def _life_table(ordered: Floats, delivered: Floats, first: int, end: int, ages: int) -> tuple[Floats, Floats]:
    """Returns the (days, ages) deliveries, and the parcels in flight as each day began, from `first` until `end`."""
    start = first - ages
    rows = (start <= ordered) & (ordered < end)
    cohort = (ordered[rows] - start).astype(np.int64)
    age = np.minimum(delivered[rows] - ordered[rows], ages).astype(np.int64)
    arrivals = np.bincount(cohort * (ages + 1) + age, minlength=(end - start) * (ages + 1)).reshape(-1, ages + 1)
    in_flight = np.cumsum(arrivals[:, ::-1], axis=1)[:, ::-1]
    cell = np.arange(ages, end - start)[:, None] - np.arange(ages), np.arange(ages)
    return arrivals[cell].astype(float), in_flight[cell].astype(float)


def _silence(observed: Floats, expected: Floats, least: float = MIN_EXPECTED, strays: int = _MAX_STRAYS) -> int:
    """Returns the index at which the counts fall silent for good, or their length if they do not.

    A silence lacks at least `least` expected events, and holds no more than a few strays. Among the silences, this
    takes the Poisson change point of greatest likelihood.
    """
    seen, due = (np.cumsum(counts[::-1]) for counts in (observed, expected))
    is_silent = (due >= least) & (seen <= np.maximum(_STRAY_SHARE * due, np.minimum(MAX_SILENT_SHARE * due, strays)))
    if not is_silent.any():
        return len(observed)
    likelihood = seen * np.log(_STRAY_SHARE) + due * (1 - _STRAY_SHARE)
    return len(observed) - 1 - int(np.argmax(np.where(is_silent, likelihood, -np.inf)))


def _stops_in_mid_day(times: pl.Series, day: date) -> bool:
    """Returns whether the events of `day` stop at an hour at which those of the days before it went on."""
    days = times.dt.date()
    today, usual = (
        np.bincount(times.filter(rows).dt.hour().to_numpy(), minlength=24).astype(float)
        for rows in (days == day, days.is_between(day - timedelta(_REFERENCE_DAYS), day, closed="left"))
    )
    return bool(usual.any()) and _silence(today, usual * today.sum() / usual.sum()) < 24
