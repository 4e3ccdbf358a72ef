"""Builds a carrier's `TunedConfig` from the results of its hyperparameter searches."""

from collections.abc import Mapping

from shipcast.forecast.families import FAMILIES
from shipcast.forecast.training.jobs import ModelChoice, TunedConfig
from shipcast.forecast.training.tuning import TuningResult


def default_config() -> TunedConfig:
    """Returns a config with every family's default hyperparameters."""
    choices = {name: ModelChoice(name, FAMILIES[name].defaults) for name in FAMILIES}
    roles = {"classifier": choices["xgboost"]._replace(calibrated=True), "mean": choices["mean-xgboost"]}
    return TunedConfig(choices | roles)


def select_config(tuned: Mapping[str, TuningResult]) -> TunedConfig:
    """Chooses the classifier and the point model with the lowest cross-validation loss.

    `tuned` holds one carrier's searches by family.
    """
    choices = default_config().choices
    choices |= {name: ModelChoice(name, each.parameters, each.loss) for name, each in tuned.items()}
    for role, kind in (("classifier", "classifier"), ("mean", "point")):
        candidates = [choices[name] for name in tuned if FAMILIES[name].kind == kind and tuned[name].loss is not None]
        best = min(candidates, key=lambda choice: choice.loss or 0.0, default=choices[role])
        choices[role] = best._replace(calibrated=role == "classifier")
    return TunedConfig(choices)
