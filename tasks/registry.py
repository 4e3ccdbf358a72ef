"""The champion: how it is doing, and whether it is replaced."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any, TypeVar

import polars as pl

from shipcast.data.workspace import Workspace
from shipcast.errors import ShipcastError
from shipcast.forecast.evaluation.drift import measure_drift
from shipcast.forecast.evaluation.model_selection import HoldoutEvaluation
from shipcast.forecast.oracle import Oracle
from shipcast.forecast.store import NewerFormat, load_oracle
from shipcast.forecast.training.jobs import load_configs, save_configs
from shipcast.forecast.training.prepare import TooLittleHistory
from shipcast.forecast.training.trainer import Trainer, TunedConfigs
from shipcast.registry import files, versions
from shipcast.registry.connection import RegistryUnavailable
from shipcast.registry.promotion import Decision, decide
from shipcast.reporting.tables import to_csv
from shipcast.settings import Settings
from shipcast.source_digest import source_digest
from shipcast.storage import key_of
from shipcast.tasks.compute import run_jobs
from shipcast.tasks.decorators import mlflow_step
from shipcast.tasks.tracking import TrackedRun, emit
from shipcast.tasks.training import Challenger

Stored = TypeVar("Stored")

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Review:
    """The champion's drift by carrier, and its recipes, for this week's searches to start from."""

    drift: list[dict[str, Any]] = field(default_factory=list)
    configs: TunedConfigs | None = None


def _inputs(workspace: Workspace, settings: Settings) -> str:
    return key_of(workspace.digest, source_digest(), settings.model_dump(mode="json", exclude={"compute"}))


@mlflow_step
def find_existing_version(workspace: Workspace, settings: Settings) -> versions.Version | None:
    """The version that these data and settings have made already."""
    version = versions.with_inputs(_inputs(workspace, settings))
    return version if version is not None and "decision" in version.tags else None


def _of_champion(part: files.Part, load: Callable[[Path], Stored]) -> Stored | None:
    """None if there is no champion, or if that part of it is gone or damaged. A week's training is the remedy."""
    champion = versions.aliased("champion")
    if champion is None or (part == "audition" and "holdout" not in champion.tags):
        return None
    try:
        return load(files.fetch(champion.uri, part)[0])
    except (RegistryUnavailable, NewerFormat):
        raise
    except ShipcastError as error:
        log.warning("The champion's %s cannot be opened, and is done without: %s", part, error)
        return None


@mlflow_step
def review_champion(workspace: Workspace, settings: Settings, tracked: TrackedRun) -> Review:
    """A champion that knows more than this run may is left out of it."""
    champion = _of_champion("oracle", load_oracle)
    if (
        champion is None
        or champion.preprocessing.cut >= workspace.cut
        or champion.preprocessing.synthetic != settings.synthetic
    ):
        return Review()
    drift = measure_drift(champion, workspace.parcels(), workspace.cut, settings.training)
    if drift:
        (file := tracked.folder / "drift.csv").write_text(to_csv(pl.DataFrame(drift)), "utf-8")
        tracked.run.log(metrics={"drift.carriers_moved": sum(row["moved"] for row in drift)}, files=file)
    if moved := [row["carrier"] for row in drift if row["moved"]]:
        message = f"Drift: {', '.join(moved)} delivered unlike the champion's forecasts."
        log.warning("%s", message)
        emit("drift.detected", message, carriers=moved, mlflow=tracked.run.url)
    return Review(drift, _of_champion("recipes", load_configs))


@mlflow_step
def register_and_promote(
    workspace: Workspace,
    challenger: Challenger,
    evaluation: HoldoutEvaluation | None,
    settings: Settings,
    tracked: TrackedRun,
) -> versions.Version:
    """Registers the challenger, and promotes it unless it is worse.

    The decision is recorded before the aliases move and confirmed after, so a run that was killed in between is
    finished by the next.
    """

    def challenger_at(cut: date) -> Oracle | None:
        try:
            trained = Trainer.on(workspace, settings, cut).fit(
                run_jobs, challenger.configs, [challenger.family], with_means=False
            )
        except TooLittleHistory:
            return None
        return load_oracle(trained.oracles[challenger.family])

    inputs = _inputs(workspace, settings)
    with versions.promotion_lock():
        version = versions.with_inputs(inputs)
        if version is None:
            champions = filter(None, (_of_champion("oracle", load_oracle), _of_champion("audition", load_oracle)))
            decision = decide(
                list(champions),
                challenger_at,
                evaluation.holdout.start if evaluation else date.min,
                workspace,
                settings,
            )
            tracked.run.log(
                metrics={
                    "promotion": {"challenger_crps": decision.challenger_crps, "champion_crps": decision.champion_crps}
                }
            )
            version = _register(workspace, challenger, evaluation, decision, inputs, settings, tracked)
        if "decision" not in version.tags:
            promote = version.tags["verdict"] == "promote"
            if promote:
                versions.promote(version.number)
            else:
                emit("promotion.refused", version.tags["reason"], version=version.number, mlflow=tracked.run.url)
            versions.tag(version.number, decision="promoted" if promote else "refused")
        version = next(each for each in versions.versions() if each.number == version.number)
    tracked.run.log(
        tags={"version": version.number, **{name: version.tags[name] for name in ("family", "decision", "reason")}}
    )
    return version


def _register(
    workspace: Workspace,
    challenger: Challenger,
    evaluation: HoldoutEvaluation | None,
    decision: Decision,
    inputs: str,
    settings: Settings,
    tracked: TrackedRun,
) -> versions.Version:
    save_configs(challenger.configs, configs := tracked.folder / "recipes.zip")
    parts: dict[files.Part, Path] = {"oracle": challenger.file, "recipes": configs}
    tags = {
        "family": challenger.family,
        "cut": str(workspace.cut),
        "synthetic": str(settings.synthetic).lower(),
        "data_digest": workspace.digest,
        "inputs": inputs,
        "verdict": "promote" if decision.promote else "refuse",
        "reason": decision.reason,
    }
    if evaluation is not None:
        parts["audition"] = evaluation.trained.oracles[challenger.family]
        tags |= {"holdout": str(evaluation.holdout), "crps": f"{evaluation.crps[challenger.family]:.4f}"}
    return versions.register(tracked.run, parts, tags)
