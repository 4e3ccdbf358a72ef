"""Looking ahead between routing in turn and the hindsight optimum. The figures stand in docs/performance.md."""

import argparse
import copy
import time
from dataclasses import replace
from datetime import timedelta
from typing import NamedTuple

import numpy as np
import polars as pl

from benchmarks.common import champion, keep, show, show_machine
from shipcast.calendars.timetable import EPOCH
from shipcast.ingest.dataset import read_dataset
from shipcast.network.orders import to_orders
from shipcast.network.state import NetworkState
from shipcast.reporting.tables import TextColumn
from shipcast.routing.loading import load_model, load_network
from shipcast.routing.look_ahead.charger import LookAhead
from shipcast.routing.look_ahead.demand import DemandModel
from shipcast.routing.router import Router
from shipcast.routing.wave import carry_out, plan_wave
from shipcast.routing.workers import available_cores
from shipcast.settings import load_settings


class Case(NamedTuple):
    """The multiples of the capacity and of the stock, and the days in a row that are routed on them."""

    capacity: float = 1
    stock: float = 1
    days: int = 1
    max_wait_days: int | None = None  # by default that of the settings


CASES = {
    "demo, a week": Case(stock=100, days=7),
    "demo, a week at 60% of the capacity": Case(0.6, stock=100, days=7),
    "demo, a week at 25% of the capacity": Case(0.25, stock=100, days=7),
    "demo": Case(),
    "demo, 40% of the capacity": Case(0.4),
    "demo, 40% of the capacity, no waiting": Case(0.4, max_wait_days=0),
    "demo, a week on one stock": Case(10, days=7),
    "demo, a fifth of the stock": Case(10, stock=0.2),
    "demo, nothing binds": Case(10, stock=100),
    "paper, half the capacity": Case(0.5),
}
DAYS_BACK = {"demo": (14, 12, 10, 8), "paper": (14,)}
"""From the history's end. The method was tuned on the demo's last week, which these days precede."""
COLUMNS = (
    TextColumn("case", "days"),
    TextColumn("orders", "orders", ","),
    TextColumn("unshipped", "unshipped in turn / ahead / wave"),
    TextColumn("gap", "hindsight saves", ".2%"),
    TextColumn("saving", "looking ahead saves", ".2%"),
    TextColumn("closed", "closed", ".0%"),
    TextColumn("slower", "time beside in turn", ".2f"),
    TextColumn("learning", "seconds to learn a day", ".1f"),
)


def scaled(network, capacity, stock):
    network = copy.copy(network)
    network.inventory = copy.copy(network.inventory)
    network.capacity = np.ceil(capacity * network.capacity).astype(np.int64)
    network.inventory.available = np.ceil(stock * network.inventory.available).astype(np.int64)
    return network


def objectives(decisions):
    """Each order's at the load that its own policy has created, and the seconds that they took."""
    started = time.perf_counter()
    found = {each.plan.order_id: each.plan.objective if each.plan.parcels else np.nan for each in decisions}
    return found, time.perf_counter() - started


def measure(case):
    scale, (capacity, stock, span, max_wait_days) = case.partition(",")[0], CASES[case]
    data, model = champion(scale)
    settings = load_settings(None, data)
    loaded = load_network(data, settings.with_overrides(routing=settings.routing.with_overrides(look_ahead=True)))
    lines = read_dataset(data, settings, only=["locations", "shipments"]).tables["shipments"].sort("ordered_at")
    network = scaled(loaded.network, capacity, stock)
    router = Router(load_model(str(model)).oracle, settings.routing).with_routing(max_wait_days=max_wait_days)
    costs, seconds, learning = [[], [], []], np.zeros(2), []
    for back in DAYS_BACK[scale][: 1 if span > 1 else None]:
        first = max(loaded.history.counts) - timedelta(days=back)
        last = first + timedelta(days=span - 1)
        chosen = lines.filter(pl.col("ordered_at").dt.date().is_between(first, last))
        orders = [replace(order, recorded_km={}) for order in to_orders(chosen)]
        demand, state = DemandModel(loaded.history, network, router), NetworkState(network)
        objectives(router.route(orders[:100], state, charger=LookAhead(demand, state, last)))  # warms up
        demand = DemandModel(loaded.history, network, router)
        for day in range(first.toordinal() - EPOCH, last.toordinal() - EPOCH + 1):
            started = time.perf_counter()
            demand.forecast(day, loaded.history.last_day_before(first), day, day)
            learning.append(time.perf_counter() - started)
        state = NetworkState(network)
        in_turn = objectives(router.route(orders, NetworkState(network)))
        ahead = objectives(router.route(orders, state, charger=LookAhead(demand, state, last)))
        wave = plan_wave(router, orders, NetworkState(network), None, available_cores())
        hindsight = objectives(carry_out(wave, router, orders, NetworkState(network)))
        seconds += in_turn[1], ahead[1]
        for each, (found, _) in zip(costs, (in_turn, ahead, hindsight), strict=True):
            each += [found[order.order_id] for order in orders]
    costs = np.array(costs)
    in_turn, ahead, hindsight = costs[:, ~np.isnan(costs).any(axis=0)].sum(axis=1)
    return {
        "case": case,
        "orders": costs.shape[1],
        "unshipped": " / ".join(map(str, np.isnan(costs).sum(axis=1))),
        "gap": 1 - hindsight / in_turn,
        "saving": 1 - ahead / in_turn,
        "closed": (in_turn - ahead) / (in_turn - hindsight) if in_turn - hindsight > 1e-4 * in_turn else None,
        "slower": seconds[1] / seconds[0],
        "learning": float(np.median(learning)),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=f"any of: {'; '.join(CASES)}")
    cases = parser.parse_args().cases
    show_machine()
    show("Looking ahead", COLUMNS, rows := [measure(case) for case in cases])
    keep("look-ahead", rows)


if __name__ == "__main__":
    main()
