"""Tasks that run the backtest and choose the model family to serve."""

import logging
from dataclasses import dataclass

from prefect.artifacts import create_markdown_artifact

from shipcast.backtest.experiment import NothingRouted, chosen_studies, run_studies
from shipcast.backtest.report import summary_markdown, write_report
from shipcast.backtest.result import BacktestResult
from shipcast.backtest.selection import by_forecasts_alone, default_family
from shipcast.backtest.what_if import changed_tables
from shipcast.enums import StudyName
from shipcast.forecast.evaluation.model_selection import HoldoutEvaluation
from shipcast.forecast.training.prepare import TooLittleHistory
from shipcast.network.infer import complete_network
from shipcast.results.mlflow_logging import log_backtest
from shipcast.settings import WhatIf
from shipcast.tasks.compute import run_jobs
from shipcast.tasks.context import RunContext
from shipcast.tasks.decorators import mlflow_step, step
from shipcast.tasks.tracking import TrackedRun

log = logging.getLogger(__name__)


@step
def check_what_if(context: RunContext) -> None:
    """Refuses a what-if with an unknown name or an unreadable card, before minutes go into training."""
    if context.settings.backtest.what_if != WhatIf():
        tables = context.workspace.packed_tables()
        changed_tables(
            complete_network(tables, context.settings)[0], tables, context.settings, context.workspace.source
        )


@step
def compare_methods(context: RunContext, evaluation: HoldoutEvaluation, studies: list[StudyName]) -> BacktestResult:
    """Runs the studies, and writes the report into the run's folder."""
    folder = context.tracked.folder
    findings = run_studies(
        context.workspace, evaluation, studies, context.settings, run_jobs, folder / "orders.parquet"
    )
    for assumption in findings.assumptions:
        log.info("%s", assumption)
    write_report(findings, context.workspace.source.name, folder)
    return findings


@mlflow_step
def record_backtest(tracked: TrackedRun, findings: BacktestResult) -> None:
    log_backtest(tracked.run, findings, tracked.folder)
    tracked.describe(*findings.verdict(), findings.basis())
    create_markdown_artifact(summary_markdown(findings), "backtest")


@dataclass(frozen=True)
class Winner:
    """The family chosen to serve. If no backtest ran, `findings` is None and `notes` say why."""

    family: str
    findings: BacktestResult | None = None
    notes: tuple[str, ...] = ()


def choose_winner(context: RunContext, evaluation: HoldoutEvaluation | None) -> Winner:
    """Chooses the family by backtest.

    If no backtest is possible, the holdout's CRPS decides alone. With no holdout either, the default family wins.
    """
    if evaluation is None:
        family = default_family(context.settings.training.families)
        return Winner(
            family, notes=(f"The history is too short to hold a week out, so {family} is used without evaluation.",)
        )
    try:
        findings = compare_methods(context, evaluation, chosen_studies([], context.settings))
    except (NothingRouted, TooLittleHistory) as error:
        family = by_forecasts_alone(evaluation.crps, context.settings.promotion.family_tolerance)
        return Winner(family, notes=(f"No backtest was possible, so {family} was chosen by CRPS alone. {error}",))
    record_backtest(context.tracked, findings)
    return Winner(findings.winner, findings)
