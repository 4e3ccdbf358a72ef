"""The blend: a weighted average of several families' distributions."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from shipcast.arrays import Floats, Ints
from shipcast.domain.deviations import Deviations
from shipcast.forecast.features import Rows
from shipcast.forecast.models.predictors import Model
from shipcast.forecast.outcomes import Outcomes
from shipcast.forecast.scores import crps

MEMBERS = ("hazard", "lookup", "forest", "classifier")
MIN_WEIGHT = 0.08
"""A member with a smaller weight is dropped, because it would slow every forecast and change it very little."""

_SHRINKAGE = 0.15
_SHRINKAGE_PARCELS = 1_000


class Mixture(NamedTuple):
    """A blend's weights by member, which sum to 1."""

    weights: dict[str, float]


@dataclass(frozen=True)
class Blend:
    members: dict[str, Model]
    mixture: Mixture

    def probabilities(self, rows: Rows, days: Ints) -> Floats:
        weighted = (
            weight * self.members[name].probabilities(rows, days) for name, weight in self.mixture.weights.items()
        )
        total: Floats = np.sum(list(weighted), axis=0)
        return total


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
    """Fits the weights by minimising the CRPS of out-of-fold forecasts.

    `forecasts` has (rows, D) probabilities for each member. A few weeks show little of how a carrier can behave,
    however many parcels they hold. The fit is therefore always shrunk toward `prior_weights(delivered)`, and
    more strongly when there are few parcels.
    """
    from scipy.optimize import minimize

    names = list(forecasts)
    count = len(outcomes.deviation)
    prior = np.array([prior_weights(delivered)[name] for name in names])
    best = prior
    if count:
        members = np.array([forecasts[name] for name in names])

        def score(values: Floats) -> float:
            pooled = np.tensordot(values / values.sum(), members, 1)
            return float(crps(Deviations(days, pooled), outcomes).mean())

        scale = score(prior) + 1e-9
        shrinkage = np.full(len(names), _SHRINKAGE + _SHRINKAGE_PARCELS / count)
        bounds = [(1e-6, 1.0)] * len(names)
        best = minimize(lambda x: score(x) / scale + shrinkage @ (x - prior) ** 2, prior, bounds=bounds, tol=1e-5).x
    return Mixture(without_slight(dict(zip(names, best.tolist(), strict=True))))
