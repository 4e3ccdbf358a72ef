"""Hyperparameter search with Optuna and time-series cross-validation."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import optuna
from optuna.storages.journal import JournalFileBackend, JournalStorage
from optuna.trial import TrialState

from shipcast.domain.deviations import Deviations
from shipcast.forecast import scores
from shipcast.forecast.families import Budget
from shipcast.forecast.families.family import Family, Parameters, Space
from shipcast.forecast.models.predictors import Model, smoothed
from shipcast.forecast.training.folds import time_folds
from shipcast.forecast.training_set import TrainingSet

MARGIN = 0.003
"""A trial must beat the defaults' loss by this share to be chosen, because a smaller gain is probably noise."""

optuna.logging.set_verbosity(optuna.logging.WARNING)


class TuningResult(NamedTuple):
    """The best hyperparameters of a search, and their mean loss over the folds.

    `loss` is None if the history is too short for a fold.
    """

    parameters: Parameters
    loss: float | None
    trials: int


def tune(
    family: Family, sample: TrainingSet, budget: Budget, seed: int, journal: Path, warm: Parameters | None = None
) -> TuningResult:
    """Searches a family's hyperparameters: first the defaults, then `warm`, then samples from TPE.

    Trials are recorded in the file `journal`, so an interrupted search resumes where it stopped.
    """
    space = dict(family.space)
    if not budget.paper_spaces:
        space |= family.lighter
    defaults = {**family.defaults, **_within(family.defaults, space)}
    parcels = budget.tuning_parcels
    if family.shared:
        # One model covers all carriers, so it gets up to four times the parcels. Its cost grows with days in transit.
        parcels = int(parcels * np.clip(20 / (np.mean(sample.rows.due - sample.rows.day) + 1), 1, 4))
    folds = time_folds(sample, budget.folds, parcels, budget.tuning_parcels // 2)
    if not folds:
        return TuningResult(defaults, None, 0)

    journal.parent.mkdir(parents=True, exist_ok=True)
    study = optuna.create_study(
        storage=JournalStorage(JournalFileBackend(str(journal))),
        study_name="tuning",
        pruner=optuna.pruners.MedianPruner(n_startup_trials=2),
        load_if_exists=True,
    )
    starts = [_within(start, space) for start in (defaults, warm) if start]
    if len(starts) == 2 and starts[0] == starts[1]:
        starts.pop()
    finished = len(study.get_trials(states=(TrialState.COMPLETE, TrialState.PRUNED)))
    for number in range(finished, budget.trials if space else 1):
        # A constant liar would count the trial that an interruption left running.
        study.sampler = optuna.samplers.TPESampler(
            seed=(seed + number) % 2**31, n_startup_trials=3, constant_liar=False
        )
        if number < len(starts) and not study.get_trials(states=(TrialState.WAITING,)):
            study.enqueue_trial(starts[number])
        trial = study.ask(space)
        losses = []
        for step, (train, test) in enumerate(folds):
            model = family.fit(family.thin(train), {**defaults, **trial.params}, seed).model
            losses.append(validation_loss(family, model, test))
            trial.report(float(np.mean(losses)), step)
            if step + 1 < len(folds) and trial.should_prune():
                study.tell(trial, state=TrialState.PRUNED)
                break
        else:
            study.tell(trial, float(np.mean(losses)))

    best = _best(study.trials)
    return TuningResult({**defaults, **best.params}, best.value, len(study.trials))


def _best(trials: Sequence[optuna.trial.FrozenTrial]) -> optuna.trial.FrozenTrial:
    """Returns the complete trial with the lowest loss. The first, which has the defaults, is favoured by MARGIN."""
    complete = [trial for trial in trials if trial.state == TrialState.COMPLETE]
    return min(complete, key=lambda trial: trial.values[0] * (1 - MARGIN if trial is complete[0] else 1))


def _within(parameters: Parameters, space: Space) -> dict[str, Any]:
    """Returns the hyperparameters that `space` covers, clipped to its ranges."""
    ranges: dict[str, Any] = dict(space)
    return {
        name: min(max(value, ranges[name].low), ranges[name].high)
        for name, value in parameters.items()
        if name in space
    }


def validation_loss(family: Family, model: Model, test: TrainingSet) -> float:
    probabilities = model.probabilities(test.rows, test.days)
    if family.loss == "log_loss":
        # The oracle also smooths its forecasts. Without that, one day with probability zero would dominate the loss.
        probabilities = smoothed(probabilities, np.full(len(test.days), 1 / len(test.days)))
    return float(scores.LOSSES[family.loss](Deviations(test.days, probabilities), test.outcomes).mean())
