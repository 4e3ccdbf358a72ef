"""The model families, and the training budget of each effort level.

To add a family:

1. Write its fitting function and its `Family` in a module of this package. `forests.py` has short examples to copy.
2. Unless an existing one fits, add its fitted model class to `forecast/models`: a dataclass of arrays that implements
   `Model`. List the class in `ORACLE_TYPES` in `forecast/store.py`, so that it can be stored.
3. Add it to `FAMILIES`. Full effort then trains and scores it. Add it to `_DEFAULT_FAMILIES` for the other efforts.
4. Let it serve. A family of the kind `classifier` or `point` competes for that role by itself. For any other kind,
   add its name to `Candidate` in `enums.py`.

Feature importance is optional. It has one value for each feature, and the hazard model adds `DAY_FEATURES`.
"""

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
    "lookup": hazard.TABLE,
    "mean-linear": mean_regressors.LINEAR,
    "mean-ridge": mean_regressors.RIDGE,
    "mean-lasso": mean_regressors.LASSO,
    "mean-forest": mean_regressors.MEAN_FOREST,
    "mean-xgboost": mean_regressors.MEAN_BOOSTED,
    "mean-catboost": catboosting.MEAN_CATBOOST,
}


@dataclass(frozen=True)
class Budget:
    """How much training an effort level does.

    `tuning_parcels` and `fitting_parcels` cap each carrier's training set. A shared family is fitted without that cap.
    With `paper_spaces`, searches use the paper's full ranges instead of the narrower ones.
    """

    families: tuple[str, ...]
    trials: int
    folds: int
    tuning_parcels: int
    fitting_parcels: int
    paper_spaces: bool = False


_DEFAULT_FAMILIES = ("xgboost", "forest", "hazard", "lookup", "mean-xgboost")
_ALL_FAMILIES = tuple(name for name in FAMILIES if catboosting.INSTALLED or "catboost" not in name)
_UNLIMITED = 10**9

BUDGETS: dict[Effort, Budget] = {
    "quick": Budget(_DEFAULT_FAMILIES, trials=2, folds=2, tuning_parcels=3_000, fitting_parcels=15_000),
    "standard": Budget(_DEFAULT_FAMILIES, trials=5, folds=3, tuning_parcels=8_000, fitting_parcels=50_000),
    "full": Budget(
        _ALL_FAMILIES, trials=12, folds=3, tuning_parcels=_UNLIMITED, fitting_parcels=_UNLIMITED, paper_spaces=True
    ),
}
