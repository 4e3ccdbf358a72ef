"""Fits a blend's weights on the out-of-fold forecasts of its members."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from shipcast.forecast.families import FAMILIES, Budget
from shipcast.forecast.families.classifiers import calibrate
from shipcast.forecast.models.blend import Mixture, fit_mixture, prior_weights, without_slight
from shipcast.forecast.models.predictors import Model
from shipcast.forecast.outcomes import Outcomes
from shipcast.forecast.training.folds import Fold, time_folds
from shipcast.forecast.training.jobs import WORK, ModelChoice
from shipcast.forecast.training.tuning import TuningResult
from shipcast.storage import key_of

MAX_TEST_PARCELS = 1_500
"""The weights are fitted on at most this many parcels of each fold."""


@dataclass(frozen=True)
class BlendJob:
    """Fits one carrier's `Mixture`.

    `members` has the chosen model of each role in the blend, and `searches` the file of its `TuningResult`.
    """

    name: str
    sample: Path
    members: dict[str, ModelChoice]
    searches: dict[str, Path]
    budget: Budget
    seed: int
    delivered: int  # parcels, of all carriers

    @property
    def output(self) -> Path:
        searches = {role: file.name for role, file in self.searches.items()}
        return self.sample.with_suffix(f".blend-{key_of(self.members, searches, self.budget, self.seed)}.zip")

    def run(self) -> None:
        WORK.write(self._fit(), self.output)

    def _fit(self) -> Mixture:
        sample = WORK.read(self.sample)
        searches: dict[str, TuningResult] = {role: WORK.read(file) for role, file in self.searches.items()}
        folds = [
            fold
            for fold in time_folds(sample, self.budget.folds, self.budget.tuning_parcels, MAX_TEST_PARCELS)
            if all(str(fold.train.cut) in search.models for search in searches.values())
        ]
        if not folds:
            return Mixture(without_slight(prior_weights(self.delivered)))
        forecasts = {
            role: np.concatenate(
                [self._fold_model(role, search, fold).probabilities(fold.test.rows, sample.days) for fold in folds]
            )
            for role, search in searches.items()
        }
        outcomes = Outcomes(*np.hstack([fold.test.outcomes for fold in folds]))
        return fit_mixture(forecasts, sample.days, outcomes, self.delivered)

    def _fold_model(self, role: str, search: TuningResult, fold: Fold) -> Model:
        """Returns a member as it will be served, but trained only on the fold's past.

        A search keeps uncalibrated models, so a calibrated member has to be fitted again.
        """
        choice = self.members[role]
        if choice.calibrated:
            return calibrate(FAMILIES[choice.family], fold.train, choice.parameters, self.seed).model
        return search.models[str(fold.train.cut)]
