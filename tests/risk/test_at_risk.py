"""`at-risk`: every open parcel, riskiest first, with the plans that would save some."""

import io
from datetime import date, datetime, time

import polars as pl
import pytest

from shipcast import Shipcast
from shipcast.forecast.store import load_oracle
from shipcast.forecast.training.hyperparameters import default_config
from shipcast.forecast.training.trainer import Trainer
from shipcast.history.workspace import Workspace
from shipcast.ingest.dataset import read_dataset
from shipcast.jobs import run_here
from shipcast.risk.assessment import find_at_risk
from shipcast.settings import Settings
from tests.risk.conftest import HISTORY, TODAY, write_shop
from tests.support import json_lines, shipcast

pytestmark = pytest.mark.slow

EVENING = {"ordered_at": datetime(2026, 10, 20, 18)}
"""It missed the cut-off, so ground can no longer keep its promise, and air can."""


@pytest.fixture
def assess(models, tmp_path):
    """A function that gives the result for a shop, and its rows for the orders that the history does not have."""

    def run(*parcels, as_of=TODAY, max_rescues=None, **tables):
        data = write_shop(tmp_path / "data", *parcels, **tables)
        workspace = Workspace.create(data, read_dataset(data, Settings(), as_of).tables, tmp_path / "cache")
        risks = find_at_risk(workspace, load_oracle(models["hazard"]), Settings(), as_of=as_of, max_rescues=max_rescues)
        return risks, risks.parcels.filter(pl.col("order_id").str.contains(r"^\D")).to_dicts()

    return run


def test_the_command_lists_each_open_parcel_as_forecast_does(models, tmp_path):
    data, model = write_shop(tmp_path, EVENING | {"order_id": "=1+1"}), str(models["hazard"])
    done = shipcast("at-risk", data, "--model", model)
    table = pl.read_csv(io.StringIO(done.stdout), infer_schema_length=None)
    rows = json_lines(shipcast("at-risk", data, "--model", model, "--json").stdout)
    assert f"until the start of {TODAY}" in done.stderr
    assert table["p_late"].is_sorted(descending=True)
    assert "'=1+1" in table["order_id"]
    assert table["p_late"].to_list() == [row["p_late"] for row in rows]
    (saved,) = (row for row in rows if row["order_id"] == "=1+1")
    assert (saved["plan"]["p_on_time"], saved["as_of"]) == (saved["rescue_p_on_time"], str(TODAY))
    forecasts = Shipcast.load(data, model=model).forecast(HISTORY.filter(pl.col("delivered_at").is_null()), at=TODAY)
    listed = {row["order_id"]: row["p_late"] for row in rows if row is not saved}
    assert listed == pytest.approx({each["order_id"]: each["p_late"] for each in forecasts}, abs=1e-6)
    assert "knows what happened after" in shipcast("at-risk", data, "--model", model, "--as-of", "2026-10-07").stderr
    assert "later --as-of" in shipcast("at-risk", data, "--model", model, "--as-of", "2020-01-01", status=1).stderr


def test_a_parcel_is_saved_with_its_own_units_at_the_difference_in_price(assess):
    _, (row,) = assess(EVENING, inventory="sku,location,on_hand\nlamp,Cincinnati,0")
    assert (row["state"], row["rescue"]) == ("not_shipped", "found")
    assert row["rescue_plan"].startswith("Cincinnati by ups (2nd day air)")
    assert (row["rescue_cost"], row["rescue_extra_cost"]) == (16, 8)
    assert 1 - row["p_late"] < 0.1 < 0.8 < row["rescue_p_on_time"]


def test_a_stuck_parcel_moves_and_no_two_plans_take_the_same_unit(assess):
    history = HISTORY.drop_nulls("shipped_at")
    stock = "sku,location,on_hand\nlamp,Cincinnati,0\nlamp,Atlanta,1"
    risks, rows = assess({"order_id": "a"}, {"order_id": "b"}, history=history, inventory=stock)
    assert [row["rescue_plan"].split()[0] for row in rows] == ["Atlanta", "Cincinnati"]
    assert ["same_location" in plan.note_codes for plan in risks.plans.values()] == [False, True]


@pytest.mark.parametrize(
    ("terms", "plan"),
    [({"services": "ups (ground)"}, None), ({"excluded_locations": "Cincinnati"}, "Atlanta by ups (2nd day air)")],
)
def test_a_rescue_keeps_the_orders_terms(assess, terms, plan):
    _, (row,) = assess(EVENING | terms)
    assert (row["rescue"], row["rescue_plan"]) == (("found", f"{plan}: 1 × lamp") if plan else ("no_plan", None))


def test_it_says_when_plans_are_not_sought(assess, models, tmp_path):
    risks, (row,) = assess(EVENING, max_rescues=0)
    assert (row["rescue"], "--max-rescues" in risks.notes[-1]) == ("not_sought", True)
    (alone := tmp_path / "alone").mkdir()
    HISTORY.drop("shipped_at").write_csv(alone / "shipments.csv")
    done = shipcast("at-risk", alone, "--model", models["hazard"], "--json")
    assert {row["state"] for row in json_lines(done.stdout)} == {"unknown"}
    assert "no rates table" in done.stderr


def test_each_open_box_has_a_row_and_the_oldest_late_ones_come_last(assess):
    def late(order_id, ordered, promised, **more):
        times = {"ordered_at": datetime(2026, *ordered, 10), "shipped_at": datetime(2026, *ordered, 17)}
        return {"order_id": order_id, **times, "promised_date": date(2026, *promised), **more}

    _, rows = assess(
        *(late(f"lost {number}", (8, 20), (8, 25)) for number in range(8)),
        *(late("boxes", (10, 14), (10, 19), tracking_number=number) for number in ("1Z1", "1Z2")),
        late("boxes", (10, 14), (10, 19), tracking_number="1Z3", delivered_at=datetime(2026, 10, 19, 12)),
        late("stuck", (10, 12), (10, 15), shipped_at=None),
    )
    assert [row["tracking_number"] or row["order_id"][:5] for row in rows[:4]] == ["stuck", "1Z1", "1Z2", "lost "]
    assert (len(rows), rows[0]["rescue"], "long_overdue" in rows[-1]["flags"]) == (11, "too_late", True)
    assert all(row["p_late"] == 1 and TODAY <= row["expected_date"] <= row["latest_date"] for row in rows)


def test_where_scans_are_missed_a_blank_one_is_doubted(assess):
    _, (sure,) = assess({})
    is_scanned = pl.int_range(pl.len()) % 5 > 1
    _, (doubted,) = assess({}, history=HISTORY.with_columns(pl.when(is_scanned).then("shipped_at")))
    assert doubted["p_late"] < 0.5 < 0.9 < sure["p_late"]
    assert ("may_have_shipped" in sure["flags"], "may_have_shipped" in doubted["flags"]) == (False, True)


def test_a_carrier_whose_tracking_is_behind_is_not_taken_for_late(assess):
    is_seen = pl.col("delivered_at") < date(2026, 10, 14)
    post = HISTORY.with_columns(pl.when(is_seen).then("delivered_at"), carrier=pl.lit("post"))
    post = post.with_columns(order_id="p" + pl.col("order_id"))
    risks, rows = assess(history=pl.concat([HISTORY, post]))
    overdue = [row["p_late"] for row in rows if row["promised_date"] < TODAY]
    assert sum(overdue) < 0.5 * len(overdue)
    assert all("tracking_behind" in row["flags"] for row in rows)
    assert any("deliveries of post stop" in note for note in risks.notes)


def test_the_orders_and_deliveries_of_a_partial_last_day_count(assess):
    shipped = {"ordered_at": datetime(2026, 10, 16, 10), "shipped_at": datetime(2026, 10, 16, 17)}
    risks, rows = assess(
        {"order_id": "new", "ordered_at": datetime(2026, 10, 21, 6)},
        {"order_id": "done", **shipped, "delivered_at": datetime(2026, 10, 21, 7)},
        as_of=None,
    )
    assert (risks.as_of, [row["order_id"] for row in rows]) == (TODAY, ["new"])


def test_an_export_without_open_parcels_gives_a_header(assess):
    risks, _ = assess(history=HISTORY.drop_nulls("delivered_at"))
    assert risks.to_csv().startswith("order_id,tracking_number,location,carrier,promised_date,state,p_late,")
    assert (risks.to_json_lines("1"), str(risks)) == ("", f"No parcel is open at the start of {TODAY}.")


def test_a_parcel_that_is_held_for_its_promise_is_not_at_risk_until_it_should_have_left(tmp_path):
    promised = pl.col("promised_date")
    days = pl.when(service_level="ground").then(-3).otherwise(-2)
    held = HISTORY.with_columns(
        shipped_at=promised.dt.add_business_days(days).dt.combine(time(17)), delivered_at=promised.dt.combine(time(14))
    )
    parcels = (
        {"order_id": name, "ordered_at": datetime(2026, 10, 19, 10), "promised_date": date(2026, 10, day)}
        for name, day in (("held", 27), ("missed", 23))
    )
    data, settings = write_shop(tmp_path / "data", *parcels, history=held), Settings(release="to_promise")
    workspace = Workspace.create(data, read_dataset(data, settings, TODAY).tables, tmp_path / "cache", settings)
    file = Trainer.on(workspace, settings).fit(run_here, {"": default_config()}, ["hazard"]).oracles["hazard"]
    rows = find_at_risk(workspace, load_oracle(file), settings).parcels.rows_by_key("order_id", named=True, unique=True)
    assert rows["held"]["p_late"] < 0.1 < 0.9 < rows["missed"]["p_late"]
    assert [("late_handover" in rows[name]["flags"], rows[name]["rescue"]) for name in ("held", "missed")] == [
        (False, None),
        (True, "found"),
    ]
