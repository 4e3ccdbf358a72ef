"""`make bench-trials`: seeded trials against the synthetic truth, and simulated ones with arms of unequal size."""

import argparse
import shutil
from collections import Counter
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
from tests.trial.simulated import LATE_PENALTY, Scenario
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

SHARES = (0.05, 0.1, 0.5, 0.9)
SCENARIOS = {
    "equal arms, 5% late by 3 days": Scenario(),
    "equal arms, ragged": Scenario(looks=4, is_ragged=True),
    "the champion halves the 5%": Scenario(orders=12_000, looks=3, champion_late=0.025),
    "equal arms, 1% late by 10 days": Scenario(orders=1_500, looks=12, late=0.01, days=10),
    "equal arms, 30% late by 2 days": Scenario(orders=8_000, looks=2, late=0.3, days=2),
}
LATE_PARCEL = {"total": LATE_PENALTY, "days_late": 1, "on_time": 1, "freight": 0}
"""What one more late parcel adds to each measure. The comparison's intervals allow for it."""
SHARE_COLUMNS = (
    TextColumn("case", "case"),
    *(TextColumn(name, name, ",") for name in ("orders", "looks")),
    TextColumn("share", "share", ".2f"),
    TextColumn("total", "a winner declared", ".1%"),
    TextColumn("unpooled", "without the pooled spread", ".1%"),
    TextColumn("other", "on another figure, at most", ".1%"),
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


def winners(look, share):
    """The measures that have a winner, and `unpooled` if the total would have one by its scores' own spread."""
    for name, scores in look.items():
        unseen = LATE_PARCEL[name] / min(share, 1 - share)
        if scores.estimate(unseen).is_sure():
            yield name
        if name == "total" and scores._replace(errors=np.zeros(1)).estimate(unseen).is_sure():
            yield "unpooled"


def at_share(case, share, seeds):
    """The share of the trials that have a winner at any look."""
    scenario, counts = SCENARIOS[case], Counter()
    for seed in seeds:
        counts.update({name for look in scenario.looks_at(share, seed) for name in winners(look, share)})
    counts["other"] = max(counts[name] for name in LATE_PARCEL if name != "total")
    row = {"case": case, "orders": scenario.orders, "looks": scenario.looks, "share": share}
    return row | {name: counts[name] / len(seeds) for name in ("total", "unpooled", "other")}


def unequal_shares(seeds):
    rows = [at_share(case, share, seeds) for case in SCENARIOS for share in SHARES]
    show("Simulated trials at unequal shares", SHARE_COLUMNS, rows)
    keep("trial-shares", rows)


def against_the_truth(seeds):
    world, rows = world_of("demo"), []
    for case, followed in CASES.items():
        looks = loky.get_reusable_executor(env=ONE_THREAD).map(
            partial(weekly_looks, world, followed), (seeds[::2], seeds[1::2])
        )
        rows.append(summary(case, pl.concat(looks)))
    show("Trials against the truth", COLUMNS, rows)
    keep("trials", rows)


def main():
    parts = {"shares": unequal_shares, "truth": against_the_truth}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=200, help="the method was designed on other seeds")
    parser.add_argument("--only", choices=parts)
    arguments = parser.parse_args()
    show_machine()
    for name, part in parts.items():
        if arguments.only in (None, name):
            part(range(arguments.first_seed, arguments.first_seed + arguments.trials))


if __name__ == "__main__":
    main()
