"""Scikit-learn's linear models, fitted on standardised features."""

import warnings
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from shipcast.arrays import Floats, Ints
from shipcast.forecast.models.predictors import Linear

# A search tries penalties that converge slowly; they lose on their score.
warnings.filterwarnings("ignore", category=ConvergenceWarning)


def fit_linear(estimator: Any, features: Floats, target: Ints) -> Linear:
    features = features.astype(np.float64)
    centre, scale = features.mean(axis=0), features.std(axis=0)
    scale[scale < 1e-9] = np.inf
    estimator.fit((features - centre) / scale, target)
    weights = np.atleast_2d(estimator.coef_) / scale
    return Linear(
        weights, np.atleast_1d(estimator.intercept_) - weights @ centre, features.min(axis=0), features.max(axis=0)
    )
