import json
import os
from dataclasses import dataclass
from pathlib import Path

import pytest

from tests.support import BIN, shipcast_process
from tests.system.servers import Stack, free_port, light_copy, running


@pytest.fixture(scope="session")
def connections(tmp_path_factory):
    return tmp_path_factory.mktemp("connections") / "log"


@pytest.fixture(scope="session")
def watched(connections):
    """The environment under which a process's connections are recorded."""
    connections.touch()
    paths = filter(None, (str(Path(__file__).with_name("watch")), os.environ.get("PYTHONPATH")))
    return {"PYTHONPATH": os.pathsep.join(paths), "CONNECTIONS_LOG": str(connections)}


@pytest.fixture(autouse=True)
def nothing_calls_home(watched, connections):
    yield
    strangers = set(connections.read_text().splitlines()) - {"loopback"}
    connections.write_text("loopback\n" * ("loopback" in connections.read_text()))
    assert not strangers


@pytest.fixture(scope="session")
def stack(retailer, watched, tmp_path_factory):
    """One `shipcast up` for all tests. It must stop cleanly on Ctrl-C."""
    folder, ports = tmp_path_factory.mktemp("up"), (free_port(), free_port())
    data, home = light_copy(retailer, folder / "data"), folder / "home"
    command = [BIN / "shipcast", "up", "--data", data, "--prefect-port", ports[0], "--mlflow-port", ports[1]]
    quick = {
        "PREFECT_WORKER_QUERY_SECONDS": "1",
        "PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS": "3",
    }
    with running(command, watched | quick | {"SHIPCAST_HOME": str(home)}, folder / "up.log", folder) as up:
        up.wait_for("Ctrl-C stops")
        assert f"Runs     http://127.0.0.1:{ports[1]}/#/experiments/1/runs?workflowType=machine_learning\n" in up.output
        yield Stack(home, data, *(f"http://127.0.0.1:{port}" for port in ports))
        assert up.interrupt() == (0, [])
        assert not (home / "servers.json").exists()


@dataclass
class Site:
    """A SHIPCAST_HOME of its own, with the shared Prefect server."""

    home: Path
    env: dict

    @property
    def uri(self):
        return f"sqlite:///{self.home}/mlflow.db"

    def run(self, *arguments, status=0):
        return shipcast_process(*arguments, env=self.env, status=status)

    def json(self, *arguments):
        return json.loads(self.run(*arguments, "--json").stdout)

    def aliases(self):
        return {alias: row["version"] for row in self.json("models", "list") for alias in row["aliases"]}


@pytest.fixture(scope="session")
def new_site(stack, watched, tmp_path_factory):
    def make():
        home = tmp_path_factory.mktemp("home")
        return Site(home, watched | {"SHIPCAST_HOME": str(home), "PREFECT_API_URL": f"{stack.prefect}/api"})

    return make


@pytest.fixture(scope="session")
def two_weeks(new_site, stack):
    """A site after two weekly runs, and their results. Leave version 2 the champion."""
    site = new_site()
    return site, site.json("retrain", stack.data, "--as-of", "2026-08-24"), site.json("retrain", stack.data)
