"""Training."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from shipcast.data.workspace import Workspace
from shipcast.forecast.evaluation.model_selection import HoldoutEvaluation, evaluate_on_holdout
from shipcast.forecast.holdout import choose_holdout
from shipcast.forecast.training.prepare import TooLittleHistory
from shipcast.forecast.training.trainer import SearchResults, Trainer, TunedConfigs
from shipcast.registry.mlflow_logging import log_forecasts
from shipcast.settings import Settings
from shipcast.tasks.compute import run_jobs
from shipcast.tasks.decorators import mlflow_step, step
from shipcast.tasks.tracking import TrackedRun

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Challenger:
    """The oracle that has learned from all the data. `counts` are of its parcels."""

    family: str
    file: Path
    configs: TunedConfigs
    own_models: list[str]
    pooled: list[str]
    counts: dict[str, int]
    fallbacks: list[str]


@step
def evaluate_families(
    workspace: Workspace, settings: Settings, warm: TunedConfigs | None, folder: Path
) -> HoldoutEvaluation | None:
    """None if the history is too short to hold a week out."""
    holdout = choose_holdout(workspace.parcels(), workspace.cut, settings)
    if holdout is None:
        return None
    log.info("Training without the orders of %s", holdout)
    try:
        return evaluate_on_holdout(workspace, holdout, settings, run_jobs, warm, folder / "forecasts")
    except TooLittleHistory:
        return None


@step
def fit_challenger(
    workspace: Workspace,
    family: str,
    search: SearchResults | None,
    settings: Settings,
) -> Challenger:
    log.info("Fitting %s on all that was known before %s", family, workspace.cut)
    trainer = Trainer.on(workspace, settings)
    search = search or trainer.search(run_jobs)
    trained = trainer.fit_searched(run_jobs, search, [family])
    return Challenger(
        family,
        trained.oracles[family],
        search.configs,
        trained.own_models,
        trained.pooled,
        trainer.counts,
        trained.fallbacks,
    )


@mlflow_step
def record_forecasts(
    tracked: TrackedRun, configs: TunedConfigs, evaluation: HoldoutEvaluation | None, drift: list[dict[str, Any]]
) -> None:
    log_forecasts(tracked.run, configs, evaluation, drift, tracked.folder / "forecasts")
