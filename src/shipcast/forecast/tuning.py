"""Optuna searches on folds that follow time."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import optuna
from optuna.storages.journal import JournalFileBackend, JournalStorage
from optuna.trial import TrialState

from shipcast.arrays import Floats
from shipcast.deviations import Deviations
from shipcast.forecast import scores
from shipcast.forecast.families import Budget
from shipcast.forecast.families.family import Family, Parameters, Space
from shipcast.forecast.models import smoothed
from shipcast.forecast.sample import Sample

FOLD_SHARE = 0.15
FOLD_DAYS = 14
FEWEST_PARCELS = 30
MARGIN = 0.003
"""A trial must beat the defaults by this share of their loss to be taken: less is noise."""

optuna.logging.set_verbosity(optuna.logging.WARNING)


class Fold(NamedTuple):
    """`train` is what was known when the first order of `test` came in."""

    train: Sample
    test: Sample


class Tuned(NamedTuple):
    """`loss` is None if the history is too short for a fold. `forecasts` (rows, D) are for the folds' test parcels."""

    parameters: Parameters
    loss: float | None
    trials: int
    forecasts: Floats


def time_folds(sample: Sample, budget: Budget) -> list[Fold]:
    """The newest first. They part the parcels by order day, so no order is on both sides of one."""
    day = sample.rows.day
    folds: list[Fold] = []
    end = int(day[-1]) + 1
    while len(folds) < budget.folds and (before := int(np.searchsorted(day, end))) > 0:
        size = min(int(FOLD_SHARE * len(day)), before - int(np.searchsorted(day, end - FOLD_DAYS)))
        start = int(day[max(before - max(size, FEWEST_PARCELS), 0)])
        train, test = sample.before(start), sample.take((start <= day) & (day < end))
        if len(train) < FEWEST_PARCELS:
            break
        folds.append(Fold(train.thinned(budget.tuning_parcels), test.thinned(budget.tuning_parcels // 2)))
        end = start
    return folds


def tune(
    family: Family, sample: Sample, budget: Budget, seed: int, journal: Path, warm: Parameters | None = None
) -> Tuned:
    """Tries the defaults, then `warm` (last week's best), then TPE. A `journal` left by an earlier try is resumed."""
    space = dict(family.space) | dict({} if budget.paper_spaces else family.lighter)
    defaults = {**family.defaults, **_within(family.defaults, space)}
    folds = time_folds(sample, budget)
    if not folds:
        return Tuned(defaults, None, 0, np.zeros((0, len(sample.days))))

    def forecasts(parameters: Parameters) -> Iterator[Floats]:
        for train, test in folds:
            yield family.fit(train, {**defaults, **parameters}, seed).model.probabilities(test.rows, sample.days)

    journal.parent.mkdir(parents=True, exist_ok=True)
    study = optuna.create_study(
        storage=JournalStorage(JournalFileBackend(str(journal))),
        study_name="tuning",
        pruner=optuna.pruners.MedianPruner(n_startup_trials=2),
        load_if_exists=True,
    )
    starts = [_within(start, space) for start in (defaults, warm) if start]
    starts = starts[:1] if starts[1:] == starts[:1] else starts
    kept: dict[int, list[Floats]] = {}
    for number in range(
        len(study.get_trials(states=(TrialState.COMPLETE, TrialState.PRUNED))), budget.trials if space else 1
    ):
        study.sampler = optuna.samplers.TPESampler(seed=(seed + number) % 2**31, n_startup_trials=3)
        if number < len(starts) and not study.get_trials(states=(TrialState.WAITING,)):
            study.enqueue_trial(starts[number])
        trial, made, losses = study.ask(space), [], []
        for step, forecast in enumerate(forecasts(trial.params)):
            made.append(forecast)
            losses.append(_loss(family, forecast, folds[step].test))
            trial.report(float(np.mean(losses)), step)
            if step + 1 < len(folds) and trial.should_prune():
                study.tell(trial, state=TrialState.PRUNED)
                break
        else:
            study.tell(trial, float(np.mean(losses)))
            kept = {n: f for n, f in (kept | {trial.number: made}).items() if n == _best(study.trials).number}

    best = _best(study.trials)
    held_out = np.concatenate(kept.get(best.number) or list(forecasts(best.params)))
    return Tuned({**defaults, **best.params}, best.value, len(study.trials), held_out)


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


def _loss(family: Family, probabilities: Floats, test: Sample) -> float:
    if family.loss == "log_loss":  # as the oracle will serve it: with no day at zero
        probabilities = smoothed(probabilities, np.full(len(test.days), 1 / len(test.days)))
    return float(scores.LOSSES[family.loss](Deviations(test.days, probabilities), test.outcomes).mean())
