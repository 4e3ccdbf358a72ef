"""XGBoost training, shared by all the boosted families."""

import numpy as np
import xgboost as xgb
from optuna.distributions import FloatDistribution, IntDistribution

from shipcast.arrays import Floats, Ints
from shipcast.forecast.families.family import Parameters, Space
from shipcast.forecast.models.trees import Trees, from_xgboost

SPACE: Space = {
    "n_estimators": IntDistribution(50, 300),
    "max_depth": IntDistribution(4, 10),
    "learning_rate": FloatDistribution(0.01, 0.3, log=True),
    "reg_lambda": FloatDistribution(1, 10),
    "min_child_weight": FloatDistribution(1, 50, log=True),
    "subsample": FloatDistribution(0.5, 1),
    "colsample_bylevel": FloatDistribution(0.5, 1),
}
LIGHTER: Space = {
    "n_estimators": IntDistribution(30, 90),
    "max_depth": IntDistribution(3, 6),
    "learning_rate": FloatDistribution(0.05, 0.3, log=True),
}
DEFAULTS: Parameters = {
    "n_estimators": 60,
    "max_depth": 4,
    "learning_rate": 0.12,
    "reg_lambda": 5.0,
    "min_child_weight": 5.0,
    "subsample": 0.8,
    "colsample_bylevel": 0.7,
}

_SHAP_ROWS = 200


def boost(
    features: Floats,
    target: Floats | Ints,
    base: Floats,
    parameters: Parameters,
    seed: int,
    weight: Floats | None = None,
) -> tuple[Trees, dict[str, Floats]]:
    """Fits boosted trees, and returns them with their feature importance.

    `features` is (rows, F), and `base` (outputs,) holds the initial margins. Training uses one thread, because carriers
    and families are trained in parallel.
    """
    settings = {name: value for name, value in parameters.items() if name != "n_estimators"}
    margins = np.tile(base, (len(features), 1))
    matrix = xgb.QuantileDMatrix(features, target, weight=weight, base_margin=margins, nthread=1, max_bin=128)
    booster = xgb.train(settings | {"seed": seed, "nthread": 1, "max_bin": 128}, matrix, parameters["n_estimators"])

    gain = booster.get_score(importance_type="total_gain")
    explained = xgb.DMatrix(features[:: max(1, len(features) // _SHAP_ROWS)], nthread=1)
    shap = np.abs(booster.predict(explained, pred_contribs=True)[..., :-1]).reshape(-1, features.shape[1]).mean(axis=0)
    mdi = np.array([gain.get(f"f{index}", 0.0) for index in range(features.shape[1])])
    return from_xgboost(booster, base), {"mdi": mdi, "shap": shap}
