"""A SHIPCAST_HOME that a release wrote opens whole, and its oracles forecast as they did."""

import json
import os
import subprocess
import sys

import polars as pl
import pytest

from shipcast import Shipcast
from tests.released.record_7a014fe import ONE_FILE_COLUMNS
from tests.released.support import assert_includes
from tests.support import json_lines, shipcast

DOWNSTREAM = """
import mlflow, pandas
rows = pandas.read_csv("rows.csv", dtype=str).drop(columns="delivered_at")
print(mlflow.pyfunc.load_model("models:/shipcast-oracle@champion").predict(rows).to_json(orient="records"))
"""
every_release = pytest.mark.parametrize("release", ["7a014fe", "3ff8b85"])


@every_release
def test_the_registry_lists_the_same_versions(answers):
    assert_includes(json.loads(shipcast("models", "list", "--json").stdout), answers["versions"])


@pytest.mark.parametrize("uri", ["models:/shipcast-oracle/1", "models:/shipcast-oracle/2"])
@every_release
def test_each_oracle_forecasts_as_it_did(answers, uri):
    rows = pl.read_csv("rows.csv", infer_schema=False)
    router = Shipcast.load("data", model=uri)
    assert_includes(router.forecast(rows), answers["forecasts"][uri], ignore=["model_version"])


@pytest.mark.parametrize("file", ["unquoted.csv", "data/shipments.csv"])
def test_an_oracle_of_a_history_without_quotes_ignores_the_columns_that_it_never_had(answers, file):
    rows = pl.read_csv(file, infer_schema=False).gather_every(200)
    forecasts = Shipcast.load("data", model="unquoted-oracle.zip").forecast(
        rows.select(*ONE_FILE_COLUMNS, "^transit_days$")
    )
    assert_includes(forecasts, answers["unquoted"], ignore=["model_version"])


@every_release
def test_the_forecast_command_takes_the_champion(answers):
    forecasts = json_lines(shipcast("forecast", "rows.csv", "--json").stdout)
    assert_includes(forecasts, answers["forecasts"]["models:/shipcast-oracle/2"])


@every_release
def test_mlflow_loads_the_stored_model(answers):
    env = os.environ | {"MLFLOW_TRACKING_URI": f"sqlite:///{os.environ['SHIPCAST_HOME']}/mlflow.db"}
    done = subprocess.run([sys.executable, "-c", DOWNSTREAM], env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert_includes(json.loads(done.stdout), answers["forecasts"]["models:/shipcast-oracle/2"], ["model_version"])
