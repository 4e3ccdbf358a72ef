"""Loads the champion's files, and checks it for drift."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import polars as pl

from shipcast.errors import ShipcastError
from shipcast.forecast.evaluation.drift import measure_drift
from shipcast.forecast.oracle import Oracle
from shipcast.forecast.store import NewerFormat, load_oracle
from shipcast.forecast.training.jobs import load_configs
from shipcast.forecast.training.trainer import TunedConfigs
from shipcast.network.events import Events
from shipcast.registry import files, versions
from shipcast.registry.connection import RegistryUnavailable
from shipcast.registry.names import Part
from shipcast.reporting.tables import to_csv
from shipcast.tasks.context import RunContext
from shipcast.tasks.decorators import mlflow_step
from shipcast.tasks.tracking import TrackedRun, emit

Stored = TypeVar("Stored")

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ChampionReview:
    """The champion's drift by carrier, and its hyperparameters, which warm-start this run's searches."""

    drift: list[dict[str, Any]] = field(default_factory=list)
    configs: TunedConfigs | None = None


def load_part(champion: versions.Version | None, part: Part, load: Callable[[Path], Stored]) -> Stored | None:
    """Loads one part of the champion, or returns None if there is no champion or the part is missing or damaged.

    Such damage must not stop the run, because the user needs a new version to promote in its place.
    """
    if champion is None or (part == "holdout_oracle" and "holdout" not in champion.tags):
        return None
    try:
        return load(files.fetch(champion.uri, part)[0])
    except (RegistryUnavailable, NewerFormat):
        raise
    except ShipcastError as error:
        log.warning("The champion's %s cannot be opened, so the run continues without it: %s", part, error)
        return None


def stored_oracle(version: versions.Version | None, part: Part, context: RunContext) -> Oracle | None:
    """A version's oracle, told this export's events. Without them an announced storm would pass for drift."""
    oracle = load_part(version, part, load_oracle)
    return oracle and oracle.with_events(Events.of(context.workspace.tables(["events"]).get("events")))


@mlflow_step
def review_champion(context: RunContext) -> ChampionReview:
    """Measures the champion's drift, and loads its hyperparameters.

    Drift counts from the champion's last retraining, as a refreshed one has already followed the change. The review is
    empty unless that was on older data of the same kind, real or synthetic.
    """
    workspace = context.workspace
    serving = versions.aliased("champion")
    current = serving and versions.retrained(serving)
    champion = stored_oracle(current, "oracle", context)
    if (
        champion is None
        or champion.preprocessing.cut >= workspace.cut
        or champion.preprocessing.synthetic != context.settings.synthetic
    ):
        return ChampionReview()
    drift = measure_drift(champion, workspace.parcels(), workspace.cut)
    if drift:
        _record_drift(context.tracked, drift)
    return ChampionReview(drift, load_part(current, "configs", load_configs))


def _record_drift(tracked: TrackedRun, drift: list[dict[str, Any]]) -> None:
    file = tracked.folder / "drift.csv"
    file.write_text(to_csv(pl.DataFrame(drift)), "utf-8")
    moved = [row["carrier"] for row in drift if row["moved"]]
    tracked.run.log(metrics={"drift.carriers_moved": len(moved)}, files=file)
    if moved:
        message = f"Drift: {', '.join(moved)} did not deliver as the champion forecast."
        log.warning("%s", message)
        emit("drift.detected", message, carriers=moved, mlflow=tracked.run.url)
