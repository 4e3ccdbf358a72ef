"""The daily `refresh` flow."""

from dataclasses import replace
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

from prefect import flow

from shipcast.flows.summaries import Refreshed
from shipcast.forecast.store import load_oracle
from shipcast.paths import home
from shipcast.registry.connection import DAILY_EXPERIMENT
from shipcast.registry.locks import training_turn
from shipcast.settings import load_settings
from shipcast.tasks import refreshing
from shipcast.tasks.compute import workers
from shipcast.tasks.context import RunContext
from shipcast.tasks.data import validated_history
from shipcast.tasks.morning import record_morning, write_morning_page
from shipcast.tasks.tracking import report_to_prefect, tracking
from shipcast.tasks.training import fit_challenger


@flow(persist_result=False)
def refresh(data: str, config: str | None = None, as_of: date | None = None) -> Refreshed:
    """Brings the champion up to the newest export, with no tuning and no backtest, and writes the morning page.

    Args:
        data: Absolute path of a folder of tables, a workbook or a shipments file.
        config: Absolute path of a settings file.
        as_of: Ignore everything that happened on or after this day.
    """
    with report_to_prefect():
        source = Path(data).resolve()
        settings = load_settings(config, source)
        with (
            training_turn(),
            tracking(source, settings, as_of, DAILY_EXPERIMENT) as tracked,
            TemporaryDirectory(dir=home("cache")) as scratch,  # Tomorrow's run could reuse nothing of it.
        ):
            baseline = refreshing.champions_export(settings)
            context = validated_history(source, settings, as_of, tracked, baseline, Path(scratch))
            champion = refreshing.load_champion(context)
            result = refresh_champion(context, champion)
            refreshing.delete_old_refreshes()
            serving = (
                load_oracle(result.challenger.file) if result.challenger and result.is_promoted else champion.oracle
            )
            morning = write_morning_page(context, serving, champion.oracle, result.sentences(), result.warnings())
            record_morning(context, morning, result.sentences())
            return replace(result, morning=morning)


def refresh_champion(context: RunContext, champion: refreshing.Champion) -> Refreshed:
    """Refits the champion on a validated history, unless it has seen that already."""
    overdue = refreshing.warn_if_export_is_overdue(context)
    if reason := refreshing.reason_to_skip(context, champion):
        return Refreshed(champion.version, context.tracked, skipped=reason, notes=overdue)
    with workers(context.settings.compute):
        challenger = fit_challenger(context, champion.oracle.family, refreshing.hyperparameters_of(champion))
    version = refreshing.register_refresh(context, champion, challenger)
    return Refreshed(version, context.tracked, challenger, notes=[*challenger.fallbacks, *overdue])
