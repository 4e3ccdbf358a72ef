"""Fits the discrete-time hazard model, in which a parcel still in flight is a right-censored observation.

Trees and levels are fitted in turn, each with the other as an offset. The trees see no date, and so learn what is usual
from days on which the levels account for all that was not.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from optuna.distributions import FloatDistribution, IntDistribution

from shipcast.arrays import Floats
from shipcast.forecast.families.boosting import Booster
from shipcast.forecast.families.family import Family, FittedModel, Parameters
from shipcast.forecast.families.level_filter import LevelModel
from shipcast.forecast.families.level_fitting import LevelFit, Term
from shipcast.forecast.families.parcel_days import ParcelDays, delivery_days, handover_days
from shipcast.forecast.models.hazard import Hazard, Leg
from shipcast.forecast.models.levels import Clock, Scope
from shipcast.forecast.models.trees import NO_TREES
from shipcast.forecast.training_set import TrainingSet

_ALL, _CARRIER, _LOCATION = Scope(), Scope(carrier=True), Scope(location=True)
_RARELY, _SELDOM, _SOMETIMES = map(LevelModel, (1e-6, 0.0005, 0.003))
"""The chances that a disruption begins on a day. A history holds too few to estimate them."""
_JAMS = LevelModel(disruption_rate=0.01, disruption_days=12)
"""A location jams more often than a carrier fails, and clears sooner. As it gets few parcels meanwhile, which could
show that, the belief in a jam has to fade by itself for the location to be tried again.
"""

HANDOVER_TERMS = (
    Term(_ALL, Clock.SLIP),
    Term(_ALL, Clock.WEEKDAY),
    Term(_ALL, Clock.CALENDAR, _RARELY),
    Term(_CARRIER, Clock.CALENDAR, _RARELY),
    Term(_LOCATION, Clock.CALENDAR, _JAMS, has_base=True),
    Term(_LOCATION, Clock.NONE),
    Term(_LOCATION, Clock.SLIP),
)
DELIVERY_TERMS = (
    Term(_ALL, Clock.SLIP),
    Term(_CARRIER, Clock.SLIP),
    Term(_ALL, Clock.WEEKDAY),
    Term(_CARRIER, Clock.WEEKDAY),
    Term(_CARRIER, Clock.SLIP_BY_START),
    Term(_ALL, Clock.CALENDAR, _RARELY),
    Term(_CARRIER, Clock.START, _SOMETIMES, has_base=True),
    Term(Scope(location=True, one_leg=True), Clock.START, _SOMETIMES, has_base=True),
    Term(_CARRIER, Clock.CALENDAR, _SELDOM),
    Term(Scope(destination=2.0), Clock.CALENDAR, _SELDOM),
    Term(_CARRIER, Clock.NONE),
    Term(_LOCATION, Clock.NONE),
    Term(Scope(carrier=True, destination=2.0), Clock.NONE),
    Term(Scope(origin=2.0, destination=2.0), Clock.NONE),
    Term(Scope(destination=0.25), Clock.NONE),
)
_HANDOVER_TABLE = (Term(_ALL, Clock.SLIP), Term(_ALL, Clock.WEEKDAY), Term(_LOCATION, Clock.SLIP))
_DELIVERY_TABLE = (
    Term(_ALL, Clock.SLIP),
    Term(_CARRIER, Clock.SLIP),
    Term(Scope(carrier=True, slack=True), Clock.SLIP),
    Term(_ALL, Clock.SLIP_BY_START),
    Term(_CARRIER, Clock.SLIP_BY_START),
)

MAX_PARCEL_DAYS = 6_000_000
DEEPER_FROM_DAYS = (250_000, 1_000_000)
"""Tuning uses a subsample, so the trees get one level more than the tuned depth above each of these row counts."""

_PILOT = {"max_depth": 4, "learning_rate": 0.5, "colsample_bynode": 1.0}
_PILOT_TREES = 14
"""A rough model gives the first levels, and is then discarded, as it has learned some of the disruptions."""
_FIRST_SHARE = 0.4
_THIN_PARCELS = 1_000
"""With fewer, the penalties shrink in proportion, or the trees could never become sure of anything."""


def fit(sample: TrainingSet, parameters: Parameters, seed: int) -> FittedModel:
    """Fits a binary classifier for each leg, with a row for each day on which a parcel could have ended it."""
    handover = fit_leg(handover_days(sample), HANDOVER_TERMS, sample, parameters, seed)
    delivery = fit_leg(delivery_days(sample), DELIVERY_TERMS, sample, parameters, seed)
    disrupted = {kind: sorted({*each, *handover.disrupted[kind]}) for kind, each in delivery.disrupted.items()}
    importance = {name: each + handover.importance.get(name, 0.0) for name, each in delivery.importance.items()}
    return FittedModel(Hazard(handover.leg, delivery.leg, disrupted), importance)


class FittedLeg(NamedTuple):
    leg: Leg
    disrupted: dict[str, list[int]]
    importance: dict[str, Floats]


def fit_leg(
    days: ParcelDays, terms: Sequence[Term], sample: TrainingSet, parameters: Parameters, seed: int
) -> FittedLeg:
    levels = _settled(days, terms, sample)
    if not len(days.parcel):
        return FittedLeg(Leg(NO_TREES, levels.levels()), levels.disrupted(), {})
    booster = _boost(days, levels, parameters, seed)
    return FittedLeg(Leg(booster.trees(), levels.levels()), levels.disrupted(), booster.importance())


def fit_table(sample: TrainingSet) -> Hazard:
    """The forecast that an analyst would build: past slips by location, by carrier, by weekday and by slack."""
    legs = ((handover_days(sample), _HANDOVER_TABLE), (delivery_days(sample), _DELIVERY_TABLE))
    handover, delivery = (Leg(NO_TREES, _settled(days, terms, sample).levels()) for days, terms in legs)
    return Hazard(handover, delivery)


def within_reach(sample: TrainingSet) -> TrainingSet:
    """Thins the parcels until they have about MAX_PARCEL_DAYS."""
    total = (sample.rows.due + sample.outcomes.deviation.clip(None, sample.days[-1]) - sample.rows.handover + 1).sum()
    return sample if total <= MAX_PARCEL_DAYS else sample.thinned(int(len(sample) * MAX_PARCEL_DAYS / total))


def _settled(days: ParcelDays, terms: Sequence[Term], sample: TrainingSet) -> LevelFit:
    levels = LevelFit(days, terms, sample.days, sample.cut)
    levels.settle()
    return levels


def _boost(days: ParcelDays, levels: LevelFit, parameters: Parameters, seed: int) -> Booster:
    """Fits the trees and `levels` in turn. For the trees, a parcel's weight halves every `half_life_days`."""
    rows, settings = days.rows, {**parameters, "objective": "binary:logistic"}
    settings["max_depth"] += int(np.searchsorted(DEEPER_FROM_DAYS, len(days.parcel)))
    for name in ("reg_lambda", "min_child_weight", "gamma"):
        settings[name] *= min(1.0, len(rows.day) / _THIN_PARCELS)
    count = settings.pop("n_estimators")
    weight = (0.5 ** ((rows.day.max() - rows.day) / settings.pop("half_life_days")))[days.parcel]
    features = np.hstack([rows.features[days.parcel], days.features])
    booster = Booster(features, days.ended, np.zeros(1), seed, weight / weight.mean())

    booster.grow(settings | _PILOT, _PILOT_TREES, levels.offsets())
    levels.rank(booster.margins())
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
    return booster


TABLE = Family("table", lambda sample, _, __: FittedModel(fit_table(sample)), "crps", shared=True, thin=within_reach)
HAZARD = Family(
    "survival",
    fit,
    "crps",
    defaults={
        "n_estimators": 60,
        "max_depth": 4,
        "learning_rate": 0.17,
        "gamma": 5.0,  # A split that gains less is noise, and would slow every forecast.
        "reg_lambda": 20.0,
        "min_child_weight": 10.0,
        "colsample_bynode": 0.5,
        "half_life_days": 45.0,
    },
    space={
        "n_estimators": IntDistribution(30, 120),
        "max_depth": IntDistribution(3, 5),
        "learning_rate": FloatDistribution(0.1, 0.25, log=True),
        "min_child_weight": FloatDistribution(2, 50, log=True),
        "half_life_days": FloatDistribution(25, 150, log=True),
    },
    shared=True,
    thin=within_reach,
)
