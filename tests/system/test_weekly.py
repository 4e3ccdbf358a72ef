import io
import json
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import date, timedelta

import polars as pl
import pytest
from mlflow import MlflowClient

from shipcast.source_digest import source_digest
from tests.support import BIN, json_lines
from tests.system.servers import LIGHT, running, until

DOWNSTREAM = """
import sys, mlflow, pandas
rows = pandas.read_csv(sys.argv[1], nrows=5).drop(columns="delivered_at")
model = mlflow.pyfunc.load_model("models:/shipcast-oracle@champion")
print(model.predict(rows).to_json(orient="records", double_precision=15))
"""


def delay(data, chosen):
    """Delays the `chosen` shipments by two days. A delivery pushed past the end of the export is left in flight."""
    zips = dict.fromkeys(("origin_zip", "destination_zip"), pl.String)
    rows = pl.read_csv(data / "shipments.csv", try_parse_dates=True, schema_overrides=zips)
    later = pl.col("delivered_at") + pl.duration(days=2 * chosen.cast(pl.Int64))
    rows.with_columns(delivered_at=pl.when(later <= pl.col("delivered_at").max()).then(later)).write_csv(
        data / "shipments.csv"
    )


def test_the_second_week_replaces_the_first_after_a_comparison(two_weeks):
    site, first, second = two_weeks
    assert (first["version"], first["cut"], first["promoted"], first["synthetic"]) == (1, "2026-08-24", True, True)
    assert (second["version"], second["cut"], second["promoted"]) == (2, "2026-08-31", True)
    assert "ordered from 2026-08-24, which neither had seen" in second["reason"]
    assert "Of 100 sampled orders" in second["reason"]
    assert "history" in (site.home / "reports" / second["run_id"] / "data-docs" / "index.html").read_text()
    assert {row["carrier"] for row in second["drift"]} >= {"regional-1", "national-ground-a"}
    assert site.aliases() == {"champion": 2, "previous": 1}


def test_mlflow_holds_the_run_its_carriers_and_its_files(two_weeks):
    site, _, second = two_weeks
    client = MlflowClient(site.uri)
    run = client.get_run(second["run_id"])
    assert (run.info.status, run.data.tags["reason"], run.data.params["data_digest"]) == (
        "FINISHED",
        second["reason"],
        second["data_digest"],
    )
    assert {
        "forest.crps",
        "carrier-histogram.crps",
        "forest.pinball_0.975",
        "backtest.expected-forest.objective",
    } <= set(run.data.metrics)
    files = {file.path for file in client.list_artifacts(run.info.run_id)}
    assert {
        "validation.json",
        "backtest.csv",
        "report.html",
        "orders.parquet",
        "forecasts.png",
        "table-quantiles.csv",
        "model",
    } <= files
    children = {
        each.info.run_name: each
        for each in client.search_runs([run.info.experiment_id], f"tags.mlflow.parentRunId = '{run.info.run_id}'")
    }
    assert {"regional-1", "national-ground-a", "gig-1", "(pooled)", "study: methods"} <= set(children)
    assert "forest.max_depth" in children["regional-1"].data.params
    assert children["gig-1"].data.tags["model"] == "pooled"
    assert not [file for file in (site.home / "artifacts").rglob("*") if file.suffix in (".pkl", ".pickle")]

    folders = [site.home / "artifacts" / each.info.run_id for each in (run, *children.values())]
    logged = [file for folder in folders for file in folder.rglob("*") if file.suffix in (".csv", ".png", ".html")]
    assert len({file.read_bytes() for file in logged}) == len(logged)


def test_a_run_says_its_week_its_sources_and_its_decision(two_weeks, stack):
    site, _, second = two_weeks
    run = MlflowClient(site.uri).get_run(second["run_id"])
    tags, (used,) = run.data.tags, run.inputs.dataset_inputs
    assert run.info.run_name == "2026-08-30 retrain"
    assert json.loads(used.dataset.source) == {"uri": str(stack.data)}
    assert second["data_digest"].startswith(used.dataset.digest)
    assert tags["code_version"].endswith(source_digest()[:12])
    assert tags["mlflow.note.content"].startswith("Version 2 (forest) was promoted. On ")

    rows = pl.read_csv(stack.data / "shipments.csv", try_parse_dates=True).unique(["order_id", "location", "carrier"])
    due = rows.filter(pl.col("promised_date").is_between(date(2026, 8, 24), date(2026, 8, 30)))
    is_late = due["delivered_at"].dt.date() > due["promised_date"]
    # Some open parcels are late, and the others will never be scanned.
    assert is_late.mean() < run.data.metrics["week.late_share"] < is_late.fill_null(True).mean()
    assert run.data.metrics["week.saving"] == second["backtest"]["recommendation"]["saving"]
    assert (site.home / "artifacts" / second["run_id"] / "artifacts" / "weeks.png").exists()


def test_a_downstream_program_gets_the_commands_forecasts(two_weeks, stack):
    site = two_weeks[0]
    shipments = stack.data / "shipments.csv"
    done = subprocess.run(
        [sys.executable, "-c", DOWNSTREAM, shipments],
        env=site.env | {"MLFLOW_TRACKING_URI": site.uri},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    command_rows = json_lines(site.run("forecast", shipments, "--json").stdout)
    assert len(command_rows) == pl.read_csv(shipments).height
    for mlflow_row, command_row in zip(json.loads(done.stdout), command_rows, strict=False):
        assert mlflow_row["deviation"] == pytest.approx(command_row["deviation"], abs=1e-12)


def test_forecast_answers_every_row_in_order(two_weeks, tmp_path):
    good = "=SUM(A1),regional-1,2026-09-01 10:00,2026-09-04"
    (tmp_path / "rows.csv").write_text(
        f"order_id,carrier,ordered_at,promised_date\n{good}\nB,gig-1,2026-09-01,soon\n{good}\nC,new,2026-09-01,2026-09-04\n"
    )
    table = pl.read_csv(
        io.StringIO(two_weeks[0].run("forecast", tmp_path / "rows.csv", "--model", "models:/shipcast-oracle/1").stdout)
    )
    assert table["order_id"].to_list() == ["'=SUM(A1)", "B", "'=SUM(A1)", "C"]
    assert "unreadable_promised_date" in table["error"][1]
    assert "pooled" in table["flags"][3]
    assert table.drop_nulls("mean").select(
        pl.sum_horizontal(pl.col("^day_.*$"))
    ).to_series().to_list() == pytest.approx([1, 1, 1])


def test_route_needs_a_champion_only_for_methods_that_forecast(two_weeks, new_site, stack):
    arguments = ("route", stack.data / "orders.csv", "--data", stack.data)
    empty = new_site()
    plans = json_lines(two_weeks[0].run(*arguments).stdout)
    assert [plan["order_id"] for plan in plans] == pl.read_csv(arguments[1])["order_id"].unique(
        maintain_order=True
    ).to_list()
    assert {(plan["status"], plan["model_version"]) for plan in plans} == {("optimal", "2")}
    assert {note for plan in plans for note in plan["notes"] if "usual load" not in note} == {"synthetic data"}
    assert "Run `shipcast retrain DATA` first" in empty.run(*arguments, status=1).stderr
    assert len(json_lines(empty.run(*arguments, "--method", "fewest-parcels").stdout)) == len(plans)


def test_the_same_data_and_settings_make_no_second_version(two_weeks, stack):
    again = two_weeks[0].json("retrain", stack.data)
    assert (again["version"], again["new_version"]) == (2, False)
    assert len(two_weeks[0].json("models", "list")) == 2


def test_the_same_export_a_week_later_fails_the_gate(two_weeks, stack):
    next_week = date.today() + timedelta(days=7)
    failure = two_weeks[0].run("retrain", stack.data, "--as-of", next_week, status=1).stderr
    assert "(same export): the same export made version 2" in failure


def test_a_worse_challenger_is_refused_and_rollback_swaps_champions(new_site, stack, tmp_path):
    site = new_site()
    data = shutil.copytree(stack.data, tmp_path / "data")
    site.run("retrain", data, "--as-of", "2026-08-24")
    slipped = (pl.col("ordered_at").dt.date() < date(2026, 8, 17)) | (pl.col("carrier") == "gig-1")
    delay(data, slipped)
    worse = site.json("retrain", data)
    assert (worse["version"], worse["promoted"], site.aliases()) == (2, False, {"champion": 1})
    assert "worse beyond the tolerance" in worse["reason"]
    assert until(lambda: stack.events("promotion.refused"))[0]["payload"]["message"] == worse["reason"]

    assert "no previous champion" in site.run("models", "rollback", status=1).stderr
    site.run("models", "promote", "2")
    site.run("models", "rollback")
    assert site.aliases() == {"champion": 1, "previous": 2}
    assert "no version 9" in site.run("models", "promote", "9", status=1).stderr


def test_a_champion_whose_files_are_lost_holds_the_promotion_with_an_event(new_site, stack):
    site = new_site()
    site.run("retrain", stack.data, "--as-of", "2026-08-24")
    for file in site.home.rglob("*oracle.zip"):
        file.unlink()
    held = site.json("retrain", stack.data)
    assert (held["promoted"], site.aliases()) == (False, {"champion": 1})
    assert until(lambda: stack.events("promotion.held"))[0]["payload"]["message"] == held["reason"]


def test_a_failed_gate_trains_nothing_and_emits_an_event(new_site, stack, tmp_path):
    site = new_site()
    pl.read_csv(stack.data / "shipments.csv").with_columns(weight_kg=-1).write_csv(tmp_path / "shipments.csv")
    assert "shipments.weight_kg" in site.run("retrain", tmp_path, status=1).stderr
    assert site.json("models", "list") == []
    assert not list(site.home.glob("cache/*"))
    client = MlflowClient(site.uri)
    (run,) = client.search_runs([client.get_experiment_by_name("shipcast").experiment_id])
    assert (run.info.status, run.data.tags["validation"]) == ("FAILED", "failed")
    until(lambda: any("weight_kg" in event["payload"]["message"] for event in stack.events("run.failed")))


def test_a_killed_run_leaves_the_champion_whole_and_its_work_is_reused(new_site, stack, tmp_path):
    site = new_site()
    data = shutil.copytree(stack.data, tmp_path / "data")
    site.run("retrain", data, "--as-of", "2026-08-24")
    moved = (pl.col("ordered_at").dt.date() >= date(2026, 8, 24)) & (pl.col("carrier") == "regional-1")
    delay(data, moved)

    def champion():
        return site.run("forecast", data / "shipments.csv").stdout

    before = champion()
    tuned = set(site.home.glob("cache/*/*/*.tuned-*.zip"))
    for kill_when in (
        lambda: set(site.home.glob("cache/*/*/*.tuned-*.zip")) > tuned,
        "Routing",
        lambda: len(list(site.home.glob("reports/*/recipes.zip"))) > 1,
    ):
        with running([BIN / "shipcast", "retrain", data], site.env, tmp_path / "log") as run:
            run.wait_for(kill_when)
        assert champion() == before
    last = site.run("retrain", data)
    assert "Tuning: 6 jobs, 6 of them reused" in last.stderr
    assert site.aliases() == {"champion": 2, "previous": 1}
    assert "follow a recent change in the deliveries of regional-1" in last.stdout
    assert until(lambda: any("regional-1" in event["payload"]["carriers"] for event in stack.events("drift.detected")))


def test_two_runs_at_once_make_one_version(new_site, stack):
    site = new_site()
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(lambda _: site.json("retrain", stack.data), range(2)))
    assert [result["version"] for result in results] == [1, 1]
    assert site.aliases() == {"champion": 1}
    assert site.run("forecast", stack.data / "shipments.csv").stdout


@pytest.mark.parametrize("compute", ["{workers: 1}", "{dask: local}"])
def test_one_worker_and_dask_give_the_same_tables(two_weeks, new_site, stack, tmp_path, compute):
    if "dask" in compute:
        pytest.importorskip("prefect_dask")
    (tmp_path / "config.yaml").write_text(f"{LIGHT}compute: {compute}")
    actual = new_site().json("backtest", stack.data, "--as-of", "2026-08-24", "--config", tmp_path / "config.yaml")
    expected = two_weeks[1]["backtest"]
    assert actual["scores"] == expected["scores"]
    assert [row | {"milliseconds": 0} for row in actual["methods"]] == [
        row | {"milliseconds": 0} for row in expected["methods"]
    ]
