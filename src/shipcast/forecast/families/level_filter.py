"""A hidden Markov model of one group's level from day to day.

In the usual regime a level drifts around the group's base. In a slow spell of a few days, or in a
disruption of weeks, it stays at one slow value until that ends. A few bad days could be either, and are carried forward
only as far as they are likely to be a disruption. A single day may also differ from its level, as a holiday does.

Levels lie on a grid, so filtering and smoothing are exact. Shapes are in G groups, T days and K states.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from shipcast.arrays import Floats

STEP = 0.2
GRID = np.concatenate([np.arange(-11.0, -5.0), STEP * np.arange(-25, 21), np.arange(5.0, 9.0)])
"""The values at which likelihoods are given."""

_USUAL = STEP * np.arange(-10, 11)
_SEVERITIES = np.array([-10.0, -6.0, -4.2, -3.2, -2.5, -2.0, -1.6, -1.2, -0.8])
_SEVERITY_SHARES = np.array([4, 6, 10, 13, 13, 13, 13, 14, 14]) / 100
STATES = np.concatenate([_USUAL, _SEVERITIES, _SEVERITIES])
_REGIME = np.repeat(np.arange(3), (len(_USUAL), len(_SEVERITIES), len(_SEVERITIES)))
IS_DISRUPTED = _REGIME == 2

SPELL_DAYS = 1.5
_HELD_DAYS, _FADING_DAYS = 7, 45
_PRIOR_DAYS = 21
_CHANGE_IN_SEVERITY = 0.02
_ODD_DAY_SPREAD = 2.0
_BASES = 2 * STEP * np.arange(-6, 13)
"""The values that a group's usual level may have."""
_BASE_ROUNDS = 20
_CANDIDATES = {
    "noise": (0.05, 0.15, 0.3, 0.6, 1.2),
    "spread": (0.03, 0.1, 0.2, 0.35, 0.6),
    "memory": (0.97, 0.995),
}
_RARE_CANDIDATES = {"spell_rate": (0.001, 0.012, 0.04), "odd_share": (0.002, 0.03)}
_MANY_GROUPS = 30
"""Fewer may have had no holiday or spell by chance, and the next one would then be taken for a disruption."""


class Smoothed(NamedTuple):
    states: Floats  # (G, T, K) the probability of each state
    daily: Floats  # (G, T) the mean level, with each day's own difference


@dataclass(frozen=True)
class LevelModel:
    disruption_rate: float  # the chance that a disruption begins on a day
    disruption_days: float = 45.0  # how long one lasts on average
    spread: float = 0.2  # the standard deviation of the drift in the long run
    memory: float = 0.97  # the drift's correlation from one day to the next
    noise: float = 0.15  # the standard deviation of an ordinary day's difference from its level
    spell_rate: float = 0.012  # the chance that a slow spell begins on a day
    odd_share: float = 0.03  # the share of days that may differ widely from their level

    @cached_property
    def transitions(self) -> Floats:
        """(K, K) from the state of one day to that of the next."""
        pull = (1 - self.memory) * _USUAL / STEP
        diffusion = (1 - self.memory) * self.spread**2 / STEP**2
        rates = np.diag(diffusion + np.maximum(-pull, 0)[:-1], 1) + np.diag(diffusion + np.maximum(pull, 0)[1:], -1)
        usual = np.maximum(expm(rates - np.diag(rates.sum(axis=1))), 0)
        count = len(_SEVERITIES)
        lasting = (1 - _CHANGE_IN_SEVERITY) * np.eye(count) + _CHANGE_IN_SEVERITY * _SEVERITY_SHARES
        recovered, never = _normal(np.zeros(count), _USUAL, self.spread), np.zeros((count, count))
        onsets = (self.spell_rate, self.disruption_rate)
        return np.block(
            [
                [(1 - sum(onsets)) * usual, *(np.tile(rate * _SEVERITY_SHARES, (len(usual), 1)) for rate in onsets)],
                [recovered / SPELL_DAYS, (1 - 1 / SPELL_DAYS) * lasting, never],
                [recovered / self.disruption_days, never, (1 - 1 / self.disruption_days) * lasting],
            ]
        )

    def lasting(self, days: int) -> Floats:
        """(K, days) the share of each state's level that is taken to be left on each later day.

        A disruption holds until the next weekly run can show its end, and fades only from then on. It fades
        slowly for every model, as the disruptions that last a week are the long ones.
        """
        shares = np.array([self.memory, 1 - 1 / SPELL_DAYS, 1 - 1 / _FADING_DAYS])[_REGIME]
        left: Floats = shares[:, None] ** np.maximum(np.arange(1, days + 1) - _HELD_DAYS * IS_DISRUPTED[:, None], 0)
        return left

    @cached_property
    def prior(self) -> Floats:
        """(K,) the states of a group of which nothing is known."""
        usual = np.append(_normal(np.zeros(1), _USUAL, self.spread)[0], np.zeros(2 * len(_SEVERITIES)))
        states: Floats = usual @ np.linalg.matrix_power(self.transitions, _PRIOR_DAYS)
        return states

    def _days(self, base: float = 0.0) -> Floats:
        """(K, GRID) a day's own value, given its state and the group's usual level."""
        ordinary, odd = (_normal(base + STATES, GRID, spread) for spread in (self.noise, _ODD_DAY_SPREAD))
        return (1 - self.odd_share) * ordinary + self.odd_share * odd

    def _filter(self, emissions: Floats) -> tuple[Floats, Floats]:
        """Returns the (T, G, K) states given the days so far, and each group's log-likelihood."""
        filtered, totals = np.empty_like(emissions), np.empty(emissions.shape[:2])
        expected = self.prior
        for day, emission in enumerate(emissions):
            joint = expected * emission
            totals[day] = joint.sum(axis=1)
            filtered[day] = joint / totals[day, :, None]
            expected = filtered[day] @ self.transitions
        return filtered, np.log(totals).sum(axis=0)

    def evidence(self, likelihood: Floats, base: float = 0.0) -> Floats:
        """(G,) each group's marginal log-likelihood. `likelihood` is (T, G, GRID)."""
        return self._filter(likelihood @ self._days(base).T)[1]

    def bases(self, likelihood: Floats) -> Floats:
        """(G,) each group's usual level, shrunk toward that of all. `likelihood` is (T, G, GRID).

        A mean over the days would count a disruption toward what is usual, and so would make every other day look fast.
        """
        logs = np.column_stack([self.evidence(likelihood, base) for base in _BASES])
        odds = np.exp(logs - logs.max(axis=1, keepdims=True))
        mean, spread = np.zeros(1), 1.0
        for _ in range(_BASE_ROUNDS):
            posterior = odds * _normal(mean, _BASES, spread)
            posterior /= posterior.sum(axis=1, keepdims=True)
            shares = posterior.mean(axis=0)
            mean = shares @ _BASES[:, None]
            spread = max(float(shares @ (_BASES - mean) ** 2) ** 0.5, STEP)
        bases: Floats = posterior @ _BASES
        return bases

    def fitted_to(self, likelihood: Floats) -> "LevelModel":
        """Chooses each parameter in turn for the greatest marginal likelihood. `likelihood` is (T, G, GRID)."""
        scores: dict[LevelModel, float] = {}
        best = self
        candidates = _CANDIDATES | (_RARE_CANDIDATES if likelihood.shape[1] >= _MANY_GROUPS else {})
        for name, values in candidates.items():
            for model in (replace(best, **{name: value}) for value in values):
                if model not in scores:
                    scores[model] = float(model.evidence(likelihood).sum())
            best = max(scores, key=scores.__getitem__)
        return best

    def smooth(self, likelihood: Floats) -> Smoothed:
        """Returns each day's state given all days. `likelihood` is (T, G, GRID)."""
        emissions = likelihood @ self._days().T
        states, _ = self._filter(emissions)
        later = np.ones(states.shape[1:])
        for day in range(len(states) - 1, 0, -1):
            later = (later * emissions[day]) @ self.transitions.T
            later /= later.sum(axis=1, keepdims=True)
            states[day - 1] *= later
        states /= states.sum(axis=2, keepdims=True)
        given_state = likelihood @ (self._days() * GRID).T / emissions
        return Smoothed(states.transpose(1, 0, 2), (states * given_state).sum(axis=2).T)


def _normal(means: Floats, values: Floats, spread: float) -> Floats:
    """(means, values) normal distributions, each of which sums to 1 over `values`."""
    squares = ((values - means[:, None]) / spread) ** 2
    density = np.exp(-0.5 * (squares - squares.min(axis=1, keepdims=True))) + 1e-12
    shares: Floats = density / density.sum(axis=1, keepdims=True)
    return shares
