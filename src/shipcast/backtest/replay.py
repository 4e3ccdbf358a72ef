"""The jobs of a backtest. Each gives held-out orders to the router under every arm, and simulates the deliveries."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from shipcast.backtest.arms import Arm, Row, SimulatorConfig, Simulators
from shipcast.backtest.historical_load import HistoricalState
from shipcast.backtest.inputs import BacktestInputs, LoadedInputs
from shipcast.backtest.simulator import simulate, to_frame
from shipcast.dispatch.dispatcher import Dispatcher
from shipcast.domain.plan import Plan
from shipcast.domain.priced_order import Allocation
from shipcast.jobs import Runner, run_all
from shipcast.network.orders import ResolvedOrder, to_orders
from shipcast.optimisation.boxing import box_cheaply
from shipcast.routing.decision import Decision, Planned, Refused
from shipcast.settings import Settings
from shipcast.storage import atomic_write, key_of

CHUNK = 50


@dataclass(frozen=True)
class RouteJob:
    """Some of the sampled orders, under arms that share a network. Each order meets the real load of its hour."""

    inputs: BacktestInputs
    orders: Sequence[int]  # their places in the sample, ascending
    arms: tuple[tuple[Arm, tuple[SimulatorConfig, ...]], ...]  # each with the simulators that judge it

    @property
    def name(self) -> str:
        return f"orders {self.orders[0] + 1} to {self.orders[-1] + 1}"

    @property
    def output(self) -> Path:
        settings = self.inputs.settings
        arms = [(arm.key, [simulator.key for simulator in simulators]) for arm, simulators in self.arms]
        drawing = settings.backtest.model_dump(include={"realisations", "seed"})
        files = {name: (file.parent.name, file.name) for name, file in self.inputs.forecasters.items()}
        return self.inputs.file.with_suffix(f".{key_of(self.orders, arms, files, drawing, settings.routing)}.parquet")

    def run(self) -> None:
        loaded, settings = self.inputs.open(), self.inputs.settings
        dispatchers = {arm: self._dispatcher(arm, loaded) for arm, _ in self.arms if arm.routing is not None}
        first = next(iter(dispatchers))
        state = HistoricalState(dispatchers[first].network, loaded.load)
        rows: list[Row] = []
        for start in range(0, len(self.orders), CHUNK):
            lines = loaded.lines.filter(pl.col("sampled").is_in(list(self.orders[start : start + CHUNK])))
            orders = [order for order in to_orders(lines) if isinstance(order, ResolvedOrder)]
            orders.sort(key=lambda order: (order.ordered_at, order.order_id))
            decided = list(dispatchers[first].decide(orders, state, independent=True))
            decisions = {}
            for arm, _ in self.arms:
                if arm not in dispatchers:
                    decisions[arm] = [_as_shipped(decision, lines, settings) for decision in decided]
                else:
                    decisions[arm] = decided if arm == first else dispatchers[arm].router.replan(decided)
            rows += simulate(decisions, dict(self.arms), loaded.forecaster, settings)
        self._save(rows)

    def _dispatcher(self, arm: Arm, loaded: LoadedInputs) -> Dispatcher:
        return Dispatcher(
            loaded.network(arm.what_if, arm.discount),
            self.inputs.settings.with_overrides(routing=arm.routing),
            oracle=None if arm.oracle is None else loaded.forecaster(arm.oracle),
            history=loaded.history if arm.replay == "look-ahead" else None,
        )

    def _save(self, rows: list[Row]) -> None:
        with atomic_write(self.output) as draft:
            to_frame(rows, self.inputs.settings.backtest.realisations).write_parquet(draft)


def route_sample(
    inputs: BacktestInputs,
    simulators: Simulators,
    label: str,
    run: Runner,
    chunks: int = 1,
    orders: Sequence[int] | None = None,
) -> pl.DataFrame:
    """The results for each order, under each arm and each of its simulators.

    A job has so many `chunks` of orders. `orders` are places in the sample, and by default all of them.
    """
    orders, size = range(inputs.orders) if orders is None else orders, chunks * CHUNK
    by_network: dict[object, list[tuple[Arm, tuple[SimulatorConfig, ...]]]] = {}
    for arm, judges in simulators.items():
        by_network.setdefault((arm.what_if, arm.discount), []).append((arm, tuple(judges)))
    jobs = [
        RouteJob(inputs, orders[start : start + size], tuple(together))
        for together in by_network.values()
        for start in range(0, len(orders), size)
    ]
    return results_of(jobs, label, run)


def results_of(jobs: Sequence[RouteJob], label: str, run: Runner) -> pl.DataFrame:
    run_all(run, label, jobs)
    return pl.concat(pl.read_parquet(job.output, glob=False) for job in jobs)


def _as_shipped(decision: Decision, lines: pl.DataFrame, settings: Settings) -> Decision:
    """What was really shipped for an order, if its quote has those options, boxed as cheaply as can be."""
    if decision.cache is None:
        return decision
    order = decision.cache.quote.priced
    pairs = zip(order.location.tolist(), order.carrier.tolist(), strict=True)
    options = {
        (order.locations.names[location], order.carriers.names[carrier]): at
        for at, (location, carrier) in reversed(list(enumerate(pairs)))  # The first handover day comes first.
    }
    units = np.zeros(order.ship_cost.shape, np.int64)
    shipped = lines.filter(pl.col("order_id") == order.order_id).select("location", "carrier", "sku", "quantity")
    for location, carrier, sku, quantity in shipped.rows():
        option, column = options.get((location, carrier)), order.skus.index(sku)
        if option is None or order.ship_cost[option, column] == np.inf:
            return Refused(Plan(order.order_id, "unroutable"))
        units[option, column] += quantity
    routing = settings.routing.model_copy(update={"max_parcels": None, "time_limit": settings.backtest.time_limit})
    deadline = time.perf_counter() + settings.backtest.time_limit
    boxes, _ = box_cheaply(order, routing, Allocation.from_dense(units), deadline)
    if boxes is None:
        return Refused(Plan(order.order_id, "unroutable"))
    return Planned(Plan(order.order_id, "optimal"), decision.cache, boxes)
