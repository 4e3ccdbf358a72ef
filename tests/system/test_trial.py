import shutil
from pathlib import Path

import polars as pl
import psutil
import pytest
from mlflow import MlflowClient

from shipcast.trial.arms import Trial
from tests.support import json_lines, network_of
from tests.system.servers import serving, until
from tests.system.test_service import ORDER
from tests.trial.world import new_orders


def log_of(folder):
    return [record for file in folder.iterdir() for record in json_lines(file.read_text())]


def test_a_trial_from_the_orders_to_mlflow(two_weeks, stack, tmp_path):
    site, _, retrained = two_weeks
    orders = new_orders(network_of(stack.data), "tiny", 1_200, 14, 1)[0].drop("residential")
    orders.write_parquet(file := tmp_path / "orders.parquet")
    flags = ("--independent", "--trial", "0.5", "--log", tmp_path / "log")
    plans = json_lines(site.run("route", file, "--data", stack.data, *flags).stdout)
    logged = log_of(tmp_path / "log")
    assert [(each["order_id"], each["arm"], each["parcels"], True) for each in logged] == [
        (each["order_id"], each["arm"], each["parcels"], each["logged"]) for each in plans
    ]
    assert (logged[0]["model_version"], len(logged[0]["table_versions"]["rates"])) == ("2", 12)

    rows = [
        {"order_id": plan["order_id"], "sku": sku, "quantity": units, "days": 3 * (plan["arm"] == "control")}
        | {name: parcel[name] for name in ("location", "carrier")}
        for plan in plans
        for parcel in plan["parcels"]
        for sku, units in parcel["units"].items()
    ]
    data = shutil.copytree(stack.data, tmp_path / "data")
    pl.DataFrame(rows).join(orders.drop("quantity"), ["order_id", "sku"]).with_columns(
        delivered_at=pl.col("promised_date").cast(pl.Datetime) + pl.duration(days="days", hours=23)
    ).drop("days").write_csv(data / "shipments.csv")
    result = site.json("trial", data, "--log", tmp_path / "log")
    assert (result["verdict"], result["backtest"]["run_id"]) == ("better", retrained["run_id"])
    assert result["differences"]["on_time"]["difference"] == pytest.approx(1, abs=0.02)
    assert "The champion is better than quoted" in Path(result["report"]).read_text()
    client = MlflowClient(site.uri)
    run = client.get_run(result["run_id"])
    assert run.data.metrics["trial.total.high"] == result["differences"]["total"]["high"] < 0
    assert {"report.html", "trial.json"} <= {each.path for each in client.list_artifacts(result["run_id"])}


def test_a_wave_is_logged_and_flags_that_do_not_fit_are_refused(two_weeks, stack, tmp_path):
    site, route = two_weeks[0], ("route", stack.data / "orders.csv", "--data", stack.data)
    plans = json_lines(site.run(*route, "--wave", "--log", tmp_path).stdout)
    assert [(each["parcels"], each["arm"]) for each in log_of(tmp_path)] == [(each["parcels"], None) for each in plans]
    assert "Drop one" in site.run(*route, "--wave", "--trial", "0.5", status=2).stderr
    assert "Add --trial" in site.run(*route, "--control", "greedy", status=2).stderr
    assert "holds no log" in site.run("trial", stack.data, "--log", tmp_path / "none", status=1).stderr


def test_the_service_routes_on_a_full_disk_and_a_kill_loses_no_answer(two_weeks, stack, tmp_path):
    folder = tmp_path / "log"
    flags = ("--refresh", "0.2", "--trial", "0.5", "--log", folder)
    with serving(stack.data, two_weeks[0].env, tmp_path, *flags) as (server, client):

        def route(order_id, **changes):
            return client.post("/route", json=ORDER | {"order_id": order_id} | changes).raise_for_status().json()

        answered = [route(f"A{at % 10}") for at in range(20)]
        assert [each["arm"] for each in answered] == [
            Trial(0.5, "quoted", "shipcast").arm(f"A{at}") for at in range(10)
        ] * 2
        answered.append(outside := route("B", method="greedy"))
        assert ("arm" in outside, outside["notes"][-1].endswith("outside the trial")) == (False, True)

        process = psutil.Process(server.process.pid)
        limits = process.rlimit(psutil.RLIMIT_FSIZE)
        process.rlimit(psutil.RLIMIT_FSIZE, (next(folder.iterdir()).stat().st_size, limits[1]))
        answered.append(held := route("C"))
        health = client.get("/health").json()
        assert (held["status"], held["logged"], health["status"]) == ("optimal", False, "degraded")
        assert health["log"] == {"problem": "File too large", "unwritten": 1, "lost": 0}
        assert "shipcast_unlogged_decisions 1.0" in client.get("/metrics").text
        process.rlimit(psutil.RLIMIT_FSIZE, limits)
        until(lambda: client.get("/health").json()["status"] == "ok", 30)

        answered.append(route("D"))
        server.kill()
    assert [(each["order_id"], each["parcels"]) for each in log_of(folder)] == [
        (each["order_id"], each["parcels"]) for each in answered
    ]


def test_the_control_ships_while_there_is_no_champion(retailer, watched, with_mlflow_tables, tmp_path):
    env = watched | {"SHIPCAST_HOME": str(with_mlflow_tables(tmp_path / "home"))}
    with serving(retailer, env, tmp_path, "--trial", "0", "--log", tmp_path / "log") as (_, client):
        answer = client.post("/route", json=ORDER).raise_for_status().json()
    assert (answer["status"], answer["logged"]) == ("optimal", True)
    assert "no champion yet" in answer["notes"][-1]
    assert [(each["method"], each["arm"]) for each in log_of(tmp_path / "log")] == [("quoted", None)]
