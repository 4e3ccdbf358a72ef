"""Loads what `route` and `promise` work on: the dispatcher, the orders and the state that they meet."""

import logging
import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Literal, NamedTuple

from typer import BadParameter

from shipcast.cli.starting import starting_numba, without_collection
from shipcast.errors import ShipcastError

if TYPE_CHECKING:
    from datetime import datetime

    from shipcast.dispatch.dispatcher import Dispatcher
    from shipcast.ledger.journal import Journal
    from shipcast.network.orders import Rejected, ResolvedOrder
    from shipcast.network.state import NetworkState
    from shipcast.routing.loading import LoadedModel
    from shipcast.settings import Settings
    from shipcast.trial.arms import Trial
    from shipcast.trial.writer import DecisionLog

log = logging.getLogger(__name__)

Purpose = Literal["route", "explain", "promise"]


class Batch(NamedTuple):
    """A file's orders, ready to be decided."""

    dispatcher: "Dispatcher"
    orders: Iterator["ResolvedOrder | Rejected"]
    state: "NetworkState"


def load_batch(
    orders: Path,
    data: Path,
    settings: "Settings",
    *,
    purpose: Purpose,
    at: str | None,
    model: str | None,
    trial: "Trial | None",
    decisions: "DecisionLog | None" = None,
    in_parallel: bool = False,
    ledger: str | None = None,
) -> Batch:
    """Reads the network, the orders and the model. What is lost or doubtful in them is logged."""
    with without_collection():
        from shipcast.dispatch.dispatcher import Dispatcher, needs_model
        from shipcast.ingest.dataset import read_file
        from shipcast.network.orders import to_orders
        from shipcast.routing.loading import load_model, load_network
        from shipcast.routing.request import with_offset
        from shipcast.routing.workers import available_cores
        from shipcast.tables.remarks import log_warnings
        from shipcast.tables.schema import DESTINATION_TIMEZONE, ORDERS, ORDERS_TO_PROMISE

    decided_at = time_option(at)
    if ledger is None and os.environ.get("SHIPCAST_LEDGER"):
        log.warning("Only `serve` reads SHIPCAST_LEDGER, so these plans see none of its holds. Give --ledger for that.")
    journal = None if ledger is None else _open_journal(ledger)
    with without_collection(), starting_numba():
        tables = load_network(data, settings, versioned=decisions is not None)
    table = ORDERS_TO_PROMISE if purpose == "promise" else ORDERS
    lines = read_file(orders, table, settings.model_copy(update={"country": tables.network.home_country}))
    log_warnings(log, (*lines.losses, *lines.warnings))
    is_local = decided_at and with_offset(decided_at, settings.times_in).tzinfo is None
    if is_local and lines.kept[DESTINATION_TIMEZONE].n_unique() > 1:
        log.warning("--at has no UTC offset, so it is read on each destination's clock, and these orders have several.")

    loaded: LoadedModel | None = None
    if model or purpose == "promise" or needs_model(settings.routing.method, trial):
        loaded = load_model(model)
    elif purpose == "explain":
        try:
            loaded = load_model()
        except ShipcastError as error:
            log.warning("Explanations leave lateness out. %s", error)
    workers = min(settings.compute.workers or available_cores(), available_cores()) if in_parallel else 1
    book = None
    if journal is not None:
        from shipcast.ledger.book import Ledger

        book = Ledger(journal, tables, settings.ledger)
        book.tend()
    dispatcher = Dispatcher.of(
        tables, loaded, settings, lines.report.assumptions, trial=trial, log=decisions, ledger=book, workers=workers
    )
    return Batch(dispatcher, to_orders(lines.frame), dispatcher.state(decided_at=decided_at))


def _open_journal(url: str) -> "Journal":
    """Raises at once if its database is away. A run without a ledger does not pay for importing SQLAlchemy."""
    from shipcast.ledger.journal import Journal

    journal = Journal(url)
    journal.database.require_there()
    return journal


def time_option(text: str | None) -> "datetime | None":
    """The value of `--at`."""
    from shipcast.routing.request import read_time

    try:
        return None if text is None else read_time(text)
    except ShipcastError as error:
        raise BadParameter(str(error), param_hint="--at") from error
