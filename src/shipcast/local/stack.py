"""`shipcast up`: runs the Prefect server, a Prefect worker and MLflow as child processes on loopback."""

import errno
import logging
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from importlib.resources import files
from pathlib import Path

import psutil
from filelock import FileLock, Timeout

from shipcast.endpoints import LocalServers, answers, mlflow_ui, prefect_ui, set_prefect_home, tracking_uri
from shipcast.errors import ShipcastError
from shipcast.local.processes import stop_at_exit, stop_tree
from shipcast.paths import home, home_id
from shipcast.settings import load_settings
from shipcast.urls import expanded

HOST = "127.0.0.1"
POOL = "shipcast"
START_SECONDS = 300
RECOVERY_SECONDS = 5
ALERT_SECONDS = 10
"""How long Prefect's server outlives a run that the shutdown interrupted, so that its automations can send alerts."""

_LEASES_ON_DISK = "prefect.server.concurrency.lease_storage.filesystem"
_STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]

log = logging.getLogger(__name__)


def require_free(host: str, port: int, flag: str) -> None:
    """Raises if the port cannot be opened. `flag` is the option that the error suggests for choosing another."""
    try:
        socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET).close()
    except OSError as error:
        cause = "it is already in use" if error.errno == errno.EADDRINUSE else error.strerror
        raise ShipcastError(
            f"Cannot listen on port {port} of {host}: {cause}. Free it, or choose another with {flag}."
        ) from error


class _Child:
    """A child process in its own process group, so that Ctrl-C reaches only the parent, which stops them in order."""

    def __init__(self, name: str, arguments: Sequence[str]) -> None:
        self.name = name
        self.log = home("logs") / f"{name.lower().replace(' ', '-')}.log"
        with self.log.open("ab") as output:
            self.process = subprocess.Popen(
                [sys.executable, "-m", *arguments],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                cwd=home(),
                start_new_session=True,
            )
        self._root = psutil.Process(self.process.pid)
        stop_at_exit(self.process.pid)

    def failure(self, what: str) -> ShipcastError:
        return ShipcastError(f"The {self.name} {what}. Its log is {self.log}.")

    def wait_until(self, ready: Callable[[], bool]) -> None:
        deadline = time.monotonic() + START_SECONDS
        while True:
            ended = self.process.poll() is not None
            if ready():
                return
            if ended or time.monotonic() > deadline:
                raise self.failure("failed")
            time.sleep(0.3)

    def stop(self) -> None:
        stop_tree(self._root)
        if sys.platform != "win32":
            with suppress(ProcessLookupError):  # If the child died first, only its group leads to its descendants.
                os.killpg(self.process.pid, signal.SIGKILL)
        self.process.poll()


def run_stack(data: Path | None, prefect_port: int, mlflow_port: int, deployments: Path | None) -> None:
    """Runs the servers and the worker until SIGINT, SIGTERM or SIGHUP.

    A server that the environment already names is used instead of starting a local one.
    """
    start_prefect = not os.environ.get("PREFECT_API_URL")
    start_mlflow = not tracking_uri().startswith("http")
    if start_prefect:
        require_free(HOST, prefect_port, "--prefect-port")
    if start_mlflow:
        require_free(HOST, mlflow_port, "--mlflow-port")
    if start_prefect and start_mlflow and prefect_port == mlflow_port:
        raise ShipcastError(
            f"Prefect and MLflow cannot share port {mlflow_port}. Change --prefect-port or --mlflow-port."
        )
    for path in (data, deployments):
        if path is not None and not path.exists():
            raise ShipcastError(f"{path} does not exist. Check the path.")

    servers = LocalServers(f"http://{HOST}:{prefect_port}", f"http://{HOST}:{mlflow_port}")
    tables = data or Path("data").resolve()
    _warn_of_unset_variables(tables)
    set_prefect_home()
    # Prefect copies its web page as it starts, by default into its own installation, which may be read-only.
    os.environ.setdefault("PREFECT_SERVER_UI_STATIC_DIRECTORY", str(home("prefect") / "ui"))
    os.environ.setdefault("PREFECT_SERVER_CONCURRENCY_LEASE_STORAGE", _LEASES_ON_DISK)
    os.environ |= {
        "SHIPCAST_HOME": str(home()),
        "SHIPCAST_DATA": str(tables),
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
    }
    api = os.environ["PREFECT_API_URL"] = os.environ.get("PREFECT_API_URL") or f"{servers.prefect}/api"
    with suppress(KeyboardInterrupt), _single_instance(), ExitStack() as stack:
        for name in _STOP_SIGNALS:
            signal.signal(name, _interrupt)
        children: list[_Child] = []

        def start(name: str, *arguments: str) -> _Child:
            log.info("Starting the %s", name)
            child = _Child(name, arguments)
            stack.callback(child.stop)
            return child

        servers.record()
        stack.callback(servers.forget)
        if start_prefect:
            children.append(
                start("Prefect server", "prefect", "server", "start", "--host", HOST, "--port", str(prefect_port))
            )
        if start_mlflow:
            children.append(start("MLflow server", "mlflow", "server", *_mlflow_arguments(mlflow_port)))
            children[-1].wait_until(lambda: answers(f"{servers.mlflow}/health"))
        if start_prefect:
            children[0].wait_until(lambda: answers(f"{api}/health"))

        from shipcast.local import heartbeats, recovery  # Prefect reads the environment above as it is imported.

        recovery.mark_runs_of_worker(POOL)
        recovery.end_lost_runs()
        stack.callback(_end_interrupted_runs, wait_for_alerts=start_prefect)
        # The worker makes its pool itself: `prefect work-pool create` would fetch from the internet.
        worker = start(
            "Prefect worker",
            "prefect",
            "worker",
            "start",
            "--pool",
            POOL,
            "--name",
            home_id(),
            "--type",
            "process",
            "--install-policy",
            "never",
        )
        stack.callback(recovery.mark_runs_of_worker, POOL)
        worker.wait_until(_pool_is_ready)
        file = deployments.resolve() if deployments else files("shipcast") / "flows" / "prefect.yaml"
        deploy = start("deployment", "prefect", "--no-prompt", "deploy", "--all", "--prefect-file", str(file))
        deploy.wait_until(lambda: deploy.process.poll() == 0)
        if not start_prefect:  # A server on this machine would be lost with it.
            heartbeats.crash_silent_runs(POOL)

        missing = "" if data else " (nothing is there yet; give --data)"
        print(
            f"Prefect  {prefect_ui()}\nMLflow   {mlflow_ui()}\nRuns     {_runs_page()}\nData     {tables}{missing}\n"
            f"Logs     {home('logs')}\nCtrl-C stops.",
            flush=True,
        )
        while not (ended := [child for child in (*children, worker) if child.process.poll() is not None]):
            recovery.end_lost_runs()
            time.sleep(RECOVERY_SECONDS)
        raise ended[0].failure("stopped unexpectedly")
    log.info("Stopped")


def _end_interrupted_runs(wait_for_alerts: bool) -> None:
    from shipcast.local.recovery import end_lost_runs

    if end_lost_runs() and wait_for_alerts:
        log.info("A run was interrupted, so Prefect gets %d seconds to send its alerts", ALERT_SECONDS)
        time.sleep(ALERT_SECONDS)


def _interrupt(number: int, frame: object) -> None:
    """Starts the shutdown and ignores further signals, so that a second Ctrl-C cannot leave children running."""
    for name in _STOP_SIGNALS:
        signal.signal(name, signal.SIG_IGN)
    log.info("Stopping")
    raise KeyboardInterrupt


@contextmanager
def _single_instance() -> Iterator[None]:
    try:
        with FileLock(home("locks") / "up", blocking=False):
            yield
    except Timeout as error:
        raise ShipcastError(
            f"`shipcast up` is already running for {home()}. Use that one, or stop it first."
        ) from error


def _runs_page() -> str:
    """Returns the link to the experiment's runs. An outage of a shared MLflow must not stop the worker."""
    from shipcast.registry.runs import runs_url

    try:
        return runs_url()
    except ShipcastError as error:
        return str(error)


def _mlflow_arguments(port: int) -> list[str]:
    from shipcast.registry.connection import connect, experiment_id

    with connect() as client:  # Create the store now, or the server's processes would race to create it.
        experiment_id(client)
    store = [
        "--backend-store-uri",
        tracking_uri(),
        "--default-artifact-root",
        home("artifacts").as_uri(),
        "--no-serve-artifacts",
    ]
    return [*store, "--host", HOST, "--port", str(port), "--workers", "1"]


def _pool_is_ready() -> bool:
    from prefect.client.orchestration import get_client
    from prefect.exceptions import ObjectNotFound

    with suppress(ObjectNotFound), get_client(sync_client=True) as client:
        return bool(client.read_work_pool(POOL).base_job_template)
    return False


def _warn_of_unset_variables(data: Path) -> None:
    """The worker inherits this environment, and its first run may be days away."""
    try:
        for entry in load_settings(None, data).remote_entries:
            expanded(entry.database or entry.file)
    except ShipcastError as error:
        log.warning("Runs on %s will fail: %s", data, error)
