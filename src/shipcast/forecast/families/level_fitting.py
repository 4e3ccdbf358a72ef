"""Estimates the levels of the hazard model by backfitting: each scope in turn, given the trees and all other scopes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit

from shipcast.arrays import Floats, Ints
from shipcast.forecast.families.level_filter import GRID, IS_DISRUPTED, STATES, LevelModel
from shipcast.forecast.families.parcel_days import ParcelDays
from shipcast.forecast.models.levels import NO_GROUP, PHASES, Clock, Levels, Scope, group_keys

PAST_DAYS, FUTURE_DAYS = 42, 70
"""Levels are kept for so many days before and after the cut."""
MIN_PARCELS, MAX_GROUPS, MAX_DAYS = 8, 2_000, 400
"""Only the busiest groups have a level that changes with time, and all older days share one level."""

_SPREADS = np.array([0.001, 0.05, 0.08, 0.12, 0.18, 0.25, 0.35, 0.5, 0.7, 1.0, 1.5, 2.2, 3.0])
_BUSIEST_GROUPS = 60
_GREATEST_STEP = 1.5
_MARGINS = np.linspace(-12, 12, 961)
_LOADING_PRECISION, _LEAST_LOADING = 10.0, 0.1
_SAMPLED_DAYS = 20_000
_SETTLING_ROUNDS = 6
_NEGLIGIBLE = 0.02
"""A term with no greater level is not worth looking up in a forecast."""


class Term(NamedTuple):
    """One kind of level. One that changes with time has the `model` of that to start from.

    With `has_base`, each of its groups also has a usual level of its own, around which it changes.
    """

    scope: Scope
    clock: Clock
    model: LevelModel | None = None
    has_base: bool = False


class _Fixed:
    """A normal random effect for each group and each column, whose spread has the greatest marginal likelihood."""

    def __init__(self, keys: Ints, column: Ints | int, width: int, days: ParcelDays) -> None:
        self.keys, group = np.unique(keys, return_inverse=True)
        self._cells, self._cell = np.unique(group[days.parcel] * width + column, return_inverse=True)
        self._days, self.width = days, width
        self._levels = np.zeros(len(self._cells))

    def values(self) -> Floats:
        return self._levels[self._cell]

    def update(self, margin: Floats, loadings: Floats, retune: bool) -> None:
        """Takes a Newton step. `margin` holds the log-odds with the present levels."""
        hazard, loading = expit(margin), loadings[self._days.phase]
        information = np.bincount(self._cell, hazard * (1 - hazard) * loading**2, len(self._cells))
        residual = (self._days.ended - hazard) * loading
        score = information * self._levels + np.bincount(self._cell, residual, len(self._cells))
        variance = 1 / (information + _SPREADS[:, None] ** -2)
        best = (score**2 * variance + np.log(variance / _SPREADS[:, None] ** 2)).sum(axis=1).argmax()
        self._levels += np.clip(score * variance[best] - self._levels, -_GREATEST_STEP, _GREATEST_STEP)

    def table(self, curve: Floats) -> Floats:
        table = np.zeros((len(self.keys) + 1) * self.width)
        table[self._cells] = self._levels
        return table


class _Changing:
    """A level for each group on each day, from a `LevelModel`."""

    width = PAST_DAYS + FUTURE_DAYS

    def __init__(self, keys: Ints, term: Term, cut: int, days: ParcelDays) -> None:
        known, group, parcels = np.unique(keys, return_inverse=True, return_counts=True)
        is_kept = (parcels >= min(MIN_PARCELS, len(keys))) & (known != NO_GROUP)
        is_kept[np.argsort(-parcels, kind="stable")[MAX_GROUPS:]] = False
        self.keys, self._days = known[is_kept], days
        self._busiest = np.argsort(-parcels[is_kept], kind="stable")[:_BUSIEST_GROUPS]
        day = np.maximum(days.start if term.clock == Clock.START else days.date, cut - MAX_DAYS)
        first = int(day.min(initial=cut - PAST_DAYS))
        self._shape = (cut - first, len(self.keys) + 1)  # The last group stands for those that are not kept.
        self._group = np.where(is_kept, np.cumsum(is_kept) - 1, len(self.keys))[group][days.parcel]
        self._applies = (keys != NO_GROUP)[days.parcel]
        self._at = np.flatnonzero(is_kept[group][days.parcel] & (day < cut))
        self._cell = ((day - first) * self._shape[1] + self._group)[self._at]
        self._has_base = term.has_base
        self._bases: Floats = np.zeros(self._shape[1])
        self.change = np.zeros(len(day))  # each parcel-day's level, less its group's base
        assert term.model is not None
        self.model = term.model

    def values(self) -> Floats:
        values: Floats = self._bases[self._group] * self._applies + self.change
        return values

    def update(self, margin: Floats, loadings: Floats, retune: bool) -> None:
        loading = loadings[self._days.phase]
        without = margin - loading * self.values()
        if retune and self._has_base:
            self._bases = self.model.bases(np.exp(self._logs(without, loadings)))
        likelihood = np.exp(self._logs(without + loading * self._bases[self._group], loadings))
        if retune:
            self.model = self.model.fitted_to(likelihood[:, self._busiest])
        states, daily = self.model.smooth(likelihood)
        self.change[self._at] = daily.T.ravel()[self._cell]
        path = states @ STATES
        self._past = np.column_stack([path[:, : 1 - PAST_DAYS].mean(axis=1), daily[:, 1 - PAST_DAYS :]])
        self._states = states[:, -1].copy()
        differences = (daily - path).T.ravel()[self._cell[:: 1 + len(self._cell) // _SAMPLED_DAYS]]
        self._differences = (
            np.quantile(differences, np.linspace(0.0025, 0.9975, 200)) if len(differences) else np.zeros(1)
        )

    def gain(self, margin: Floats, loadings: Floats) -> float:
        """How much of the log-likelihood these levels would explain, if they were the first to be fitted."""
        logs = self._logs(margin, loadings)
        return float(self.model.evidence(np.exp(logs)).sum() - logs[:, :, np.abs(GRID).argmin()].sum())

    def disrupted(self) -> Ints:
        """The keys of the groups that were more likely than not disrupted on the last day."""
        keys: Ints = self.keys[self._states[:-1, IS_DISRUPTED].sum(axis=1) > 0.5]
        return keys

    def _logs(self, margin: Floats, loadings: Floats) -> Floats:
        """(T, G, GRID) each cell's log-likelihood at each level. Rounding the margins makes it one sparse product."""
        step = _MARGINS[1] - _MARGINS[0]
        rounded = np.clip(np.rint((margin[self._at] - _MARGINS[0]) / step), 0, len(_MARGINS) - 1).astype(np.int64)
        kind = self._days.ended[self._at].astype(np.int64) * PHASES + self._days.phase[self._at]
        shifted = _MARGINS[:, None] + loadings[:, None, None] * GRID
        table = -np.logaddexp(0, np.stack([shifted, -shifted])).reshape(-1, len(GRID))
        cells, cell = np.unique(self._cell, return_inverse=True)
        counts = sparse.coo_array(
            (np.ones(len(cell)), (cell, kind * len(_MARGINS) + rounded)), (len(cells), len(table))
        )
        logs = counts @ table
        every = np.zeros((self._shape[0] * self._shape[1], len(GRID)))
        every[cells] = logs - logs.max(axis=1, keepdims=True)
        return every.reshape(*self._shape, len(GRID))

    def table(self, curve: Floats) -> Floats:
        """The past levels, and the future ones, which fade toward zero.

        A future day's level is uncertain. It is given as the one at which `curve` (GRID,), the mean hazard, has its
        expected value.
        """
        hazard = np.interp(np.append(STATES, 0)[:, None] + self._differences, GRID, curve).mean(axis=1)
        lasting = self.model.lasting(FUTURE_DAYS)
        future = np.interp(hazard[-1] + (self._states * (hazard[:-1] - hazard[-1])) @ lasting, curve, GRID)
        table: Floats = self._bases[:, None] + np.column_stack([self._past, future])
        return table.ravel()


class LevelFit:
    """The levels of one leg, for those of `terms` that divide its parcels in a way of their own."""

    def __init__(self, days: ParcelDays, terms: Sequence[Term], slips: Ints, cut: int) -> None:
        self._days, self._slips, self._cut, self._loadings = days, slips, cut, np.ones(PHASES)
        self._terms: dict[tuple[Scope, Clock], _Fixed | _Changing] = {}
        self._usual = self._margin = days.prior
        if not len(days.parcel):
            return
        # With one location or one carrier, the disruptions of the whole network are its own.
        changing = {term.scope for term in terms if term.model}
        owners = ((Scope(location=True), days.rows.location), (Scope(carrier=True), days.rows.carrier))
        whole = next((scope for scope, of in owners if scope in changing and of.min() == of.max()), Scope())
        for term in terms:
            scope, clock, model, _ = term
            keys = group_keys(np.array(scope, float), days.rows)
            if keys.min() < keys.max() or scope == (whole if model else Scope()):
                fit = _Changing(keys, term, cut, days) if model else self._fixed(keys, clock)
                if len(fit.keys):
                    self._terms[scope, clock] = fit

    def _fixed(self, keys: Ints, clock: Clock) -> _Fixed:
        days, slip, slips = self._days, self._days.slip - self._slips[0], len(self._slips)
        columns: dict[Clock, tuple[Ints | int, int]] = {
            Clock.NONE: (0, 1),
            Clock.WEEKDAY: ((days.date + 3) % 7, 7),
            Clock.SLIP: (slip, slips),
            Clock.SLIP_BY_START: (slip * 7 + (days.start + 3) % 7, slips * 7),
        }
        return _Fixed(keys, *columns[clock], days)

    def _loadings_of(self, clock: Clock) -> Floats:
        return self._loadings if clock <= Clock.START else np.ones(PHASES)

    def offsets(self) -> Floats:
        """What the prior and the levels add to the log-odds of each parcel-day."""
        total = self._days.prior.copy()
        for (_, clock), term in self._terms.items():
            total += self._loadings_of(clock)[self._days.phase] * term.values()
        return total

    def settle(self) -> None:
        """Fits the shape of a leg from the prior: the levels by slip and by weekday."""
        for _ in range(_SETTLING_ROUNDS):
            self.update(0.0, retune=False, since=Clock.WEEKDAY)

    def rank(self, trees: Floats) -> None:
        """Puts the changing terms first, in the order of what each could explain.

        The first to be fitted keeps what it takes. So a carrier would otherwise get a share of a location's trouble,
        and all other locations would look fast.
        """
        margin = trees + self.offsets()
        gains = {
            key: term.gain(margin, self._loadings_of(key[1])) if isinstance(term, _Changing) else -np.inf
            for key, term in self._terms.items()
        }
        self._terms = {key: self._terms[key] for key in sorted(gains, key=lambda key: -gains[key])}

    def update(self, trees: Floats | float, retune: bool, since: Clock = Clock.NONE) -> None:
        """Fits each term once more, given the trees' log-odds. With `retune`, also how its levels change."""
        margin = trees + self.offsets()
        passing = np.zeros(len(margin))
        for (_, clock), term in self._terms.items():
            if clock >= since:
                loadings, before = self._loadings_of(clock), term.values()
                term.update(margin, loadings, retune)
                margin += loadings[self._days.phase] * (term.values() - before)
                if isinstance(term, _Changing):
                    passing += loadings[self._days.phase] * term.change
        self._usual, self._margin = margin - passing, margin

    def update_loadings(self) -> None:
        """Takes a Newton step for each phase, with a prior of 1, and scales the greatest loading to 1."""
        level = sum(term.values() for (_, clock), term in self._terms.items() if clock <= Clock.START)
        hazard, phase = expit(self._margin), self._days.phase
        score = np.bincount(phase, (self._days.ended - hazard) * level, PHASES)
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
        every = {key: term.table(self._curve(key[1])) for key, term in self._terms.items()}
        terms = {key: term for key, term in self._terms.items() if np.abs(every[key]).max() > _NEGLIGIBLE}
        tables = [every[key] for key in terms]
        return Levels(
            scopes=np.array([scope for scope, _ in terms], float).reshape(-1, len(Scope._fields)),
            clocks=np.array([clock for _, clock in terms], np.int64),
            widths=np.array([term.width for term in terms.values()], np.int64),
            first_key=np.cumsum([0, *(len(term.keys) for term in terms.values())]),
            keys=np.concatenate([np.zeros(0, np.int64), *(term.keys for term in terms.values())]),
            first_value=np.cumsum([0, *map(len, tables)])[:-1],
            values=np.concatenate([np.zeros(0), *tables]).astype(np.float32),
            first_day=self._cut - PAST_DAYS,
            first_slip=int(self._slips[0]),
            loadings=self._loadings,
        )
