import json
import os
from pathlib import Path

import pytest

from shipcast.jobs import run_here
from tests.system.servers import FIRST_CUT, Stack, free_port, light_copy, until
from tests.system.sites import Site, without_worker_processes
from tests.system.watch.sitecustomize import record_connections

WATCH = Path(__file__).with_name("watch")


@pytest.fixture(scope="session")
def connections(tmp_path_factory):
    """The log of what the tests' child processes connect to."""
    log = tmp_path_factory.mktemp("connections") / "log"
    log.touch()
    return log


@pytest.fixture(scope="session")
def own_connections(connections):
    """The log of what this process connects to, since most commands run in it."""
    log = connections.with_name("own")
    log.touch()
    record_connections(log)
    return log


@pytest.fixture(scope="session")
def watched(connections, own_connections):
    """The environment under which a process's connections are recorded."""
    paths = filter(None, (str(WATCH), os.environ.get("PYTHONPATH")))
    return {"PYTHONPATH": os.pathsep.join(paths), "CONNECTIONS_LOG": str(connections)}


@pytest.fixture(autouse=True)
def nothing_calls_home(watched, connections, own_connections):
    yield
    strangers = set()
    for log in (connections, own_connections):
        addresses = set(log.read_text().splitlines())
        log.write_text("loopback\n" if "loopback" in addresses else "")
        strangers |= addresses - {"loopback"}
    assert not strangers


@pytest.fixture(scope="session")
def stack(retailer, watched, with_mlflow_tables, tmp_path_factory):
    """One `shipcast up` for all tests. The test that is marked `last` stops it."""
    folder = tmp_path_factory.mktemp("up")
    stack = Stack(
        with_mlflow_tables(folder / "home"), light_copy(retailer, folder / "data"), free_port(), free_port(), watched
    )
    with stack.up(folder / "up.log"):
        yield stack


@pytest.fixture(scope="session")
def new_site(stack, watched, with_mlflow_tables, tmp_path_factory):
    def make(home=None):
        home = home or with_mlflow_tables(tmp_path_factory.mktemp("home"))
        return Site(home, watched | {"PREFECT_API_URL": f"{stack.prefect}/api"})

    return make


@pytest.fixture
def site(new_site, monkeypatch):
    """A new site that this process works in, and whose tasks run their jobs themselves."""
    for module in ("registry", "training"):
        monkeypatch.setattr(f"shipcast.tasks.{module}.run_jobs", run_here)
    site = new_site()
    with site.entered():
        yield site


@pytest.fixture(scope="session")
def triggered_run(stack, tmp_path_factory):
    """Prefect's record of the stack's first weekly run, on two workers, once it has completed."""
    config = tmp_path_factory.mktemp("first-week") / "config.yaml"
    config.write_text("compute: {workers: 2}")
    started = stack.start_run("retrain/weekly", as_of=FIRST_CUT, config=str(config))
    run = until(lambda: stack.finished(id={"any_": [started["id"]]}), pause=1)
    assert run["state_type"] == "COMPLETED", run["state"]["message"]
    return run


@pytest.fixture(scope="session")
def first_week(triggered_run, new_site, stack, tmp_path_factory):
    """A site with what that run left, and its version with its backtest. Work on a copy of the site."""
    site = new_site(stack.home).copy_to(tmp_path_factory.mktemp("first-week-site") / "home")
    (version,) = site.json("models", "list")
    backtest = site.home / "reports" / version["run_id"] / "backtest.json"
    return site, version | {"backtest": json.loads(backtest.read_text())}


@pytest.fixture(scope="session")
def two_weeks(first_week, stack, tmp_path_factory):
    """A site after two weekly runs, the first version and the second result. Leave version 2 the champion."""
    site = first_week[0].copy_to(tmp_path_factory.mktemp("two-weeks") / "home")
    with without_worker_processes():
        return site, first_week[1], site.json("retrain", stack.data)
