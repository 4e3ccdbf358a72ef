"""Optuna searches on folds that follow time."""

from collections.abc import Iterator, Sequence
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
"""A trial must beat the defaults by this share of their loss to be taken: less is noise."""

optuna.logging.set_verbosity(optuna.logging.WARNING)


class TuningResult(NamedTuple):
    """`loss` is None if the history is too short for a fold. `models` has each fold's, by the day that it began."""

    parameters: Parameters
    loss: float | None
    trials: int
    models: dict[str, Model]


def tune(
    family: Family, sample: TrainingSet, budget: Budget, seed: int, journal: Path, warm: Parameters | None = None
) -> TuningResult:
    """Tries the defaults, then `warm` (last week's best), then TPE. A `journal` left by an earlier try is resumed."""
    space = dict(family.space) | dict({} if budget.paper_spaces else family.lighter)
    defaults = {**family.defaults, **_within(family.defaults, space)}
    parcels = budget.tuning_parcels
    if family.shared:  # it has all carriers to learn, and its cost goes by the days under way
        parcels = int(parcels * np.clip(20 / (np.maximum(sample.days_to_delivery, 0).mean() + 1), 1, 4))
    folds = time_folds(sample, budget.folds, parcels, budget.tuning_parcels // 2)
    if not folds:
        return TuningResult(defaults, None, 0, {})

    def fits(parameters: Parameters) -> Iterator[tuple[str, Model]]:
        return ((str(train.cut), family.fit(train, {**defaults, **parameters}, seed).model) for train, _ in folds)

    journal.parent.mkdir(parents=True, exist_ok=True)
    study = optuna.create_study(
        storage=JournalStorage(JournalFileBackend(str(journal))),
        study_name="tuning",
        pruner=optuna.pruners.MedianPruner(n_startup_trials=2),
        load_if_exists=True,
    )
    starts = [_within(start, space) for start in (defaults, warm) if start]
    starts = starts[:1] if starts[1:] == starts[:1] else starts
    kept: dict[int, dict[str, Model]] = {}
    for number in range(
        len(study.get_trials(states=(TrialState.COMPLETE, TrialState.PRUNED))), budget.trials if space else 1
    ):
        study.sampler = optuna.samplers.TPESampler(seed=(seed + number) % 2**31, n_startup_trials=3)
        if number < len(starts) and not study.get_trials(states=(TrialState.WAITING,)):
            study.enqueue_trial(starts[number])
        trial, made, losses = study.ask(space), {}, []
        for step, (start, model) in enumerate(fits(trial.params)):
            made[start] = model
            losses.append(_loss(family, model, folds[step].test))
            trial.report(float(np.mean(losses)), step)
            if step + 1 < len(folds) and trial.should_prune():
                study.tell(trial, state=TrialState.PRUNED)
                break
        else:
            study.tell(trial, float(np.mean(losses)))
            kept = {n: f for n, f in (kept | {trial.number: made}).items() if n == _best(study.trials).number}

    best = _best(study.trials)
    return TuningResult(
        {**defaults, **best.params}, best.value, len(study.trials), kept.get(best.number) or dict(fits(best.params))
    )


def _best(trials: Sequence[optuna.trial.FrozenTrial]) -> optuna.trial.FrozenTrial:
    complete = [trial for trial in trials if trial.state == TrialState.COMPLETE]
    return min(complete, key=lambda trial: trial.values[0] * (1 - MARGIN * (trial is complete[0])))


def _within(parameters: Parameters, space: Space) -> dict[str, Any]:
    ranges: dict[str, Any] = dict(space)
    return {
        name: min(max(value, ranges[name].low), ranges[name].high)
        for name, value in parameters.items()
        if name in space
    }


def _loss(family: Family, model: Model, test: TrainingSet) -> float:
    probabilities = model.probabilities(test.rows, test.days)
    if family.loss == "log_loss":  # as the oracle will serve it: with no day at zero
        probabilities = smoothed(probabilities, np.full(len(test.days), 1 / len(test.days)))
    return float(scores.LOSSES[family.loss](Deviations(test.days, probabilities), test.outcomes).mean())
