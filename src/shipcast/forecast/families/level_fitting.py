"""Estimates the levels of the hazard model by backfitting: each scope in turn, given the trees and all other scopes."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit

from shipcast.arrays import Bools, Floats, Ints
from shipcast.forecast.families.level_filter import GRID, IS_DISRUPTED, IS_SPELL, STATES, LevelModel
from shipcast.forecast.features import Rows
from shipcast.forecast.models.levels import PHASES, Clock, Levels, Scope, group_keys

_RARELY, _SELDOM, _SOMETIMES = 1e-6, 0.0005, 0.003
SCOPES = (
    (Scope(), Clock.CALENDAR, _RARELY),
    (Scope(carrier=True), Clock.HANDOVER, _SOMETIMES),
    (Scope(location=True), Clock.HANDOVER, _SOMETIMES),
    (Scope(), Clock.HANDOVER, _RARELY),
    (Scope(carrier=True), Clock.CALENDAR, _SELDOM),
    (Scope(destination=2.0), Clock.CALENDAR, _SELDOM),
    (Scope(carrier=True), Clock.NONE, 0.0),
    (Scope(location=True), Clock.NONE, 0.0),
    (Scope(carrier=True, destination=2.0), Clock.NONE, 0.0),
    (Scope(origin=2.0, destination=2.0), Clock.NONE, 0.0),
    (Scope(destination=0.25), Clock.NONE, 0.0),
)
"""Each has the chance that a disruption begins on a day, as a history holds too few to estimate that.

An earlier scope has the first claim on a change that several could explain, so a holiday is taken for one. But in the
first round the whole network claims only short changes, or it would take a share of a large carrier's disruption.
"""
PAST_DAYS, FUTURE_DAYS = 42, 70
"""Levels are kept for so many days before and after the cut."""
MIN_PARCELS, MAX_GROUPS, MAX_DAYS = 8, 2_000, 400
"""Only the busiest groups have a level that changes with time, and all older days share one level."""

_SPREADS = np.array([0.001, 0.05, 0.08, 0.12, 0.18, 0.25, 0.35, 0.5, 0.7, 1.0, 1.5])
_BUSIEST_GROUPS = 60
_GREATEST_STEP = 1.5
_MARGINS = np.linspace(-12, 12, 961)
_LOADING_PRECISION, _LEAST_LOADING = 10.0, 0.1
_SAMPLED_DAYS = 20_000


class ParcelDays(NamedTuple):
    """An entry for each parcel on each day on which it was at risk of delivery."""

    rows: Rows  # of the parcels
    parcel: Ints
    date: Ints
    phase: Ints
    delivered: Floats  # 0 or 1


class _Fixed:
    """A normal random effect for each group, whose spread has the greatest marginal likelihood."""

    def __init__(self, keys: Ints, days: ParcelDays) -> None:
        self.keys, group = np.unique(keys, return_inverse=True)
        self._group, self._days = group[days.parcel], days
        self._levels = np.zeros(len(self.keys))

    def values(self) -> Floats:
        return self._levels[self._group]

    def update(self, margin: Floats, loadings: Floats, retune: bool) -> None:
        """Takes a Newton step. `margin` holds the log-odds with the present levels."""
        hazard, loading = expit(margin), loadings[self._days.phase]
        information = np.bincount(self._group, hazard * (1 - hazard) * loading**2, len(self.keys))
        residual = (self._days.delivered - hazard) * loading
        score = information * self._levels + np.bincount(self._group, residual, len(self.keys))
        variance = 1 / (information + _SPREADS[:, None] ** -2)
        best = (score**2 * variance + np.log(variance / _SPREADS[:, None] ** 2)).sum(axis=1).argmax()
        self._levels += np.clip(score * variance[best] - self._levels, -_GREATEST_STEP, _GREATEST_STEP)

    def table(self, curve: Floats) -> Floats:
        return np.append(self._levels, 0.0)


class _Changing:
    """A level for each group on each day, from a `LevelModel`."""

    def __init__(self, keys: Ints, day: Ints, cut: int, days: ParcelDays, model: LevelModel) -> None:
        known, group, parcels = np.unique(keys, return_inverse=True, return_counts=True)
        is_kept = parcels >= min(MIN_PARCELS, len(keys))
        is_kept[np.argsort(-parcels, kind="stable")[MAX_GROUPS:]] = False
        self.keys, self._days = known[is_kept], days
        self._busiest = np.argsort(-parcels[is_kept], kind="stable")[:_BUSIEST_GROUPS]
        day = np.maximum(day, cut - MAX_DAYS)
        first = int(day.min(initial=cut - PAST_DAYS))
        self._shape = (cut - first, len(self.keys) + 1)  # The last group has no parcels.
        self._at = np.flatnonzero(is_kept[group][days.parcel] & (day < cut))
        self._cell = ((day - first) * self._shape[1] + (np.cumsum(is_kept) - 1)[group][days.parcel])[self._at]
        self._values = np.zeros(len(day))
        self.model = model
        self.defers = False  # whether the next update leaves every lasting change to the other scopes

    def values(self) -> Floats:
        return self._values

    def update(self, margin: Floats, loadings: Floats, retune: bool) -> None:
        likelihood = self._likelihood(margin - loadings[self._days.phase] * self._values, loadings)
        if retune:
            self.model = self.model.fitted_to(likelihood[:, self._busiest])
        states, daily = self.model.smooth(likelihood)
        self._values[self._at] = daily.T.ravel()[self._cell]
        if self.defers:
            self._values[self._at] -= (states @ (STATES * ~IS_SPELL)).T.ravel()[self._cell]
            self.defers = False
        path = states @ STATES
        self._past = np.column_stack([path[:, : 1 - PAST_DAYS].mean(axis=1), daily[:, 1 - PAST_DAYS :]])
        self._states = states[:, -1].copy()
        differences = (daily - path).T.ravel()[self._cell[:: 1 + len(self._cell) // _SAMPLED_DAYS]]
        self._differences = (
            np.quantile(differences, np.linspace(0.0025, 0.9975, 200)) if len(differences) else np.zeros(1)
        )

    def disrupted(self) -> Ints:
        """The keys of the groups that were more likely than not disrupted on the last day."""
        keys: Ints = self.keys[self._states[:-1, IS_DISRUPTED].sum(axis=1) > 0.5]
        return keys

    def _likelihood(self, margin: Floats, loadings: Floats) -> Floats:
        """(T, G, GRID) each cell's likelihood at each level. Rounding the margins makes it one sparse product."""
        step = _MARGINS[1] - _MARGINS[0]
        rounded = np.clip(np.rint((margin[self._at] - _MARGINS[0]) / step), 0, len(_MARGINS) - 1).astype(np.int64)
        kind = self._days.delivered[self._at].astype(np.int64) * PHASES + self._days.phase[self._at]
        shifted = _MARGINS[:, None] + loadings[:, None, None] * GRID
        table = -np.logaddexp(0, np.stack([shifted, -shifted])).reshape(-1, len(GRID))
        cells, cell = np.unique(self._cell, return_inverse=True)
        counts = sparse.coo_array(
            (np.ones(len(cell)), (cell, kind * len(_MARGINS) + rounded)), (len(cells), len(table))
        )
        logs = counts @ table
        likelihood = np.ones((self._shape[0] * self._shape[1], len(GRID)))
        likelihood[cells] = np.exp(logs - logs.max(axis=1, keepdims=True))
        return likelihood.reshape(*self._shape, len(GRID))

    def table(self, curve: Floats) -> Floats:
        """The past levels, and the future ones, which fade toward zero.

        A future day's level is uncertain. It is given as the one at which `curve` (GRID,), the mean hazard, has its
        expected value.
        """
        hazard = np.interp(np.append(STATES, 0)[:, None] + self._differences, GRID, curve).mean(axis=1)
        lasting = self.model.lasting(FUTURE_DAYS)
        future = np.interp(hazard[-1] + (self._states * (hazard[:-1] - hazard[-1])) @ lasting, curve, GRID)
        return np.column_stack([self._past, future]).ravel()


class LevelFit:
    """The levels of all SCOPES that divide the parcels in a way of their own, on the days where they apply."""

    def __init__(self, days: ParcelDays, applies: Bools, cut: int) -> None:
        self._applies = applies
        days = ParcelDays._make([days.rows, *(values[applies] for values in days[1:])])
        self._days, self._cut, self._loadings = days, cut, np.ones(PHASES)
        self._terms: dict[tuple[Scope, Clock], _Fixed | _Changing] = {}
        handover = (days.rows.day + days.rows.wait)[days.parcel]
        is_one_carrier = days.rows.carrier.min() == days.rows.carrier.max()
        for scope, clock, rate in SCOPES:
            keys = group_keys(np.array(scope, float), days.rows)
            # With one carrier, its scopes stand for the whole network.
            is_whole = scope == Scope(carrier=is_one_carrier) and clock != Clock.NONE
            if keys.min() == keys.max() and not is_whole:
                continue
            term: _Fixed | _Changing
            if clock == Clock.NONE:
                term = _Fixed(keys, days)
            else:
                day = handover if clock == Clock.HANDOVER else days.date
                term = _Changing(keys, day, cut, days, LevelModel(rate))
                term.defers = not any(scope)
            if len(term.keys):
                self._terms[scope, clock] = term

    def _loadings_of(self, clock: Clock) -> Floats:
        return np.ones(PHASES) if clock == Clock.CALENDAR else self._loadings

    def offsets(self) -> Floats:
        """What the levels add to the log-odds of each parcel-day."""
        offsets = np.zeros(len(self._applies))
        offsets[self._applies] = self._total()
        return offsets

    def _total(self) -> Floats:
        total = np.zeros(len(self._days.phase))
        for (_, clock), term in self._terms.items():
            total += self._loadings_of(clock)[self._days.phase] * term.values()
        return total

    def update(self, usual: Floats, retune: bool) -> None:
        """Fits each scope once more, given the trees' log-odds. With `retune`, also how its levels change."""
        usual = usual[self._applies]
        margin = usual + self._total()
        for (_, clock), term in self._terms.items():
            loadings, before = self._loadings_of(clock), term.values().copy()
            term.update(margin, loadings, retune)
            margin += loadings[self._days.phase] * (term.values() - before)
        self._usual, self._margin = usual, margin

    def update_loadings(self) -> None:
        """Takes a Newton step for each phase, with a prior of 1, and scales the greatest loading to 1."""
        level = sum(term.values() for (_, clock), term in self._terms.items() if clock != Clock.CALENDAR)
        hazard, phase = expit(self._margin), self._days.phase
        score = np.bincount(phase, (self._days.delivered - hazard) * level, PHASES)
        information = np.bincount(phase, hazard * (1 - hazard) * level**2, PHASES)
        step = (score + _LOADING_PRECISION * (1 - self._loadings)) / (information + _LOADING_PRECISION)
        loadings = np.maximum(self._loadings + step, _LEAST_LOADING)
        greatest = loadings.max(where=np.bincount(phase, minlength=PHASES) > 0, initial=_LEAST_LOADING)
        self._loadings = np.minimum(loadings / greatest, 1.0)

    def disrupted(self) -> dict[str, list[int]]:
        """The carriers and the locations that are disrupted at the cut, by their numbers in `Rows`."""
        rows = self._days.rows
        found: dict[str, set[int]] = {"carrier": set(), "location": set()}
        for (scope, _), term in self._terms.items():
            if isinstance(term, _Changing) and not scope.destination:
                is_hit = np.isin(group_keys(np.array(scope, float), rows), term.disrupted())
                kind, numbers = ("location", rows.location) if scope.location else ("carrier", rows.carrier)
                found[kind].update(np.unique(numbers[is_hit]).tolist())
        return {kind: sorted(numbers) for kind, numbers in found.items()}

    def _curve(self, clock: Clock) -> Floats:
        """(GRID,) the mean hazard at each level. One even chance is added, so that it always rises."""
        sampled = slice(None, None, 1 + len(self._usual) // _SAMPLED_DAYS)
        loading = np.append(self._loadings_of(clock)[self._days.phase[sampled]], 1.0)
        curve: Floats = expit(np.append(self._usual[sampled], 0.0)[:, None] + loading[:, None] * GRID).mean(axis=0)
        return curve

    def levels(self) -> Levels:
        terms, curves = self._terms, {clock: self._curve(clock) for clock in Clock}
        tables = [term.table(curves[clock]) for (_, clock), term in terms.items()]
        return Levels(
            scopes=np.array([scope for scope, _ in terms], float),
            clocks=np.array([clock for _, clock in terms], np.int64),
            first_key=np.cumsum([0, *(len(term.keys) for term in terms.values())]),
            keys=np.concatenate([term.keys for term in terms.values()]),
            first_value=np.cumsum([0, *map(len, tables[:-1])]),
            values=np.concatenate(tables).astype(np.float32),
            first_day=self._cut - PAST_DAYS,
            days=PAST_DAYS + FUTURE_DAYS,
            loadings=self._loadings,
        )
