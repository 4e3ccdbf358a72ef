"""Runs that are killed end in Prefect and MLflow, send the documented alert, and leave no process."""

import re
import signal
from pathlib import Path
from urllib.parse import quote

import pytest
from mlflow import MlflowClient

from tests.support import BIN, shipcast_process
from tests.system.alerts import alerts
from tests.system.servers import LIGHTER, is_training, running, survivors, until


def flow_runs(home):
    """The MLflow runs of a home, the newest first and without their nested runs."""
    client = MlflowClient(f"sqlite:///{quote(str(home))}/mlflow.db")
    return client.search_runs([client.get_experiment_by_name("shipcast").experiment_id], "tags.flow != ''")


def test_a_killed_demo_leaves_no_process_and_the_next_one_goes_on_from_its_work(watched, tmp_path):
    """There is no `up` here, so the command has a temporary Prefect server among its children.

    The folder has characters that a URL must quote, which the databases of Prefect and MLflow have to cope with.
    """
    folder = tmp_path / "100%20 sure?"
    folder.mkdir()
    (folder / "light.yaml").write_text(LIGHTER)
    home, env = folder / ".shipcast", watched | {"SHIPCAST_HOME": ""}
    demo = ("demo", "--scale", "tiny", "--config", "light.yaml")
    with running([BIN / "shipcast", *demo], env, tmp_path / "first.log", folder) as first:
        first.wait_for(lambda: list(home.glob("cache/*/*/*.tuned-*.zip")))
        assert is_training(first)
        family = first.family()
        first.process.kill()
        assert survivors(family) == []
    assert [run.info.status for run in flow_runs(home)] == ["RUNNING"]

    done = shipcast_process(*demo, env=env, cwd=folder)
    assert [run.info.status for run in flow_runs(home)] == ["FINISHED", "KILLED"]
    for expected in ("Starting a temporary Prefect server", "did not finish", "of them reused"):
        assert expected in done.stderr
    for expected in (
        "of units would have been on time",
        "Synthetic data",
        "version 1 (forest, synthetic data) is the champion",
        "route .shipcast/demo/orders.csv",
    ):
        assert expected in done.stdout
    pages = re.findall(r"  The (?:business case|morning page) +(.*)", done.stdout)
    assert ["The business case" in Path(page).read_text() for page in pages] == [True, False]
    assert len(done.stdout.partition("Next:")[0].strip().splitlines()) <= 10
    assert {path.name for path in folder.iterdir()} == {".shipcast", "light.yaml"}
    assert (home / "prefect" / "prefect.db").exists()


@pytest.mark.last
def test_runs_lost_to_a_reboot_or_to_stopping_up_crash_and_a_live_one_does_not(stack, tmp_path):
    def current(run):
        return stack.api(f"flow_runs/{run['id']}")

    backtest = [BIN / "shipcast", "backtest", stack.data]
    with alerts(stack) as sent, running(backtest, stack.env, tmp_path / "live.log") as live:
        # One run is alive throughout, though suspended, and another belongs to some other machine.
        live.wait_for("Validating")
        live.process.suspend()
        alive = {"id": flow_runs(stack.home)[0].data.tags["prefect.flow_run_id"]}
        elsewhere = stack.api("flow_runs/", {"flow_id": current(alive)["flow_id"], "state": {"type": "RUNNING"}})

        # The machine goes down while the weekly run is starting, and holds the deployment's only slot.
        starting = stack.start_run("retrain/weekly")
        until(lambda: current(starting)["infrastructure_pid"])
        stack.process.kill()
        with stack.up(tmp_path / "up.log") as up:
            until(lambda: sent("Crashed", starting["name"]))
            states = [current(run)["state_type"] for run in (starting, alive, elsewhere)]
            assert states == ["CRASHED", "RUNNING", "RUNNING"]

            # `up` notices by itself that a command was killed.
            live.kill()
            until(lambda: sent("Crashed", current(alive)["name"]))
            until(lambda: flow_runs(stack.home)[0].info.status == "KILLED")

            # The slot is free for the next run, whose alert is sent before `up` has stopped.
            stopped = stack.start_run("retrain/weekly")
            up.wait_for(lambda: is_training(up))
            assert up.interrupt(signal.SIGTERM) == (0, [])
            assert len(sent("Crashed", stopped["name"])) == 1
            run = flow_runs(stack.home)[0]
            assert (run.data.tags["prefect.flow_run_id"], run.info.status) == (stopped["id"], "KILLED")
    assert not (stack.home / "servers.json").exists()
