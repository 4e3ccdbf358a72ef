"""Loads a model and a network, and says what every plan that is made from them assumes."""

import logging
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from shipcast.countries import UNKNOWN_COUNTRY
from shipcast.domain.notes import Note
from shipcast.enums import TableName
from shipcast.errors import ShipcastError
from shipcast.forecast.batch_predict import RowForecasts, read_rows
from shipcast.forecast.oracle import Oracle
from shipcast.forecast.store import load_oracle
from shipcast.ingest.dataset import Dataset, digest, read_dataset
from shipcast.ingest.reader.cells import to_frame
from shipcast.network.events import Events
from shipcast.network.gaps import find_gaps, some_of, unknown_clocks
from shipcast.network.infer import complete_network, needs_history
from shipcast.network.network import Network
from shipcast.network.stock_times import StockTimes
from shipcast.registry.files import fetch
from shipcast.registry.names import CHAMPION
from shipcast.routing.coded_options import coder_for
from shipcast.routing.look_ahead.history import OrderHistory
from shipcast.routing.request import with_offset
from shipcast.settings import Settings, load_settings
from shipcast.tables.remarks import log_warnings
from shipcast.tables.schema import EVENTS, NETWORK_TABLES

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class LoadedModel:
    """An oracle from the registry."""

    oracle: Oracle
    version: str  # its number in the registry, or else its URI

    def forecast(
        self,
        rows: Iterable[Mapping[str, Any]] | pl.DataFrame,
        network: Network | None = None,
        at: datetime | None = None,
    ) -> list[dict[str, Any]]:
        """Forecasts records or a frame in the columns of `shipments`, as `shipcast forecast --json` does.

        The calendars and the events are those of `network` or, without one, those that the model was trained with.
        With `at`, each forecast is given where its parcel has got to by then.
        """
        frame = to_frame(rows)
        if not frame.height:
            return []
        oracle = self.oracle if network is None else coder_for(self.oracle, network).oracle
        at = at and with_offset(at, oracle.preprocessing.reading.times_in)
        return list(RowForecasts.of(oracle, read_rows(frame, oracle, scans=at is not None), at).records())


class LoadedNetwork(NamedTuple):
    network: Network
    inferred: list[TableName]  # the tables that were missing
    lossy: list[TableName]  # the tables with rows that cannot be used
    assumed: tuple[Note, ...] = ()  # what was assumed in reading them
    history: OrderHistory | None = None  # if routing looks ahead
    stock_times: StockTimes | None = None  # if the tables come from files
    versions: Mapping[TableName, str] = {}  # the start of each table's digest, if they were asked for


def load_model(uri: str | None = None) -> LoadedModel:
    """Loads the champion, unless `uri` names another model."""
    file, version = fetch(uri or CHAMPION)
    return LoadedModel(load_oracle(file), version)


def oracle_for_rows(oracle: Oracle, data: Path | None, config: Path | None, beside: Path) -> Oracle:
    """The oracle under the network at `data` or, without that, under any table `events` in the folder `beside`."""
    if data is not None:
        return coder_for(oracle, load_network(data, load_settings(config, data)).network).oracle
    if not any(beside.glob("events.*")):
        return oracle
    dataset = read_dataset(beside, load_settings(config, beside), only=["locations", "carriers", "events"])
    if "events" not in dataset.cleaned:
        return oracle
    events = dataset.cleaned["events"].with_all_columns()
    log_warnings(log, (f"The forecasts follow the events in {events.report.source}.", *events.losses, *events.warnings))
    return oracle.with_events(Events.of(events.kept))


def load_network(data: Path, settings: Settings, versioned: bool = False) -> LoadedNetwork:
    """Reads the tables at `data`, and builds their network."""
    return build_network(read_network(data, settings), data, settings, versioned)


def read_network(data: Path, settings: Settings) -> Dataset:
    """The network's tables. The history is read only to infer a table from it, or to look ahead."""
    dataset = read_dataset(data, settings, only=[table.name for table in NETWORK_TABLES if table is not EVENTS])
    if needs_history(dataset.tables) or settings.routing.look_ahead:
        dataset = read_dataset(data, settings, only=["shipments"], earlier=dataset)
    return read_dataset(data, settings, only=["events"], earlier=dataset)  # They take the others' spelling of ids.


def build_network(dataset: Dataset, data: Path, settings: Settings, versioned: bool = False) -> LoadedNetwork:
    """The network of the tables that were read from `data`. It logs what is lost and what is assumed."""
    log_warnings(log, dataset.warnings)
    for table in dataset.cleaned.values():
        log_warnings(log, (*table.with_all_columns().losses, *table.warnings))
    tables, assumptions = complete_network(dataset.tables, settings)
    network = Network(tables, settings)
    gaps = list(find_gaps(tables, network))
    log_warnings(log, (*map(str, assumptions), *(gap.warning for gap in gaps if not gap.is_routine)))
    dropped = {name for name in tables if name in dataset.cleaned and dataset.cleaned[name].report.faulty}
    lossy = sorted(dropped | {gap.table for gap in gaps if gap.is_lost})
    assumed = tuple(each for table in dataset.cleaned.values() for each in table.report.assumptions)
    assumed += tuple(Note(gap.code, gap.warning) for gap in gaps if gap.code)
    history = _order_history(dataset, data) if settings.routing.look_ahead else None
    versions = (
        {
            name: digest({name: table})[:12]
            for name, table in tables.items()
            if name not in ("events", "kits") or table.height
        }
        if versioned
        else {}
    )
    inventory = dataset.cleaned["inventory"].kept if "inventory" in dataset.cleaned else None
    times = StockTimes(network, inventory, dataset.saved["shipments" if inventory is None else "inventory"])
    return LoadedNetwork(network, [each.table for each in assumptions], lossy, assumed, history, times, versions)


def _order_history(dataset: Dataset, data: Path) -> OrderHistory:
    if "shipments" not in dataset.cleaned or not dataset.cleaned["shipments"].report.kept:
        raise ShipcastError(
            f"Looking ahead learns demand from the shipments table, and {data} has none with usable rows. "
            "Add the last four weeks of shipments, or route without --look-ahead and `routing.look_ahead`."
        )
    return OrderHistory.of(dataset.tables["shipments"])


def standing_notes(loaded: LoadedNetwork, model: LoadedModel | None, settings: Settings) -> tuple[Note, ...]:
    """The notes that go on every plan."""
    notes = [Note("inferred_table", f"no {table} table, so it is inferred") for table in loaded.inferred]
    notes += loaded.assumed
    if loaded.lossy:
        notes.append(Note("rows_unused", f"some rows of {', '.join(loaded.lossy)} are not used; the log says which"))
    if (home := loaded.network.home_country) not in (settings.country, UNKNOWN_COUNTRY):
        notes.append(
            Note(
                "assumed_country",
                f"a postcode without a country is taken to be in {home}, as the locations are. Set `country`",
            )
        )
    if unknown := unknown_clocks(loaded.network.calendars):
        notes.append(
            Note(
                "location_time_zone",
                f"the time zone of {some_of(unknown)} is unknown, so cut-offs there are on the destination's clock. "
                "Give `timezone` in locations",
            )
        )
    if model is not None:
        notes += _model_notes(loaded, model.oracle)
    if settings.synthetic:
        notes.append(Note("synthetic", "synthetic data"))
    elif model is not None and model.oracle.preprocessing.synthetic:
        notes.append(Note("synthetic", "the model was trained on synthetic data"))
    return tuple(notes)


def _model_notes(loaded: LoadedNetwork, oracle: Oracle) -> Iterator[Note]:
    """What the network knows and the oracle's forecasts cannot take into account."""
    encoder, network = oracle.preprocessing.encoder, loaded.network
    services = zip(network.carriers.names, network.carriers.services, strict=True)
    unquoted = [name for name, service in services if not encoder.uses_quotes(*service)]
    if unquoted and "rates" not in loaded.inferred:
        yield Note(
            "no_quotes",
            f"the model's history had no transit_days for {some_of(unquoted)}, so their forecasts ignore the quotes",
        )
    yield from oracle.limitations(network)
