"""Waves beside routing in turn, on whole days of the synthetic retailer. The figures stand in docs/performance.md."""

import argparse
import time
from dataclasses import replace

import numpy as np
import polars as pl

from benchmarks.common import champion, keep, peak_memory, show, show_machine
from shipcast.ingest.dataset import read_dataset
from shipcast.network.orders import to_orders
from shipcast.network.state import NetworkState
from shipcast.reporting.tables import TextColumn
from shipcast.routing.loading import load_model, load_network
from shipcast.routing.router import Router
from shipcast.routing.wave import plan_wave
from shipcast.routing.workers import available_cores
from shipcast.settings import load_settings

CASES = {
    "demo": (None, 1.0),
    "demo, half the capacity": (None, 0.5),
    "paper, 5,000": (5_000, 1.0),
    "paper": (None, 1.0),
}
"""The orders to sample from the day, and the share of the capacity. A sample gets its share of that."""
COLUMNS = (
    TextColumn("case", "day"),
    TextColumn("orders", "orders", ","),
    TextColumn("left_in_turn", "unshipped in turn", ","),
    TextColumn("left", "in the wave", ","),
    TextColumn("saving", "saving an order", ".2%"),
    TextColumn("gap", "gap", ".2%"),
    TextColumn("seconds", "seconds", ".0f"),
    TextColumn("gigabytes", "peak GB", ".1f"),
)


def busiest_day(data, settings):
    """The orders of the busiest day in the history's last week."""
    lines = read_dataset(data, settings, only=["locations", "shipments"]).cleaned["shipments"].with_all_columns().kept
    day = pl.col("ordered_at").dt.date()
    lines = lines.filter(day > day.max() - pl.duration(days=7)).filter(day == day.mode().max()).sort("ordered_at")
    return [replace(order, recorded_km={}) for order in to_orders(lines)]


def measure(case):
    (data, model), (count, share) = champion(case.partition(",")[0]), CASES[case]
    settings = load_settings(None, data)
    network, orders = load_network(data, settings).network, busiest_day(data, settings)
    if count:
        share *= count / len(orders)
        orders = [orders[at] for at in np.sort(np.random.default_rng(0).permutation(len(orders))[:count])]
    for limits in (network.capacity, network.daily_limits.carrier_limit):
        limits[:] = np.ceil(share * limits)
    router = Router(load_model(str(model)).oracle, settings.routing)
    # Without time a wave is the plans in turn, costed as a wave's are unless their own forecasts are lower.
    in_turn = plan_wave(router, orders, NetworkState(network), 1e-9, available_cores())
    started = time.perf_counter()
    with peak_memory() as memory:
        wave = plan_wave(router, orders, NetworkState(network), None, available_cores())
    seconds = time.perf_counter() - started
    before, after = (sum(bool(plan.parcels) for plan in each.plans) for each in (in_turn, wave))
    return {
        "case": case,
        "orders": len(orders),
        "left_in_turn": len(orders) - before,
        "left": len(orders) - after,
        "saving": 1 - (wave.total / after) / (in_turn.total / before),
        "gap": wave.gap,
        "seconds": seconds,
        "gigabytes": max(memory, default=None),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=f"any of: {'; '.join(CASES)}")
    cases = parser.parse_args().cases
    show_machine()
    show("Waves", COLUMNS, rows := [measure(case) for case in cases])
    keep("waves", rows)


if __name__ == "__main__":
    main()
