"""The definition of a model family: a fitting function, a search space, and a loss to tune by."""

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
    """A model and its feature importance, which maps a measure (`mdi` or `shap`) to a value for each feature."""

    model: Model
    importance: Mapping[str, Floats] = {}


@dataclass(frozen=True)
class Family:
    """A kind of model that can be tuned and fitted.

    `fit` takes a training set, hyperparameters and a seed. `space` is the full search space, which is the paper's where
    it has one. Below full effort, `lighter` overrides its expensive ranges.

    A `shared` family fits one model for all carriers, so that effects such as a slow location or a late order hour are
    learned from all of their parcels.

    `thin` cuts a training set down to what `fit` can take. It is a step apart, so that the rest can be freed first.
    """

    kind: Literal["classifier", "quantile", "point", "survival", "table"]
    fit: Callable[[TrainingSet, Parameters, int], FittedModel]
    loss: Literal["log_loss", "crps", "mse"]
    defaults: Parameters = field(default_factory=dict)
    space: Space = field(default_factory=dict)
    lighter: Space = field(default_factory=dict)
    shared: bool = False
    thin: Callable[[TrainingSet], TrainingSet] = field(default=lambda sample: sample)
