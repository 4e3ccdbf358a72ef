"""The `backtest` flow."""

from datetime import date
from pathlib import Path
from typing import Literal

from prefect import flow

from shipcast.backtest.experiment import chosen_studies
from shipcast.enums import Effort, StudyName
from shipcast.errors import ShipcastError
from shipcast.flows.summaries import Backtested
from shipcast.settings import load_settings
from shipcast.tasks.backtesting import check_what_if, compare_methods, record_backtest
from shipcast.tasks.compute import workers
from shipcast.tasks.data import record_sources, validated_history
from shipcast.tasks.tracking import report_to_prefect, tracking
from shipcast.tasks.training import evaluate_families, record_forecasts


@flow(persist_result=False)
def backtest(
    data: str,
    config: str | None = None,
    as_of: date | None = None,
    effort: Effort | None = None,
    studies: list[StudyName | Literal["all"]] | None = None,
    orders: int | None = None,
    single_items: bool | None = None,
    rates: str | None = None,
    without_carriers: list[str] | None = None,
    without_locations: list[str] | None = None,
    rate_changes: list[str] | None = None,
) -> Backtested:
    """Compares routing methods on a held-out week, using oracles trained without it. No model is registered.

    Args:
        data: Absolute path of a folder of tables, a workbook or a shipments file.
        config: Absolute path of a settings file.
        as_of: Ignore everything that happened on or after this day.
        effort: How long the oracles are tuned, and how many orders the studies route. Defaults to the settings.
        studies: Studies to run besides the method table and the frontier.
        orders: How many held-out orders to route. By default the business case takes all, up to 10,000.
        single_items: Put orders of one unit in the studies too. The business case always has them.
        rates: Absolute path of a rates table for the what-if study. It replaces the rates of the carriers it names.
        without_carriers: Carriers to remove in the what-if study.
        without_locations: Locations to close in the what-if study.
        rate_changes: Changes of a carrier's or a service's prices in the what-if study, such as `fedex=+5.9%`.
    """
    with report_to_prefect():
        source = Path(data).resolve()
        settings = load_settings(config, source).with_effort(effort)
        what_if = settings.backtest.what_if.with_overrides(
            rates=rates,
            without_carriers=without_carriers,
            without_locations=without_locations,
            rate_changes=rate_changes,
        )
        settings = settings.with_overrides(
            backtest=settings.backtest.with_overrides(orders=orders, single_items=single_items, what_if=what_if)
        )
        study_names = chosen_studies(studies or [], settings)
        with tracking(source, settings, as_of) as tracked, workers(settings.compute):
            context = validated_history(source, settings, as_of, tracked)
            check_what_if(context)
            if isinstance(what_if.rates, tuple):  # The new card may have been fetched just now.
                record_sources(tracked, settings)
            evaluation = evaluate_families(context)
            if evaluation is None:
                raise ShipcastError(
                    "The history is too short to hold a week out for a backtest. Export more weeks of shipments."
                )
            findings = compare_methods(context, evaluation, study_names)
            record_forecasts(tracked, evaluation.configs, evaluation, [])
            record_backtest(tracked, findings)
            return Backtested(findings, tracked)
