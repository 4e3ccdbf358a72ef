"""Tasks that tune, evaluate and fit the forecasting models."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from shipcast.forecast.evaluation.model_selection import HoldoutEvaluation, evaluate_on_holdout
from shipcast.forecast.holdout import choose_holdout
from shipcast.forecast.store import load_oracle
from shipcast.forecast.training.prepare import TooLittleHistory
from shipcast.forecast.training.trainer import SearchResults, Trainer, TunedConfigs
from shipcast.results.mlflow_logging import log_forecasts
from shipcast.tasks.compute import run_jobs
from shipcast.tasks.context import RunContext
from shipcast.tasks.decorators import mlflow_step, step
from shipcast.tasks.tracking import TrackedRun

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Challenger:
    """The oracle trained on all the data, which may replace the champion.

    `own_models` and `pooled` list the carriers with and without a model of their own. `counts` says how many parcels
    were used or left out, and `fallbacks` has a sentence for each search or fit that failed. `changed` lists the
    carriers and locations whose forecasts follow a recent change.
    """

    family: str
    file: Path
    configs: TunedConfigs
    own_models: list[str]
    pooled: list[str]
    counts: dict[str, int]
    fallbacks: list[str]
    changed: tuple[str, ...] = ()


@step
def evaluate_families(context: RunContext, warm: TunedConfigs | None = None) -> HoldoutEvaluation | None:
    """Trains and scores the families on a holdout. Returns None if the history is too short for one."""
    workspace = context.workspace
    holdout = choose_holdout(workspace.parcels(), workspace.cut, context.settings)
    if holdout is None:
        return None
    log.info("Training without the orders of %s", holdout)
    figures = context.tracked.folder / "forecasts"
    try:
        return evaluate_on_holdout(workspace, holdout, context.settings, run_jobs, warm, figures)
    except TooLittleHistory:
        return None


@step
def fit_challenger(context: RunContext, family: str, search: SearchResults | None) -> Challenger:
    """Fits `family` on all the data with the hyperparameters of `search`, or tunes them first if it is None."""
    log.info("Fitting %s on all data from before %s", family, context.workspace.cut)
    trainer = Trainer.on(context.workspace, context.settings)
    search = search or trainer.search(run_jobs)
    trained = trainer.fit_searched(run_jobs, search, [family])
    return Challenger(
        family=family,
        file=trained.oracles[family],
        configs=search.configs,
        own_models=trained.own_models,
        pooled=trained.pooled,
        counts=trainer.counts,
        fallbacks=trained.fallbacks,
        changed=tuple(load_oracle(trained.oracles[family]).changed),
    )


@mlflow_step
def record_forecasts(
    tracked: TrackedRun, configs: TunedConfigs, evaluation: HoldoutEvaluation | None, drift: list[dict[str, Any]]
) -> None:
    log_forecasts(tracked.run, configs, evaluation, drift, tracked.folder / "forecasts")
