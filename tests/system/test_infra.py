"""The commands and settings of infra/compose.yaml as plain processes, with its hosts and ports moved to loopback."""

import os
import re
import secrets
import shutil
import subprocess
import sysconfig
import tempfile
import warnings
from contextlib import ExitStack, contextmanager
from pathlib import Path

import httpx
import pytest
import yaml

from shipcast.endpoints import answers
from tests.support import ROOT
from tests.system.servers import free_port, light_copy, running, until
from tests.system.test_service import ORDER

COMPOSE = (ROOT / "infra" / "compose.yaml").read_text()
PROXY = "https://mlflow.example.com"


def test_one_service_builds_the_image():
    assert sum("build" in service for service in yaml.safe_load(COMPOSE)["services"].values()) == 1


def test_no_secret_has_a_default():
    example = dict(
        line.split("=") for line in (ROOT / "infra" / "env.example").read_text().splitlines() if line[0] != "#"
    )
    assert set(example.values()) == {""}
    assert set(re.findall(r"\$\{(\w+)(..)", COMPOSE)) == {(name, ":?") for name in example}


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
    binaries = max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None) or pytest.skip("needs PostgreSQL")
    pytest.importorskip("psycopg2")
    user, password = environment["POSTGRES_USER"], environment["POSTGRES_PASSWORD"]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o777)

        def run(name, *arguments, text=None):
            owner = "postgres" if os.geteuid() == 0 else None  # PostgreSQL refuses to run as root
            command = [binaries.with_name(name), *map(str, arguments)]
            subprocess.run(
                command,
                check=True,
                user=owner,
                cwd=folder,
                env={"PGPASSWORD": password},
                input=text,
                text=True,
                stdout=subprocess.DEVNULL,
            )

        Path(folder, "password").write_text(password)
        run(
            "initdb",
            "-D",
            "db",
            "-U",
            user,
            "--pwfile",
            "password",
            "--auth",
            "scram-sha-256",
            "-E",
            "UTF8",
            "--no-sync",
        )
        run("pg_ctl", "-D", "db", "-l", "log", "-o", f"-p {port} -h 127.0.0.1 -k {folder} -F", "start")
        try:
            run(
                "psql",
                "-h",
                "127.0.0.1",
                "-p",
                port,
                "-U",
                user,
                "postgres",
                text=(ROOT / "infra" / "databases.sql").read_text(),
            )
            yield
        finally:
            run("pg_ctl", "-D", "db", "-m", "immediate", "stop")


def test_the_shared_stack_trains_serves_and_outlasts_an_mlflow_outage(retailer, watched, connections, tmp_path):
    values = {name: secrets.token_hex(16) for name in re.findall(r"\$\{(\w+)", COMPOSE)}
    ports = {port: free_port() for port in ("5432", "5000", "4200", "8000")}
    text = re.sub(
        r"\$\{(\w+)[^}]*\}",
        lambda match: values[match[1]],
        re.sub(r"\b(5432|5000|4200|8000)\b", lambda match: str(ports[match[1]]), COMPOSE),
    )
    services = yaml.safe_load(re.sub(r"(?<=[/@])(postgres|mlflow|prefect)(?=:\d)|0\.0\.0\.0", "127.0.0.1", text))[
        "services"
    ]
    mlflow, prefect, service = (f"http://127.0.0.1:{ports[port]}" for port in ("5000", "4200", "8000"))
    services["mlflow"]["environment"]["MLFLOW_SERVER_CORS_ALLOWED_ORIGINS"] += f",{PROXY}"
    data = light_copy(retailer, tmp_path / "data")
    user = as_another_user(tmp_path, connections)
    image = {"HOME": str(tmp_path), "NUMBA_CACHE_DIR": str(tmp_path / ".numba")}

    def start(name):
        volumes = {"/data": data, "/state": tmp_path / name, "/artifacts": tmp_path / "artifacts"}
        volumes["/state/ui"] = tmp_path / name / "ui"
        described = services[name]
        lines = (ROOT / "infra" / described["env_file"]).read_text().splitlines() if "env_file" in described else []
        env = dict(line.split("=") for line in lines if line[0] != "#") | described["environment"]
        env = {key: str(volumes.get(value, value)) for key, value in env.items()} | {
            "PREFECT_WORKER_QUERY_SECONDS": "1"
        }
        command = [*user, *(volumes.get(part, part) for part in described["command"])]
        return stack.enter_context(running(command, watched | image | env, tmp_path / f"{name}.log", ROOT))

    with ExitStack() as stack:
        stack.enter_context(postgres(ports["5432"], services["postgres"]["environment"]))
        tracking, orchestration = start("mlflow"), start("prefect")
        tracking.wait_for(lambda: answers(f"{mlflow}/health"))
        orchestration.wait_for(lambda: answers(f"{prefect}/api/health"))
        worker, serving = start("worker"), start("service")
        worker.wait_for("Ctrl-C stops")
        serving.wait_for(lambda: answers(f"{service}/health"))
        for address in (
            f"{mlflow}/api/2.0/mlflow/registered-models/search",
            f"{prefect}/api/admin/version",
            f"{service}/metrics",
        ):
            assert httpx.get(address).status_code == 401
        assert httpx.get(prefect, follow_redirects=True).status_code == 200
        assert list((tmp_path / "prefect" / "ui").rglob("index.html"))
        for origin, status in ((PROXY, 200), ("https://other.example.com", 403)):
            search = httpx.post(
                f"{mlflow}/ajax-api/2.0/mlflow/runs/search",
                json={"experiment_ids": ["0"]},
                headers={"Origin": origin},
                auth=("shipcast", values["MLFLOW_PASSWORD"]),
                timeout=30,
            )
            assert search.status_code == status

        api = stack.enter_context(
            httpx.Client(base_url=f"{prefect}/api", auth=("shipcast", values["PREFECT_PASSWORD"]), timeout=30)
        )
        orders = stack.enter_context(
            httpx.Client(base_url=service, headers={"Authorization": f"Bearer {values['SHIPCAST_TOKEN']}"}, timeout=60)
        )
        assert orders.post("/route", json=ORDER).status_code == 503
        weekly = api.get("deployments/name/retrain/weekly").json()["id"]
        run = api.post(f"deployments/{weekly}/create_flow_run", json={}).json()["id"]

        # MLflow goes away as the backtest is about to be logged, and comes back.
        until(
            lambda: list((tmp_path / "worker").glob("cache/*/backtest-*.zip")),
            what=lambda: (tmp_path / "worker/logs/prefect-worker.log").read_text(),
        )
        tracking.kill()
        until(lambda: list((tmp_path / "worker").glob("reports/*/backtest.json")))
        tracking = start("mlflow")
        until(lambda: api.get(f"flow_runs/{run}").json()["state_type"] in ("COMPLETED", "FAILED", "CRASHED"))
        assert api.get(f"flow_runs/{run}").json()["state_type"] == "COMPLETED"
        until(lambda: orders.post("/route", json=ORDER).json().get("model_version") == "1")
        assert list((tmp_path / "artifacts").rglob("oracle.zip"))

        # Without MLflow the service goes on, and even starts again.
        tracking.kill()
        assert orders.post("/route", json=ORDER).json()["model_version"] == "1"
        serving.kill()
        start("service").wait_for(lambda: answers(f"{service}/health"))
        assert orders.get("/health").json()["stale"] == ["model"]
        assert orders.post("/route", json=ORDER).json()["model_version"] == "1"
        assert worker.interrupt() == (0, [])
