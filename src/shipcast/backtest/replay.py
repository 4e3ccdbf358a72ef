"""The jobs of a backtest: route held-out orders by each arm, then deliver the plans in each world."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from shipcast.backtest.arms import Arm, SimulatorConfig
from shipcast.backtest.historical_load import HistoricalLoad
from shipcast.backtest.inputs import BacktestInputs, LoadedInputs
from shipcast.backtest.simulator import deliver, to_frame
from shipcast.domain.deviations import View
from shipcast.domain.plan import Plan
from shipcast.domain.priced_order import Carriers, PricedOrder
from shipcast.network.network import Network, Quote, Unroutable
from shipcast.network.orders import ResolvedOrder, to_orders
from shipcast.optimisation.planner import PlanResult, Policy
from shipcast.optimisation.problem import Allocation
from shipcast.routing.forecast_cache import ForecastCache
from shipcast.routing.router import plan_together
from shipcast.storage import atomic_write, key_of

CHUNK = 50

Simulators = Mapping[Arm, Sequence[SimulatorConfig]]


@dataclass(frozen=True)
class RouteJob:
    """Some of the sampled orders under arms that share a network. A replay is one arm over all of them."""

    inputs: BacktestInputs
    orders: range
    arms: tuple[tuple[Arm, tuple[SimulatorConfig, ...]], ...]

    @property
    def name(self) -> str:
        first = self.arms[0][0]
        return f"replay by {first.label}" if first.replay else f"orders {self.orders.start + 1} to {self.orders.stop}"

    @property
    def output(self) -> Path:
        inputs, arms = (
            self.inputs,
            [(arm.key, [simulator.key for simulator in simulators]) for arm, simulators in self.arms],
        )
        drawing = inputs.settings.backtest.model_dump(include={"realisations", "seed"})
        files = {name: (file.parent.name, file.name) for name, file in inputs.forecasters.items()}
        return inputs.file.with_suffix(f".{key_of(self.orders, arms, files, drawing, inputs.settings.routing)}.parquet")

    def run(self) -> None:
        loaded, simulators, first = self.inputs.open(), dict(self.arms), self.arms[0][0]
        network = loaded.changed_network if first.what_if else loaded.network
        load = HistoricalLoad(network, loaded.week.filter(pl.col("sampled").is_null()) if first.replay else loaded.week)
        rows = []
        for start in self.orders[::CHUNK]:
            lines = loaded.lines.filter(pl.col("sampled").is_between(start, min(start + CHUNK, self.orders.stop) - 1))
            quotes, outcomes = [], []
            for quote in _quotes(loaded, network, lines, load):
                quotes.append(quote)
                if first.replay:
                    outcomes += _Chunk(self.inputs, network, [quote], lines).route(first)
                    if outcomes[-1].allocation is not None:
                        network.take(quote, outcomes[-1].allocation, load.ledger)
            chunk = _Chunk(self.inputs, network, quotes, lines)
            rows += chunk.deliver({arm: outcomes if arm.replay else chunk.route(arm) for arm in simulators}, simulators)
        with atomic_write(self.output) as draft:
            to_frame(rows, self.inputs.settings.backtest.realisations).write_parquet(draft)


def _quotes(loaded: LoadedInputs, network: Network, lines: pl.DataFrame, load: HistoricalLoad) -> Iterator[Quote]:
    """In time order, each with the ledger as it stands when its turn comes."""
    for order in sorted(
        (each for each in to_orders(lines) if isinstance(each, ResolvedOrder)),
        key=lambda each: (each.ordered_at, each.order_id),
    ):
        load.advance(order.ordered_at)
        with suppress(Unroutable):
            quote = network.quote(order, load.ledger)
            yield quote if network is loaded.network else _at_todays_prices(quote, loaded.network.quote(order))


def _at_todays_prices(quote: Quote, today: Quote) -> Quote:
    """Price is a feature, but a new rate card makes no parcel faster. So forecasts keep today's prices."""
    known = {
        pair: at
        for at, pair in enumerate(zip(today.offers.location.tolist(), today.offers.carrier.tolist(), strict=True))
    }
    price = quote.offers.price.copy()
    for option, pair in enumerate(zip(quote.offers.location.tolist(), quote.offers.carrier.tolist(), strict=True)):
        if pair in known:
            old = today.offers.price[known[pair]]
            price[option] = np.where(np.isfinite(old + price[option]), old, price[option])
    return replace(quote, offers=quote.offers._replace(price=price))


class _Chunk:
    """Quoted orders, and every forecast made for them so far."""

    def __init__(self, inputs: BacktestInputs, network: Network, quotes: Sequence[Quote], lines: pl.DataFrame) -> None:
        self._inputs, self._quotes, self._lines = inputs, quotes, lines

        @cache
        def forecasts(name: str, view: View) -> ForecastCache:
            return ForecastCache(network, quotes, inputs.open().forecaster(name), view, inputs.settings.features)

        self._forecasts = forecasts

    def route(self, arm: Arm) -> list[PlanResult]:
        if arm.routing is None:
            return [_as_shipped(quote.priced, self._lines) for quote in self._quotes]
        policy = Policy(arm.routing)
        forecasts = None if arm.oracle is None or policy.view is None else self._forecasts(arm.oracle, policy.view)
        return plan_together(policy, self._priced(arm.discount), forecasts)

    def _priced(self, discount: float | None) -> list[PricedOrder]:
        orders = [quote.priced for quote in self._quotes]
        if discount is None or not orders:
            return orders
        names, fees = orders[0].carriers.names, orders[0].carriers.parcel_fee
        carriers = Carriers.with_tiers(names, [{2: discount}] * len(names), fees)
        return [replace(order, carriers=carriers) for order in orders]

    def deliver(self, outcomes: Mapping[Arm, Sequence[PlanResult]], simulators: Simulators) -> list[dict[str, Any]]:
        priced = {arm: self._priced(arm.discount) for arm in outcomes}
        return list(
            deliver(
                priced,
                outcomes,
                simulators,
                lambda source: self._forecasts(source, "contextual"),
                self._inputs.settings,
            )
        )


def _as_shipped(order: PricedOrder, lines: pl.DataFrame) -> PlanResult:
    """What history did, if the network offers it."""
    units = np.zeros(order.ship_cost.shape, np.int64)
    shipped = lines.filter(pl.col("order_id") == order.order_id).select("location", "carrier", "sku", "quantity")
    pairs = zip(order.location.tolist(), order.carrier.tolist(), strict=True)
    options = {
        (order.locations.names[location], order.carriers.names[carrier]): at
        for at, (location, carrier) in enumerate(pairs)
    }
    for location, carrier, sku, quantity in shipped.rows():
        option, column = options.get((location, carrier)), order.skus.index(sku)
        if option is None or order.ship_cost[option, column] == np.inf:
            return PlanResult(Plan(order.order_id, "unroutable"))
        units[option, column] += quantity
    return PlanResult(Plan(order.order_id, "optimal"), Allocation.from_dense(units))
