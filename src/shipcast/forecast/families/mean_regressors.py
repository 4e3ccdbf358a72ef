"""The paper's regressors of the mean deviation, which the predict-then-optimise method (`pto`) uses."""

from collections.abc import Callable
from typing import Any

import numpy as np
from optuna.distributions import FloatDistribution, IntDistribution
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import Lasso, LinearRegression, Ridge

from shipcast.forecast.families import boosting
from shipcast.forecast.families.family import Family, FittedModel, Parameters, Space
from shipcast.forecast.families.standardise import fit_linear
from shipcast.forecast.models.predictors import MeanRegressor
from shipcast.forecast.models.trees import from_sklearn
from shipcast.forecast.training_set import TrainingSet

_PENALTY: Space = {"alpha": FloatDistribution(1e-4, 10, log=True)}
_ENSEMBLE: Space = {"n_estimators": IntDistribution(100, 1000, step=100), "max_depth": IntDistribution(3, 10)}


def _linear(estimator: Any) -> Callable[[TrainingSet, Parameters, int], FittedModel]:
    def fit(sample: TrainingSet, parameters: Parameters, seed: int) -> FittedModel:
        rows, slip = sample.labelled
        return FittedModel(MeanRegressor(fit_linear(estimator(**parameters), rows.features, slip)))

    return fit


def _forest(sample: TrainingSet, parameters: Parameters, seed: int) -> FittedModel:
    rows, slip = sample.labelled
    forest = RandomForestRegressor(**parameters, random_state=seed).fit(rows.features, slip)
    return FittedModel(MeanRegressor(from_sklearn(forest.estimators_)[0]), {"mdi": forest.feature_importances_})


def _boosted(sample: TrainingSet, parameters: Parameters, seed: int) -> FittedModel:
    rows, slip = sample.labelled
    base = np.array([slip.mean()])
    trees, importance = boosting.boost(rows.features, slip, base, parameters, seed)
    return FittedModel(MeanRegressor(trees), importance)


LINEAR = Family("point", _linear(LinearRegression), "mse")
RIDGE = Family("point", _linear(Ridge), "mse", {"alpha": 1.0}, _PENALTY)
LASSO = Family("point", _linear(Lasso), "mse", {"alpha": 0.01}, _PENALTY)
MEAN_FOREST = Family(
    "point",
    _forest,
    "mse",
    {"n_estimators": 100, "max_depth": 8, "min_samples_split": 2, "min_samples_leaf": 10, "max_features": 0.35},
    {**_ENSEMBLE, "min_samples_split": IntDistribution(2, 10), "min_samples_leaf": IntDistribution(1, 20)},
    {"n_estimators": IntDistribution(100, 100)},
)
MEAN_BOOSTED = Family(
    "point",
    _boosted,
    "mse",
    {
        "n_estimators": 100,
        "max_depth": 4,
        "learning_rate": 0.08,
        "subsample": 0.8,
        "reg_lambda": 10.0,
        "min_child_weight": 5,
    },
    {
        **_ENSEMBLE,
        "learning_rate": FloatDistribution(0.01, 0.3, log=True),
        "gamma": FloatDistribution(0, 5),
        "min_child_weight": IntDistribution(1, 10),
        "max_delta_step": IntDistribution(0, 10),
        **{f"reg_{norm}": FloatDistribution(0, 100) for norm in ("alpha", "lambda")},
        **{
            name: FloatDistribution(0.5, 1)
            for name in ("subsample", "colsample_bytree", "colsample_bylevel", "colsample_bynode")
        },
    },
    {"n_estimators": IntDistribution(100, 200, step=100), "max_depth": IntDistribution(3, 6)},
)
