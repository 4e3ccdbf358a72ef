"""Fits the discrete-time hazard model, in which a parcel still in flight is a right-censored observation."""

import numpy as np
from optuna.distributions import FloatDistribution, IntDistribution

from shipcast.forecast.families.boosting import boost
from shipcast.forecast.families.family import Family, FittedModel, Parameters
from shipcast.forecast.models.hazard import Hazard, expand
from shipcast.forecast.training_set import TrainingSet

MAX_PARCEL_DAYS = 6_000_000
DEEPER_FROM_DAYS = (250_000, 1_000_000)
"""Tuning uses a subsample, so the trees get one level more than the tuned depth above each of these row counts."""


def fit(sample: TrainingSet, parameters: Parameters, seed: int) -> FittedModel:
    """Fits a binary classifier of delivery, with one row for each day that a parcel was at risk.

    A parcel's weight halves with every `half_life_days` of age.
    """
    rows = sample.rows
    days_to_delivery = sample.days_to_delivery
    days_at_risk = np.minimum(
        np.where(days_to_delivery < 0, sample.observed_until - rows.day, days_to_delivery + 1),
        rows.lead + sample.days[-1],
    )
    if days_at_risk.sum() > MAX_PARCEL_DAYS:
        return fit(sample.thinned(int(0.98 * len(sample) * MAX_PARCEL_DAYS / days_at_risk.sum())), parameters, seed)
    delivered = np.zeros(days_at_risk.sum(), np.float32)
    delivered[np.cumsum(days_at_risk)[days_at_risk == days_to_delivery + 1] - 1] = 1

    settings = {
        **parameters,
        "max_depth": parameters["max_depth"] + int(np.searchsorted(DEEPER_FROM_DAYS, len(delivered))),
    }
    weight = np.repeat(0.5 ** ((rows.day.max() - rows.day) / settings.pop("half_life_days")), days_at_risk)
    rate = (delivered.sum() + 0.5) / (len(delivered) + 1)
    trees, importance = boost(
        expand(rows, days_at_risk, sample.holidays, sample.cut),
        delivered,
        np.log([rate / (1 - rate)]),
        settings | {"objective": "binary:logistic"},
        seed,
        weight / weight.mean(),
    )
    return FittedModel(Hazard(trees, sample.holidays, sample.cut), importance)


HAZARD = Family(
    "survival",
    fit,
    "crps",
    defaults={
        "n_estimators": 180,
        "max_depth": 4,
        "learning_rate": 0.1,
        "reg_lambda": 10.0,
        "min_child_weight": 5.0,
        "colsample_bynode": 0.5,
        "half_life_days": 150.0,
    },
    space={
        "n_estimators": IntDistribution(80, 250),
        "max_depth": IntDistribution(3, 5),
        "learning_rate": FloatDistribution(0.05, 0.2, log=True),
        "min_child_weight": FloatDistribution(1, 50, log=True),
        "half_life_days": FloatDistribution(40, 400, log=True),
    },
    shared=True,
)
