"""The blend: a weighted average of several families' distributions, followed by a recalibration of its CDF."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from shipcast.arrays import Floats, Ints, compiled, inlined
from shipcast.domain.deviations import Deviations
from shipcast.forecast.models.predictors import Model
from shipcast.forecast.outcomes import Outcomes
from shipcast.forecast.scores import crps

MEMBERS = ("hazard", "lookup", "forest", "classifier")
MIN_WEIGHT = 0.08
"""A member with a smaller weight is dropped, because it would slow every forecast and change it very little."""

_SHRINKAGE = 0.15
_SHRINKAGE_PARCELS = 1_000
# The slope and shift are shrunk harder, because the fold models have less data than the final ones and other biases.
_CALIBRATION_SHRINKAGE = (25.0, 5.0)


class Mixture(NamedTuple):
    """A blend's weights by member, which sum to 1, and its recalibration.

    The averaged cumulative probability F becomes expit(slope × logit(F) + shift).
    """

    weights: dict[str, float]
    slope: float = 1.0
    shift: float = 0.0


@dataclass(frozen=True)
class Blend:
    """`ensemble.py` forecasts with it."""

    members: dict[str, Model]
    mixture: Mixture


@inlined
def recalibrate(probabilities: Floats, slope: float, shift: float) -> None:
    """Applies the recalibration of `Mixture` to one row's probabilities, in place."""
    cumulative, previous, scale = 0.0, 0.0, np.exp(-shift)
    for day in range(len(probabilities)):
        cumulative += probabilities[day]
        if cumulative >= 1 - 1e-12 or day == len(probabilities) - 1:
            current = 1.0
        else:
            current = 1 / (1 + scale * (1 / cumulative - 1) ** slope) if cumulative > 0 else 0.0
        probabilities[day], previous = current - previous, current


@compiled
def _recalibrate_rows(probabilities: Floats, slope: float, shift: float) -> None:
    for row in range(len(probabilities)):
        recalibrate(probabilities[row], slope, shift)


def prior_weights(delivered: int) -> dict[str, float]:
    """The weights of MEMBERS before any evidence. The fewer parcels were `delivered`, the more the table counts.

    It has about half with 50 parcels, a quarter with 500, and a tenth with 3,500.
    """
    table, others = 0.6 * (100 / (100 + delivered)) ** 0.5, {"forest": 0.04, "classifier": 0.04}
    return {"hazard": 1 - table - sum(others.values()), "lookup": table, **others}


def without_slight(weights: Mapping[str, float]) -> dict[str, float]:
    """Drops the members under MIN_WEIGHT, and scales the others to sum to 1."""
    kept = {name: weight for name, weight in weights.items() if weight >= MIN_WEIGHT * sum(weights.values())}
    return {name: weight / sum(kept.values()) for name, weight in kept.items()}


def fit_mixture(forecasts: Mapping[str, Floats], days: Ints, outcomes: Outcomes, delivered: int) -> Mixture:
    """Fits the weights and the recalibration by minimising the CRPS of out-of-fold forecasts.

    `forecasts` has (rows, D) probabilities for each member. A few weeks show little of how a carrier can behave,
    however many parcels they hold. The fit is therefore always shrunk toward `prior_weights(delivered)` and no
    recalibration, and more strongly when there are few parcels.
    """
    from scipy.optimize import minimize

    names = list(forecasts)
    count = len(outcomes.deviation)
    prior = np.array([*(prior_weights(delivered)[name] for name in names), 1.0, 0.0])
    best = prior
    if count:
        members = np.array([forecasts[name] for name in names])

        def score(values: Floats) -> float:
            pooled = np.tensordot(values[:-2] / values[:-2].sum(), members, 1)
            _recalibrate_rows(pooled, values[-2], values[-1])
            return float(crps(Deviations(days, pooled), outcomes).mean())

        scale = score(prior) + 1e-9
        shrinkage = (_SHRINKAGE + _SHRINKAGE_PARCELS / count) * np.array([*[1.0] * len(names), *_CALIBRATION_SHRINKAGE])
        bounds = [*[(1e-6, 1.0)] * len(names), (0.7, 1.4), (-0.5, 0.5)]
        best = minimize(lambda x: score(x) / scale + shrinkage @ (x - prior) ** 2, prior, bounds=bounds, tol=1e-5).x
    return Mixture(without_slight(dict(zip(names, best[:-2].tolist(), strict=True))), float(best[-2]), float(best[-1]))
