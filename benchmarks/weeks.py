"""Plays twenty weeks of a small synthetic retailer through the weekly and the daily deployment, with many faults.

A week ends with its Monday's `retrain`, and has a `refresh` on each day before. Its fault strikes on Thursday and again
on Monday. Each export is written into the data folder of a real `shipcast up`, and the alerts go through the documented
automation to a receiver on loopback. The exit status is 1 if a check fails.
"""

import os
import re
import shutil
import sys
import time
from collections import Counter
from contextlib import ExitStack, suppress
from datetime import datetime, timedelta
from functools import partial
from itertools import groupby

import numpy as np
import polars as pl

from benchmarks.common import FOLDER, SHIPCAST, keep, show, show_machine
from shipcast.endpoints import answers
from shipcast.forecast.store import load_oracle
from shipcast.history.parcels import enrich, to_columns, to_parcels
from shipcast.ingest.clean import hide_from
from shipcast.ingest.dataset import read_dataset
from shipcast.registry import files, versions
from shipcast.registry.names import CHAMPION
from shipcast.reporting.tables import TextColumn
from shipcast.settings import Settings
from shipcast.synthetic.generate import build
from shipcast.synthetic.scales import DAYS, FIRST_DAY
from tests import faults
from tests.system.alerts import alerts
from tests.system.servers import Stack, free_port, is_training, running, until

SCHEDULE = (
    *("clean", "clean", "future dates", "clean", "mid-day export", "tracking behind", "same export", "never scanned"),
    *("kill", "closed in bulk", "no deliveries", "registry outage", "collapse", "five faults at once", "clean"),
    *("clean", "disruption", "disruption", "clean", "clean"),
)
LAST_CUT = FIRST_DAY + timedelta(days=DAYS - 7)
"""One more week of orders follows, to judge the last champion on."""
CUTS = [LAST_CUT - timedelta(weeks=week) for week in reversed(range(len(SCHEDULE)))]

WEEKLY, DAILY = "retrain/weekly", "refresh/daily"

CARRIER, DELAY_DAYS = "regional-1", 2
DISRUPTED = [cut for cut, kind in zip(CUTS, SCHEDULE, strict=True) if kind == "disruption"]
DISRUPTION = (DISRUPTED[0] - timedelta(days=7), DISRUPTED[-1])
"""The first day whose orders are delayed, and the first whose orders no longer are."""
MAX_ERROR = 0.03
"""A model is bad if its mean P(late) for the coming week is further than this from the truth."""
MAX_ERROR_SINCE_DISRUPTION = 0.1

EVENT = re.compile(r"\b(?:shipcast\.\w+|prefect\.flow-run)\.\w+")
PAST_THE_CUT = {"future dates", "mid-day export", "five faults at once"}
"""The run's as-of date plays the clock, except in these weeks, where it would hide the fault."""
NAMED = {
    "future dates": ["future dates"],
    "mid-day export": ["partial day"],
    "tracking behind": ["tracking behind"],
    "never scanned": ["never scanned"],
    "closed in bulk": ["closed in bulk"],
    "five faults at once": ["future dates", "partial day", "tracking behind", "never scanned", "closed in bulk"],
    "same export": ["same export"],
    "no deliveries": ["no deliveries"],
    "collapse": ["collapse in rows", "collapse in deliveries"],
}
"""The checks of the gate that must name each fault."""


def calendar():
    """The week, the day, the deployment and the fault of each run."""
    for week, (cut, kind) in enumerate(zip(CUTS, SCHEDULE, strict=True), 1):
        for days_before in range(6 if week > 1 else 0, 0, -1):
            has_fault = days_before == 4 or kind in ("same export", "disruption")
            yield week, cut - timedelta(days_before), DAILY, kind if has_fault else "clean"
        yield week, cut, WEEKLY, kind


def export(history, cut, kind):
    """Returns the shipments as they are exported on one day."""
    together = kind == "five faults at once"
    rows = hide_from(history, cut)
    if kind == "mid-day export" or together:
        rows = faults.exported_at(history, datetime(cut.year, cut.month, cut.day, 14))
    if kind == "closed in bulk" or together:
        rows = faults.closed_in_bulk(rows, cut - timedelta(days=5))
    if kind == "never scanned" or together:
        rows = faults.never_scanned(rows)
    if kind == "tracking behind" or together:
        rows = faults.tracking_behind(rows, "national-ground-a", cut - timedelta(days=4))
    if kind == "future dates" or together:
        rows = faults.future_dates(rows, cut)
    if kind == "no deliveries":
        is_tracked = pl.col("ordered_at").dt.date() < cut - timedelta(weeks=3)
        rows = rows.with_columns(pl.when(is_tracked).then("delivered_at"))
    return rows.tail(rows.height // 5) if kind == "collapse" else rows


class Site:
    """`shipcast up` and an MLflow server, each of which can be killed and started again."""

    def __init__(self, folder, cleanup):
        self.folder, self.cleanup, self.ports = folder, cleanup, (free_port(), free_port())
        self.stack = Stack(folder / "home", folder / "data", *self.ports, {})
        os.environ.pop("PREFECT_API_URL", None)
        os.environ |= {"SHIPCAST_HOME": str(self.stack.home), "MLFLOW_TRACKING_URI": self.stack.mlflow}

    def _start(self, name, command, env):
        env = env | {"MLFLOW_TRACKING_URI": self.stack.mlflow}
        return self.cleanup.enter_context(running(command, env, self.folder / f"{name}.log", self.folder))

    def start_mlflow(self):
        command = [sys.executable, "-m", "mlflow", "server", "--port", self.ports[1], "--workers", 1]
        command += ["--backend-store-uri", "sqlite:///mlflow.db", "--artifacts-destination", "artifacts"]
        self.mlflow = self._start("mlflow", command, {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"})
        self.mlflow.wait_for(lambda: answers(f"{self.stack.mlflow}/health"))

    def start_up(self):
        command = [*SHIPCAST, "up", "--data", self.stack.data, "--prefect-port", self.ports[0]]
        self.up = self._start("up", command, {"PREFECT_WORKER_QUERY_SECONDS": "1"})
        self.up.wait_for("Ctrl-C stops")
        self.stack.pause_schedules()

    def run(self, deployment, cut, kind):
        """Triggers a deployment, and returns its flow run once that has ended."""
        if kind == "registry outage":
            self.mlflow.kill()
        number = self.stack.api(f"deployments/name/{deployment}")["id"]
        parameters = {} if kind in PAST_THE_CUT else {"as_of": str(cut)}
        path = f"flow_runs/{self.stack.api(f'deployments/{number}/create_flow_run', {'parameters': parameters})['id']}"
        if kind == "kill":  # Every process dies at once, as in a power cut.
            self.up.wait_for(lambda: is_training(self.up))
            self.up.kill()
            self.start_up()
        while (run := self.stack.api(path))["state_type"] not in ("COMPLETED", "FAILED", "CRASHED"):
            time.sleep(2)
        if kind == "registry outage":
            self.start_mlflow()
        return run


def judge(oracle, truth, parcels, cut):
    """Compares the champion's P(late) for the coming week with the truth, were the network to stay as at the cut."""
    coming = to_columns(parcels.filter(pl.col("ordered_at").dt.date().is_between(cut, cut + timedelta(days=6))))
    forecast, true = oracle.forecast(coming).deviations.late(), truth.forecast(coming).deviations
    own = coming["carrier"] == CARRIER
    calm = true.late()
    disrupted = np.where(own, true.expect(true.days + DELAY_DAYS > 0), calm)
    true_late = disrupted if DISRUPTION[0] < cut <= DISRUPTION[1] else calm
    error = abs(forecast.mean() - true_late.mean())
    if any(0 < (cut - change).days < 7 for change in DISRUPTION):  # Few of the parcels that it touches are due yet.
        error = max(calm.mean() - forecast.mean(), forecast.mean() - disrupted.mean(), 0.0)
    return {
        "error": error,
        "p_late": forecast.mean(),
        "true": true_late.mean(),
        "carrier_p_late": forecast[own].mean(),
        "carrier_true": true_late[own].mean(),
    }


def play(folder):
    tables, truth = build("tiny", 0, DAYS + 7 * len(SCHEDULE), calm=True)
    data = folder / "data"
    data.mkdir(parents=True)
    for name, frame in tables.items():
        frame.write_parquet(data / f"{name}.parquet")
    (data / "shipcast.yaml").write_text("synthetic: true\ntraining: {effort: quick}\n")
    read = read_dataset(data, Settings()).tables
    parcels = to_parcels(enrich(read["shipments"], read))
    history = faults.delayed(tables["shipments"], CARRIER, *DISRUPTION, DELAY_DAYS)

    with ExitStack() as cleanup:
        site = Site(folder, cleanup)
        site.start_mlflow()
        site.start_up()
        sent = cleanup.enter_context(alerts(site.stack))
        shipments = None
        for week, cut, deployment, kind in calendar():
            shipments = shipments if kind == "same export" else export(history, cut, kind)
            shipments.write_parquet(data / "shipments.parquet")
            known = max((version.number for version in versions.versions()), default=0)
            earlier_alerts, started = len(sent()), time.monotonic()
            run = site.run(deployment, cut, kind)
            made = [version for version in versions.versions() if version.number > known]
            outcome = made[0].tags["decision"] if made else run["state_type"].lower()
            if outcome != "promoted":
                with suppress(AssertionError):  # The checks count a missing alert.
                    until(lambda seen=earlier_alerts: len(sent()) > seen, 120)
            artifacts = site.stack.api("artifacts/filter", {"artifacts": {"flow_run_id": {"any_": [run["id"]]}}})
            findings = "".join(each["data"] for each in artifacts if each["key"] == "validation")
            file, champion = files.fetch(CHAMPION)
            yield {
                "week": week,
                "cut": cut,
                "deployment": deployment,
                "kind": kind,
                "state": run["state_type"],
                "versions": len(versions.versions()),
                "outcome": outcome,
                "reason": made[0].tags["reason"] if made else run["state"]["message"],
                "named": [name for name in sorted(set().union(*NAMED.values())) if f"({name})" in findings],
                "alerts": sorted(set(EVENT.findall(" ".join(sent()[earlier_alerts:])))),
                "champion": champion,
                "family": (oracle := load_oracle(file)).family,
                "seconds": time.monotonic() - started,
                **judge(oracle, truth, parcels, cut),
            }
        site.up.interrupt()


def checks(runs):
    def is_bad(run):
        return run["error"] > (MAX_ERROR if run["cut"] <= DISRUPTION[0] else MAX_ERROR_SINCE_DISRUPTION)

    def is_silently_lost(run):
        return run["outcome"] != "promoted" and set(run["alerts"]) <= {"shipcast.drift.detected"}

    def leaves_fault_unnamed(run):
        """The same export is no fault of a day's."""
        is_fault = run["deployment"] == WEEKLY or run["kind"] != "same export"
        return is_fault and set(NAMED.get(run["kind"], ())) - set(run["named"])

    def misses_disruption(run):
        return run["cut"] == DISRUPTED[0] and abs(run["carrier_p_late"] - run["carrier_true"]) > 0.1

    def is_needlessly_lost(run, deployment):
        return run["deployment"] == deployment and run["kind"] == "clean" and run["outcome"] != "promoted"

    counted = {
        "Days on which a bad model served": (is_bad, 0),
        "Days lost without an alert": (is_silently_lost, 0),
        "Runs that failed after their promotion": (
            lambda run: run["outcome"] == "promoted" and run["state"] != "COMPLETED",
            0,
        ),
        "Faults that the gate did not name": (leaves_fault_unnamed, 0),
        "Disruptions that missed the next Monday's champion by over 10 points": (misses_disruption, 0),
        "Clean weeks not promoted": (partial(is_needlessly_lost, deployment=WEEKLY), 1),
        "Clean days not promoted": (partial(is_needlessly_lost, deployment=DAILY), 4),
    }
    return [
        {"check": name, "count": sum(bool(test(run)) for run in runs), "allowed": allowed}
        for name, (test, allowed) in counted.items()
    ]


def as_week(runs):
    """A week's row: its Monday's run, with how its refreshes ended and its worst day."""
    *days, monday = runs
    outcomes = Counter(day["outcome"].replace("completed", "skipped") for day in days)
    return monday | {
        "refreshes": ", ".join(f"{count} {outcome}" for outcome, count in outcomes.most_common()),
        "alerts": ", ".join(sorted({name.partition(".")[2] for run in runs for name in run["alerts"]})),
        "error": max(run["error"] for run in runs),
    }


def main():
    show_machine()
    folder = FOLDER / "weeks"
    shutil.rmtree(folder, ignore_errors=True)
    done = []
    for run in play(folder):
        print("{cut}, {deployment}, {kind}: {outcome}. {reason}".format(**run), file=sys.stderr, flush=True)
        done.append(run)
        keep("weeks", [each | {"cut": str(each["cut"])} for each in done])
    columns = [
        TextColumn("week", "week", "d"),
        TextColumn("kind", "what happens"),
        TextColumn("refreshes", "refreshes"),
        TextColumn("outcome", "retraining"),
        TextColumn("alerts", "alerts"),
        TextColumn("p_late", "P(late)", ".1%"),
        TextColumn("true", "true", ".1%"),
        TextColumn("carrier_p_late", CARRIER, ".1%"),
        TextColumn("carrier_true", "true", ".1%"),
        TextColumn("error", "worst day's error", ".1%"),
    ]
    weeks = [as_week(list(runs)) for _, runs in groupby(done, lambda run: run["week"])]
    show("Twenty weeks of the tiny synthetic retailer", columns, weeks)
    results = checks(done)
    show("Checks", [TextColumn("check", "check"), *(TextColumn(n, n, "d") for n in ("count", "allowed"))], results)
    print(f"\nThe registry ends with {done[-1]['versions']} versions.")
    sys.exit(any(row["count"] > row["allowed"] for row in results))


if __name__ == "__main__":
    main()
