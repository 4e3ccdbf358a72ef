"""The task that sums a weekly run up for those who browse MLflow."""

from shipcast.backtest.result import BacktestResult
from shipcast.registry.versions import Version
from shipcast.results.weeks import late_share, log_week
from shipcast.tasks.context import RunContext
from shipcast.tasks.decorators import mlflow_step


@mlflow_step
def record_outcome(context: RunContext, version: Version, findings: BacktestResult | None) -> None:
    """Describes the decision, and adds this week to the chart."""
    tags, tracked = version.tags, context.tracked
    decision = f"Version {version.number} ({tags['family']}) was {tags['decision']}."
    tracked.describe(f"{decision} {tags['reason']}", *([findings.headline()] if findings else []))
    figures = {
        "crps": float(tags["crps"]) if "crps" in tags else None,
        "late_share": late_share(context.workspace),
        "saving": findings.recommendation["saving"] if findings else None,
        "promoted": float(tags["decision"] == "promoted"),
    }
    log_week(tracked.run, context.workspace.cut, figures, context.settings.synthetic, tracked.folder)


@mlflow_step
def record_notes(context: RunContext, notes: list[str]) -> None:
    context.tracked.describe(*notes)
