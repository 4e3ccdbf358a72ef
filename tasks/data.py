"""Tasks that validate the input tables."""

import logging
from datetime import date
from pathlib import Path

from prefect.artifacts import create_markdown_artifact
from prefect.runtime import flow_run

from shipcast.history.measures import Baseline
from shipcast.history.workspace import Workspace
from shipcast.ingest.reader.table_files import require_table
from shipcast.network import review
from shipcast.paths import home
from shipcast.reporting.tables import markdown_text, to_csv
from shipcast.results.exports import find_baseline
from shipcast.results.mlflow_logging import DATA_DOCS, log_validation
from shipcast.results.provenance import log_dataset, log_sources, week_name
from shipcast.settings import Settings
from shipcast.tables.remarks import log_warnings
from shipcast.tasks.context import RunContext
from shipcast.tasks.decorators import mlflow_step, step
from shipcast.tasks.tracking import TrackedRun
from shipcast.validation.result import ValidationResult

log = logging.getLogger(__name__)


@mlflow_step
def earlier_exports(settings: Settings) -> Baseline:
    return find_baseline(settings)


@step
def check_tables(
    data: Path, settings: Settings, as_of: date | None, baseline: Baseline | None, folder: Path, scratch: Path | None
) -> tuple[ValidationResult, Workspace | None]:
    """Reads and validates the tables, and stores them in a workspace if they pass.

    With a `scratch` folder the run leaves little behind, as a daily one must. Its workspace goes there, it writes
    no Data Docs, and it lists the rows that are set aside only if the gate fails.
    """
    log.info("Validating %s", data)
    dataset, result = review.validate(data, settings, as_of, baseline, None if scratch else folder / DATA_DOCS)
    if dataset.set_aside.height and not (scratch and result.ok):
        (folder / "set-aside.csv").write_text(to_csv(dataset.set_aside), "utf-8")
        log.warning("The rows that are not kept are listed in %s", folder / "set-aside.csv")
    log_warnings(log, result.warnings)
    can_train = result.ok and "shipments" in dataset.cleaned
    return result, Workspace.create(
        data, dataset.packed_tables, scratch or home("cache"), settings
    ) if can_train else None


@mlflow_step
def record_validation(
    tracked: TrackedRun, result: ValidationResult, workspace: Workspace | None, as_of: date | None
) -> None:
    log_validation(tracked.run, result, tracked.folder)
    params: dict[str, object] = {"as_of": as_of}
    if workspace is not None:
        params |= {"data_digest": workspace.digest, "cut": workspace.cut}
        tracked.run.rename(week_name(str(flow_run.flow_name), workspace.cut))
        log_dataset(tracked.run, workspace)
    tracked.run.log(params=params)
    findings = "".join(f"\n- {markdown_text(finding.message)}" for finding in result.findings)
    create_markdown_artifact(
        f"# Validation {'passed' if result.ok else 'failed'}\n\n{result.table_grid().markdown()}\n{findings}",
        "validation",
    )


@mlflow_step
def record_sources(tracked: TrackedRun, settings: Settings) -> None:
    log_sources(tracked.run, settings)


def validate_or_fail(
    data: Path,
    settings: Settings,
    as_of: date | None,
    tracked: TrackedRun,
    baseline: Baseline | None = None,
    scratch: Path | None = None,
) -> tuple[ValidationResult, Workspace | None]:
    """Validates the data and records the result, then raises if validation failed. A network alone has no workspace."""
    result, workspace = check_tables(data, settings, as_of, baseline, tracked.folder, scratch)
    record_validation(tracked, result, workspace, as_of)
    if settings.remote_entries:
        record_sources(tracked, settings)
    result.raise_if_failed()
    return result, workspace


def validated_history(
    data: Path,
    settings: Settings,
    as_of: date | None,
    tracked: TrackedRun,
    baseline: Baseline | None = None,
    scratch: Path | None = None,
) -> RunContext:
    require_table(data, "shipments", settings)
    result, workspace = validate_or_fail(data, settings, as_of, tracked, baseline, scratch)
    assert workspace is not None
    return RunContext(workspace, settings, tracked, as_of or date.today(), tuple(result.warnings))
