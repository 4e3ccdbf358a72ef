"""XGBoost training, shared by all the boosted families."""

from typing import Any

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


class Booster:
    """Boosted trees that can be grown in stages. It uses one thread, as carriers and families train in parallel.

    `features` is (rows, F), and `base` (outputs,) holds the initial margins.
    """

    def __init__(
        self, features: Floats, target: Floats | Ints, base: Floats, seed: int, weight: Floats | None = None
    ) -> None:
        self._features, self._base, self._seed = features, base, seed
        self._matrix = xgb.QuantileDMatrix(features, target, weight=weight, nthread=1, max_bin=128)
        self._booster: Any = None
        self._offsets: Floats | float = 0.0

    def grow(self, parameters: Parameters, count: int, offsets: Floats | float = 0.0) -> None:
        """Adds `count` trees. `offsets` (rows,) are known parts of the margin, which the trees are not to learn."""
        self._offsets = offsets
        self._matrix.set_base_margin(np.tile(self._base, (len(self._features), 1)) + np.reshape(offsets, (-1, 1)))
        settings = {**parameters, "seed": self._seed, "nthread": 1, "max_bin": 128}
        self._booster = xgb.train(settings, self._matrix, count, xgb_model=self._booster)

    def discard_trees(self) -> None:
        self._booster = None

    def margins(self) -> Floats:
        """The training rows' margins, without the offsets."""
        margins: Floats = self._booster.predict(self._matrix, output_margin=True).astype(float) - self._offsets
        return margins

    def trees(self) -> Trees:
        return from_xgboost(self._booster, self._base)

    def importance(self) -> dict[str, Floats]:
        gain, (rows, width) = self._booster.get_score(importance_type="total_gain"), self._features.shape
        explained = xgb.DMatrix(self._features[:: max(1, rows // _SHAP_ROWS)], nthread=1)
        shap = np.abs(self._booster.predict(explained, pred_contribs=True)[..., :-1]).reshape(-1, width).mean(axis=0)
        return {"mdi": np.array([gain.get(f"f{index}", 0.0) for index in range(width)]), "shap": shap}


def boost(
    features: Floats, target: Floats | Ints, base: Floats, parameters: Parameters, seed: int
) -> tuple[Trees, dict[str, Floats]]:
    """Fits boosted trees in one stage, and returns them with their feature importance."""
    booster = Booster(features, target, base, seed)
    booster.grow(
        {name: value for name, value in parameters.items() if name != "n_estimators"}, parameters["n_estimators"]
    )
    return booster.trees(), booster.importance()
