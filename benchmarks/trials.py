"""`make bench-trials`: seeded trials against the synthetic truth."""

import argparse
import shutil
from datetime import timedelta
from functools import partial

import loky
import numpy as np
import polars as pl
from scipy.stats import norm

from benchmarks.common import FOLDER, champion, keep, show, show_machine
from shipcast.jobs import ONE_THREAD
from shipcast.reporting.tables import TextColumn
from shipcast.routing.loading import load_model, load_network
from shipcast.routing.router import Router
from shipcast.settings import load_settings
from shipcast.synthetic.truth import Truth
from shipcast.trial.comparison import OUTCOMES, Comparison, measures
from shipcast.trial.estimate import Estimate, orders_needed
from shipcast.trial.shipped import join
from tests.trial.world import LIVE_FROM, World, export_at, new_orders

POOL, WEEKS, ORDERS_A_WEEK = 40_000, 8, 1_500
CASES = {"plans followed": 1.0, "a fifth not followed": 0.8, "equal arms": 0.0}
"""The share of the champion's plans that are shipped. With none, the arms are equal, though their forecasts differ."""
COLUMNS = (
    *(
        TextColumn("case", "case"),
        TextColumn("saving", "true saving", ".2f"),
        TextColumn("estimate", "estimated", ".2f"),
    ),
    *(TextColumn("covered", "covered at the end", ".1%"), TextColumn("always", "at every look", ".1%")),
    *(TextColumn("winner", "a winner declared", ".1%"), TextColumn("plain_winner", "by plain means", ".1%")),
    *(TextColumn("needed", "orders needed", ",.0f"), TextColumn("plain", "by plain means", ",.0f")),
    TextColumn("plain_once", "by plain means, looking once", ",.0f"),
)


def plain_difference(orders):
    """The difference in means, on the same outcomes."""
    known = orders.drop_nulls(OUTCOMES)
    total = measures({name: known.select(name).to_numpy() for name in OUTCOMES}, known)["total"][:, 0]
    ours, theirs = (total[(known["arm"] == arm).to_numpy()] for arm in ("champion", "control"))
    error = np.sqrt(ours.var(ddof=1) / len(ours) + theirs.var(ddof=1) / len(theirs))
    return Estimate(ours.mean() - theirs.mean(), error * np.sqrt(len(total)), len(total))


def weekly_looks(world, followed, seeds):
    """The true saving is that of the whole pool's orders that are due, averaged over the hidden causes."""
    pool, rows = world.log.decisions.join(world.saving, "order_id"), []
    for seed in seeds:
        log, lines = world.sample(WEEKS * ORDERS_A_WEEK, seed).trial(seed, followed=followed)
        for week in range(1, WEEKS + 1):
            export = export_at(lines, cut := LIVE_FROM + timedelta(weeks=week))
            shipped = join(log.decisions.filter(pl.col("day") < cut), export)
            due = shipped.orders.filter("is_comparable", pl.col("promised_date") < pl.col("until"))
            compared = Comparison.of(due, shipped, export.lost_after_days)
            ours, plain = compared.estimate("total"), plain_difference(compared.orders)
            saving = followed * pool.filter(pl.col("promised_date") < export.cut)["saving"].mean()
            rows.append(
                {"seed": seed, "week": week, "saving": saving, "estimate": -ours.difference}
                | {"covered": abs(ours.difference + saving) <= ours.half_width()}
                | {"winner": compared.verdict() != "undecided", "plain_winner": plain.is_sure()}
                | {"spread": ours.spread, "plain_spread": plain.spread}
            )
    return pl.DataFrame(rows)


def summary(case, looks):
    """The orders needed are those at which the interval around the true saving stops short of zero."""
    trials = looks.group_by("seed").agg(
        pl.col("saving", "estimate", "covered", "spread", "plain_spread").sort_by("week").last(),
        pl.col("winner", "plain_winner").any(),
        always=pl.col("covered").all(),
    )
    row = {"case": case} | trials.drop("seed").mean().row(0, named=True)
    if row["saving"]:
        row["needed"], row["plain"] = (orders_needed(row[name], row["saving"]) for name in ("spread", "plain_spread"))
        row["plain_once"] = (norm.ppf(0.975) * row["plain_spread"] / row["saving"]) ** 2
    return row


def world_of(scale):
    data, model = champion(scale)
    settings = load_settings(None, data)
    network, folder = load_network(data, settings).network, FOLDER / "trial-log"
    shutil.rmtree(folder, ignore_errors=True)
    router, (_, orders) = (
        Router(load_model(str(model)).oracle, settings.routing),
        new_orders(network, scale, POOL, 7 * WEEKS, 0),
    )
    return World.of(router, network, Truth.beside(data), orders, folder)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=200, help="the method was designed on other seeds")
    arguments = parser.parse_args()
    show_machine()
    world, rows = world_of("demo"), []
    seeds = np.array_split(arguments.first_seed + np.arange(arguments.trials), 2)
    for case, followed in CASES.items():
        looks = loky.get_reusable_executor(env=ONE_THREAD).map(
            partial(weekly_looks, world, followed), (each.tolist() for each in seeds)
        )
        rows.append(summary(case, pl.concat(looks)))
    show("Trials against the truth", COLUMNS, rows)
    keep("trials", rows)


if __name__ == "__main__":
    main()
