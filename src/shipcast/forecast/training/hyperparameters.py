"""From one carrier's searches to its recipe."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from shipcast.forecast.families import FAMILIES, Budget
from shipcast.forecast.models.blend import PRIOR_WEIGHTS, Mixture, fit_mixture
from shipcast.forecast.outcomes import Outcomes
from shipcast.forecast.training.folds import time_folds
from shipcast.forecast.training.jobs import WORK, ModelChoice, TunedConfig
from shipcast.forecast.training.tuning import TuningResult

BLEND_PARCELS = 1_500
"""Of each fold."""


def default_config() -> TunedConfig:
    """Every family at its defaults."""
    choices = {name: ModelChoice(name, FAMILIES[name].defaults) for name in FAMILIES}
    roles = {"classifier": choices["xgboost"]._replace(calibrated=True), "mean": choices["mean-xgboost"]}
    return TunedConfig(choices | roles, Mixture(PRIOR_WEIGHTS))


def select_config(tuned: Mapping[str, TuningResult], sample_file: Path, budget: Budget) -> TunedConfig:
    """The best classifier and point model by their loss on the folds, and the blend fitted on the same folds."""
    choices = default_config().choices
    choices |= {name: ModelChoice(name, each.parameters, each.loss) for name, each in tuned.items()}
    for role, kind in (("classifier", "classifier"), ("mean", "point")):
        rivals = [choices[name] for name in tuned if FAMILIES[name].kind == kind and tuned[name].loss is not None]
        best = min(rivals, key=lambda choice: choice.loss or 0.0, default=choices[role])
        choices[role] = best._replace(calibrated=role == "classifier")

    members = {role: tuned[name].models if (name := choices[role].family) in tuned else {} for role in PRIOR_WEIGHTS}
    if not all(members.values()):
        return TunedConfig(choices, Mixture(PRIOR_WEIGHTS))
    sample = WORK.read(sample_file)
    folds = time_folds(sample, budget.folds, 0, BLEND_PARCELS)
    tests = {
        str(train.cut): test for train, test in folds if all(str(train.cut) in models for models in members.values())
    }
    if not tests:
        return TunedConfig(choices, Mixture(PRIOR_WEIGHTS))
    forecasts = {
        role: np.concatenate([models[start].probabilities(test.rows, sample.days) for start, test in tests.items()])
        for role, models in members.items()
    }
    outcomes = Outcomes(*map(np.concatenate, zip(*(test.outcomes for test in tests.values()), strict=True)))
    return TunedConfig(choices, fit_mixture(forecasts, sample.days, outcomes))
