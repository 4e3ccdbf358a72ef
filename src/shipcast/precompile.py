"""Compiles all of shipcast's loops ahead of their first use: `shipcast precompile`.

Numba compiles a function for the types that it is called with. So this trains on a tiny synthetic retailer, and
forecasts and routes its orders in every way that has loops of its own.
"""

import logging
import tempfile
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path
from typing import get_args

import polars as pl

from shipcast.compiling.announcing import advice
from shipcast.domain.terms import OrderTerms
from shipcast.enums import CANDIDATES, METHODS, Billing
from shipcast.forecast.batch_predict import RowForecasts, read_rows
from shipcast.forecast.oracle import Oracle
from shipcast.forecast.store import load_oracle
from shipcast.forecast.training.trainer import Trainer
from shipcast.history.workspace import Workspace
from shipcast.ingest.dataset import read_dataset, read_file
from shipcast.jobs import run_here
from shipcast.network.orders import Rejected, ResolvedOrder, to_orders
from shipcast.network.state import NetworkState
from shipcast.risk.assessment import find_at_risk_in
from shipcast.routing.loading import LoadedModel, load_network
from shipcast.routing.look_ahead.charger import LookAhead
from shipcast.routing.look_ahead.demand import DemandModel
from shipcast.routing.promise import Promiser
from shipcast.routing.router import Router
from shipcast.routing.wave import plan_wave
from shipcast.settings import Packing, Routing, Settings, Training
from shipcast.synthetic.generate import build
from shipcast.tables.schema import ORDERS

_ORDERS = 8
_HISTORY_DAYS = 14


def precompile() -> None:
    """Leaves nothing behind but the cache of compiled code."""
    with tempfile.TemporaryDirectory() as scratch:
        folders = [_write_retailer(Path(scratch, billing), billing) for billing in get_args(Billing)]
        oracles = _train(folders[0], Path(scratch, "training"))
        history = pl.read_parquet(folders[0] / "shipments.parquet").head(_ORDERS)
        for oracle in oracles.values():
            RowForecasts.of(oracle, read_rows(history, oracle))
        for folder in folders:
            _route(folder, oracles["hazard"])
        _route_under_events(folders[-1], oracles["hazard"], history)


def _write_retailer(folder: Path, billing: Billing) -> Path:
    folder.mkdir()
    tables, _ = build("tiny", 0, _HISTORY_DAYS, billing, release="at_once")
    for name, table in tables.items():
        table.write_parquet(folder / f"{name}.parquet")
    return folder


def _train(data: Path, scratch: Path) -> dict[str, Oracle]:
    settings = Settings(training=Training(effort="quick", trials=1))
    workspace = Workspace.create(data, read_dataset(data, settings).tables, scratch)
    trainer = Trainer.on(workspace, settings)
    trained = trainer.fit_searched(run_here, trainer.search(run_here), CANDIDATES)
    return {family: load_oracle(file) for family, file in trained.oracles.items()}


def _route(data: Path, oracle: Oracle) -> None:
    settings = Settings(routing=Routing(look_ahead=True), packing=Packing(empty_space=0.1))
    loaded, router = load_network(data, settings), Router(oracle, Routing())
    network = loaded.network
    orders = list(to_orders(read_file(data, ORDERS, settings).frame))[:_ORDERS]
    for method in METHODS:
        list(router.with_routing(method=method).route(orders, NetworkState(network)))
    list(router.with_routing(engine="milp").route(orders[:1], NetworkState(network)))
    list(router.with_routing(time_limit=0.5).route([_too_large_to_search(orders[0])], NetworkState(network)))
    plan_wave(router, orders, NetworkState(network))
    Promiser(router).promise(orders[0], NetworkState(network))

    assert loaded.history is not None
    state = NetworkState(network)
    ahead = LookAhead(DemandModel(loaded.history, network, router), state, date.min)
    list(router.route(orders * 2, state, charger=ahead))  # The second time finds its stock drawn down.


def _route_under_events(data: Path, oracle: Oracle, rows: pl.DataFrame) -> None:
    """Orders with terms, on a network with an event, inbound stock and a dated card."""
    orders = [each for each in to_orders(read_file(data, ORDERS, Settings()).frame) if isinstance(each, ResolvedOrder)]
    today = orders[0].ordered_at.date()
    event = {"from_date": today, "to_date": today, "effect": "capacity", "value": 0}
    pl.DataFrame([event]).write_parquet(data / "events.parquet")
    for name, column in (("inventory", "available_on"), ("rates", "from_date")):
        day = today + timedelta(2) if name == "inventory" else date(2000, 1, 1)
        table = pl.read_parquet(file := data / f"{name}.parquet")
        table.with_columns(pl.lit(day).alias(column)).write_parquet(file)
    network, router = load_network(data, Settings()).network, Router(oracle, Routing())
    order = replace(orders[0], terms=OrderTerms(min_on_time=0.999))
    list(router.route([order], NetworkState(network)))
    Promiser(router).promise(orders[0], NetworkState(network), menu=True)
    LoadedModel(oracle, "").forecast(rows, network)
    _assess_risks(data, oracle)


def _assess_risks(data: Path, oracle: Oracle) -> None:
    """Open parcels, some of which may have left without a scan."""
    tables = read_dataset(data, Settings()).tables
    is_scanned = pl.int_range(pl.len()) % _ORDERS > 0
    tables["shipments"] = tables["shipments"].with_columns(pl.when(is_scanned).then("shipped_at"))
    find_at_risk_in(tables, oracle, Settings(), max_rescues=_ORDERS)


def _too_large_to_search(order: ResolvedOrder | Rejected) -> ResolvedOrder:
    assert isinstance(order, ResolvedOrder)
    return replace(order, lines={f"SKU-{number:05}": 1 for number in range(1, 25)})


def main() -> None:
    """Logs what is being compiled, and nothing of the synthetic retailer, whose warnings concern nobody."""
    logging.getLogger("shipcast").setLevel(logging.ERROR)
    logging.getLogger("shipcast.compiling").setLevel(logging.INFO)
    advice.setLevel(logging.ERROR)
    precompile()
    print("All is compiled.")


if __name__ == "__main__":
    main()
