"""Tasks that compare the arms of a live trial."""

from pathlib import Path

from prefect.artifacts import create_markdown_artifact

from shipcast.results.trials import backtests, log_trial
from shipcast.tasks.context import RunContext
from shipcast.tasks.decorators import mlflow_step, step
from shipcast.tasks.tracking import TrackedRun, emit
from shipcast.trial.analysis import analyse
from shipcast.trial.export import Export
from shipcast.trial.prediction import Prediction
from shipcast.trial.reader import Log
from shipcast.trial.report import summary_markdown, write_report
from shipcast.trial.result import TrialResult


@step
def read_log(folder: Path) -> Log:
    return Log.read(folder)


@mlflow_step
def find_prediction(log: Log, synthetic: bool) -> Prediction | None:
    """From the backtest of the model that decided the most orders, or else from the newest one."""
    version = log.decisions["model_version"].drop_nulls().mode().min()
    champion, control = log.decisions.select("champion", "control").row(-1)
    found = (Prediction.of(each, run_id, champion, control) for run_id, each in backtests(str(version), synthetic))
    return next(filter(None, found), None)


@step
def compare_arms(context: RunContext, log: Log, prediction: Prediction | None) -> TrialResult:
    """Also writes the report into the run's folder."""
    findings = analyse(log, Export.of(context.workspace, context.settings), prediction, context.gate_warnings)
    write_report(findings, context.workspace.source.name, context.tracked.folder)
    return findings


@mlflow_step
def record_trial(tracked: TrackedRun, findings: TrialResult, log: str) -> None:
    log_trial(tracked.run, findings, log, tracked.folder)
    tracked.describe(findings.headline(), findings.beside_the_backtest(), *findings.warnings)
    create_markdown_artifact(summary_markdown(findings), "trial")
    emit(f"trial.{findings.verdict}", findings.headline())
