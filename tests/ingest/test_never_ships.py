"""Lines of SKUs that never ship, such as a warranty, are skipped once, as the history is read."""

import numpy as np
import polars as pl
import pytest

from shipcast.backtest.experiment import run_studies
from shipcast.forecast.evaluation.model_selection import evaluate_on_holdout
from shipcast.forecast.holdout import choose_holdout
from shipcast.forecast.store import load_oracle
from shipcast.history.workspace import Workspace
from shipcast.ingest.dataset import digest, read_dataset
from shipcast.jobs import run_here
from shipcast.network.review import validate
from shipcast.promotion.rehearsal import rehearse
from shipcast.routing.loading import load_network
from shipcast.settings import Settings
from shipcast.trial.export import Export
from tests.support import history, write_tables

SETTINGS = Settings(
    training={"effort": "quick", "trials": 1, "families": ["lookup"]}, backtest={"orders": 20, "methods": ["greedy"]}
)
PRODUCTS = "sku,weight_kg,ships\nX,1,true\nWARRANTY,,false"
NETWORK = {
    "carriers": "carrier,billing,consolidation_discount\nground,unit,0",
    "inventory": "sku,location,on_hand\nX,A,500",
    "locations": "location,zip\nA,10001",
    "rates": "carrier,max_weight_kg,price,transit_days\nground,50,4,2",
}
GOODS = history(
    np.random.default_rng(0).choice([-1, 0, 1], 600),
    sku="X",
    quantity=2,
    location="A",
    destination_zip="10002",
    ship_cost=4.0,
)
WITH_WARRANTIES = pl.concat(
    [
        GOODS,
        GOODS.gather_every(5).with_columns(sku=pl.lit("WARRANTY"), ship_cost=9.0),
        GOODS.gather_every(7).with_columns(sku=pl.lit("warranty"), carrier=None, delivered_at=None),
        GOODS.gather_every(3).with_columns(sku=pl.lit("WARRANTY"), order_id="alone-" + pl.col("order_id")),
    ]
)
SKIPPED = WITH_WARRANTIES.height - GOODS.height


def retailer(folder, shipments, **tables):
    write_tables(folder, **NETWORK, **(tables or {"products": PRODUCTS}))
    shipments.write_csv(folder / "shipments.csv")
    return folder


def workspace_in(folder):
    return Workspace.create(folder, read_dataset(folder, SETTINGS).tables, folder / "cache", SETTINGS)


def test_they_are_counted_and_named_and_upset_neither_the_gate_nor_the_price_check(tmp_path):
    _, result = validate(retailer(tmp_path, WITH_WARRANTIES), SETTINGS)
    assert result.ok
    assert result.tables["shipments"].dropped == {"never_ships": SKIPPED}
    assert any("are skipped (never_ships): row 602 ('WARRANTY')" in warning for warning in result.warnings)
    assert [(row["agree"], row["billed"]) for row in result.tariff_agreement] == [(1, 8)]


@pytest.mark.parametrize(
    "products",
    [
        {"products": PRODUCTS},
        {"products_1": "sku,weight_kg\nX,1", "products_2": "sku,weight_kg,ships\nWARRANTY,,no"},
    ],
    ids=["one file", "two files"],
)
def test_the_history_is_the_one_without_them(tmp_path, products):
    plain = read_dataset(retailer(tmp_path / "plain", GOODS, **products), SETTINGS).tables
    folder = retailer(tmp_path / "mixed", WITH_WARRANTIES, **products)
    assert digest(read_dataset(folder, SETTINGS).tables) == digest(plain)
    assert read_dataset(folder, SETTINGS, only=["shipments"]).tables["shipments"].height == GOODS.height


def test_a_products_table_that_comes_later_changes_the_stored_history(tmp_path):
    folder = retailer(tmp_path, WITH_WARRANTIES, products="sku,weight_kg\nX,1\nWARRANTY,0")
    assert workspace_in(folder).parcels().height > GOODS.height
    write_tables(folder, products=PRODUCTS)
    assert workspace_in(folder).parcels().height == GOODS.height


def test_looking_ahead_and_a_trial_see_only_what_ships(tmp_path):
    folder = retailer(tmp_path, WITH_WARRANTIES)
    demand = load_network(folder, Settings(routing={"look_ahead": True})).history
    assert (sum(demand.counts.values()), set(demand.units["sku"])) == (GOODS.height, {"X"})
    export = Export.of(workspace_in(folder), SETTINGS)
    assert export.price(export.lines)["freight"].to_list() == [8] * GOODS.height


@pytest.mark.slow
def test_a_backtest_and_the_rehearsal_run(tmp_path):
    workspace = workspace_in(retailer(tmp_path, WITH_WARRANTIES))
    holdout = choose_holdout(workspace.parcels(), workspace.cut, SETTINGS)
    evaluation = evaluate_on_holdout(workspace, holdout, SETTINGS, run_here)
    rows = run_studies(workspace, evaluation, ["methods"], SETTINGS, run_here).studies["methods"]
    shipped = next(row for row in rows if row["method"] == "as-shipped")
    assert (shipped["orders"], shipped["fulfilment_cost"]) == (20, 8)
    oracle = load_oracle(evaluation.trained.oracles["lookup"])
    assert "Of 100 sampled orders, 0 are planned differently" in rehearse(oracle, oracle, workspace, SETTINGS).reason


def test_a_label_keeps_its_cost_when_that_stands_on_such_a_line(tmp_path):
    lines = ["1,WARRANTY,12", "1,X,", "1,X,", "2,X,6", "2,WARRANTY,0", "2,X,", "3,X,5", "3,WARRANTY,5"]
    rows = (f"{line},{at},ground,2026-03-02,2026-03-06,2026-03-05" for at, line in enumerate(lines))
    header = "order_id,sku,ship_cost,line,carrier,ordered_at,promised_date,delivered_at"
    write_tables(tmp_path, products=PRODUCTS, shipments="\n".join([header, *rows]))
    kept = read_dataset(tmp_path, Settings(shipment_amounts="label")).tables["shipments"]
    assert kept["ship_cost"].to_list() == [6, 6, 3, 3, 5]
