"""The job that replays whole days of orders by one policy. Forecasts see the load that the policy itself creates."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from itertools import groupby, islice

import polars as pl

from shipcast.backtest.arms import Arm, Row
from shipcast.backtest.historical_load import HistoricalState
from shipcast.backtest.inputs import LoadedInputs
from shipcast.backtest.replay import CHUNK, RouteJob
from shipcast.backtest.simulator import simulate
from shipcast.calendars.timetable import EPOCH
from shipcast.domain.records import changed
from shipcast.network.orders import ResolvedOrder, to_orders
from shipcast.routing.decision import Decision
from shipcast.routing.wave import SECONDS_AN_ORDER, carry_out


@dataclass(frozen=True)
class WholeDaysJob(RouteJob):
    """It has one arm, and all the orders of inputs that hold whole days."""

    @property
    def name(self) -> str:
        ((arm, _),) = self.arms
        return f"replay by {arm.label}, {arm.replay}" + (", at a peak" if arm.peak else "")

    def run(self) -> None:
        ((arm, _),), loaded = self.arms, self.inputs.open()
        decisions, rows = self._decide(arm, loaded), list[Row]()
        while decided := list(islice(decisions, CHUNK)):
            rows += simulate({arm: decided}, dict(self.arms), loaded.forecaster, self.inputs.settings)
        self._save(rows)

    def _decide(self, arm: Arm, loaded: LoadedInputs) -> Iterator[Decision]:
        dispatcher = self._dispatcher(arm, loaded)
        network, is_independent = dispatcher.network, arm.replay == "independent"
        # The replayed orders load the network as they are routed now, and not as they were then.
        state = HistoricalState(
            network, loaded.load if is_independent else loaded.load.filter(pl.col("sampled").is_null())
        )
        lines = (loaded.lines, loaded.peak_lines) if arm.peak else (loaded.lines,)
        orders = [order for each in lines for order in to_orders(each) if isinstance(order, ResolvedOrder)]
        orders.sort(key=lambda order: (order.ordered_at, order.order_id))
        for day, group in groupby(orders, _day):
            today = list(group)
            state.stock_days = (day.toordinal() - EPOCH,) * len(network.calendars.timezones[0])
            state.advance_to(today[0])
            if arm.replay == "wave":
                seconds = max(self.inputs.settings.backtest.time_limit, SECONDS_AN_ORDER * len(today))
                started = time.perf_counter()
                wave, _ = dispatcher.wave(today, state, seconds=seconds)
                share = (time.perf_counter() - started) / len(today)
                for decision in carry_out(wave, dispatcher.router, today, state):
                    yield decision._replace(plan=changed(decision.plan, seconds=share))
            else:
                yield from dispatcher.decide(today, state, independent=is_independent)


def _day(order: ResolvedOrder) -> date:
    return order.ordered_at.date()
