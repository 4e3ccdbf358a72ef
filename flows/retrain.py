"""The weekly `retrain` flow."""

from datetime import date
from pathlib import Path

from prefect import flow

from shipcast.enums import Effort
from shipcast.flows.summaries import Retrained
from shipcast.registry.locks import training_turn
from shipcast.settings import load_settings
from shipcast.tasks.backtesting import choose_winner
from shipcast.tasks.champion import review_champion
from shipcast.tasks.compute import workers
from shipcast.tasks.data import earlier_exports, validated_history
from shipcast.tasks.outcome import record_notes, record_outcome
from shipcast.tasks.registry import find_existing_version, register_and_promote
from shipcast.tasks.tracking import report_to_prefect, tracking
from shipcast.tasks.training import evaluate_families, fit_challenger, record_forecasts


@flow(persist_result=False)
def retrain(data: str, config: str | None = None, as_of: date | None = None, effort: Effort | None = None) -> Retrained:
    """Validates, trains, backtests, registers the winning oracle, and promotes it unless it is worse than the champion.

    Args:
        data: Absolute path of a folder of tables, a workbook or a shipments file.
        config: Absolute path of a settings file.
        as_of: Ignore everything that happened on or after this day.
        effort: Which model families are trained, and how long they are tuned. Defaults to the settings.
    """
    with report_to_prefect():
        source = Path(data).resolve()
        settings = load_settings(config, source).with_effort(effort)
        with training_turn(), tracking(source, settings, as_of) as tracked, workers(settings.compute):
            context = validated_history(source, settings, as_of, tracked, earlier_exports(settings))
            if existing := find_existing_version(context):
                unchanged = Retrained.unchanged(existing, tracked)
                record_notes(context, unchanged.notes)
                return unchanged

            review = review_champion(context)
            evaluation = evaluate_families(context, warm=review.configs)
            winner = choose_winner(context, evaluation)
            challenger = fit_challenger(context, winner.family, evaluation.search if evaluation else None)
            record_forecasts(tracked, challenger.configs, evaluation, review.drift)
            version = register_and_promote(context, challenger, evaluation)
            record_outcome(context, version, winner.findings)
            notes = [*winner.notes, *challenger.fallbacks]
            return Retrained(version, tracked, challenger, winner.findings, review.drift, notes)
