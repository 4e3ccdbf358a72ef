"""The CatBoost classifier and mean regressor. CatBoost is an optional extra, needed only for training."""

import json
import tempfile
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from optuna.distributions import FloatDistribution, IntDistribution

from shipcast.arrays import Floats, Ints
from shipcast.forecast.families.classifiers import over_classes
from shipcast.forecast.families.family import Family, FittedModel, Parameters, Space
from shipcast.forecast.models.predictors import MeanRegressor
from shipcast.forecast.models.trees import SourceTree, Trees, join
from shipcast.forecast.training_set import TrainingSet

INSTALLED = find_spec("catboost") is not None

_SPACE: Space = {
    "iterations": IntDistribution(50, 300),
    "depth": IntDistribution(4, 10),
    "learning_rate": FloatDistribution(0.01, 0.3, log=True),
    "l2_leaf_reg": FloatDistribution(1, 10),
    "bagging_temperature": FloatDistribution(0, 1),
    "random_strength": FloatDistribution(0, 10),
    "border_count": IntDistribution(1, 255),
    "colsample_bylevel": FloatDistribution(0.5, 1),
}
_DEFAULTS: Parameters = {"iterations": 150, "depth": 5, "learning_rate": 0.1, "l2_leaf_reg": 3.0, "border_count": 128}


def learn(
    loss: str, features: Floats, target: Ints, parameters: Parameters, seed: int
) -> tuple[Trees, dict[str, Floats]]:
    """Fits CatBoost with the named loss, and returns its trees with their feature importance."""
    from catboost import CatBoost

    quiet = {"thread_count": 1, "verbose": False, "allow_writing_files": False}
    model = CatBoost({**parameters, **quiet, "loss_function": loss, "bootstrap_type": "Bayesian", "random_seed": seed})
    model.fit(features, target)
    with tempfile.TemporaryDirectory() as folder:
        model.save_model(file := str(Path(folder, "model.json")), format="json")
        exported = json.loads(Path(file).read_text())
    scale, base = exported["scale_and_bias"]
    source_trees = [
        _unfold(tree, output, len(base), scale) for tree in exported["oblivious_trees"] for output in range(len(base))
    ]
    return join(source_trees, np.arange(len(source_trees)) % len(base), np.array(base))[0], {
        "mdi": model.get_feature_importance()
    }


def _unfold(tree: Any, output: int, outputs: int, scale: float) -> SourceTree:
    """Expands one output of a symmetric (oblivious) tree into a complete binary tree.

    CatBoost's last split is the highest bit of a leaf's index, so it becomes the root.
    """
    splits = (tree["splits"] or [])[::-1]
    inner = 2 ** len(splits) - 1
    node = np.arange(2 ** (len(splits) + 1) - 1)
    level = np.log2(node + 1).astype(int)
    feature, threshold = (
        np.array([*(split[name] for split in splits), 0])[level] for name in ("float_feature_index", "border")
    )
    value = np.concatenate([np.zeros(inner), scale * np.array(tree["leaf_values"])[output::outputs]])
    return SourceTree(np.where(node < inner, 2 * node + 1, -1), 2 * node + 2, feature, threshold, value)


def _mean(sample: TrainingSet, parameters: Parameters, seed: int) -> FittedModel:
    rows, slip = sample.labelled
    trees, importance = learn("RMSE", rows.features, slip, parameters, seed)
    return FittedModel(MeanRegressor(trees), importance)


CATBOOST = Family("classifier", over_classes(partial(learn, "MultiClass")), "log_loss", _DEFAULTS, _SPACE)
MEAN_CATBOOST = Family("point", _mean, "mse", _DEFAULTS, _SPACE)
