"""Runs that fail or are killed end in Prefect and MLflow, send the documented alert, and leave no process."""

import json
import re
import signal
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler

import httpx
import psutil
from mlflow import MlflowClient

from tests.support import BIN, ROOT
from tests.system.conftest import Stack
from tests.system.servers import free_port, http_server, light_copy, running, survivors, until

(BODY,) = re.findall(r"^\{\{ event.*", (ROOT / "docs" / "operations.md").read_text(), re.MULTILINE)


@contextmanager
def alerts(stack):
    """Sets up the documented automation with a Mattermost block. Yields a function that finds the messages sent."""
    received = []

    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            received.append(json.loads(self.rfile.read(int(self.headers["Content-Length"])))["text"])
            self.send_response(200)
            self.end_headers()

    with http_server(Receiver) as port:
        kind = stack.api("block_types/slug/mattermost-webhook")["id"]
        schema = stack.api("block_schemas/filter", {"block_schemas": {"block_type_id": {"any_": [kind]}}})[0]["id"]
        data = {"hostname": "127.0.0.1", "port": port, "token": "token"}
        block = stack.api(
            "block_documents/", {"name": f"to-{port}", "data": data, "block_type_id": kind, "block_schema_id": schema}
        )
        trigger = {"type": "event", "posture": "Reactive", "expect": ["shipcast.*", "prefect.flow-run.Crashed"]}
        action = {"type": "send-notification", "block_document_id": block["id"], "body": BODY}
        automation = stack.api("automations/", {"name": f"to-{port}", "trigger": trigger, "actions": [action]})
        yield lambda *words: [text for text in received if all(word in text for word in words)]
        with suppress(httpx.ConnectError):
            httpx.delete(f"{stack.prefect}/api/automations/{automation['id']}")


def is_training(process):
    with suppress(psutil.NoSuchProcess):
        return any("LokyProcess" in " ".join(each.cmdline()) for each in process.family())
    return False


def newest_run(home):
    client = MlflowClient(f"sqlite:///{home}/mlflow.db")
    return client.search_runs([client.get_experiment_by_name("shipcast").experiment_id])[0]


def test_a_failed_run_sends_an_alert(stack, tmp_path):
    with alerts(stack) as sent:
        deployment = stack.api("deployments/name/validate/on-demand")["id"]
        stack.api(f"deployments/{deployment}/create_flow_run", {"parameters": {"data": str(tmp_path)}})
        until(lambda: sent("shipcast.run.failed", str(tmp_path)))


def test_a_killed_command_leaves_no_process_and_the_next_one_ends_its_run(retailer, watched, tmp_path):
    """There is no `up` here, so the command has a temporary Prefect server among its children."""
    data, home = light_copy(retailer, tmp_path / "data"), tmp_path / "home"
    command, env = [BIN / "shipcast", "retrain", data], watched | {"SHIPCAST_HOME": str(home)}
    with running(command, env, tmp_path / "first.log") as first:
        first.wait_for(lambda: is_training(first))
        family = first.family()
        first.process.kill()
        assert survivors(family) == []
    lost = newest_run(home).info
    assert lost.status == "RUNNING"
    with running(command, env, tmp_path / "second.log") as second:
        second.wait_for(lambda: newest_run(home).info.run_id != lost.run_id)
        assert f"{lost.run_name.split()[-1]} did not finish" in second.output
    assert MlflowClient(f"sqlite:///{home}/mlflow.db").get_run(lost.run_id).info.status == "KILLED"


def test_runs_lost_to_a_reboot_or_to_stopping_up_crash_and_a_live_one_does_not(retailer, watched, tmp_path):
    data, home, ports = light_copy(retailer, tmp_path / "data"), tmp_path / "home", (free_port(), free_port())
    stack = Stack(home, data, *(f"http://127.0.0.1:{port}" for port in ports))
    command = [BIN / "shipcast", "up", "--data", data, "--prefect-port", ports[0], "--mlflow-port", ports[1]]
    env = watched | {"SHIPCAST_HOME": str(home), "PREFECT_WORKER_QUERY_SECONDS": "1"}

    def start_weekly():
        return stack.api(f"deployments/{stack.api('deployments/name/retrain/weekly')['id']}/create_flow_run", {})

    def current(run):
        return stack.api(f"flow_runs/{run['id']}")

    with running(command, env, tmp_path / "first.log") as up:
        up.wait_for("Ctrl-C stops")
        with alerts(stack) as sent, running([BIN / "shipcast", "backtest", data], env, tmp_path / "live.log") as live:
            # One run is alive throughout, though suspended, and another belongs to some other machine.
            live.wait_for(lambda: is_training(live))
            live.process.suspend()
            alive = {"id": newest_run(home).data.tags["prefect.flow_run_id"]}
            elsewhere = stack.api("flow_runs/", {"flow_id": current(alive)["flow_id"], "state": {"type": "RUNNING"}})

            # The machine goes down while the weekly run is starting, and holds the deployment's only slot.
            starting = start_weekly()
            until(lambda: current(starting)["infrastructure_pid"])
            up.kill()
            with running(command, env, tmp_path / "second.log") as up:
                up.wait_for("Ctrl-C stops")
                until(lambda: sent("Crashed", starting["name"]))
                states = [current(run)["state_type"] for run in (starting, alive, elsewhere)]
                assert states == ["CRASHED", "RUNNING", "RUNNING"]

                # `up` notices by itself that a command was killed.
                live.kill()
                until(lambda: sent("Crashed", current(alive)["name"]))
                until(lambda: newest_run(home).info.status == "KILLED")

                # The slot is free for the next run, whose alert is sent before `up` has stopped.
                stopped = start_weekly()
                up.wait_for(lambda: is_training(up))
                assert up.interrupt(signal.SIGTERM) == (0, [])
                assert len(sent("Crashed", stopped["name"])) == 1
                run = newest_run(home)
                assert (run.data.tags["prefect.flow_run_id"], run.info.status) == (stopped["id"], "KILLED")
