"""The hybrid: several families' distributions pooled, then calibrated on the cumulative scale."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from shipcast.arrays import Floats, Ints, compiled
from shipcast.domain.deviations import Deviations
from shipcast.forecast.features import Rows
from shipcast.forecast.models.predictors import Model
from shipcast.forecast.outcomes import Outcomes
from shipcast.forecast.scores import crps

PRIOR_WEIGHTS = {"hazard": 0.75, "forest": 0.15, "classifier": 0.1}
MIN_WEIGHT = 0.08
"""A member with less is left out: it would cost time in every forecast and change none by much."""

_SHRINKAGE = 0.2
_SHRINKAGE_PARCELS = 100
_CALIBRATION_SHRINKAGE = (
    25.0,
    5.0,
)  # slope and shift: the folds' models know less than the final ones, and err otherwise


class Mixture(NamedTuple):
    """The pooled cumulative probability F becomes expit(slope × logit(F) + shift)."""

    weights: dict[str, float]
    slope: float = 1.0
    shift: float = 0.0


@dataclass(frozen=True)
class Blend:
    members: dict[str, Model]
    mixture: Mixture

    def probabilities(self, rows: Rows, days: Ints) -> Floats:
        weights, slope, shift = self.mixture
        pooled = np.zeros((len(rows.day), len(days)))
        for name, weight in weights.items():
            pooled += weight * self.members[name].probabilities(rows, days)
        return _recalibrate(pooled, slope, shift)


@compiled
def _recalibrate(probabilities: Floats, slope: float, shift: float) -> Floats:
    calibrated = np.empty(probabilities.shape)
    for row in range(len(probabilities)):
        cumulative = before = 0.0
        for day in range(probabilities.shape[1]):
            cumulative += probabilities[row, day]
            if cumulative >= 1 - 1e-12 or day == probabilities.shape[1] - 1:
                now = 1.0
            else:
                now = 1 / (1 + np.exp(-shift) * (1 / cumulative - 1) ** slope) if cumulative > 0 else 0.0
            calibrated[row, day], before = now - before, now
    return calibrated


def fit_mixture(forecasts: Mapping[str, Floats], days: Ints, outcomes: Outcomes) -> Mixture:
    """Minimises CRPS on the members' `forecasts` for held-out time.

    A few weeks are a small sample of what a carrier can do, however many parcels they hold. So the fit is always
    pulled toward PRIOR_WEIGHTS without calibration, and more strongly where the parcels are few.
    """
    from scipy.optimize import minimize

    names, count = list(forecasts), len(outcomes.deviation)
    prior = np.array([*(PRIOR_WEIGHTS[name] for name in names), 1.0, 0.0])
    best = prior
    if count:
        members = np.array([forecasts[name] for name in names])

        def score(values: Floats) -> float:
            pooled = _recalibrate(np.tensordot(values[:-2] / values[:-2].sum(), members, 1), values[-2], values[-1])
            return float(crps(Deviations(days, pooled), outcomes).mean())

        scale = score(prior) + 1e-9
        shrinkage = (_SHRINKAGE + _SHRINKAGE_PARCELS / count) * np.array([*[1.0] * len(names), *_CALIBRATION_SHRINKAGE])
        bounds = [*[(1e-6, 1.0)] * len(names), (0.7, 1.4), (-0.5, 0.5)]
        best = minimize(lambda x: score(x) / scale + shrinkage @ (x - prior) ** 2, prior, bounds=bounds, tol=1e-5).x
    weights = np.where(best[:-2] / best[:-2].sum() >= MIN_WEIGHT, best[:-2], 0.0)
    shares = {name: float(weight / weights.sum()) for name, weight in zip(names, weights, strict=True) if weight}
    return Mixture(shares, float(best[-2]), float(best[-1]))
