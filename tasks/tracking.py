"""Links a Prefect flow run to its MLflow run, and emits Prefect events about it."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

from prefect.artifacts import create_link_artifact
from prefect.events import emit_event
from prefect.logging.handlers import APILogHandler
from prefect.runtime import flow_run, task_run

from shipcast.endpoints import prefect_ui
from shipcast.errors import ShipcastError
from shipcast.local.recovery import claim_run, end_lost_runs
from shipcast.paths import home
from shipcast.registry.connection import EXPERIMENT
from shipcast.registry.runs import Run
from shipcast.reporting.tables import markdown_text
from shipcast.results.provenance import source_tags
from shipcast.settings import Settings
from shipcast.tasks.decorators import mlflow_step

_PARAGRAPH_CHARACTERS = 1_000


@dataclass(frozen=True)
class TrackedRun:
    """An MLflow run, and the local folder of its reports."""

    run: Run
    folder: Path
    synthetic: bool = False

    def describe(self, *paragraphs: str) -> None:
        """Writes the description at the top of the run's page. The paragraphs are plain text."""
        closing = f"[This run in Prefect]({_prefect_link()})." + (" Synthetic data." if self.synthetic else "")
        shown = [markdown_text(paragraph[:_PARAGRAPH_CHARACTERS]) for paragraph in paragraphs]
        self.run.log(tags={"mlflow.note.content": "\n\n".join([*shown, closing])})


def _prefect_link() -> str:
    return f"{prefect_ui()}/runs/flow-run/{flow_run.id}"


def emit(event: str, message: str, **details: Any) -> None:
    """Emits the Prefect event `shipcast.<event>`. docs/operations.md lists them."""
    resource = {
        "prefect.resource.id": f"shipcast.{flow_run.flow_name}",
        "prefect.resource.name": f"shipcast {flow_run.flow_name}",
    }
    emit_event(f"shipcast.{event}", resource, payload={"message": message, **details})


@contextmanager
def report_to_prefect() -> Iterator[None]:
    """Forwards shipcast's log to the current flow run, and emits `run.failed` if the block raises.

    It also lets this run be found if its process dies, and ends the earlier runs that were lost in that way.
    """
    log = logging.getLogger("shipcast")
    handler = APILogHandler()
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        claim_run(str(flow_run.id))
        end_lost_runs()
        yield
    except Exception as error:
        emit("run.failed", str(error))
        raise
    finally:
        log.removeHandler(handler)


@mlflow_step
def start_run(data: Path, settings: Settings, as_of: date | None, experiment: str) -> TrackedRun:
    """The run is named for its day until validation has found the week that its history ends with."""
    flow = str(flow_run.flow_name)
    tags = {
        "flow": flow,
        "synthetic": str(settings.synthetic).lower(),
        "prefect.flow_run_id": str(flow_run.id),
        "prefect.url": _prefect_link(),
        **source_tags(flow),
    }
    run = Run.start(f"{as_of or date.today()} {flow}", tags, task_run.id, experiment)
    tracked = TrackedRun(run, home("reports", run.run_id), settings.synthetic)
    run.log(params={"data": data, **settings.model_dump(mode="json")})
    tracked.describe()
    create_link_artifact(run.url, "This run in MLflow", key="mlflow-run")
    return tracked


@mlflow_step
def end_run(run: Run) -> None:
    run.end()


@contextmanager
def tracking(data: Path, settings: Settings, as_of: date | None, experiment: str = EXPERIMENT) -> Iterator[TrackedRun]:
    """Starts an MLflow run, and ends it as finished, failed or killed according to how the block exits."""
    tracked = start_run(data, settings, as_of, experiment)
    try:
        yield tracked
    except BaseException as error:
        with suppress(ShipcastError):  # A failure of MLflow must not hide the original error.
            tracked.run.log(tags={"error": str(error)})
            tracked.describe(f"The run did not finish. {error}")
            tracked.run.end("FAILED" if isinstance(error, Exception) else "KILLED")
        raise
    end_run(tracked.run)
