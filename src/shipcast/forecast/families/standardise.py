"""A helper of the linear families: fits a scikit-learn estimator on standardised features."""

import warnings
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from shipcast.arrays import Floats, Ints
from shipcast.forecast.models.predictors import Linear

# A search tries some penalties that converge slowly. Their validation loss rules them out, so no warning is needed.
warnings.filterwarnings("ignore", category=ConvergenceWarning)


def fit_linear(estimator: Any, features: Floats, target: Ints) -> Linear:
    """Fits `estimator` on standardised features, and returns the same model in the original units."""
    features = features.astype(np.float64)
    centre = features.mean(axis=0)
    scale = features.std(axis=0)
    scale[scale < 1e-9] = np.inf
    estimator.fit((features - centre) / scale, target)
    weights = np.atleast_2d(estimator.coef_) / scale
    return Linear(
        weights, np.atleast_1d(estimator.intercept_) - weights @ centre, features.min(axis=0), features.max(axis=0)
    )
