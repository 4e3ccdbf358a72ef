"""The commands and settings of infra/compose.yaml as plain processes, with its hosts and ports moved to loopback."""

import re
import secrets
import shutil
import subprocess
import sysconfig
import warnings
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime, timedelta
from functools import partialmethod
from pathlib import Path
from uuid import uuid4

import httpx
import pytest
import yaml
from prefect.client.orchestration import SyncPrefectClient
from prefect.settings import temporary_settings

from shipcast.compiling.cache import cache_folders
from shipcast.local import heartbeats, recovery
from shipcast.local.processes import STOP_SECONDS
from shipcast.local.stack import POOL
from shipcast.paths import home_id
from tests.support import ROOT
from tests.system.alerts import alerts
from tests.system.postgres import running_postgres
from tests.system.relay import relay
from tests.system.servers import HTTP, LIGHTER, answers, free_port, light_copy, running, until
from tests.system.test_service import ORDER

COMPOSE = (ROOT / "infra" / "compose.yaml").read_text()
SERVICES = yaml.safe_load(COMPOSE)["services"]
PROXY = "https://mlflow.example.com"
HEARTBEAT = "prefect.flow-run.heartbeat"


def test_one_service_builds_the_image():
    assert sum("build" in service for service in SERVICES.values()) == 1


def test_no_secret_has_a_default():
    example = dict(
        line.split("=") for line in (ROOT / "infra" / "env.example").read_text().splitlines() if line[0] != "#"
    )
    assert set(example.values()) == {""}
    assert set(re.findall(r"\$\{(\w+)(..)", COMPOSE)) == {(name, ":?") for name in example}


def test_compiled_code_outlasts_a_container():
    (folder,) = re.findall(r"NUMBA_CACHE_DIR=(\S+)", (ROOT / "infra" / "Dockerfile").read_text())
    for name in ("worker", "service"):
        volumes = [each.partition(":")[2] for each in SERVICES[name]["volumes"] if isinstance(each, str)]
        assert any(Path(folder).is_relative_to(volume) for volume in volumes), name


def test_the_worker_has_time_to_stop_its_children_and_then_to_kill_them():
    assert int(SERVICES["worker"]["stop_grace_period"].removesuffix("s")) > 2 * STOP_SECONDS


def test_the_tables_are_a_folder_of_the_host_that_must_exist():
    for name in ("worker", "service"):
        tables = SERVICES[name]["volumes"][-1]
        assert (tables["target"], tables["type"], tables["bind"]) == ("/data", "bind", {"create_host_path": False})


def as_another_user(*writable):
    """Returns the prefix for a command that runs as `nobody`, who can write only to `writable`.

    That user keeps the right to read everything, as Python and the checkout may be in root's private folder.
    """
    reading = "--securebits=+no_setuid_fixup --inh-caps=+dac_read_search --ambient-caps=+dac_read_search"
    prefix = ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups", *reading.split()]
    if not shutil.which("setpriv") or subprocess.run([*prefix, "true"], capture_output=True).returncode:
        warnings.warn("Only root can change user, so the services run with a writable install.", stacklevel=1)
        return []
    for path in writable:
        path.chmod(0o777)
    for folder in (ROOT, ROOT / "src" / "shipcast", sysconfig.get_path("purelib")):
        assert subprocess.run([*prefix, "test", "-w", folder]).returncode == 1
    return prefix


@contextmanager
def postgres(port, environment):
    with running_postgres(port, environment["POSTGRES_USER"], environment["POSTGRES_PASSWORD"]) as server:
        server.execute(f"create database {environment['POSTGRES_USER']}")
        server.execute((ROOT / "infra" / "databases.sql").read_text())
        yield


class Compose:
    """The file's services with made-up secrets, free ports, and folders for volumes."""

    def __init__(self, folder, data, env, user, processes):
        self.folder, self.data, self.env, self.user, self.processes = folder, data, env, user, processes
        self.secrets = {name: secrets.token_hex(16) for name in re.findall(r"\$\{(\w+)", COMPOSE)}
        self.ports = {port: free_port() for port in (5432, 5000, 4200, 8000)}
        text = re.sub(r"\b(5432|5000|4200|8000)\b", lambda match: str(self.ports[int(match[1])]), COMPOSE)
        text = re.sub(r"\$\{(\w+)[^}]*\}", lambda match: self.secrets[match[1]], text)
        text = re.sub(r"(?<=[/@])(postgres|mlflow|prefect)(?=:\d)|0\.0\.0\.0", "127.0.0.1", text)
        self.services = yaml.safe_load(text)["services"]
        self.mlflow, self.prefect, self.service = (
            f"http://127.0.0.1:{self.ports[each]}" for each in (5000, 4200, 8000)
        )
        self.prefect_login = f"shipcast:{self.secrets['PREFECT_PASSWORD']}"
        self.running = {}

    def start(self, name):
        volumes = {"/data": self.data, "/state": self.folder / name, "/artifacts": self.folder / "artifacts"}
        volumes["/state/ui"] = self.folder / name / "ui"
        described = self.services[name]
        lines = (ROOT / "infra" / described["env_file"]).read_text().splitlines() if "env_file" in described else []
        env = dict(line.split("=") for line in lines if line[0] != "#") | described["environment"]
        env = {key: str(volumes.get(value, value)) for key, value in env.items()}
        command = [*self.user, *(volumes.get(part, part) for part in described["command"])]
        process = running(command, self.env | env, self.folder / f"{name}.log", ROOT)
        self.running[name] = self.processes.enter_context(process)

    def wait_until_healthy(self, name):
        """Waits for the address that the service's health check asks."""
        (address,) = re.findall(r"http://[^']+", self.services[name]["healthcheck"]["test"][-1])
        self.running[name].wait_for(lambda: answers(address))

    def api(self, path, body=None):
        """Calls Prefect."""
        method, login = "GET" if body is None else "POST", tuple(self.prefect_login.split(":"))
        answer = HTTP.request(method, f"{self.prefect}/api/{path}", json=body, auth=login)
        return answer.raise_for_status().json() if answer.content or answer.is_error else None

    def state_of(self, run):
        return self.api(f"flow_runs/{run['id']}")["state_type"]

    def new_run(self, deployment, **fields):
        deployment_id = self.api(f"deployments/name/{deployment}")["id"]
        return self.api(f"deployments/{deployment_id}/create_flow_run", fields)

    def in_this_process(self):
        return temporary_settings({"api.url": f"{self.prefect}/api", "api.auth_string": self.prefect_login})

    def ask_service(self, path, order=None):
        method, token = (
            "GET" if order is None else "POST",
            {"Authorization": f"Bearer {self.secrets['SHIPCAST_TOKEN']}"},
        )
        return httpx.request(method, f"{self.service}{path}", json=order, headers=token, timeout=60)


@pytest.fixture(scope="module")
def compose(retailer, watched, connections, tmp_path_factory):
    """The running stack. The worker's connection to MLflow is cut once, as it uploads a backtest."""
    folder = tmp_path_factory.mktemp("compose")
    # The services read the code that is compiled already, as they would from their volumes after a first start.
    image = {"HOME": str(folder), "NUMBA_CACHE_DIR": str(cache_folders()[0].parent)}
    with ExitStack() as processes:
        user = as_another_user(folder, connections)
        compose = Compose(folder, light_copy(retailer, folder / "data", LIGHTER), watched | image, user, processes)
        relay_port, compose.was_cut = processes.enter_context(relay(compose.ports[5000], b"backtest.json"))
        mlflow = compose.services["mlflow"]["environment"]
        mlflow["MLFLOW_SERVER_CORS_ALLOWED_ORIGINS"] += f",{PROXY}"
        mlflow["MLFLOW_SERVER_ALLOWED_HOSTS"] += f",127.0.0.1:{relay_port}"
        compose.services["worker"]["environment"] |= {
            "MLFLOW_TRACKING_URI": f"http://127.0.0.1:{relay_port}",
            "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0",  # This leaves it to the step to try again.
            "PREFECT_WORKER_QUERY_SECONDS": "1",
        }
        processes.enter_context(postgres(compose.ports[5432], compose.services["postgres"]["environment"]))
        for name in ("mlflow", "prefect"):
            compose.start(name)
        for name in ("mlflow", "prefect"):
            compose.wait_until_healthy(name)
        for name in ("worker", "service"):
            compose.start(name)
        compose.running["worker"].wait_for("Ctrl-C stops")
        compose.wait_until_healthy("service")
        yield compose
        assert compose.running["worker"].interrupt() == (0, [])


@pytest.fixture(scope="module")
def weekly_run(compose):
    """The first weekly run, once it has ended. Until then the service has no model."""
    assert compose.ask_service("/route", ORDER).status_code == 503
    run = compose.new_run("retrain/weekly")
    until(
        lambda: compose.state_of(run) in ("COMPLETED", "FAILED", "CRASHED"),
        what=(compose.folder / "worker/logs/prefect-worker.log").read_text,
        pause=1,
    )
    return run


def test_the_servers_refuse_strangers_and_other_origins(compose):
    for address in (
        f"{compose.mlflow}/api/2.0/mlflow/registered-models/search",
        f"{compose.prefect}/api/admin/version",
        f"{compose.service}/metrics",
    ):
        assert httpx.get(address).status_code == 401
    assert httpx.get(compose.prefect, follow_redirects=True).status_code == 200
    assert list((compose.folder / "prefect" / "ui").rglob("index.html"))
    for origin, status in ((PROXY, 200), ("https://other.example.com", 403)):
        search = httpx.post(
            f"{compose.mlflow}/ajax-api/2.0/mlflow/runs/search",
            json={"experiment_ids": ["0"]},
            headers={"Origin": origin},
            auth=("shipcast", compose.secrets["MLFLOW_PASSWORD"]),
            timeout=30,
        )
        assert search.status_code == status


def test_a_worker_finds_its_own_runs_on_every_page(compose, tmp_path, monkeypatch):
    monkeypatch.setenv("SHIPCAST_HOME", str(tmp_path))
    monkeypatch.setattr(SyncPrefectClient, "read_flow_runs", partialmethod(SyncPrefectClient.read_flow_runs, limit=2))
    taken = {"state": {"type": "RUNNING"}, "labels": {"prefect.worker.name": home_id()}}
    own = [compose.new_run("validate/on-demand", **taken) for _ in range(5)]
    compose.new_run("validate/on-demand", state=taken["state"], labels={"prefect.worker.name": "another"})
    compose.api("flow_runs/", {"flow_id": own[0]["flow_id"], **taken})  # This one is in no work pool.
    with compose.in_this_process():
        recovery.mark_runs_of_worker(POOL)
    assert {marker.stem for marker in (tmp_path / "locks" / "runs").iterdir()} == {run["id"] for run in own}


def test_a_run_whose_heartbeats_stop_crashes_and_sends_the_alert(compose, weekly_run):
    """The weekly run's real heartbeat is sent again for other runs, and the silence is cut to Prefect's least."""
    (automation,) = compose.api("automations/filter", {})
    assert automation["trigger"]["within"] == heartbeats.SILENCE.total_seconds()
    of_the_run = {"event": {"name": [HEARTBEAT]}, "resource": {"id": [f"prefect.flow-run.{weekly_run['id']}"]}}
    heartbeat = until(lambda: compose.api("events/filter", {"filter": of_the_run})["events"])[0]
    with compose.in_this_process():
        heartbeats.crash_silent_runs(POOL, timedelta(seconds=10))
    assert [each["id"] for each in compose.api("automations/filter", {})] == [automation["id"]]

    def beat(run, related):
        event = {"id": str(uuid4()), "event": HEARTBEAT, "occurred": datetime.now(UTC).isoformat(), "related": related}
        compose.api("events", [event | {"resource": {"prefect.resource.id": f"prefect.flow-run.{run['id']}"}}])

    with alerts(compose) as sent:
        finished, lost = (compose.new_run("retrain/weekly", state={"type": "RUNNING"}) for _ in range(2))
        foreign = compose.api("flow_runs/", {"flow_id": lost["flow_id"], "state": {"type": "RUNNING"}})
        beat(foreign, [])
        beat(finished, heartbeat["related"])
        compose.api(f"flow_runs/{finished['id']}/set_state", {"state": {"type": "COMPLETED"}})
        beat(lost, heartbeat["related"])
        until(lambda: sent("Crashed", lost["name"], "heartbeats"))
    assert [compose.state_of(run) for run in (lost, finished, foreign)] == ["CRASHED", "COMPLETED", "RUNNING"]


def test_the_stack_trains_and_serves_and_outlasts_the_loss_of_mlflow(compose, weekly_run):
    assert compose.was_cut.is_set()
    assert compose.state_of(weekly_run) == "COMPLETED"
    until(lambda: compose.ask_service("/route", ORDER).json().get("model_version") == "1")
    assert list((compose.folder / "artifacts").rglob("oracle.zip"))
    reserved = compose.ask_service("/route", ORDER | {"reserve": True}).json()

    # Without MLflow the service goes on, and even starts again.
    compose.running["mlflow"].kill()
    assert compose.ask_service("/route", ORDER).json()["model_version"] == "1"
    compose.running["service"].kill()
    compose.start("service")
    compose.wait_until_healthy("service")
    assert compose.ask_service("/health").json()["stale"] == ["model"]
    assert compose.ask_service(f"/orders/{ORDER['order_id']}").json()["parcels"] == reserved["parcels"] != []
    assert compose.ask_service("/route", ORDER).json()["model_version"] == "1"
