"""`make bench-promises`: promised dates against the synthetic truth and on Olist, and their cost."""

import argparse
from dataclasses import replace
from datetime import timedelta

import loky
import numpy as np
import polars as pl

from benchmarks.common import FOLDER, champion, keep, retailer, show, show_machine, timed
from benchmarks.windows import REPORT, windows
from shipcast import Line, Order, Shipcast
from shipcast.backtest.promises import calibrate_promises
from shipcast.forecast.evaluation.model_selection import evaluate_on_holdout
from shipcast.forecast.holdout import choose_holdout
from shipcast.forecast.store import load_oracle
from shipcast.forecast.training.trainer import Trainer
from shipcast.history.parcels import to_columns
from shipcast.history.workspace import Workspace
from shipcast.ingest.dataset import read_dataset, read_file
from shipcast.jobs import ONE_THREAD, run_here
from shipcast.network.orders import to_orders
from shipcast.network.state import NetworkState
from shipcast.reporting.tables import TextColumn
from shipcast.routing.loading import load_network
from shipcast.routing.promise import Promiser
from shipcast.routing.promise_chances import calibrated, cumulative_from
from shipcast.routing.router import Router
from shipcast.settings import Settings, load_settings
from shipcast.synthetic.truth import Truth
from shipcast.tables.schema import ORDERS

CONFIDENCES, SEEDS, SAMPLE = (0.8, 0.9, 0.95), (0, 1, 2), 500
AGAINST_THE_TRUTH = (
    *(TextColumn("seed", "seed", "d"), TextColumn("shift", "shift", "+.2f")),
    *(TextColumn("confidence", "confidence", ".0%"), TextColumn("promised", "promised", ".0%")),
    TextColumn("possible", "by the truth", ".0%"),
    *(TextColumn(name, name, ".1%") for name in ("said", "kept")),
    TextColumn("later", "days later", ".2f"),
    TextColumn("kept_uncalibrated", "uncalibrated: kept", ".1%"),
    TextColumn("later_uncalibrated", "days later", ".2f"),
    TextColumn("kept_knowable", "the truth at the cut: kept", ".1%"),
    TextColumn("differs", "not the earliest", "d"),
)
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


def weekly_oracle(workspace, settings):
    """The blend, as a weekly run would register it."""
    holdout = choose_holdout(workspace.parcels(), workspace.cut, settings)
    evaluation = evaluate_on_holdout(workspace, holdout, settings, run_here)
    trained = Trainer.on(workspace, settings).fit_searched(run_here, evaluation.search, ["blend"])
    shift = calibrate_promises(workspace, evaluation, "blend", settings, run_here)
    return replace(load_oracle(trained.oracles["blend"]), promise_shift=shift)


def sampled(orders):
    orders = list(orders)
    return [orders[at] for at in np.sort(np.random.default_rng(0).permutation(len(orders))[:SAMPLE])]


def against_the_truth(seed):
    """Trains without the history's last week, and promises that week's orders."""
    settings = load_settings(None, data := retailer("demo", seed))
    lines = read_dataset(data, settings).tables["shipments"].sort("ordered_at")
    cut = lines["ordered_at"].max().date() - timedelta(days=6)
    workspace = Workspace.create(data, read_dataset(data, settings, cut).tables, FOLDER / "windows")
    oracle, network = weekly_oracle(workspace, settings), load_network(data, settings).network
    orders = sampled(replace(each, recorded_km={}) for each in to_orders(lines.filter(pl.col("ordered_at") >= cut)))
    truth = Router(Truth.beside(data), settings.routing)

    def promises(forecaster, confidence, **options):
        promiser = Promiser(Router(forecaster, settings.routing), confidence, **options)
        return [promised(promiser, order) for order in orders]

    def promised(promiser, order):
        """The promise, and the decision for its date if it has one."""
        plan = promiser.promise(order, NetworkState(network))
        if plan.promised_date is None:
            return plan, None
        dated = replace(order, promised_date=plan.promised_date)
        return plan, next(promiser.router.route([dated], NetworkState(network)))

    def judged(found, best):
        forecasts = truth.forecast_parcels([decision for _, decision in found if decision])
        dates = [(ours.promised_date, true.promised_date) for (ours, _), (true, _) in zip(found, best, strict=True)]
        later = [(ours - true).days for ours, true in dates if ours and true]
        return np.mean([np.prod(1 - each.deviations.late()) for each in forecasts]), np.mean(later)

    rows = []
    for confidence in CONFIDENCES:
        ours, best = promises(oracle, confidence), promises(truth.oracle, confidence)
        knowable = promises(truth.oracle.known_before(cut), confidence)
        slowly = promises(oracle, confidence, tries_every_date=True)
        plain = promises(replace(oracle, promise_shift=0.0), confidence)
        rows.append(
            {"seed": seed, "shift": oracle.promise_shift, "confidence": confidence}
            | {"promised": np.mean([bool(plan.promised_date) for plan, _ in ours])}
            | {"possible": np.mean([bool(plan.promised_date) for plan, _ in best])}
            | {"said": np.mean([plan.p_on_time for plan, _ in ours if plan.promised_date])}
            | dict(zip(("kept", "later"), judged(ours, best), strict=True))
            | dict(zip(("kept_uncalibrated", "later_uncalibrated"), judged(plain, best), strict=True))
            | {"kept_knowable": judged(knowable, best)[0]}
            | {"differs": sum(a.promised_date != b.promised_date for (a, _), (b, _) in zip(ours, slowly, strict=True))}
        )
    return rows


def on_olist(window):
    """For each order as it was shipped, the chance of each lead, and the days that were promised and taken."""
    oracle, parcels = weekly_oracle(window.workspace(), Settings()), window.test_parcels()
    columns, ordered = to_columns(parcels), pl.col("ordered_at").dt.date()
    days = columns["ordered_at"].astype("datetime64[D]")
    usual = oracle.preprocessing.usual_lead.days(columns["distance_km"])
    on_time = []
    for lead in range(LEADS):
        added = (usual - lead).clip(0)
        deviations = oracle.forecast(columns | {"promised_date": days + lead + added}).deviations
        on_time.append(cumulative_from(deviations, -added.max())[np.arange(len(days)), added.max() - added])
    parcels = parcels.with_row_index().with_columns(
        promised=(pl.col("promised_date") - ordered).dt.total_days(),
        taken=(pl.col("delivered_at").dt.date() - ordered).dt.total_days(),
    )
    orders = parcels.group_by("order_id", maintain_order=True).agg("index", pl.col("promised", "taken").max())
    by_parcel = np.transpose(on_time)
    chances = np.array([by_parcel[rows].prod(axis=0) for rows in orders["index"].to_list()])
    return calibrated(chances, oracle.promise_shift or 0.0), *orders.select("promised", "taken").to_numpy().T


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
    parts = ("cost", "truth", "olist")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=parts, help=f"any of: {', '.join(parts)}")
    chosen = parser.parse_args().parts
    show_machine()
    if "cost" in chosen:
        show("The cost of a promise", COST, rows := [*cost("demo"), *cost("paper")])
        keep("promise-cost", rows)
    if "truth" in chosen:
        by_seed = loky.get_reusable_executor(env=ONE_THREAD).map(against_the_truth, SEEDS)
        show("Promises against the truth", AGAINST_THE_TRUTH, rows := [row for each in by_seed for row in each])
        keep("promise-truth", rows)
    if "olist" in chosen and not windows(REPORT)[0].data.exists():
        print("Skipped Olist: set SHIPCAST_REAL_DATA to a folder that has it. See docs/results.md.")
    elif "olist" in chosen:
        show("Promises on Olist", OLIST, rows := olist_rows())
        keep("promise-olist", rows)


if __name__ == "__main__":
    main()
