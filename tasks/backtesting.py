"""Backtesting."""

from pathlib import Path

from prefect.artifacts import create_markdown_artifact

from shipcast.backtest.audition import Audition
from shipcast.backtest.experiment import run_studies
from shipcast.backtest.findings import Findings
from shipcast.backtest.report import summary_markdown, write_report
from shipcast.choices import StudyName
from shipcast.data.workspace import Workspace
from shipcast.jobs import Runner
from shipcast.registry.logbook import log_backtest
from shipcast.settings import Settings
from shipcast.tasks.kinds import mlflow_step, step
from shipcast.tasks.tracking import Tracked


@step
def compare_methods(
    workspace: Workspace, heard: Audition, studies: list[StudyName], settings: Settings, run: Runner, folder: Path
) -> Findings:
    findings = run_studies(workspace, heard, studies, settings, run, folder / "orders.parquet")
    write_report(findings, workspace.source.name, folder)
    return findings


@mlflow_step
def record_backtest(tracked: Tracked, findings: Findings) -> None:
    log_backtest(tracked.run, findings, tracked.folder)
    create_markdown_artifact(summary_markdown(findings), "backtest")
