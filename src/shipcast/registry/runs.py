"""A small interface to MLflow runs."""

import math
import re
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from mlflow.entities import Metric, Param, RunTag

from shipcast.endpoints import mlflow_ui
from shipcast.registry.connection import DAILY_EXPERIMENT, EXPERIMENT, connect, experiment_id
from shipcast.storage import key_of

_KEY = "shipcast.key"


def flatten(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Flattens nested mappings into dotted names, replacing the characters that MLflow does not allow."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        name = prefix + re.sub(r"[^\w\-. ]+", "_", re.sub(r" \((.*)\)", r"-\1", str(key)))[:80]
        flat |= flatten(value, f"{name}.") if isinstance(value, Mapping) else {name: value}
    return flat


def _page(path: str) -> str:
    """MLflow takes its mode from the address or the browser's last choice, whatever the experiment's kind."""
    return f"{mlflow_ui()}/#/experiments/{path}?workflowType=machine_learning"


def runs_url() -> str:
    """Returns the address of the list of runs."""
    with connect() as client:
        return _page(f"{experiment_id(client)}/runs")


@dataclass(frozen=True)
class Run:
    """An MLflow run. It holds only ids, so it can be passed between tasks."""

    experiment_id: str
    run_id: str

    @classmethod
    def start(cls, name: str, tags: Mapping[str, str], key: str | None = None, experiment: str = EXPERIMENT) -> Self:
        """Starts a run. A step that is tried again gives the same `key`, and so goes on with its unfinished run."""
        if key is not None:
            tags = {**tags, _KEY: key}
            earlier = cls.unfinished(_KEY, key)
            if earlier:
                return earlier[0]
        with connect() as client:
            created = client.create_run(experiment_id(client, experiment), run_name=name[:250], tags=dict(tags))
            return cls(created.info.experiment_id, created.info.run_id)

    @classmethod
    def unfinished(cls, tag: str, value: str) -> list[Self]:
        """Returns the runs with this tag that MLflow shows as running."""
        with connect() as client:
            known = map(client.get_experiment_by_name, (EXPERIMENT, DAILY_EXPERIMENT))
            experiments = [each.experiment_id for each in known if each is not None]
            found = client.search_runs(experiments, f"tags.`{tag}` = '{value}' and status = 'RUNNING'")
            return [cls(run.info.experiment_id, run.info.run_id) for run in found]

    @property
    def url(self) -> str:
        return _page(f"{self.experiment_id}/runs/{self.run_id}")

    def rename(self, name: str) -> None:
        with connect() as client:
            client.update_run(self.run_id, name=name)

    def children(self) -> set[str]:
        """Returns the names of the nested runs that have finished."""
        with connect() as client:
            found = client.search_runs(
                [self.experiment_id], f"tags.mlflow.parentRunId = '{self.run_id}' and status = 'FINISHED'"
            )
            return {run.info.run_name for run in found}

    def child(self, name: str, tags: Mapping[str, str]) -> "Run":
        return Run.start(name, {**tags, "mlflow.parentRunId": self.run_id}, key_of(self.run_id, name))

    def log(
        self,
        params: Mapping[str, Any] | None = None,
        metrics: Mapping[str, Any] | None = None,
        tags: Mapping[str, Any] | None = None,
        files: Path | None = None,
    ) -> None:
        """Logs to the run, skipping metrics that are not finite numbers. `files` is a file or folder, if it exists."""
        now = int(time.time() * 1000)
        numbers = {
            name: value
            for name, value in flatten(metrics or {}).items()
            if isinstance(value, int | float) and math.isfinite(value)
        }
        with connect() as client:
            client.log_batch(
                self.run_id,
                [Metric(name, float(value), now, 0) for name, value in numbers.items()],
                [Param(name, str(value)[:6000]) for name, value in flatten(params or {}).items()],
                [RunTag(name, str(value)[:5000]) for name, value in (tags or {}).items()],
            )
            if files is not None and files.exists():
                (client.log_artifacts if files.is_dir() else client.log_artifact)(self.run_id, str(files))

    def end(self, status: str = "FINISHED") -> None:
        with connect() as client:
            client.set_terminated(self.run_id, status)
