"""Runs that fail or are killed end in Prefect and MLflow, send the documented alert, and leave no process."""

import signal

from mlflow import MlflowClient

from tests.support import BIN
from tests.system.alerts import alerts
from tests.system.servers import Stack, free_port, is_training, light_copy, running, survivors, until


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
        assert "did not finish" in second.output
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
