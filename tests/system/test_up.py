import json
import socket
from datetime import UTC, datetime, timedelta

import httpx
from mlflow import MlflowClient

from tests.support import shipcast_process
from tests.system.servers import free_port, page_text, until


def finished(stack, **filters):
    runs = stack.api(
        "flow_runs/filter", {"flow_runs": filters | {"state": {"type": {"any_": ["COMPLETED", "FAILED", "CRASHED"]}}}}
    )
    return runs[0] if runs else None


def test_the_deployments_are_scheduled_and_described(stack):
    weekly = stack.api("deployments/name/retrain/weekly")
    (schedule,) = (each["schedule"] for each in weekly["schedules"])
    assert (schedule["cron"], schedule["timezone"]) == ("0 3 * * 1", "America/New_York")
    assert (weekly["global_concurrency_limit"]["limit"], weekly["parameters"]["data"]) == (1, str(stack.data))
    for name in ("validate", "backtest", "trial"):
        deployment = stack.api(f"deployments/name/{name}/on-demand")
        assert deployment["schedules"] == []
        assert all(each["description"] for each in deployment["parameter_openapi_schema"]["properties"].values())


def test_a_scheduled_run_fires_by_itself(stack):
    deployment = stack.api("deployments/name/validate/on-demand")["id"]
    often = {"interval": 40, "anchor_date": (datetime.now(UTC) + timedelta(seconds=10)).isoformat()}
    (schedule,) = stack.api(f"deployments/{deployment}/schedules", [{"schedule": often, "active": True}])
    run = until(lambda: finished(stack, deployment_id={"any_": [deployment]}, tags={"all_": ["auto-scheduled"]}))
    httpx.delete(f"{stack.prefect}/api/deployments/{deployment}/schedules/{schedule['id']}").raise_for_status()
    assert (run["state_type"], run["auto_scheduled"]) == ("COMPLETED", True)


def test_a_triggered_deployment_registers_a_version_that_both_pages_show(stack, watched, connections, tmp_path):
    weekly = stack.api("deployments/name/retrain/weekly")["id"]
    started = stack.api(f"deployments/{weekly}/create_flow_run", {"parameters": {"as_of": "2026-08-28"}})
    run = until(lambda: finished(stack, id={"any_": [started["id"]]}))
    assert run["state_type"] == "COMPLETED", run["state"]["message"]
    (version,) = json.loads(
        shipcast_process("models", "list", "--json", env=watched | {"SHIPCAST_HOME": str(stack.home)}).stdout
    )
    assert (version["aliases"], version["cut"]) == (["champion"], "2026-08-28")
    assert "loopback" in connections.read_text()

    in_prefect = MlflowClient(stack.mlflow).get_run(version["run_id"]).data.tags["prefect.url"]
    artifacts = {
        each["key"]: each["data"]
        for each in stack.api("artifacts/filter", {"artifacts": {"flow_run_id": {"any_": [run["id"]]}}})
    }
    in_mlflow = artifacts["mlflow-run"].partition("(")[2].rstrip(")")
    assert in_mlflow.startswith(stack.mlflow)
    assert "on-time-greedy" in artifacts["backtest"]
    assert run["name"] in page_text(in_prefect, tmp_path / "a")
    assert "2026-08-27 retrain" in page_text(in_mlflow, tmp_path / "b")


def test_a_run_from_the_command_line_shows_in_both(stack, watched):
    done = shipcast_process(
        "backtest", stack.data, "--study", "late-bias", "--json", env=watched | {"SHIPCAST_HOME": str(stack.home)}
    )
    result = json.loads(done.stdout)
    flow_run = MlflowClient(stack.mlflow).get_run(result["run_id"]).data.tags["prefect.flow_run_id"]
    assert stack.api(f"flow_runs/{flow_run}")["state_type"] == "COMPLETED"
    assert list(result["studies"]) == ["methods", "frontier", "late-bias"]


def test_a_taken_port_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        done = shipcast_process(
            "up", "--prefect-port", free_port(), "--mlflow-port", port, env={"SHIPCAST_HOME": str(tmp_path)}, status=1
        )
    assert (
        f"port {port} of 127.0.0.1: it is already in use. Free it, or choose another with --mlflow-port" in done.stderr
    )
