"""Plays twenty weeks of a small synthetic retailer through the weekly deployment, with a fault in many of them.

Each week's export is written into the data folder of a real `shipcast up`, and the alerts go through the documented
automation to a receiver on loopback. The exit status is 1 if a check fails.
"""

import os
import re
import shutil
import sys
import time
from contextlib import ExitStack
from datetime import datetime, timedelta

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

CARRIER, DELAY_DAYS = "regional-1", 2
DISRUPTED = [cut for cut, kind in zip(CUTS, SCHEDULE, strict=True) if kind == "disruption"]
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


def export(history, cut, kind):
    """Returns the shipments as they are exported in one week."""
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

    def run_week(self, cut, kind):
        """Triggers the weekly deployment, and returns its flow run once that has ended."""
        if kind == "registry outage":
            self.mlflow.kill()
        weekly = self.stack.api("deployments/name/retrain/weekly")["id"]
        parameters = {} if kind in PAST_THE_CUT else {"as_of": str(cut)}
        path = f"flow_runs/{self.stack.api(f'deployments/{weekly}/create_flow_run', {'parameters': parameters})['id']}"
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
    true_late = true.late()
    if cut in DISRUPTED:
        true_late[own] = true.expect(true.days + DELAY_DAYS > 0)[own]
    return {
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
    history = faults.delayed(tables["shipments"], CARRIER, DISRUPTED[0] - timedelta(days=7), DISRUPTED[-1], DELAY_DAYS)

    with ExitStack() as cleanup:
        site = Site(folder, cleanup)
        site.start_mlflow()
        site.start_up()
        sent = cleanup.enter_context(alerts(site.stack))
        shipments = None
        for week, (cut, kind) in enumerate(zip(CUTS, SCHEDULE, strict=True), 1):
            shipments = shipments if kind == "same export" else export(history, cut, kind)
            shipments.write_parquet(data / "shipments.parquet")
            known, earlier_alerts, started = len(versions.versions()), len(sent()), time.monotonic()
            run = site.run_week(cut, kind)
            made = versions.versions()[: len(versions.versions()) - known]
            outcome = made[0].tags["decision"] if made else run["state_type"].lower()
            if outcome != "promoted":
                until(lambda seen=earlier_alerts: len(sent()) > seen, 120)
            artifacts = site.stack.api("artifacts/filter", {"artifacts": {"flow_run_id": {"any_": [run["id"]]}}})
            findings = "".join(each["data"] for each in artifacts if each["key"] == "validation")
            file, champion = files.fetch(CHAMPION)
            yield {
                "week": week,
                "cut": cut,
                "kind": kind,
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


def checks(weeks):
    def is_bad(week):
        limit = MAX_ERROR if week["cut"] < DISRUPTED[0] else MAX_ERROR_SINCE_DISRUPTION
        return abs(week["p_late"] - week["true"]) > limit

    def is_silently_lost(week):
        return week["outcome"] != "promoted" and set(week["alerts"]) <= {"shipcast.drift.detected"}

    def misses_disruption(week):
        return week["cut"] == DISRUPTED[0] and abs(week["carrier_p_late"] - week["carrier_true"]) > 0.1

    counted = {
        "Weeks in which a bad model served": (is_bad, 0),
        "Weeks lost without an alert": (is_silently_lost, 0),
        "Faults that the gate did not name": (lambda week: set(NAMED.get(week["kind"], ())) - set(week["named"]), 0),
        "Disruptions that missed the next champion by over 10 points": (misses_disruption, 0),
        "Clean weeks not promoted": (lambda week: week["kind"] == "clean" and week["outcome"] != "promoted", 1),
    }
    return [
        {"check": name, "count": sum(bool(test(week)) for week in weeks), "allowed": allowed}
        for name, (test, allowed) in counted.items()
    ]


def main():
    show_machine()
    folder = FOLDER / "weeks"
    shutil.rmtree(folder, ignore_errors=True)
    weeks = []
    for week in play(folder):
        print(f"Week {week['week']}, {week['kind']}: {week['outcome']}. {week['reason']}", file=sys.stderr, flush=True)
        weeks.append(week)
        keep("weeks", [each | {"cut": str(each["cut"])} for each in weeks])
    columns = [
        TextColumn("week", "week", "d"),
        TextColumn("kind", "what happens"),
        *(TextColumn(name, name) for name in ("outcome", "alerts", "champion")),
        TextColumn("p_late", "P(late)", ".1%"),
        TextColumn("true", "true", ".1%"),
        TextColumn("carrier_p_late", CARRIER, ".1%"),
        TextColumn("carrier_true", "true", ".1%"),
    ]
    shown = [week | {"alerts": ", ".join(name.partition(".")[2] for name in week["alerts"])} for week in weeks]
    show("Twenty weeks of the tiny synthetic retailer", columns, shown)
    results = checks(weeks)
    show("Checks", [TextColumn("check", "check"), *(TextColumn(n, n, "d") for n in ("count", "allowed"))], results)
    sys.exit(any(row["count"] > row["allowed"] for row in results))


if __name__ == "__main__":
    main()
