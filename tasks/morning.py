"""Tasks that write the morning page, and publish it."""

import shutil
from collections.abc import Sequence
from datetime import timedelta

from prefect.artifacts import create_markdown_artifact

from shipcast.forecast.oracle import Oracle
from shipcast.morning.page import Morning
from shipcast.paths import home
from shipcast.reporting.pages import REPORT
from shipcast.reporting.tables import markdown_text
from shipcast.storage import atomic_write
from shipcast.tables.remarks import Routine
from shipcast.tasks.context import RunContext
from shipcast.tasks.decorators import mlflow_step, step

NEWEST_PAGE = "morning.html"
"""The name, in the folder of reports, of a copy of the newest page."""


@step
def write_morning_page(
    context: RunContext, oracle: Oracle, earlier: Oracle, model: Sequence[str], warnings: Sequence[str]
) -> Morning:
    """`oracle` serves from now on, and `earlier` served until now. The sentences are those of `Morning.write`."""
    workspace = context.workspace
    morning = Morning.of(workspace, oracle, earlier, context.settings)
    warnings = [*warnings]
    if (age := context.day - workspace.cut) > timedelta(days=1) and not context.settings.synthetic:
        warnings.append(f"This is how things stood {age.days} days before {context.day}, as the export ends then.")
    if doubts := [each for each in context.gate_warnings if not isinstance(each, Routine)]:
        model = [*model, "The gate passed the export with these warnings:", *doubts]
    page = morning.write(context.tracked.folder, workspace.source.name, model, warnings)
    with atomic_write(home("reports") / NEWEST_PAGE) as draft:
        shutil.copyfile(page, draft)
    return morning


@mlflow_step
def record_morning(context: RunContext, morning: Morning, model: Sequence[str]) -> None:
    tracked, summary = context.tracked, [*morning.headline(), *morning.changes]
    tracked.run.log(metrics={"morning": morning.figures()}, files=tracked.folder / REPORT)
    tracked.describe(" ".join(summary), *model)
    create_markdown_artifact("# The morning\n" + "".join(f"\n- {markdown_text(line)}" for line in summary), "morning")
