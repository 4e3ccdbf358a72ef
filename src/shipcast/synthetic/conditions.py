"""What changes with time in the synthetic network: disruptions, storms, peaks and slow drift.

Days are numbered from 1970, and effects add to the log-odds of lateness.
"""

from collections.abc import Iterator, Sequence
from typing import Literal, Self

import numpy as np
import polars as pl
from pydantic import BaseModel

from shipcast.arrays import Columns, Floats, Ints
from shipcast.geography.places import haversine_km

Scope = Literal["carrier", "location"]

DAYS_BETWEEN_DISRUPTIONS: dict[Scope, int] = {"carrier": 84, "location": 140}
DISRUPTION_DAYS = 14
_DISRUPTION_EFFECTS = (1.5, 3.5)
DAYS_BETWEEN_STORMS, STORM_DAYS = 10, 3
_STORM_EFFECTS = (1.5, 3.0)
_STORM_SHARES = (0.05, 0.25)
"""The least and greatest share of customers that a storm reaches."""
DAYS_BETWEEN_PEAKS = 91
PEAK_DAYS = 5
PEAK_VOLUME = 1.5
_BACKLOG_DAYS = 2
"""Carriers stay slow for this long after a peak."""
_DRIFT, _DRIFT_MEMORY = 0.3, 0.9
"""The standard deviation of a carrier's drift, and its correlation from one week to the next."""


class Disruption(BaseModel):
    """Slows the parcels that one carrier collects, or one location hands over, from `start` until before `end`.

    Where parcels ship at once, a location's disruption is a jam: it holds back the handovers of each of those days.
    """

    scope: Scope
    name: str
    start: int
    end: int
    effect: float


class Storm(BaseModel):
    """Slows every carrier's parcels that are due in one region from `start` until before `end`."""

    lat: float
    lon: float
    radius_km: float
    start: int
    end: int
    effect: float


class Disturbances(BaseModel):
    """What changes the carriers' times from day to day. The defaults describe a calm network."""

    disruptions: list[Disruption] = []
    storms: list[Storm] = []
    peaks: list[int] = []  # the first day of each
    peak_effect: dict[str, float] = {}  # by carrier
    drift_days: list[int] = []
    drift: dict[str, list[float]] = {}  # by carrier, on each of `drift_days`

    @classmethod
    def draw(
        cls, names: dict[Scope, list[str]], zips: pl.DataFrame, days: range, peak: int, rng: np.random.Generator
    ) -> Self:
        """Draws the conditions of `days`. One peak begins on the day `peak`, and storms strike where customers live."""
        disruptions = [
            Disruption(scope=scope, name=name, start=start, end=end, effect=rng.uniform(*_DISRUPTION_EFFECTS))
            for scope, each in names.items()
            for name in each
            for start, end in _episodes(days, DAYS_BETWEEN_DISRUPTIONS[scope], DISRUPTION_DAYS, rng)
        ]
        storms = [_storm(zips, *episode, rng) for episode in _episodes(days, DAYS_BETWEEN_STORMS, STORM_DAYS, rng)]
        return cls(
            disruptions=disruptions,
            storms=storms,
            peaks=[day for day in days if (day - peak) % DAYS_BETWEEN_PEAKS == 0],
            peak_effect={name: rng.uniform(0.2, 1.2) for name in names["carrier"]},
            drift_days=list(days[::7]),
            drift={name: _drift(len(days[::7]), rng) for name in names["carrier"]},
        )

    def with_disruption(self, scope: Scope, name: str, start: int, rng: np.random.Generator) -> Self:
        """Adds a disruption that begins on `start`, in place of any of the same name that it overlaps."""
        end = start + _length(DISRUPTION_DAYS, rng)
        added = Disruption(scope=scope, name=name, start=start, end=end, effect=rng.uniform(*_DISRUPTION_EFFECTS))
        others = [each for each in self.disruptions if each.name != name or each.end <= start or end <= each.start]
        return self.model_copy(update={"disruptions": [*others, added]})

    def known_before(self, day: int) -> Self:
        """Leaves out all that begins on `day` or later, which no model that is trained before it could know."""
        kept = sum(each < day for each in self.drift_days)
        return self.model_copy(
            update={
                "disruptions": [each for each in self.disruptions if each.start < day],
                "storms": [each for each in self.storms if each.start < day],
                "peaks": [first for first in self.peaks if first < day],
                "drift_days": [*self.drift_days[:kept], day],
                "drift": {
                    name: [*values[:kept], float(np.interp(day, self.drift_days, values))]
                    for name, values in self.drift.items()
                },
            }
        )

    def volume(self, days: Ints) -> Floats:
        """Each day's orders, as a multiple of the usual number."""
        return np.where(_within(days, self.peaks, PEAK_DAYS), PEAK_VOLUME, 1.0)

    def effects(self, carrier: str, parcels: Columns, handover: Ints, due: Ints) -> Floats:
        """The sum of all effects on each of one carrier's parcels that are released to their promise."""
        total = self.peaks_and_drift(carrier, handover)
        first, last, locations = handover.min(), due.max(), set(parcels["location"])
        for each in self.disruptions:
            is_ours = each.name == carrier if each.scope == "carrier" else each.name in locations
            if is_ours and each.start <= last and first < each.end:
                total += each.effect * (
                    (parcels[each.scope] == each.name) & (each.start <= handover) & (handover < each.end)
                )
        for effect in self.storm_effects(parcels, due):
            total += effect
        return total

    def peaks_and_drift(self, carrier: str, days: Ints) -> Floats:
        """The effect of these two on the parcels that a carrier collects on each of `days`."""
        total: Floats = self.peak_effect.get(carrier, 0.0) * _within(days, self.peaks, PEAK_DAYS + _BACKLOG_DAYS)
        if carrier in self.drift:
            total += np.interp(days, self.drift_days, self.drift[carrier])
        return total

    def disrupted(self, scope: Scope, names: Sequence[str], days: Ints) -> Floats:
        """The (names, days) effect of the disruptions of some carriers or locations."""
        total = np.zeros((len(names), len(days)))
        for each in self.disruptions:
            if each.scope == scope:
                total[names.index(each.name)] += each.effect * ((each.start <= days) & (days < each.end))
        return total

    def storm_effects(self, parcels: Columns, due: Ints) -> Iterator[Floats]:
        """Each storm's effect on parcels that are due on the days `due` (..., rows)."""
        first, last = int(due.min()), int(due.max())
        for storm in self.storms:
            if storm.start <= last and first < storm.end:
                km = haversine_km(parcels["destination_lat"], parcels["destination_lon"], storm.lat, storm.lon)
                yield storm.effect * ((km < storm.radius_km) & (storm.start <= due) & (due < storm.end))

    def span(self) -> Ints:
        """Consecutive days, before the first and after the last of which only the storms change."""
        days = [*self.peaks, *self.drift_days, *(day for each in self.disruptions for day in (each.start, each.end))]
        return np.arange(min(days, default=0) - 1, max(days, default=0) + PEAK_DAYS + _BACKLOG_DAYS + 1)


def _episodes(days: range, mean_gap: int, mean_length: int, rng: np.random.Generator) -> Iterator[tuple[int, int]]:
    """The first day of each episode, and the day after its last. One may be under way when `days` begin."""
    end = days.start - 10 * mean_length
    while (start := end + int(rng.exponential(mean_gap))) < days.stop:
        end = start + _length(mean_length, rng)
        if end > days.start:
            yield start, end


def _length(mean_days: int, rng: np.random.Generator) -> int:
    return max(2, round(rng.gamma(4, mean_days / 4)))


def _storm(zips: pl.DataFrame, start: int, end: int, rng: np.random.Generator) -> Storm:
    lat, lon, share = zips.select("lat", "lon", "share").to_numpy().T
    centre = rng.choice(zips.height, p=share)
    km = haversine_km(lat, lon, lat[centre], lon[centre])
    radius = float(np.quantile(km, rng.uniform(*_STORM_SHARES), weights=share, method="inverted_cdf"))
    return Storm(
        lat=lat[centre], lon=lon[centre], radius_km=radius, start=start, end=end, effect=rng.uniform(*_STORM_EFFECTS)
    )


def _drift(weeks: int, rng: np.random.Generator) -> list[float]:
    levels = [rng.normal(0, _DRIFT)]
    while len(levels) < weeks:
        levels.append(_DRIFT_MEMORY * levels[-1] + rng.normal(0, _DRIFT * (1 - _DRIFT_MEMORY**2) ** 0.5))
    return [round(level, 3) for level in levels]


def _within(days: Ints, starts: Sequence[int], length: int) -> Floats:
    since = days[:, None] - np.array(starts, np.int64)
    inside: Floats = ((since >= 0) & (since < length)).any(axis=1).astype(float)
    return inside
