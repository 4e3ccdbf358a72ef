import json
import socket
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import httpx
import pytest
from mlflow import MlflowClient

from shipcast.flows.validate import validate
from tests.support import shipcast
from tests.system.alerts import alerts
from tests.system.dask_cluster import dask_cluster, kill_one_in_a_trial, unfinished_trials
from tests.system.servers import FIRST_CUT, free_port, page_text, until


def tables_of(backtest):
    """A backtest's scores and its table of methods, without the timings."""
    return backtest["scores"], [row | {"milliseconds": 0} for row in backtest["methods"]]


def test_it_links_to_the_list_of_runs(stack):
    assert f"Runs     {stack.mlflow}/#/experiments/1/runs?workflowType=machine_learning\n" in stack.process.output


def test_the_deployments_are_scheduled_and_described(stack):
    weekly = stack.deployment("retrain/weekly")
    (schedule,) = (each["schedule"] for each in weekly["schedules"])
    assert (schedule["cron"], schedule["timezone"]) == ("0 3 * * 1", "America/New_York")
    assert (weekly["global_concurrency_limit"]["limit"], weekly["parameters"]["data"]) == (1, str(stack.data))
    daily = stack.deployment("refresh/daily")
    assert [each["schedule"]["cron"] for each in daily["schedules"]] == ["0 5 * * *"]
    assert (daily["global_concurrency_limit"]["limit"], daily["parameters"]["data"]) == (1, str(stack.data))
    for name in ("validate", "backtest", "trial"):
        deployment = stack.deployment(f"{name}/on-demand")
        assert deployment["schedules"] == []
        assert all(each["description"] for each in deployment["parameter_openapi_schema"]["properties"].values())


def is_deleted(address):
    """Prefect answers 503 while its SQLite file is busy. Any other error fails the test."""
    response = httpx.delete(address)
    return response.status_code != 503 and response.raise_for_status().is_success


def test_a_scheduled_run_fires_by_itself_and_its_failure_sends_an_alert(stack, tmp_path):
    deployment = stack.deployment("validate/on-demand")["id"]
    often = {"interval": 40, "anchor_date": (datetime.now(UTC) + timedelta(seconds=6)).isoformat()}
    on_no_tables = {"schedule": often, "active": True, "parameters": {"data": str(tmp_path)}}
    with alerts(stack) as sent:
        (schedule,) = stack.api(f"deployments/{deployment}/schedules", [on_no_tables])
        run = until(lambda: stack.finished(deployment_id={"any_": [deployment]}))
        address = f"{stack.prefect}/api/deployments/{deployment}/schedules/{schedule['id']}"
        until(lambda: is_deleted(address))
        assert (run["state_type"], run["auto_scheduled"]) == ("FAILED", True)
        until(lambda: sent("shipcast.run.failed", str(tmp_path)))


def test_a_triggered_deployment_registers_a_version_that_both_pages_show(stack, triggered_run, connections, tmp_path):
    run = triggered_run
    (version,) = json.loads(shipcast("models", "list", "--json", env=stack.env).stdout)
    assert (version["aliases"], version["cut"]) == (["champion"], FIRST_CUT)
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
    assert "2026-08-23 retrain" in page_text(in_mlflow, tmp_path / "b")


def test_a_dask_cluster_that_loses_a_worker_gives_the_same_tables(stack, first_week, new_site, tmp_path):
    pytest.importorskip("prefect_dask")
    site, config = new_site(), tmp_path / "config.yaml"
    first_week[0].lend_work(site.home)
    # What is left to do is the searches for all carriers together, and every fit and every order.
    for pattern in ("*/all-carriers.*-*", "*/*.fit-*", "*/oracle-*", "backtest-*"):
        for file in list(site.home.glob(f"cache/*/{pattern}")):
            file.unlink()
    with ThreadPoolExecutor(1) as thread, dask_cluster(site.env, tmp_path) as (client, workers):
        config.write_text(f"compute: {{dask: '{client.scheduler.address}'}}")
        killing = thread.submit(kill_one_in_a_trial, client, workers)
        result = site.json("backtest", stack.data, "--as-of", FIRST_CUT, "--study", "late-bias", "--config", config)
        killing.result()
    assert unfinished_trials(site.home) == 1
    assert tables_of(result) == tables_of(first_week[1]["backtest"])
    assert list(result["studies"]) == ["methods", "frontier", "late-bias"]
    flow_run = MlflowClient(site.uri).get_run(result["run_id"]).data.tags["prefect.flow_run_id"]
    assert stack.api(f"flow_runs/{flow_run}")["state_type"] == "COMPLETED"


def test_the_validate_flow_passes_good_tables(stack, new_site):
    with new_site().entered():
        assert validate(str(stack.data)).ok


def test_a_taken_port_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        done = shipcast(
            "up", "--prefect-port", free_port(), "--mlflow-port", port, env={"SHIPCAST_HOME": str(tmp_path)}, status=1
        )
    assert (
        f"port {port} of 127.0.0.1: it is already in use. Free it, or choose another with --mlflow-port" in done.stderr
    )
