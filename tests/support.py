"""Small data and shortcuts that many tests use."""

import gc
import json
import logging
import os
import signal
import subprocess
import sys
from contextlib import chdir, contextmanager
from datetime import datetime, timedelta
from pathlib import Path
from unittest.mock import patch

import numpy as np
import polars as pl
import pytest
from typer.testing import CliRunner

from shipcast.cli import main
from shipcast.forecast.store import load_oracle
from shipcast.forecast.training.hyperparameters import default_config
from shipcast.forecast.training.trainer import Trainer
from shipcast.history.parcels import to_columns
from shipcast.history.workspace import Workspace
from shipcast.ingest.dataset import read_dataset, read_file, read_frame
from shipcast.jobs import run_here
from shipcast.network.orders import to_orders
from shipcast.network.state import NetworkState
from shipcast.routing.loading import load_network
from shipcast.routing.router import Router
from shipcast.settings import Routing, Settings, load_settings
from shipcast.tables.schema import ORDERS, TO_FORECAST

ROOT = Path(__file__).parents[1]
CASES = ROOT / "tests" / "cases"
BIN = Path(sys.executable).parent
START = datetime(2026, 3, 2, 9)


def real_data(name):
    path = Path(os.environ.get("SHIPCAST_REAL_DATA", "/nowhere")) / name
    if not path.exists():
        pytest.skip(f"needs {name} under SHIPCAST_REAL_DATA")
    return path.resolve()


def shipcast(*arguments, env=None, status=0, cwd=None):
    """Runs the command in this process, and checks its exit status and that it shows no traceback."""
    command = ["shipcast", *map(str, arguments)]
    with (
        _process_state_kept(),
        chdir(cwd or Path.cwd()),
        patch.object(sys, "argv", command),
        CliRunner().isolation(env=env) as (stdout, stderr, _),
    ):
        returncode = _exit_status_of_main()
        sys.stdout.flush()
        sys.stderr.flush()
        done = subprocess.CompletedProcess(command, returncode, stdout.getvalue().decode(), stderr.getvalue().decode())
    return _checked(done, status)


def shipcast_process(*arguments, env=None, status=0, cwd=None):
    """As `shipcast`, but in a process of its own. That takes seconds, so it is for tests of the process itself."""
    done = subprocess.run(
        [BIN / "shipcast", *map(str, arguments)],
        capture_output=True,
        text=True,
        env=process_environment(env or {}),
        cwd=cwd,
        timeout=900,
    )
    return _checked(done, status)


def process_environment(env):
    """The environment of a user's shell with `env` added. What this process has set for its own imports is left out."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(("PREFECT_", "MLFLOW_"))}
    return inherited | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"} | env


def _checked(done, status):
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def _exit_status_of_main():
    """Calls the command's entry point, and handles its exit as Python does."""
    try:
        main()
    except SystemExit as ending:
        if isinstance(ending.code, str):
            print(ending.code, file=sys.stderr)
            return 1
        return ending.code or 0
    return 0


@contextmanager
def _process_state_kept():
    """Keeps a command from leaving its mark on the environment, the log, signals and the garbage collector."""
    log = logging.getLogger("shipcast")
    level = log.level
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)}
    try:
        with (
            patch.dict(os.environ),
            patch.object(log, "handlers", []),
            patch.object(log, "propagate", log.propagate),
            patch.object(gc, "freeze"),
        ):
            yield
    finally:
        log.setLevel(level)
        for number, handler in handlers.items():
            signal.signal(number, handler)


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]


def write_tables(folder, **tables):
    """Each table as CSV text, in which a line's indentation does not count."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in tables.items():
        (folder / f"{name}.csv").write_text("\n".join(line.strip() for line in text.strip().splitlines()) + "\n")
    return folder


def history(deviations, carrier="ground", days=60, lead=4, **columns):
    """Shipments spread evenly over `days`, with the given deviations."""
    count = len(deviations)
    ordered = [START + timedelta(days=days * at // count, minutes=at % 400) for at in range(count)]
    frame = pl.DataFrame({"order_id": [f"{carrier}-{at}" for at in range(count)], "ordered_at": ordered})
    frame = frame.with_columns(
        pl.Series(name, np.broadcast_to(values, count).tolist()) for name, values in columns.items()
    )
    lead, deviation = (pl.duration(days=pl.lit(pl.Series(np.broadcast_to(each, count)))) for each in (lead, deviations))
    return frame.with_columns(
        carrier=pl.lit(carrier),
        promised_date=(pl.col("ordered_at") + lead).dt.date(),
        delivered_at=pl.col("ordered_at") + lead + deviation,
    )


def workspace_of(shipments, folder, settings=None, as_of=None):
    folder.mkdir(parents=True, exist_ok=True)
    shipments.write_parquet(folder / "shipments.parquet")
    return Workspace.create(
        folder, read_dataset(folder, settings or Settings(), as_of).tables, folder / "cache", settings
    )


def train(shipments, folder, families=("blend", "hazard", "classifier", "forest"), settings=None, as_of=None):
    """Oracles at their default parameters."""
    trainer = Trainer.on(workspace_of(shipments, folder, settings, as_of), settings or Settings())
    return {
        name: load_oracle(file)
        for name, file in trainer.fit(run_here, {"": default_config()}, families).oracles.items()
    }


def network_of(folder, settings=None):
    return load_network(folder, settings or Settings()).network


def route(network, orders, oracle=None, independent=False, state=None, **routing):
    """The plans for resolved orders."""
    decisions = Router(oracle, Routing(**routing)).route(
        orders, state or NetworkState(network), independent=independent
    )
    return [decision.plan for decision in decisions]


def small_demand_samples():
    """While this is entered, looking ahead stands for a day by 300 orders, which is still more than a tiny day has."""
    return patch("shipcast.routing.look_ahead.history.SAMPLE", 300)


def plans_in_turn(folder, method="greedy"):
    """The plans for the orders in `folder`, as `route` makes them."""
    settings = load_settings(None, folder)
    network = network_of(folder, settings)
    lines = read_file(folder, ORDERS, settings.model_copy(update={"country": network.home_country}))
    return route(network, to_orders(lines.frame), method=method)


def forecast(oracle, rows, view="contextual"):
    return oracle.forecast(to_columns(read_frame(rows, TO_FORECAST, oracle.preprocessing.reading).kept), view)


class ByColumns:
    """An oracle that the router cannot tell from any other forecaster, and so asks in the columns of `shipments`."""

    def __init__(self, oracle):
        self.forecast, self.own_features = oracle.forecast, oracle.own_features
        self.ignores_promise = oracle.ignores_promise
