"""`make bench-promises`: promised dates on Olist, and the time that a promise takes."""

import argparse

import loky
import numpy as np
import polars as pl

from benchmarks.common import champion, keep, show, show_machine, timed
from benchmarks.forecast import SETTINGS, weekly_run
from benchmarks.windows import REPORT, windows
from shipcast import Line, Order, Shipcast
from shipcast.history.parcels import to_columns
from shipcast.ingest.dataset import read_file
from shipcast.jobs import ONE_THREAD
from shipcast.network.orders import to_orders
from shipcast.reporting.tables import TextColumn
from shipcast.settings import load_settings
from shipcast.tables.schema import ORDERS

CONFIDENCES, SAMPLE = (0.8, 0.9, 0.95), 500
LEADS, ROUNDS = 90, 5
OLIST = (
    *(TextColumn("cut", "cut"), TextColumn("orders", "orders", ",")),
    *(TextColumn("days", "the shop's days", ".1f"), TextColumn("shop", "kept", ".1%")),
    *(TextColumn("same", "confidence for that rate", ".1%"), TextColumn("sooner", "days sooner", ".1f")),
    *(TextColumn(f"{each:.0%}", f"kept at {each:.0%}", ".1%") for each in CONFIDENCES),
)
COST = (
    *(TextColumn("scale", "scale"), TextColumn("confidence", "confidence", ".0%")),
    TextColumn("milliseconds", "ms a promise", ".1f"),
    TextColumn("usual", "times a route for the retailer's date", ".1f"),
    TextColumn("promised", "for the promised date", ".1f"),
)


def sampled(orders):
    orders = list(orders)
    return [orders[at] for at in np.sort(np.random.default_rng(0).permutation(len(orders))[:SAMPLE])]


def on_olist(window):
    """For each order as it was shipped, the chance of each lead, and the days that were promised and taken."""
    oracles, winner = weekly_run(window.workspace(), SETTINGS, [])
    parcels, ordered = window.test_parcels(), pl.col("ordered_at").dt.date()
    assert oracles[winner].ignores_promise  # So one forecast, against the day of the order, serves every lead.
    leads = oracles[winner].forecast(to_columns(parcels.with_columns(promised_date=ordered))).deviations
    by_parcel = leads.within(0, LEADS).cumulative()[:, :LEADS]
    parcels = parcels.with_row_index().with_columns(
        promised=(pl.col("promised_date") - ordered).dt.total_days(),
        taken=(pl.col("delivered_at").dt.date() - ordered).dt.total_days(),
    )
    orders = parcels.group_by("order_id", maintain_order=True).agg("index", pl.col("promised", "taken").max())
    chances = np.array([by_parcel[rows].prod(axis=0) for rows in orders["index"].to_list()])
    return chances, *orders.select("promised", "taken").to_numpy().T


def olist_row(name, chances, promised, taken):
    """An order for which no lead is likely enough keeps the shop's promise."""

    def leads(confidence):
        return np.where((chances >= confidence).any(axis=1), (chances >= confidence).argmax(axis=1), promised)

    shop = np.mean(taken <= promised)
    same = next((each for each in np.arange(0.5, 1, 0.001) if np.mean(taken <= leads(each)) >= shop), None)
    return {
        "cut": name,
        "orders": len(taken),
        "days": promised.mean(),
        "shop": shop,
        "same": same,
        "sooner": same and np.mean(promised - leads(same)),
    } | {f"{each:.0%}": np.mean(taken <= leads(each)) for each in CONFIDENCES}


def olist_rows():
    chosen = [window for window in windows(REPORT) if window.name == "olist"]
    found = list(loky.get_reusable_executor(env=ONE_THREAD).map(on_olist, chosen))
    rows = [olist_row(str(window.cut), *each) for window, each in zip(chosen, found, strict=True)]
    return [*rows, olist_row("all", *map(np.concatenate, zip(*found, strict=True)))]


def cost(scale):
    """One order at a time, through the Python API. The calls take turns, so that a slow spell slows them all."""
    data, model = champion(scale)
    api, rows = Shipcast.load(data, model=str(model)), []
    orders = [
        Order(
            lines=[Line(sku=sku, quantity=units) for sku, units in each.lines.items()],
            **{name: getattr(each, name) for name in ("order_id", "ordered_at", "promised_date", "destination_zip")},
        )
        for each in sampled(to_orders(read_file(data, ORDERS, load_settings(None, data)).frame))
    ]
    for confidence in CONFIDENCES:
        dates = [api.promise(order, confidence).promised_date or order.promised_date for order in orders]
        dated = [order.model_copy(update={"promised_date": day}) for order, day in zip(orders, dates, strict=True)]
        rounds = [
            [
                (timed(api.promise, order, confidence)[0], timed(api.route, order)[0], timed(api.route, other)[0])
                for order, other in zip(orders, dated, strict=True)
            ]
            for _ in range(ROUNDS)
        ]
        seconds, usual, promised = np.median(rounds, axis=0).mean(axis=0)
        ratios = {"usual": seconds / usual, "promised": seconds / promised}
        rows.append({"scale": scale, "confidence": confidence, "milliseconds": 1000 * seconds} | ratios)
    return rows


def main():
    parts = ("cost", "olist")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=parts, help=f"any of: {', '.join(parts)}")
    chosen = parser.parse_args().parts
    show_machine()
    if "cost" in chosen:
        show("The cost of a promise", COST, rows := [*cost("demo"), *cost("paper")])
        keep("promise-cost", rows)
    if "olist" in chosen and not windows(REPORT)[0].data.exists():
        print("Skipped Olist: set SHIPCAST_REAL_DATA to a folder that has it. See docs/results.md.")
    elif "olist" in chosen:
        show("Promises on Olist", OLIST, rows := olist_rows())
        keep("promise-olist", rows)


if __name__ == "__main__":
    main()
