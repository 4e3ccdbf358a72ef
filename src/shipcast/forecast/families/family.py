"""What a model family is: a search space, a way to fit, and a loss to tune by."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from optuna.distributions import BaseDistribution

from shipcast.arrays import Floats
from shipcast.forecast.models.predictors import Model
from shipcast.forecast.training_set import TrainingSet

Parameters = Mapping[str, Any]
Space = Mapping[str, BaseDistribution]


class FittedModel(NamedTuple):
    """`importance` maps a measure (`mdi`, `shap`) to an amount for each feature that the model sees."""

    model: Model
    importance: Mapping[str, Floats] = {}


@dataclass(frozen=True)
class Family:
    """`space` is the paper's. Below full effort, `lighter` narrows its costly dimensions.

    A `shared` family is one model of all carriers, so that what a location or an hour does to one teaches the others.
    """

    kind: Literal["classifier", "quantile", "point", "survival"]
    fit: Callable[[TrainingSet, Parameters, int], FittedModel]
    loss: Literal["log_loss", "crps", "mse"]
    defaults: Parameters = field(default_factory=dict)
    space: Space = field(default_factory=dict)
    lighter: Space = field(default_factory=dict)
    shared: bool = False
