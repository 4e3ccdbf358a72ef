"""The model families, and which of them each effort trains."""

from dataclasses import dataclass

from shipcast.enums import Effort
from shipcast.forecast.families import catboosting, classifiers, forests, hazard, mean_regressors
from shipcast.forecast.families.family import Family

FAMILIES: dict[str, Family] = {
    "logistic": classifiers.LOGISTIC,
    "tree": forests.CLASS_TREE,
    "random-forest": forests.CLASS_FOREST,
    "xgboost": classifiers.BOOSTED,
    "catboost": catboosting.CATBOOST,
    "regression-tree": forests.REGRESSION_TREE,
    "forest": forests.FOREST,
    "hazard": hazard.HAZARD,
    "mean-linear": mean_regressors.LINEAR,
    "mean-ridge": mean_regressors.RIDGE,
    "mean-lasso": mean_regressors.LASSO,
    "mean-forest": mean_regressors.MEAN_FOREST,
    "mean-xgboost": mean_regressors.MEAN_BOOSTED,
    "mean-catboost": catboosting.MEAN_CATBOOST,
}


@dataclass(frozen=True)
class Budget:
    """Parcels are counted for each carrier. The hazard model, which is cheap for what it gives, always gets all."""

    families: tuple[str, ...]
    trials: int
    folds: int
    tuning_parcels: int
    fitting_parcels: int
    paper_spaces: bool = False


_USUAL = ("xgboost", "forest", "hazard", "mean-xgboost")
_ALL = tuple(name for name in FAMILIES if catboosting.INSTALLED or "catboost" not in name)
_UNLIMITED = 10**9

BUDGETS: dict[Effort, Budget] = {
    "quick": Budget(_USUAL, trials=2, folds=2, tuning_parcels=3_000, fitting_parcels=15_000),
    "standard": Budget(_USUAL, trials=5, folds=3, tuning_parcels=8_000, fitting_parcels=50_000),
    "full": Budget(_ALL, trials=12, folds=3, tuning_parcels=_UNLIMITED, fitting_parcels=_UNLIMITED, paper_spaces=True),
}
