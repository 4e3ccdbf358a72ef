"""The paper's classifier, trained as the paper trains it. It is an opponent in `make bench-forecast`.

For each carrier, CatBoost learns from delivered parcels only. Optuna searches the paper's space for the least log loss
in three-fold cross-validation, and the best model is calibrated by isotonic regression, again in three folds.

Two departures from the paper help it. It keeps the parcels beyond ±10 days, which are half of Olist's, with rare days
sharing a class. And its first trial has hyperparameters that are known to be reasonable.
"""

from dataclasses import replace

import numpy as np
import optuna
from sklearn.model_selection import KFold

from shipcast.forecast.families.catboosting import CATBOOST
from shipcast.forecast.families.classifiers import calibrate
from shipcast.forecast.journey_oracle import JourneyOracle
from shipcast.forecast.oracle import POOLED
from shipcast.forecast.training.prepare import prepare
from shipcast.forecast.training.tuning import validation_loss

TRIALS, FOLDS = 20, 3
TUNING_PARCELS = 6_000


def tuned_parameters(sample, trials):
    folds = list(KFold(FOLDS, shuffle=True, random_state=0).split(sample.rows.day))
    study = optuna.create_study(
        sampler=optuna.samplers.TPESampler(seed=0, n_startup_trials=6),
        pruner=optuna.pruners.MedianPruner(n_startup_trials=2),
    )
    first = {"bagging_temperature": 1.0, "random_strength": 1.0, "colsample_bylevel": 1.0}  # CatBoost's own defaults
    study.enqueue_trial({**first, **CATBOOST.defaults})
    for _ in range(trials):
        trial, losses = study.ask(dict(CATBOOST.space)), []
        for train, test in folds:
            model = CATBOOST.fit(sample.take(train), trial.params, 0).model
            losses.append(validation_loss(CATBOOST, model, sample.take(test)))
            trial.report(np.mean(losses), len(losses))
            if len(losses) < FOLDS and trial.should_prune():
                study.tell(trial, state=optuna.trial.TrialState.PRUNED)
                break
        else:
            study.tell(trial, np.mean(losses))
    return study.best_params


def train(parcels, cut, settings, trials=TRIALS):
    """Returns an oracle that sees the promise, and has no cautious prior. Carriers with few parcels share one model."""
    settings = settings.with_overrides(release="to_promise")
    history, models = prepare(parcels.drop_nulls("delivered_at"), cut, {}, settings), {}
    for carrier, sample in history.samples.items():
        # As if observed for ever, so that no parcel is left out for being recent.
        everything = replace(sample, observed_until=sample.observed_until + 10_000)
        parameters = tuned_parameters(everything.thinned(TUNING_PARCELS), trials)
        models[carrier] = calibrate(CATBOOST, everything, parameters, 0).model
    models.setdefault(POOLED, next(iter(models.values())))
    return JourneyOracle("paper", history.preprocessing, models).without_caution()
