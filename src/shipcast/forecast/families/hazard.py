"""Fits the discrete-time hazard model, in which a parcel still in flight is a right-censored observation.

Trees and levels are fitted in turn, each with the other as an offset. The trees see no date, and so learn what is usual
from days on which the levels account for all that was not.
"""

import numpy as np
from optuna.distributions import FloatDistribution, IntDistribution

from shipcast.arrays import Ints
from shipcast.forecast.families.boosting import Booster
from shipcast.forecast.families.family import Family, FittedModel, Parameters
from shipcast.forecast.families.level_fitting import LevelFit, ParcelDays
from shipcast.forecast.models.hazard import CAN_DELIVER, DAY_FEATURES, Hazard, expand, phases
from shipcast.forecast.training_set import TrainingSet

MAX_PARCEL_DAYS = 6_000_000
DEEPER_FROM_DAYS = (250_000, 1_000_000)
"""Tuning uses a subsample, so the trees get one level more than the tuned depth above each of these row counts."""

_PILOT = {"max_depth": 4, "learning_rate": 0.5, "colsample_bynode": 1.0}
_PILOT_TREES = 14
"""A rough model gives the first levels, and is then discarded, as it has learned some of the disruptions."""
_FIRST_SHARE = 0.4
_THIN_PARCELS = 1_000
"""With fewer, the penalties shrink in proportion, or the trees could never become sure of anything."""
_WEEK = DAY_FEATURES.index("week")


def fit(sample: TrainingSet, parameters: Parameters, seed: int) -> FittedModel:
    """Fits a binary classifier of delivery, with one row for each day that a parcel was at risk.

    For the trees, a parcel's weight halves with every `half_life_days` of age.
    """
    if (total := _days_at_risk(sample).sum()) > MAX_PARCEL_DAYS:
        sample = sample.thinned(int(0.98 * len(sample) * MAX_PARCEL_DAYS / total))
    rows, days_at_risk, width = sample.rows, _days_at_risk(sample), sample.rows.features.shape[1]
    features = expand(rows, days_at_risk, sample.holidays, sample.cut)
    features[:, width + _WEEK] = 0
    parcel, day = np.repeat(np.arange(len(sample)), days_at_risk), features[:, width].astype(np.int64)
    delivered = (day == sample.days_to_delivery[parcel]).astype(np.float32)
    days = ParcelDays(rows, parcel, rows.day[parcel] + day, phases(features, rows.lead[parcel]), delivered)
    levels = LevelFit(days, features[:, width + CAN_DELIVER] > 0, sample.cut)

    settings = {**parameters, "objective": "binary:logistic"}
    settings["max_depth"] += int(np.searchsorted(DEEPER_FROM_DAYS, len(delivered)))
    for name in ("reg_lambda", "min_child_weight"):
        settings[name] *= min(1.0, len(sample) / _THIN_PARCELS)
    count = settings.pop("n_estimators")
    weight = (0.5 ** ((rows.day.max() - rows.day) / settings.pop("half_life_days")))[parcel]
    rate = (delivered.sum() + 0.5) / (len(delivered) + 1)
    booster = Booster(features, delivered, np.log([rate / (1 - rate)]), seed, weight / weight.mean())

    booster.grow(settings | _PILOT, _PILOT_TREES)
    for retune in (True, False):
        levels.update(booster.margins(), retune)
        levels.update_loadings()
    booster.discard_trees()
    first = max(1, round(_FIRST_SHARE * count))
    booster.grow(settings, first, levels.offsets())
    levels.update(booster.margins(), retune=True)
    levels.update_loadings()
    booster.grow(settings, count - first, levels.offsets())
    levels.update(booster.margins(), retune=False)
    model = Hazard(booster.trees(), sample.holidays, sample.cut, levels.levels(), levels.disrupted())
    return FittedModel(model, booster.importance())


def _days_at_risk(sample: TrainingSet) -> Ints:
    days, rows = sample.days_to_delivery, sample.rows
    observed = np.where(days < 0, sample.observed_until - rows.day, days + 1)
    at_risk: Ints = np.maximum(np.minimum(observed, rows.lead + sample.days[-1]), 0)
    return at_risk


HAZARD = Family(
    "survival",
    fit,
    "crps",
    defaults={
        "n_estimators": 100,
        "max_depth": 4,
        "learning_rate": 0.12,
        "reg_lambda": 20.0,
        "min_child_weight": 10.0,
        "colsample_bynode": 0.5,
        "half_life_days": 45.0,
    },
    space={
        "n_estimators": IntDistribution(50, 160),
        "max_depth": IntDistribution(3, 5),
        "learning_rate": FloatDistribution(0.08, 0.2, log=True),
        "min_child_weight": FloatDistribution(2, 50, log=True),
        "half_life_days": FloatDistribution(25, 150, log=True),
    },
    shared=True,
)
