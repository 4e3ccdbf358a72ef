"""The paper's multiclass classifiers of the deviation, and isotonic calibration for any classifier."""

from collections.abc import Callable
from dataclasses import replace
from typing import cast

import numpy as np
from optuna.distributions import FloatDistribution
from sklearn.isotonic import IsotonicRegression
from sklearn.linear_model import LogisticRegression

from shipcast.arrays import Floats, Ints
from shipcast.forecast.families import boosting
from shipcast.forecast.families.classes import classify
from shipcast.forecast.families.family import Family, FittedModel, Parameters
from shipcast.forecast.families.standardise import fit_linear
from shipcast.forecast.models.predictors import Calibrated, FeatureModel, Histogram, Scorer, Softmax
from shipcast.forecast.training_set import TrainingSet

CALIBRATION_FOLDS = 3

Learner = Callable[[Floats, Ints, Parameters, int], tuple[Scorer, dict[str, Floats]]]
"""Fits features to classes numbered from 0. Returns a scorer with one margin per class, and feature importance."""


def over_classes(learn: Learner) -> Callable[[TrainingSet, Parameters, int], FittedModel]:
    """Turns a multiclass learner into a family's fitting function."""

    def fit(sample: TrainingSet, parameters: Parameters, seed: int) -> FittedModel:
        classes, labels = classify(sample)
        if classes.count == 1:
            return FittedModel(Histogram(classes.share))
        scorer, importance = learn(sample.labelled.rows.features, labels, parameters, seed)
        return FittedModel(Softmax(scorer, classes), importance)

    return fit


def _boosted(features: Floats, labels: Ints, parameters: Parameters, seed: int) -> tuple[Scorer, dict[str, Floats]]:
    counts = np.bincount(labels)
    settings = {**parameters, "objective": "multi:softprob", "num_class": len(counts)}
    return boosting.boost(features, labels, np.log(counts / len(labels)), settings, seed)


def _logistic(features: Floats, labels: Ints, parameters: Parameters, seed: int) -> tuple[Scorer, dict[str, Floats]]:
    model = fit_linear(LogisticRegression(**parameters, max_iter=200), features, labels)
    if len(model.weights) == 1:  # For two classes, scikit-learn gives only the second's margin over the first.
        model = replace(model, weights=model.weights * [[0], [1]], intercepts=model.intercepts * [0, 1])
    return model, {}


def calibrate(family: Family, sample: TrainingSet, parameters: Parameters, seed: int) -> FittedModel:
    """Fits a classifier with cross-validated isotonic calibration, one class against the rest.

    Each fold is a contiguous range of order time, so no order is split between folds. If there is only one class, or
    too few distinct times for the folds, the classifier is returned uncalibrated.
    """
    classes, labels = classify(sample)
    rows, uncensored = sample.labelled.rows, sample.completed()  # so that no label is imputed again
    order_time = rows.day + rows.column("order_hour").astype(float) / 24
    fold = np.searchsorted(np.quantile(order_time, np.arange(1, CALIBRATION_FOLDS) / CALIBRATION_FOLDS), order_time)
    if classes.count == 1 or len(np.unique(fold)) < CALIBRATION_FOLDS:
        return family.fit(sample, parameters, seed)

    fits = []
    curves = []
    for held_out in (fold == number for number in range(CALIBRATION_FOLDS)):
        fits.append(family.fit(uncensored.take(~held_out), parameters, seed))
        by_day = fits[-1].model.probabilities(rows.take(held_out), sample.days)
        for label in range(classes.count):
            raw = by_day[:, classes.of_day == label].sum(axis=1)
            curve = IsotonicRegression().fit(raw, labels[held_out] == label)
            curves.append(np.array([curve.X_thresholds_, curve.y_thresholds_]))
    knots = max(2, *(curve.shape[1] for curve in curves))
    padded = np.array([np.pad(curve, ((0, 0), (0, knots - curve.shape[1])), "edge") for curve in curves])
    members = [cast(FeatureModel, fit.model) for fit in fits]
    model = Calibrated(members, padded.reshape(CALIBRATION_FOLDS, classes.count, 2, knots), classes)
    return FittedModel(model, fits[0].importance)


BOOSTED = Family("classifier", over_classes(_boosted), "log_loss", boosting.DEFAULTS, boosting.SPACE, boosting.LIGHTER)
LOGISTIC = Family(
    "classifier", over_classes(_logistic), "log_loss", {"C": 1.0}, {"C": FloatDistribution(1e-4, 1e2, log=True)}
)
