"""Forecasts an export's open parcels, ranks them by risk, and adds the plans that would save them."""

from collections.abc import Iterator
from datetime import date

import numpy as np
import polars as pl

from shipcast.dispatch.dispatcher import Dispatcher
from shipcast.enums import CONFIDENCE, MAX_RESCUES
from shipcast.errors import ShipcastError
from shipcast.forecast.flags import MAX_AGE_DAYS, Flag, flag_lists
from shipcast.forecast.oracle import Oracle
from shipcast.forecast.progress import Progress
from shipcast.history.parcels import enrich, to_columns, to_parcels
from shipcast.history.repair import OBSERVED_UNTIL, History, repair_history
from shipcast.history.status import STATUS
from shipcast.history.workspace import Workspace
from shipcast.ingest.dataset import Tables
from shipcast.network.events import Events
from shipcast.network.infer import complete_network
from shipcast.network.network import Network
from shipcast.risk.open_parcels import MISSED_SCANS, OpenParcels
from shipcast.risk.rescues import IS_STUCK, seek_rescues
from shipcast.risk.result import AtRisk
from shipcast.routing.loading import LoadedModel, LoadedNetwork, standing_notes
from shipcast.settings import Settings
from shipcast.tables.with_history import history_of, without_table

_PARCELS_AT_ONCE = 20_000
"""Their distributions then fit the processor's cache, and little memory is needed."""
_DIGITS = 6
"""Of a chance. Parcels that are all but certain to be late then tie, and are ordered by what can be done."""
_SECONDS_A_PLAN = 2.0
_SHOWN = (
    *("order_id", "tracking_number", "location", "carrier", "promised_date"),
    *("state", "p_late", "expected_date", "latest_date", "service_level", "flags"),
)


def find_at_risk(
    workspace: Workspace,
    oracle: Oracle,
    settings: Settings,
    *,
    as_of: date | None = None,
    max_rescues: int | None = MAX_RESCUES,
) -> AtRisk:
    """The open parcels of a workspace, riskiest first.

    Args:
        as_of: The day at whose start they are forecast. By default it is the workspace's `cut`.
        max_rescues: For how many parcels at most another plan is sought. None sets no bound.
    """
    history = History(workspace.all_parcels().select("carrier", OBSERVED_UNTIL, STATUS), workspace.cut, [])
    return _assess(workspace.packed_tables(), history, oracle, settings, as_of, max_rescues)


def find_at_risk_in(
    tables: Tables,
    oracle: Oracle,
    settings: Settings,
    *,
    as_of: date | None = None,
    max_rescues: int | None = MAX_RESCUES,
) -> AtRisk:
    """As `find_at_risk`, for tables that have just been read. `shipments` must have a row."""
    lines = enrich(tables["shipments"], tables)
    history = repair_history(to_parcels(lines), settings)
    return _assess({**tables, "shipments": lines}, history, oracle, settings, as_of, max_rescues)


def _assess(
    tables: Tables, history: History, oracle: Oracle, settings: Settings, as_of: date | None, max_rescues: int | None
) -> AtRisk:
    found = OpenParcels.of(history_of(tables), history.parcels, history.cut, as_of)
    notes = [*_model_notes(oracle, found.as_of), *found.notes]
    dispatcher = None
    try:
        dispatcher = _dispatcher(tables, oracle, settings)
    except ShipcastError as error:
        notes.append(f"No plan is sought for the parcels that have not shipped. {error}")
    else:
        oracle = oracle.on_network(dispatcher.network)
    oracle = oracle.with_events(Events.of(tables.get("events")))
    ranked = _riskiest_first(_with_forecasts(found, oracle, settings))
    rescues = seek_rescues(ranked, found, dispatcher, max_rescues)
    if dispatcher is not None and rescues.plans:
        notes += [f"Every plan assumes: {note}." for note in dispatcher.notes if note.code != "synthetic"]
    parcels = ranked.select(_SHOWN).with_columns(flag_lists(ranked["flags"])).hstack(rescues.columns)
    return AtRisk(parcels, rescues.plans, found.as_of, (*notes, *rescues.notes))


def _dispatcher(tables: Tables, oracle: Oracle, settings: Settings) -> Dispatcher:
    """It plans by `expected`, as a rescue is a matter of chances. Raises ShipcastError if it cannot be had."""
    if "rates" not in tables:
        raise ShipcastError("The data has no rates table. Add the network's tables beside the shipments.")
    if "inventory" in tables and tables["inventory"].is_empty():  # All its snapshots are after the as-of date.
        tables = without_table(tables, "inventory")
    complete, assumptions = complete_network(tables, settings)
    loaded = LoadedNetwork(Network(complete, settings), [each.table for each in assumptions], [])
    seconds = min(settings.routing.time_limit, _SECONDS_A_PLAN)
    settings = settings.with_overrides(routing=settings.routing.with_overrides(method="expected", time_limit=seconds))
    notes = standing_notes(loaded, LoadedModel(oracle, ""), settings)
    return Dispatcher(loaded.network, settings, oracle, notes, grace_seconds=seconds)


def _with_forecasts(found: OpenParcels, oracle: Oracle, settings: Settings) -> pl.DataFrame:
    parcels = found.parcels
    starts = range(0, max(parcels.height, 1), _PARCELS_AT_ONCE)
    forecasts = pl.concat(_forecast(parcels.slice(start, _PARCELS_AT_ONCE), oracle) for start in starts)
    is_awaited = (found.as_of - pl.col("promised_date")).dt.total_days() <= settings.training.lost_after_days
    is_behind = pl.col(OBSERVED_UNTIL) < found.as_of
    return parcels.hstack(forecasts).with_columns(
        pl.col("flags")
        | (~is_awaited).cast(pl.Int64) * int(Flag.LONG_OVERDUE)
        | is_behind.cast(pl.Int64) * int(Flag.TRACKING_BEHIND)
    )


def _forecast(parcels: pl.DataFrame, oracle: Oracle) -> pl.DataFrame:
    columns, until = to_columns(parcels), parcels[OBSERVED_UNTIL].cast(pl.Datetime("us"))
    missed, calendars = parcels[MISSED_SCANS].to_numpy(), oracle.preprocessing.encoder.calendars
    progress = Progress.of(columns, parcels["shipped_at"], until, missed, calendars)
    remaining = oracle.forecast_open(columns, progress)
    return pl.DataFrame(
        {
            "state": progress.states,
            "p_late": remaining.late(columns["promised_date"].astype(np.int64)).round(_DIGITS),
            "expected_date": pl.Series(remaining.quantile(0.5)).cast(pl.Date),
            "latest_date": pl.Series(remaining.quantile(CONFIDENCE)).cast(pl.Date),
            "flags": remaining.flags,
            IS_STUCK: remaining.flags & int(Flag.LATE_HANDOVER) > 0,
        }
    )


def _riskiest_first(parcels: pl.DataFrame) -> pl.DataFrame:
    """Of equal risks, those that have not shipped come first, and then the later promises and the longer waits.

    So a parcel that can be saved leads one that has just become late, and one that was given up long ago comes last.
    """
    is_stale = pl.col("flags") & int(Flag.LONG_OVERDUE) > 0
    keys = ("p_late", ~is_stale, pl.col("state") == "not_shipped", "promised_date", "expected_date")
    return parcels.sort(keys, descending=True, maintain_order=True)


def _model_notes(oracle: Oracle, as_of: date) -> Iterator[str]:
    age, cut = oracle.age_days(as_of), oracle.preprocessing.cut
    if age < 0:
        yield (
            f"The model was trained on a history that runs until {cut}, so it knows what happened after {as_of}. "
            f"For a fair test, give --model one that was trained with --as-of {as_of}."
        )
    elif age > MAX_AGE_DAYS:
        yield f"The model's history ended {age} days before {as_of}. Retrain it."
