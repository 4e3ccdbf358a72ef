"""Trials under billing by the parcel, with orders of several boxes and exports that are read from files."""

import json
import shutil
import tempfile
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import polars as pl
import pytest

from shipcast.dispatch.dispatcher import Dispatcher
from shipcast.history.workspace import Workspace
from shipcast.ingest.dataset import read_dataset
from shipcast.routing.router import Router
from shipcast.settings import Routing, Settings
from shipcast.synthetic.generate import build
from shipcast.trial.analysis import analyse
from shipcast.trial.arms import ARMS, Trial
from shipcast.trial.export import Export
from shipcast.trial.prediction import Prediction
from shipcast.trial.reader import Log
from shipcast.trial.writer import DecisionLog, log_files
from tests.support import network_of
from tests.trial.world import World, new_orders

FEE, BOX_KG = 0.4, 6
SETTINGS = Settings(routing=Routing(parcel_fee=FEE))
PARCEL = ["order_id", "location", "carrier", "service_level", "destination_zip", "residential"]
DATES = ["ordered_at", "promised_date", "delivered_at"]
IS_LAST_OF_SEVERAL = (pl.col("tracking_number") == pl.col("tracking_number").last().over("order_id")) & (
    pl.col("tracking_number").n_unique().over("order_id") > 1
)


@pytest.fixture(scope="module")
def boxed(tmp_path_factory):
    """The tables' folder, the network, the truth, and a week's orders, many of which do not fit in one box."""
    folder = tmp_path_factory.mktemp("boxed")
    tables, truth = build("tiny", 0, days=7, billing="parcel")
    tables["carriers"] = tables["carriers"].with_columns(max_weight_kg=BOX_KG)
    for name in tables.keys() - {"shipments", "orders"}:
        tables[name].write_csv(folder / f"{name}.csv")
    network, light = network_of(folder, SETTINGS), set(tables["products"].filter(pl.col("weight_kg") < BOX_KG)["sku"])
    orders = [
        replace(order, lines=dict.fromkeys(order.lines, 4))
        for order in new_orders(network, "tiny", 600, 7, 0)[1]
        if len(order.lines) <= 2 and light.issuperset(order.lines)
    ]
    return folder, network, truth, orders


@pytest.fixture(scope="module")
def boxed_world(boxed, tmp_path_factory):
    _, network, truth, orders = boxed
    return World.of(Router(truth, SETTINGS.routing), network, truth, orders, tmp_path_factory.mktemp("log"))


@pytest.fixture(scope="module")
def trial(boxed_world):
    """The log, and a line for each box and SKU in it, with a unit's share of the box's freight."""
    log, lines = boxed_world.trial(0, loses_scans=False)
    assert lines.filter(IS_LAST_OF_SEVERAL)["order_id"].n_unique() > 100
    # A plan's freight includes the retailer's own fee for a box, which no carrier bills.
    lines = lines.with_columns(pl.col("ship_cost") - FEE / pl.col("quantity").sum().over("tracking_number"))
    return log, lines.select(*PARCEL, *DATES, "tracking_number", "sku", "quantity", "ship_cost")


@pytest.fixture
def result_of(boxed, tmp_path):
    def read(log, lines, amounts="unit", backtest=None):
        settings = SETTINGS.model_copy(update={"shipment_amounts": amounts})
        folder = Path(tempfile.mkdtemp(dir=tmp_path))
        data = shutil.copytree(boxed[0], folder / "data")
        # A later order, so that the export ends after all the trial's parcels have arrived.
        later = lines.head(1).with_columns(pl.col(DATES) + timedelta(40), order_id=pl.lit("later"))
        pl.concat([lines, later]).write_parquet(data / "shipments.parquet")
        workspace = Workspace.create(data, read_dataset(data, settings).tables, folder, settings)
        return analyse(log, Export.of(workspace, settings), backtest)

    return read


def labelled(lines):
    """Each line has the cost of its whole label."""
    return lines.with_columns(ship_cost=(pl.col("ship_cost") * pl.col("quantity")).sum().over("tracking_number"))


def by_order_line(lines):
    """A SKU's units are on one line, whichever boxes they went in."""
    cost = (pl.col("ship_cost") * pl.col("quantity")).sum() / pl.col("quantity").sum()
    return lines.group_by(*PARCEL, *DATES, "sku", maintain_order=True).agg(cost, pl.col("quantity").sum())


def by_label(lines):
    """A carrier's invoice, which does not say what the boxes held."""
    return labelled(lines).drop("sku", "quantity").unique("tracking_number", keep="first", maintain_order=True)


def assert_costs_are_the_logged_ones(result):
    for name in ("freight", "handling"):
        real, logged = ([table[name][arm] for arm in ARMS] for table in (result.differences, result.forecast))
        assert real == pytest.approx(logged, abs=1e-3), name


def test_a_record_lists_each_box_and_adds_up_to_the_objective(boxed, tmp_path):
    _, network, truth, orders = boxed
    dispatcher = Dispatcher(network, SETTINGS, truth, trial=Trial(1, "quoted", "a"), log=DecisionLog(tmp_path))
    plans = [answer.plan for answer in dispatcher.route(orders[:60], dispatcher.state(), independent=True)]
    records = [json.loads(line) for line in log_files(tmp_path)[0].read_text().splitlines()]
    decisions, on_one_option = dispatcher.decide(orders[:60], dispatcher.state(), independent=True), 0
    for plan, record, decision in zip(plans, records, decisions, strict=True):
        boxes, cost, forecast = record["parcels"], record["cost"], record["forecast"]
        if not boxes:
            continue
        assert cost["freight"] == pytest.approx(sum(box["freight"] - FEE for box in boxes), abs=1e-3)
        penalty = 10 * forecast["days_late"] + 0.1 * forecast["days_early"]
        assert cost["freight"] + cost["handling"] + penalty == pytest.approx(plan.objective, abs=1e-4)
        if len(boxes) > 1 == len({(box["location"], box["carrier"]) for box in boxes}):
            on_one_option += 1
            late = dispatcher.router.forecast_parcels([decision])[0].deviations.late()
            assert forecast["on_time"] == pytest.approx(1 - late[0], abs=1e-5)  # These boxes arrive together.
    assert on_one_option > 5


@pytest.mark.parametrize(("shape", "amounts"), [(by_order_line, "unit"), (labelled, "label"), (by_label, "label")])
def test_an_export_of_any_shape_bills_each_box_once(trial, result_of, shape, amounts):
    log, lines = trial
    result = result_of(log, shape(lines), amounts)
    assert_costs_are_the_logged_ones(result)
    assert all(result.arms[arm]["not_followed"] == result.arms[arm]["not_exported"] == 0 for arm in ARMS)
    assert len(result.warnings) == 1


@pytest.mark.parametrize(("shape", "amounts"), [(by_order_line, "unit"), (labelled, "label")])
def test_boxes_that_no_plan_names_are_priced_by_the_tariff(trial, result_of, shape, amounts):
    log, lines = trial
    other_skus = pl.col("^.*_lines$").list.eval(pl.element().struct.with_fields(sku=pl.lit("?")))
    unbilled = shape(lines).with_columns(ship_cost=pl.lit(None, pl.Float64))
    assert_costs_are_the_logged_ones(result_of(Log(log.decisions.with_columns(other_skus)), unbilled, amounts))


@pytest.mark.parametrize("shape", [labelled, by_label])
def test_equal_boxes_without_tracking_numbers_are_not_billed_as_one(trial, result_of, shape):
    log, lines = trial
    # The boxes are scanned a moment apart. Rows that are equal in every cell would be set aside as duplicates.
    scanned = pl.col("delivered_at") - pl.duration(seconds=pl.int_range(pl.len()).over("order_id"))
    result = result_of(log, shape(lines).drop("tracking_number").with_columns(scanned), "label")
    assert_costs_are_the_logged_ones(result)
    assert "only by tracking_number" in result.warnings[0]


def test_an_order_is_not_whole_without_one_of_its_boxes(trial, result_of):
    log, lines = trial
    result = result_of(log, labelled(lines).filter(~IS_LAST_OF_SEVERAL), "label")
    assert (
        sum(result.arms[arm]["not_exported"] for arm in ARMS) == lines.filter(IS_LAST_OF_SEVERAL)["order_id"].n_unique()
    )


def test_a_late_box_makes_its_order_late_and_counts_for_its_own_units(trial, result_of):
    log, lines = trial
    on_the_day = pl.col("promised_date").cast(pl.Datetime) + timedelta(hours=23)
    lines = labelled(lines).with_columns(delivered_at=on_the_day + pl.duration(days=2 * IS_LAST_OF_SEVERAL))
    # With one plan in both arms, the figures are the plain means.
    late, same = lines.filter(IS_LAST_OF_SEVERAL), Log(log.decisions.with_columns(arm=pl.lit("control"), share=0.0))
    real = result_of(same, lines, "label").shadow["control"]
    orders = log.decisions["is_comparable"].sum()
    assert real["days_late"]["real"] == pytest.approx(2 * late["quantity"].sum() / orders)
    assert real["on_time"]["real"] == pytest.approx(1 - late["order_id"].n_unique() / orders)


def test_the_interval_covers_the_true_saving_and_a_dearer_arm_loses(boxed_world, trial, result_of):
    log, lines = trial
    saving = boxed_world.saving["saving"].mean()
    result = result_of(
        log, labelled(lines), "label", Prediction("run", "last week", "all orders", 0.1, {"total": -saving})
    )
    assert result.beside_the_backtest().endswith("inside the interval.")
    is_champion = pl.col("order_id").is_in(log.decisions.filter(arm="champion")["order_id"].implode())
    dearer = labelled(lines).with_columns(pl.col("ship_cost") + 40 * is_champion)
    assert result_of(log, dearer, "label").verdict == "worse"
