import io
import json
import re
from datetime import date, timedelta

import mlflow.pyfunc
import pandas as pd
import polars as pl
import pytest
from mlflow import MlflowClient

from shipcast.source_digest import source_digest
from tests.support import BIN, json_lines, shipcast_process
from tests.system.servers import running, until


def test_the_second_week_replaces_the_first_after_a_comparison(two_weeks):
    site, first, second = two_weeks
    assert (first["version"], first["cut"], first["aliases"]) == (1, "2026-08-24", ["champion"])
    assert (second["version"], second["cut"], second["promoted"], second["synthetic"]) == (2, "2026-08-31", True, True)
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
        "blend.crps",
        "carrier-histogram.crps",
        "blend.pinball_0.975",
        "backtest.expected-blend.objective",
    } <= set(run.data.metrics)
    files = {file.path for file in client.list_artifacts(run.info.run_id)}
    assert {
        "validation.json",
        "backtest.csv",
        "report.html",
        "orders.parquet",
        "forecasts.png",
        "importance.png",
        "table-quantiles.csv",
        "model",
    } <= files
    children = {
        each.info.run_name: each
        for each in client.search_runs([run.info.experiment_id], f"tags.mlflow.parentRunId = '{run.info.run_id}'")
    }
    assert {"regional-1", "national-ground-a", "gig-1", "(pooled)", "study: methods"} <= set(children)
    assert "mean-xgboost.max_depth" in children["regional-1"].data.params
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
    assert tags["mlflow.note.content"].startswith("Version 2 (blend) was promoted. On ")

    rows = pl.read_csv(stack.data / "shipments.csv", try_parse_dates=True).unique(["order_id", "location", "carrier"])
    due = rows.filter(pl.col("promised_date").is_between(date(2026, 8, 24), date(2026, 8, 30)))
    is_late = due["delivered_at"].dt.date() > due["promised_date"]
    # Some open parcels are late, and the others will never be scanned.
    assert is_late.mean() < run.data.metrics["week.late_share"] < is_late.fill_null(True).mean()
    assert run.data.metrics["week.saving"] == second["backtest"]["recommendation"]["saving"]
    assert (site.home / "artifacts" / second["run_id"] / "artifacts" / "weeks.png").exists()


def test_a_downstream_program_gets_the_commands_forecasts(two_weeks, stack, monkeypatch):
    site, shipments = two_weeks[0], stack.data / "shipments.csv"
    command_rows = json_lines(site.run("forecast", shipments, "--json").stdout)
    assert len(command_rows) == pl.read_csv(shipments).height

    monkeypatch.setenv("MLFLOW_TRACKING_URI", site.uri)
    model = mlflow.pyfunc.load_model("models:/shipcast-oracle@champion")
    answer = model.predict(pd.read_csv(shipments, nrows=5).drop(columns="delivered_at"))
    for deviation, command_row in zip(answer["deviation"], command_rows[:5], strict=True):
        assert deviation == pytest.approx(command_row["deviation"], abs=1e-12)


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


def test_a_failed_gate_trains_nothing_and_emits_an_event(new_site, stack, tmp_path):
    site = new_site()
    pl.read_csv(stack.data / "shipments.csv").with_columns(weight_kg=-1).write_csv(tmp_path / "shipments.csv")
    assert "shipments.weight_kg" in shipcast_process("retrain", tmp_path, env=site.env, status=1).stderr
    assert site.json("models", "list") == []
    assert not list(site.home.glob("cache/*"))
    client = MlflowClient(site.uri)
    (run,) = client.search_runs([client.get_experiment_by_name("shipcast").experiment_id])
    assert (run.info.status, run.data.tags["validation"]) == ("FAILED", "failed")
    until(lambda: any("weight_kg" in event["payload"]["message"] for event in stack.events("run.failed")))


def test_a_run_that_is_killed_as_it_registers_leaves_the_champion_whole(first_week, two_weeks, stack, tmp_path):
    site = first_week[0].copy_to(tmp_path / "home")
    two_weeks[0].lend_work(site.home)

    def champion():
        return site.run("forecast", stack.data / "shipments.csv").stdout

    before = champion()
    with running([BIN / "shipcast", "retrain", stack.data], site.env, tmp_path / "log") as run:
        run.wait_for(lambda: len(list(site.home.glob("reports/*/recipes.zip"))) > 1)
    assert champion() == before
    assert re.search(r"Tuning: (\d+) jobs, \1 of them reused", site.run("retrain", stack.data).stderr)
    assert site.aliases() == {"champion": 2, "previous": 1}
