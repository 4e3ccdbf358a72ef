"""Converted trees must predict what the libraries that trained them predict."""

import numpy as np
import pytest
import xgboost as xgb
from quantile_forest import RandomForestQuantileRegressor

from shipcast.domain.deviations import Deviations
from shipcast.forecast.families import FAMILIES, catboosting
from shipcast.forecast.models.trees import from_sklearn, from_xgboost
from shipcast.forecast.training.prepare import prepare

RNG = np.random.default_rng(0)
FEATURES = RNG.normal(size=(500, 4)).round(1).astype(np.float32)  # rounded, so that many values lie on a threshold
LABELS = np.digitize(FEATURES[:, 0] + FEATURES[:, 1] * FEATURES[:, 2] + RNG.normal(size=500), [-1, 1])


def test_xgboost():
    base = np.array([0.1, -0.2, 0.3])
    matrix = xgb.DMatrix(FEATURES, LABELS, base_margin=np.tile(base, (500, 1)))
    booster = xgb.train({"objective": "multi:softprob", "num_class": 3, "gamma": 1}, matrix, 20)
    assert from_xgboost(booster, base).sums(FEATURES) == pytest.approx(
        booster.predict(matrix, output_margin=True), abs=1e-5
    )


def test_scikit_learn():
    forest = RandomForestQuantileRegressor(10, random_state=0).fit(FEATURES, LABELS)
    trees, numbers = from_sklearn(forest.estimators_)
    others = RNG.normal(size=(500, 4)).round(2).astype(np.float32)
    assert np.array_equal(
        trees.leaves(others).T, [number[leaves] for number, leaves in zip(numbers, forest.apply(others).T, strict=True)]
    )


def test_catboost():
    catboost = pytest.importorskip("catboost")
    parameters = {"iterations": 15, "depth": 3}
    same = {"loss_function": "MultiClass", "bootstrap_type": "Bayesian", "random_seed": 0, "thread_count": 1}
    model = catboost.CatBoost(parameters | same | {"verbose": False, "allow_writing_files": False}).fit(
        FEATURES, LABELS
    )
    assert catboosting.learn("MultiClass", FEATURES, LABELS, parameters, 0)[0].sums(FEATURES) == pytest.approx(
        model.predict(FEATURES), abs=1e-5
    )


def test_leaf_histograms_give_the_quantiles_of_quantile_forest(workspace, settings):
    sample = prepare(workspace.parcels(), workspace.cut, workspace.tables(), settings).everyone
    rows, deviation = sample.labelled
    parameters = {"n_estimators": 1, "bootstrap": False, "max_depth": 4, "min_samples_leaf": 30}
    forest = RandomForestQuantileRegressor(**parameters, max_samples_leaf=None, random_state=0).fit(
        rows.features, deviation
    )
    converted = Deviations(
        sample.days, FAMILIES["forest"].fit(sample, parameters, 0).model.probabilities(rows, sample.days)
    )
    low, high = (forest.predict(rows.features, 0.9, interpolation=side) for side in ("lower", "higher"))
    assert ((low <= converted.quantile(0.9001)) & (converted.quantile(0.8999) <= high)).all()
    assert converted.mean() == pytest.approx(forest.predict(rows.features, "mean"), abs=1e-5)
