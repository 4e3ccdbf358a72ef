"""`make bench-real-data`: whole commands on the public data sets, each in a home of its own. See docs/results.md."""

import json
import subprocess
import sys
from datetime import date, timedelta

import polars as pl
import pytest

from shipcast.domain.deviations import Deviations
from shipcast.forecast.outcomes import Outcomes
from shipcast.history.parcels import to_parcels
from shipcast.ingest.dataset import read_dataset
from shipcast.settings import Settings
from tests.support import ROOT, json_lines, real_data, shipcast_process

EXAMPLES = ROOT / "docs" / "examples"


@pytest.fixture
def run(tmp_path):
    """A function that runs the command, and returns its output."""

    def command(*arguments):
        return shipcast_process(*arguments, env={"SHIPCAST_HOME": str(tmp_path / "home")}).stdout

    return command


@pytest.fixture
def hazard_only(tmp_path):
    (file := tmp_path / "config.yaml").write_text(
        "training: {effort: quick, trials: 1, families: [hazard]}\nbacktest: {orders: 50}"
    )
    return file


@pytest.mark.parametrize(
    ("name", "cut", "histogram"), [("trucks", date(2020, 8, 10), 3.588), ("olist", date(2018, 7, 16), 3.912)]
)
def test_the_champion_is_a_tenth_better_than_the_carriers_histogram(run, hazard_only, tmp_path, name, cut, histogram):
    data = real_data(name)
    result = json.loads(run("retrain", data, "--as-of", cut, "--config", hazard_only, "--json"))
    assert any("timeliness alone" in line for line in result["backtest"]["assumptions"]) == (name == "trucks")

    later = to_parcels(read_dataset(data, Settings()).tables["shipments"]).drop_nulls("delivered_at")
    later = later.filter(pl.col("ordered_at").dt.date().is_between(cut, cut + timedelta(days=13)))
    later.drop("delivered_at").write_parquet(tmp_path / "later.parquet")
    rows = json_lines(run("forecast", tmp_path / "later.parquet", "--json"))
    days = range(-70, 71)
    forecast = Deviations.from_mappings(
        [{int(day): chance for day, chance in row["deviation"].items()} for row in rows]
    )
    deviation = Outcomes.of_parcels(later, date.max).deviation
    assert (
        sum(((forecast.expect(forecast.days <= day) - (deviation <= day)) ** 2).mean() for day in days)
        < 0.9 * histogram
    )


def test_scms_trains_unedited_with_a_mapping_alone(run, hazard_only):
    data = real_data("scms/SCMS_Delivery_History_Dataset.csv")
    result = json.loads(run("validate", data, "--config", EXAMPLES / "scms.yaml", "--json"))
    report = result["tables"]["shipments"]
    assert (report["rows"], report["rows"] - report["dropped"]["order_time_not_recorded"]) == (10_324, 4_592)
    hazard_only.write_text(
        (EXAMPLES / "scms.yaml").read_text()
        + "  effort: quick\n  trials: 1\n  families: [forest]\nbacktest: {orders: 5}"
    )
    assert json.loads(run("retrain", data, "--config", hazard_only, "--json"))["promoted"]


def test_brunel_converts_and_routes(run, tmp_path):
    subprocess.run(
        [sys.executable, EXAMPLES / "brunel.py", real_data("brunel/supply-chain-logistics.xlsx"), tmp_path], check=True
    )
    plans = run("route", tmp_path / "orders.parquet", "--data", tmp_path, "--method", "on-time-greedy", "--independent")
    assert [plan["status"] for plan in json_lines(plans)] == ["optimal"] * 9_215
