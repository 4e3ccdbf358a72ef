"""Real servers on loopback, for the length of a test."""

import os
import shutil
import signal
import socket
import subprocess
import threading
import time
from contextlib import contextmanager, suppress
from http.server import ThreadingHTTPServer

import httpx
import psutil
import pytest

from tests.support import BIN, process_environment

LIGHT = """
synthetic: true
training: {effort: quick, trials: 1, families: [blend]}
backtest: {orders: 20, realisations: 5, methods: [expected]}
compute: {workers: 1}
"""
LIGHTER = LIGHT.replace("blend", "forest")
"""For runs whose model is beside the point."""
HTTP = httpx.Client(timeout=30, trust_env=False, limits=httpx.Limits(max_keepalive_connections=0))
"""For polling. A new client would load all certificates for each request."""
FIRST_CUT = "2026-08-24"
"""The tiny retailer's history ends a week after this day."""


def light_copy(retailer, folder, settings=LIGHT):
    """The tiny retailer, with settings that make a weekly run short. By default its model is the usual blend."""
    shutil.copytree(retailer, folder)
    (folder / "shipcast.yaml").write_text(settings)
    return folder


def answers(address):
    try:
        return HTTP.get(address, timeout=5).is_success
    except httpx.HTTPError:
        return False


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def until(condition, seconds=240, what=lambda: "", pause=0.2):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting. {what()}"
        time.sleep(pause)
    return result


class Process:
    def __init__(self, command, env, log, cwd=None):
        self.log = log
        with log.open("w") as output:
            self.process = psutil.Popen(
                list(map(str, command)), env=process_environment(env), cwd=cwd, stdout=output, stderr=subprocess.STDOUT
            )

    @property
    def output(self):
        return self.log.read_text()

    def wait_for(self, condition):
        """`condition` is a function, or text that the output must come to hold."""
        met = condition if callable(condition) else lambda: condition in self.output
        until(lambda: met() or self.process.poll() is not None, what=lambda: self.output)
        assert met(), self.output

    def family(self):
        with suppress(psutil.NoSuchProcess):
            return [self.process, *self.process.children(recursive=True)]
        return []

    def kill(self):
        for each in self.family():
            with suppress(psutil.NoSuchProcess):
                each.kill()
        self.process.wait()

    def interrupt(self, stop_signal=signal.SIGINT):
        """Ctrl-C, by default. Returns the exit status, and the descendants that outlived it."""
        family = self.family()
        self.process.send_signal(stop_signal)
        return self.process.wait(90), survivors(family[1:])


def is_training(process):
    with suppress(psutil.NoSuchProcess):
        return any("LokyProcess" in " ".join(each.cmdline()) for each in process.family())
    return False


class Stack:
    """The servers of `shipcast up` for one home. `process` is the command that was started last."""

    def __init__(self, home, data, prefect_port, mlflow_port, env):
        self.home, self.data = home, data
        self.prefect, self.mlflow = f"http://127.0.0.1:{prefect_port}", f"http://127.0.0.1:{mlflow_port}"
        self.env = env | {"SHIPCAST_HOME": str(home)}
        self._flags = ["--data", data, "--prefect-port", prefect_port, "--mlflow-port", mlflow_port]

    @contextmanager
    def up(self, log):
        quick = {"PREFECT_WORKER_QUERY_SECONDS": "1", "PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS": "3"}
        with running([BIN / "shipcast", "up", *self._flags], self.env | quick, log, log.parent) as self.process:
            self.process.wait_for("Ctrl-C stops")
            self.pause_schedules()
            yield self.process

    def pause_schedules(self):
        """Keeps the real clock from starting a run. One that is triggered still runs."""
        for name in ("retrain/weekly", "refresh/daily"):
            self.api(f"deployments/{self.deployment(name)['id']}/pause_deployment", {})

    def deployment(self, name):
        return self.api(f"deployments/name/{name}")

    def start_run(self, deployment, **parameters):
        return self.api(f"deployments/{self.deployment(deployment)['id']}/create_flow_run", {"parameters": parameters})

    def api(self, path, body=None):
        method = "GET" if body is None else "POST"
        for _ in range(10):  # Prefect answers 503 while its SQLite file is busy, and its own client asks again too.
            answer = HTTP.request(method, f"{self.prefect}/api/{path}", json=body)
            if answer.status_code != 503:
                break
            time.sleep(1)
        return answer.raise_for_status().json()

    def finished(self, **filters):
        """A flow run that meets the filters and has ended, if there is one."""
        ended = {"state": {"type": {"any_": ["COMPLETED", "FAILED", "CRASHED"]}}}
        return next(iter(self.api("flow_runs/filter", {"flow_runs": filters | ended})), None)

    def events(self, name):
        return self.api("events/filter", {"filter": {"event": {"name": [f"shipcast.{name}"]}}})["events"]


def survivors(processes, seconds=60):
    """Waits for the processes to end. Kills those that do not, and returns their commands."""
    deadline, left = time.monotonic() + seconds, []
    for each in processes:
        with suppress(psutil.NoSuchProcess):
            while each.is_running() and each.status() != psutil.STATUS_ZOMBIE:
                if time.monotonic() > deadline:
                    left.append(each.cmdline())
                    each.kill()
                    break
                time.sleep(0.2)
    return left


@contextmanager
def http_server(handler, tls=None):
    """Answers with `handler` in a thread, and yields the port. `tls` is an SSL context."""
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server.server_port
        finally:
            server.shutdown()


@contextmanager
def running(command, env, log, cwd=None):
    process = Process(command, env, log, cwd)
    try:
        yield process
    finally:
        process.kill()


@contextmanager
def serving(data, env, folder, *flags):
    """Runs `shipcast serve` in `folder`, and yields its process and a client once it answers."""
    port = free_port()
    address, command = f"http://127.0.0.1:{port}", [BIN / "shipcast", "serve", "--data", data, "--port", port, *flags]
    with running(command, env, folder / "serve.log", folder) as server:
        server.wait_for(lambda: answers(f"{address}/health"))
        with httpx.Client(base_url=address, timeout=60) as client:
            yield server, client


def page_text(address, folder):
    """The page once its scripts have run. The browser resolves no name but loopback's."""
    chromium = shutil.which("chromium") or pytest.skip("needs Chromium")
    flags = [
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
        *("--disable-component-update", "--disable-sync", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
        *(f"--user-data-dir={folder}", "--window-size=1400,1000", "--virtual-time-budget=20000", "--timeout=30000"),
        *["--no-sandbox"] * (os.geteuid() == 0),
    ]
    return subprocess.run([chromium, *flags, "--dump-dom", address], capture_output=True, text=True, timeout=120).stdout
