"""Arranges the carriers' models so that a batch of many carriers' parcels is forecast in few calls."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from shipcast.arrays import Bools, Floats, Ints, spliced
from shipcast.forecast.extrapolation import extend_tight_promises
from shipcast.forecast.features import Encoding, Rows, build_rows
from shipcast.forecast.finishing import Finishing, finish
from shipcast.forecast.models.blend import Blend
from shipcast.forecast.models.hazard import Hazard, HazardArrays, weighted_probabilities
from shipcast.forecast.models.predictors import Model


class Ensemble:
    """Each carrier's model as a weighted sum of the hazard model, which all carriers share, and models of its own."""

    def __init__(self, models: Sequence[Model | Blend], features: int) -> None:
        """`models` has an entry for each carrier, by its rank."""
        self.hazard: Hazard | None = None
        self.hazard_weight = np.zeros(len(models))
        self.calibration = np.full((len(models), 2), np.nan)
        self._own: dict[int, list[tuple[float, Model]]] = {}
        for carrier, model in enumerate(models):
            if isinstance(model, Blend):
                self.calibration[carrier] = model.mixture.slope, model.mixture.shift
                members = [(weight, model.members[name]) for name, weight in model.mixture.weights.items()]
            else:
                members = [(1.0, model)]
            for weight, member in members:
                if isinstance(member, Hazard) and (self.hazard or member).trees.value is member.trees.value:
                    self.hazard, self.hazard_weight[carrier] = member, weight
                else:
                    self._own.setdefault(carrier, []).append((weight, member))
        self.has_own = np.isin(np.arange(len(models)), list(self._own))
        self.hazard_arrays = None if self.hazard is None else self.hazard.as_arrays(features)

    def probabilities(self, rows: Rows, days: Ints) -> Floats:
        """(n, D) before any recalibration."""
        total: Floats
        if self.hazard_arrays is None:
            total = np.zeros((len(rows.day), len(days)))
        else:
            weights = self.hazard_weight[rows.carrier]
            total = weighted_probabilities(self.hazard_arrays, rows, weights, days[0], len(days))
        for carrier in self._own.keys() & rows.carrier.tolist():
            (at,) = (rows.carrier == carrier).nonzero()
            own, summed = rows.take(at), total[at]
            for weight, member in self._own[carrier]:
                summed += weight * member.probabilities(own, days)
            total[at] = summed
        return total


class SharedForecaster(NamedTuple):
    """An oracle as compiled code takes it. It lacks the models of the carriers that have some of their own."""

    encoding: Encoding
    longest_lead: int
    hazard: HazardArrays
    hazard_weight: Floats  # (carriers + 1,)
    has_own: Bools  # (carriers + 1,)
    finishing: Finishing
    days: int


@spliced
def expected_days(forecaster: SharedForecaster, coded: Floats) -> tuple[Floats, Floats, Ints]:
    """Each row's expected days late and early, and its flags. The days are NaN if its carrier has models of its own."""
    encoded, first = build_rows(forecaster.encoding, coded, 0, forecaster.longest_lead), forecaster.finishing.first_day
    extend_tight_promises(forecaster.finishing.guards, encoded)
    weights = np.empty(len(coded))
    for row, carrier in enumerate(encoded.rows.carrier):
        weights[row] = 0.0 if forecaster.has_own[carrier] else forecaster.hazard_weight[carrier]
    probabilities = weighted_probabilities(forecaster.hazard, encoded.rows, weights, first, forecaster.days)
    days_late, days_early = finish(forecaster.finishing, encoded, probabilities), np.empty(len(coded))
    for row in range(len(coded)):
        late, early = days_late[row], 0.0
        for column in range(forecaster.days):
            late += probabilities[row, column] * max(first + column, 0)
            early += probabilities[row, column] * max(-first - column, 0)
        days_late[row], days_early[row] = (late, early) if weights[row] else (np.nan, np.nan)
    return days_late, days_early, encoded.flags
