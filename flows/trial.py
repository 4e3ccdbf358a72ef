"""The `trial` flow."""

from datetime import date
from pathlib import Path

from prefect import flow

from shipcast.flows.summaries import Reported
from shipcast.settings import load_settings
from shipcast.tasks.data import validated_history
from shipcast.tasks.tracking import report_to_prefect, tracking
from shipcast.tasks.trials import compare_arms, find_prediction, read_log, record_trial
from shipcast.trial.result import TrialResult


@flow(persist_result=False)
def trial(data: str, log: str, config: str | None = None, as_of: date | None = None) -> Reported[TrialResult]:
    """Joins a log of decisions with the shipments that followed, and compares the champion with the control.

    Args:
        data: Absolute path of a folder of tables, a workbook or a shipments file.
        log: Absolute path of the folder that `route` or `serve` logged to.
        config: Absolute path of a settings file.
        as_of: Ignore everything that happened on or after this day.
    """
    with report_to_prefect():
        source = Path(data).resolve()
        settings = load_settings(config, source)
        with tracking(source, settings, as_of) as tracked:
            decisions = read_log(Path(log).resolve())
            settings = settings.with_history_since(decisions.orders_since)
            context = validated_history(source, settings, as_of, tracked)
            findings = compare_arms(context, decisions, find_prediction(decisions, settings.synthetic))
            record_trial(tracked, findings, log)
            return Reported(findings, tracked)
