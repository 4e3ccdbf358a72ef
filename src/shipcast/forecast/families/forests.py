"""Trees and forests that forecast the empirical distribution of the training outcomes in a row's leaves."""

from typing import Any

import numpy as np
from optuna.distributions import FloatDistribution, IntDistribution
from quantile_forest import RandomForestQuantileRegressor
from scipy import sparse
from sklearn.ensemble import RandomForestClassifier

from shipcast.arrays import Ints
from shipcast.forecast.families.classes import classify
from shipcast.forecast.families.family import Family, FittedModel, Parameters, Space
from shipcast.forecast.models.predictors import LeafHistograms
from shipcast.forecast.models.trees import from_sklearn
from shipcast.forecast.training_set import TrainingSet

_TREE: Space = {"max_depth": IntDistribution(3, 10), "min_samples_leaf": IntDistribution(10, 30, step=5)}
_FOREST: Space = {
    **_TREE,
    "n_estimators": IntDistribution(600, 1000, step=200),
    "min_samples_split": IntDistribution(2, 10),
}
_LIGHTER: Space = {
    "n_estimators": IntDistribution(60, 60),
    "max_depth": IntDistribution(6, 12),
    "max_features": FloatDistribution(0.2, 0.5),
}
_TREE_DEFAULTS: Parameters = {"max_depth": 6, "min_samples_leaf": 20}
_FOREST_DEFAULTS: Parameters = {
    "n_estimators": 60,
    "max_depth": 10,
    "min_samples_leaf": 15,
    "min_samples_split": 2,
    "max_features": 0.35,
}
_ONE_TREE: Parameters = {"n_estimators": 1, "bootstrap": False, "max_features": None}


def _fit(forest: Any, sample: TrainingSet, target: Ints) -> FittedModel:
    """Fits a scikit-learn forest to `target`, then records the histogram of deviations in each leaf."""
    rows, slip = sample.labelled
    features = np.ascontiguousarray(rows.features)
    forest.fit(features, target)
    trees, numbers = from_sklearn(forest.estimators_)
    counts = []
    for tree, number in zip(forest.estimators_, numbers, strict=True):
        leaves = number[tree.apply(features)] - number[0]
        cells = (np.ones(len(leaves), np.float32), (leaves, slip - sample.days[0]))
        counts.append(sparse.csr_array(cells, shape=(len(number), len(sample.days))))
    table = sparse.vstack(counts, format="csr")
    share = table.data / np.repeat(table.sum(axis=1), np.diff(table.indptr))
    model = LeafHistograms(
        trees, table.indptr.astype(np.int64), table.indices.astype(np.int16), share.astype(np.float32)
    )
    return FittedModel(model, {"mdi": forest.feature_importances_})


def _quantile_forest(sample: TrainingSet, parameters: Parameters, seed: int) -> FittedModel:
    return _fit(RandomForestQuantileRegressor(**parameters, random_state=seed), sample, sample.labelled.slip)


def _regression_tree(sample: TrainingSet, parameters: Parameters, seed: int) -> FittedModel:
    return _quantile_forest(sample, {**parameters, **_ONE_TREE}, seed)


def _class_forest(sample: TrainingSet, parameters: Parameters, seed: int) -> FittedModel:
    return _fit(RandomForestClassifier(**parameters, random_state=seed), sample, classify(sample)[1])


def _class_tree(sample: TrainingSet, parameters: Parameters, seed: int) -> FittedModel:
    return _class_forest(sample, {**parameters, **_ONE_TREE}, seed)


FOREST = Family("quantile", _quantile_forest, "crps", _FOREST_DEFAULTS, _FOREST, _LIGHTER)
REGRESSION_TREE = Family(
    "quantile",
    _regression_tree,
    "crps",
    _TREE_DEFAULTS,
    {**_TREE, "min_samples_leaf": IntDistribution(10, 30, step=10)},
)
CLASS_FOREST = Family("classifier", _class_forest, "log_loss", _FOREST_DEFAULTS, _FOREST, _LIGHTER)
CLASS_TREE = Family("classifier", _class_tree, "log_loss", _TREE_DEFAULTS, _TREE)
