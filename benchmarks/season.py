"""`make bench-season`: a closed loop, in which every policy learns from the parcels that it shipped itself.

Each policy routes the same orders in turn for the weeks after a synthetic retailer's history, and meets the same hidden
causes. A plan is judged by its cash plus its expected penalty under the truth. Design on other seeds, with `--seeds`.
"""

import argparse
import hashlib
import json
import shutil
import tempfile
from dataclasses import dataclass, replace
from datetime import timedelta
from itertools import groupby, product
from pathlib import Path
from typing import get_args

import loky
import numpy as np
import polars as pl

import shipcast
from benchmarks.common import FOLDER, keep, show, show_machine, timed
from shipcast.dispatch.dispatcher import Dispatcher
from shipcast.enums import CANDIDATES, Effort, Release
from shipcast.forecast.store import load_oracle
from shipcast.forecast.training.hyperparameters import default_config
from shipcast.forecast.training.trainer import Trainer
from shipcast.history.workspace import Workspace
from shipcast.ingest.clean import hide_from
from shipcast.ingest.dataset import read_dataset
from shipcast.jobs import ONE_THREAD, run_here
from shipcast.network.state import NetworkState
from shipcast.promotion.rehearsal import rehearse
from shipcast.reporting.tables import TextColumn
from shipcast.routing.decision import Planned, chance_of_all
from shipcast.routing.forecast_cache import ForecastCache
from shipcast.routing.loading import load_network
from shipcast.routing.router import Router
from shipcast.settings import Routing, Settings, Training
from shipcast.storage import atomic_write
from shipcast.synthetic.deliveries import deliver
from shipcast.synthetic.demand import LINES_AN_ORDER
from shipcast.synthetic.generate import build_with_hindsight
from shipcast.synthetic.luck import Luck
from shipcast.synthetic.scales import DAYS, SIZES
from tests.trial import world
from tests.trial.world import LIVE_FROM, new_orders, shipped_lines, true_costs

SEEDS = (101, 102, 103)
METHODS = {
    "quoted": "quoted",
    "expected": "expected",
    "daily": "expected",
    "lookup": "lookup",
    "truth_at_cut": "expected",
    "truth": "expected",
}
"""The method of each policy."""
LEARNERS = ("expected", "daily", "lookup")
"""`daily` is refreshed every morning, and the others are trained every `refit_days`."""
CONFIDENCES = (0.8, 0.9, 0.95)
PROMISES_A_WEEK = 200


@dataclass(frozen=True)
class Season:
    """One retailer's weeks, and how often and how hard its models are trained."""

    release: str
    seed: int
    scale: str
    weeks: int
    refit_days: int
    family: str
    effort: str

    def cut_before(self, day, policy="expected"):
        """The day of the last refit."""
        return day if policy == "daily" else day - timedelta((day - LIVE_FROM).days % self.refit_days)

    def cache(self, policy):
        """The file for a policy's results. A change to the code gives a new one, in `forecast/` only if it learns."""
        package = Path(shipcast.__file__).parent
        learns = policy in LEARNERS
        sources = sorted(file for file in package.rglob("*.py") if learns or package / "forecast" not in file.parents)
        code = hashlib.sha256(b"".join(Path(file).read_bytes() for file in (*sources, __file__, world.__file__)))
        refits = self.refit_days if learns or policy == "truth_at_cut" else ""
        refits = f"{refits}-{self.family}-{self.effort}" if learns else refits
        name = f"{self.scale}-{self.release}-{self.seed}-{self.weeks}-{policy}{refits}-{code.hexdigest()[:12]}"
        return FOLDER / "season" / f"{name}.parquet"


class CountedState(NetworkState):
    """A state that has seen every order, and so knows each day's load."""

    def room(self, day):
        room = super().room(day)
        room.is_known[:] = True
        return room


class Retailer:
    """A generated retailer in `folder`, with the orders of its season."""

    def __init__(self, season, folder):
        self.season, self.folder, self.data = season, folder, folder / "data"
        self.settings = Settings(synthetic=True, training=Training(effort=season.effort, families=(season.family,)))
        tables, self.truth = build_with_hindsight(season.scale, season.seed, release=season.release)
        self.history = tables.pop("shipments")
        self.data.mkdir()
        for name, frame in tables.items():
            frame.write_parquet(self.data / f"{name}.parquet")
        self.network = load_network(self.data, self.settings).network
        days = 7 * season.weeks
        count = round(SIZES[season.scale].lines / LINES_AN_ORDER * days / DAYS)
        self.lines, self.orders = new_orders(
            self.network, season.scale, count, days, [season.seed, 1], truth=self.truth
        )

    def dispatcher(self, policy, oracle):
        return Dispatcher(self.network, self.settings.with_overrides(routing=Routing(method=METHODS[policy])), oracle)

    def delivered(self, lines, day):
        """The `shipped_lines` of one day with all their scans, in the columns of the history."""
        rng = np.random.default_rng([self.season.seed, day.toordinal()])
        lines = deliver(lines, self.truth, True, rng, Luck(self.season.seed))
        if "shipping_method" in self.history.columns:
            methods = self.lines.select("order_id", "shipping_method").unique()
            lines = lines.drop("shipping_method").join(methods, "order_id", maintain_order="left")
        return lines.select(self.history.columns).cast(self.history.schema)

    def workspace(self, shipped, cut):
        """The export that is taken on the morning of `cut`."""
        shutil.rmtree(self.folder / "cache", ignore_errors=True)
        hide_from(pl.concat([self.history, *shipped]), cut).write_parquet(self.data / "shipments.parquet")
        tables = read_dataset(self.data, self.settings).tables
        return Workspace.create(self.data, tables, self.folder / "cache", self.settings)


class Learner:
    """A model that is tuned at the first cut and refitted at every cut. A daily refit must pass its rehearsal."""

    def __init__(self, retailer, policy):
        self.retailer, self.shipped = retailer, []
        self.is_rehearsed, self.champion, self.held = policy == "daily", None, 0
        # Every oracle holds the lookup table, which has nothing to tune.
        self.family = "hazard" if policy == "lookup" else retailer.season.family
        self.configs = {"": default_config()} if policy == "lookup" else None

    def oracle_at(self, cut):
        workspace, settings = self.retailer.workspace(self.shipped, cut), self.retailer.settings
        trainer, fallbacks = Trainer.on(workspace, settings, cut), []
        if self.configs is None:
            search = trainer.search(run_here)
            self.configs, fallbacks = search.configs, search.fallbacks
        trained = trainer.fit(run_here, self.configs, [self.family], with_means=False)
        for fallback in (*fallbacks, *trained.fallbacks):
            print(f"{self.retailer.season}, {cut}: {fallback}", flush=True)
        challenger = load_oracle(trained.oracles[self.family])
        if self.is_rehearsed and self.champion:
            rehearsal = rehearse(self.champion, challenger, workspace, settings)
            if not rehearsal.passed:
                print(f"{self.retailer.season}, {cut}: held. {rehearsal.reason}", flush=True)
                self.held += 1
                return self.champion
        self.champion = challenger
        return challenger


def chances(forecaster, decisions):
    """The chance that each plan keeps its promise."""
    forecasts = Router(forecaster, Routing()).forecast_parcels(decisions)
    return [
        chance_of_all(each.allocation, forecast.deviations) for each, forecast in zip(decisions, forecasts, strict=True)
    ]


def judged(decisions, truth, at_cut):
    """A row for each plan. Its promise is tight if the quote of some parcel leaves no slack."""
    return pl.DataFrame(
        {
            "order_id": [each.plan.order_id for each in decisions],
            "cost": true_costs(truth, Routing(), decisions),
            "p_on_time": pl.Series([each.plan.p_on_time for each in decisions], dtype=pl.Float64),
            "p_at_cut": chances(at_cut, decisions),
            "is_tight": [
                each.quote.order.promised_date <= max(p.quoted_arrival for p in each.plan.parcels) for each in decisions
            ],
        }
    )


def promised(order, state, dispatcher, truth, at_cut):
    """A row for each confidence, if the order can be routed: what is promised, and how true that is."""
    (routed,) = dispatcher.decide([order], state, independent=True)
    if not routed.plan.parcels:
        return
    for confidence in CONFIDENCES:
        day = dispatcher.promise(order, state, confidence).plan.promised_date
        row = {"confidence": confidence, "dated": day is not None, "kept": None, "kept_at_cut": None, "later": None}
        if day is not None:
            decision = dispatcher.router.plan(ForecastCache(routed.quote.promised_for(day)))
            (row["kept"],), (row["kept_at_cut"],) = chances(truth, [decision]), chances(at_cut, [decision])
            best = replace(dispatcher, oracle=at_cut).promise(order, state, confidence).plan.promised_date
            row["later"] = None if best is None else (day - best).days
        yield row


def play(retailer, policy):
    """A policy's judged plans, its promises, and how many of its refits were held. Stock is refilled each night."""
    season, truth, state = retailer.season, retailer.truth, CountedState(retailer.network)
    learner = Learner(retailer, policy) if policy in LEARNERS else None
    sampled = set()
    if policy == "expected" and season.release == "at_once":
        step = max(1, len(retailer.orders) // (PROMISES_A_WEEK * season.weeks))
        sampled = {order.order_id for order in retailer.orders[::step]}
    plans, promises = [], []
    for cut, period in groupby(retailer.orders, lambda order: season.cut_before(order.ordered_at.date(), policy)):
        at_cut = truth.known_before(cut)
        oracle = learner.oracle_at(cut) if learner else {"truth": truth, "truth_at_cut": at_cut}.get(policy)
        dispatcher = retailer.dispatcher(policy, oracle)
        for day, orders in groupby(period, lambda order: order.ordered_at.date()):
            state.drawn.clear()
            decisions = []
            for order in orders:
                if order.order_id in sampled:
                    promises += promised(order, state, dispatcher, truth, at_cut)
                decisions += dispatcher.decide([order], state)
            decisions = [each for each in decisions if isinstance(each, Planned) and each.plan.parcels]
            plans.append(judged(decisions, truth, at_cut))
            if learner:
                learner.shipped.append(retailer.delivered(shipped_lines(decisions), day))
    return pl.concat(plans), promises, learner.held if learner else 0


def played(retailer, policy):
    """As `play`, but kept on disk, so that a run that is stopped can go on."""
    season = retailer.season
    file = season.cache(policy)
    if not file.exists():
        seconds, (plans, *others) = timed(play, retailer, policy)
        print(f"{season.release}, seed {season.seed}, {policy}: {seconds:.0f} s", flush=True)
        with atomic_write(file) as draft:
            plans.write_parquet(draft, metadata={"others": json.dumps(others)})
    return pl.read_parquet(file), *json.loads(pl.read_parquet_metadata(file)["others"])


def savings(plans, orders):
    """The policies' mean costs are compared on the orders that all of them shipped."""
    common = set.intersection(*(set(frame["order_id"]) for frame in plans.values()))
    cost = {policy: frame.filter(pl.col("order_id").is_in(common))["cost"].mean() for policy, frame in plans.items()}
    possible = cost["quoted"] - cost["truth"]
    shares = {policy: (cost["quoted"] - cost[policy]) / possible for policy in (*LEARNERS, "truth_at_cut")}
    return {"compared": len(common) / orders, "quoted": cost["quoted"], "possible": possible, **shares}


def calibration(plans):
    error = pl.col("p_on_time") - pl.col("p_at_cut")
    for kind, rows in (("all", plans), ("tight", plans.filter("is_tight"))):
        impossible = (pl.col("p_on_time") > 0.5) & (pl.col("p_at_cut") == 0)
        figures = rows.select(plans=pl.len(), bias=error.mean(), error=error.abs().mean(), impossible=impossible.sum())
        yield {"kind": kind, **figures.row(0, named=True)}


def run(season):
    """The rows of each table of the report, for one retailer."""
    plans, promises, held = {}, [], {}
    with tempfile.TemporaryDirectory() as scratch:
        retailer = Retailer(season, Path(scratch))
        for policy in METHODS:
            plans[policy], made, held[policy] = played(retailer, policy)
            promises += made
    if promises:
        frame = pl.DataFrame(promises, infer_schema_length=None)
        promises = frame.group_by("confidence", maintain_order=True).mean().to_dicts()
    tables = {
        "savings": [savings(plans, len(retailer.orders)) | {"held": held["daily"]}],
        "calibration": [{"policy": policy, **row} for policy in LEARNERS for row in calibration(plans[policy])],
        "promises": promises,
    }
    label = {"release": season.release, "seed": str(season.seed)}
    return {name: [label | row for row in rows] for name, rows in tables.items()}


def with_means(rows, *keys):
    """Each group's seeds, followed by their mean."""
    frame = pl.DataFrame(rows, infer_schema_length=None)
    means = frame.drop("seed").group_by("release", *keys).mean().with_columns(seed=pl.lit("mean"))
    return pl.concat([frame, means], how="diagonal_relaxed").sort("release", *keys, maintain_order=True).to_dicts()


def report(results):
    rows = {name: [row for result in results for row in result[name]] for name in results[0]}
    label = (TextColumn("release", "retailer"), TextColumn("seed", "seed"))
    columns = (
        TextColumn("compared", "orders compared", ".1%"),
        TextColumn("quoted", "cost of quoted", ".2f"),
        TextColumn("possible", "the truth saves", ".2f"),
        *(TextColumn(policy, policy.replace("_", " "), ".1%") for policy in (*LEARNERS, "truth_at_cut")),
        TextColumn("held", "refreshes held", ".2g"),
    )
    show("Share of the truth's saving over quoted", (*label, *columns), with_means(rows["savings"]))
    columns = (
        *(TextColumn("policy", "policy"), TextColumn("kind", "promises"), TextColumn("plans", "plans", ",.0f")),
        TextColumn("bias", "mean difference", "+.1%"),
        TextColumn("error", "mean absolute difference", ".1%"),
        TextColumn("impossible", "over 50% where the truth is 0", "g"),
    )
    title = "p_on_time of chosen plans, against the truth at the cut"
    show(title, (*label, *columns), with_means(rows["calibration"], "policy", "kind"))
    if rows["promises"]:
        columns = (
            TextColumn("confidence", "confidence", ".0%"),
            TextColumn("dated", "get a date", ".1%"),
            TextColumn("kept", "kept", ".1%"),
            TextColumn("kept_at_cut", "by the truth at the cut", ".1%"),
            TextColumn("later", "days later than its promises", "+.2f"),
        )
        show("Promises", (*label, *columns), with_means(rows["promises"], "confidence"))
    keep("season", rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", choices=SIZES, default="demo")
    parser.add_argument("--releases", nargs="+", choices=get_args(Release), default=get_args(Release))
    parser.add_argument("--seeds", nargs="+", type=int, default=SEEDS)
    parser.add_argument("--weeks", type=int, choices=range(1, 25), metavar="N", default=4)
    parser.add_argument("--refit-days", type=int, choices=range(1, 169), metavar="N", default=7)
    parser.add_argument("--family", choices=CANDIDATES, default="blend")
    parser.add_argument("--effort", choices=get_args(Effort), default=Training().effort)
    parser.add_argument("--workers", type=int, default=loky.cpu_count())
    given = parser.parse_args()
    seasons = [
        Season(release, seed, given.scale, given.weeks, given.refit_days, given.family, given.effort)
        for release, seed in product(given.releases, given.seeds)
    ]
    show_machine()
    spread = map if given.workers == 1 else loky.get_reusable_executor(given.workers, env=ONE_THREAD).map
    report(list(spread(run, seasons)))


if __name__ == "__main__":
    main()
