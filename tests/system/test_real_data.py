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
from tests.support import ROOT, json_lines, real_data

EXAMPLES = ROOT / "docs" / "examples"


@pytest.fixture
def hazard_only(tmp_path):
    (file := tmp_path / "config.yaml").write_text(
        "training: {effort: quick, trials: 1, families: [hazard]}\nbacktest: {orders: 50}"
    )
    return file


@pytest.mark.parametrize(
    ("name", "cut", "histogram"), [("trucks", date(2020, 8, 10), 3.588), ("olist", date(2018, 7, 16), 3.912)]
)
def test_the_champion_is_a_tenth_better_than_the_carriers_histogram(
    new_site, hazard_only, tmp_path, name, cut, histogram
):
    data, site = real_data(name), new_site()
    result = site.json("retrain", data, "--as-of", cut, "--config", hazard_only)
    assert any("timeliness alone" in line for line in result["backtest"]["assumptions"]) == (name == "trucks")

    later = to_parcels(read_dataset(data, Settings()).tables["shipments"]).drop_nulls("delivered_at")
    later = later.filter(pl.col("ordered_at").dt.date().is_between(cut, cut + timedelta(days=13)))
    later.drop("delivered_at").write_parquet(tmp_path / "later.parquet")
    rows = json_lines(site.run("forecast", tmp_path / "later.parquet", "--json").stdout)
    days = range(-70, 71)
    forecast = Deviations.from_mappings(
        [{int(day): chance for day, chance in row["deviation"].items()} for row in rows]
    )
    deviation = Outcomes.of_parcels(later, date.max).deviation
    assert (
        sum(((forecast.expect(forecast.days <= day) - (deviation <= day)) ** 2).mean() for day in days)
        < 0.9 * histogram
    )


def test_scms_trains_unedited_with_a_mapping_alone(new_site, hazard_only):
    data, site = real_data("scms/SCMS_Delivery_History_Dataset.csv"), new_site()
    report = site.json("validate", data, "--config", EXAMPLES / "scms.yaml")["tables"]["shipments"]
    assert (report["rows"], report["rows"] - report["dropped"]["order_time_not_recorded"]) == (10_324, 4_592)
    hazard_only.write_text(
        (EXAMPLES / "scms.yaml").read_text()
        + "  effort: quick\n  trials: 1\n  families: [forest]\nbacktest: {orders: 5}"
    )
    assert site.json("retrain", data, "--config", hazard_only)["promoted"]


def test_brunel_converts_and_routes(new_site, tmp_path):
    subprocess.run(
        [sys.executable, EXAMPLES / "brunel.py", real_data("brunel/supply-chain-logistics.xlsx"), tmp_path], check=True
    )
    done = new_site().run(
        "route", tmp_path / "orders.parquet", "--data", tmp_path, "--method", "on-time-greedy", "--independent"
    )
    assert [plan["status"] for plan in json_lines(done.stdout)] == ["optimal"] * 9_215
