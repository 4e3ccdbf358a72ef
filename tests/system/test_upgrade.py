"""The service and the weekly run go on from a SHIPCAST_HOME that an earlier release wrote."""

import json

import polars as pl
import pytest
from mlflow import MlflowClient

from tests.released.archive import restore
from tests.released.support import ORDER, assert_includes
from tests.system.servers import serving
from tests.system.sites import without_worker_processes


def test_the_released_routes_answer(watched, tmp_path):
    recorded = restore("7a014fe", tmp_path)
    with serving("data", watched | {"SHIPCAST_HOME": str(tmp_path / "home")}, tmp_path) as (_, client):
        assert_includes(client.get("/health").json(), {"status": "ok", "model_version": "2", "stale": []})
        body = ORDER | {"method": "expected", "explain": True, "features": {}, "stock": {"SKU-00001": {"store-001": 2}}}
        plan = {"model_version": "2", "status": "optimal", "parcels": [{"location": "store-001"}], "explanation": {}}
        assert_includes(client.post("/route", json=body).json(), plan)
        rows = pl.read_csv(tmp_path / "rows.csv", infer_schema=False).to_dicts()
        assert_includes(
            client.post("/forecast", json={"options": rows}).json()["forecasts"],
            recorded["forecasts"]["models:/shipcast-oracle/2"],
            ["model_version", "error"],
        )
        assert 'shipcast_model{version="2"} 1.0' in client.get("/metrics").text
        assert {"/route", "/forecast", "/health", "/metrics"} <= client.get("/openapi.json").json()["paths"].keys()


@pytest.mark.parametrize("release", ["7a014fe", "3ff8b85"])
def test_a_weekly_run_compares_with_the_released_champion_and_can_be_rolled_back(release, new_site, tmp_path):
    recorded, site = restore(release, tmp_path), new_site(tmp_path / "home")
    (tmp_path / "config.yaml").write_text("compute: {workers: 1}")
    with without_worker_processes():
        done = site.run("retrain", tmp_path / "data", "--config", tmp_path / "config.yaml", "--json")
    result = json.loads(done.stdout)
    assert recorded["retrain"].keys() <= result.keys()
    assert recorded["retrain"]["backtest"].keys() <= result["backtest"].keys()
    assert "ordered from 2026-08-24, which neither had seen" in result["reason"]
    assert result["drift"]
    assert "cannot be opened" not in done.stderr
    assert site.aliases() == {"champion": 3, "previous": 2}
    site.run("models", "rollback")
    assert site.aliases() == {"champion": 2, "previous": 3}
    old_run = MlflowClient(site.uri).get_run(recorded["retrain"]["run_id"])
    assert old_run.data.tags["reason"] == recorded["retrain"]["reason"]


@pytest.mark.parametrize("release", ["7a014fe", "3ff8b85"])
def test_a_released_champion_is_refreshed_with_default_hyperparameters_and_is_kept(release, new_site, tmp_path):
    restore(release, tmp_path)
    site = new_site(tmp_path / "home")
    before = site.aliases()
    (tmp_path / "config.yaml").write_text("compute: {workers: 1}")
    with without_worker_processes():
        done = site.run("refresh", tmp_path / "data", "--config", tmp_path / "config.yaml", "--json")
    result = json.loads(done.stdout)
    assert (result["promoted"], result["version"], result["refreshes"]) == (True, 3, 2)
    assert "Version 2 has no hyperparameters that this release can use" in done.stdout
    assert site.aliases() == before | {"champion": 3}
    site.run("models", "promote", "2")
    assert site.aliases()["champion"] == 2
