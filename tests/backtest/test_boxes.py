"""Backtests under billing by the parcel, on orders that fill several boxes, with prices that can be worked by hand."""

import numpy as np
import polars as pl
import pytest

from shipcast.backtest.arms import SimulatorConfig
from shipcast.backtest.experiment import run_studies
from shipcast.forecast.evaluation.model_selection import evaluate_on_holdout
from shipcast.forecast.holdout import choose_holdout
from shipcast.jobs import run_here
from shipcast.settings import Settings
from tests.support import history, workspace_of, write_tables

pytestmark = pytest.mark.slow

ORDERS, SAMPLED = 720, 12
RATES = "carrier,max_weight_kg,price,transit_days\n{0},10,{1},2\n{0},25,{2},2"

# A box takes 25 kg, so two anvils of 12 kg and no vase of 2 kg. Every order of four anvils and two vases is cheapest in
# three boxes: two with two anvils, at 10 and a fee of 3 for their weight, and one with the vases, at 6. Fuel adds 10%.
UNITS, BOXES, BASE, SURCHARGES, FUEL = 6, 3, 26, 6, 3.2


def settings_with(**backtest):
    return Settings(
        training={"effort": "quick", "trials": 1, "families": ["hazard"]},
        backtest={"orders": SAMPLED, "realisations": 20, "methods": ["expected", "saa", "cvar"], **backtest},
    )


def retailer(folder):
    """Most orders are of both SKUs. The others show that anvils alone are mostly late, and vases alone seldom are."""
    write_tables(
        folder,
        locations="location,zip,fixed_cost\nA,10001,0.5",
        inventory="sku,location,on_hand\nanvil,A,1000\nvase,A,1000",
        products="sku,weight_kg\nanvil,12\nvase,2",
        carriers="carrier,billing,fuel_surcharge\nground,parcel,0.1",
        rates=RATES.format("ground", 6, 10),
        surcharges="carrier,amount,over_weight_kg\nground,3,20",
    )
    rng, place = np.random.default_rng(0), {"location": "A", "destination_zip": "10002"}
    anvils = history(2 * (rng.random(ORDERS) < 0.6), sku="anvil", quantity=4, **place)
    vases = anvils.with_columns(sku=pl.lit("vase"), quantity=pl.lit(2, pl.Int64))
    alone = history(2 * (rng.random(ORDERS) < 0.05), sku="vase", quantity=1, **place)
    lines = [anvils, vases, alone.with_columns(order_id="alone-" + pl.col("order_id"))]
    workspace, settings = workspace_of(pl.concat(lines), folder), settings_with()
    holdout = choose_holdout(workspace.parcels(), workspace.cut, settings)
    return workspace, evaluate_on_holdout(workspace, holdout, settings, run_here)


@pytest.fixture(scope="module")
def backtest(tmp_path_factory):
    """The findings, and the rows of the orders that have both SKUs."""
    folder = tmp_path_factory.mktemp("boxes")
    (dearer := tmp_path_factory.mktemp("card") / "dearer.csv").write_text(RATES.format("ground", 12, 20))
    settings, file = settings_with(what_if={"rates": dearer}), folder / "orders.out"
    findings = run_studies(*retailer(folder), ["methods", "frontier", "replay", "what-if"], settings, run_here, file)
    return findings, pl.read_parquet(file).filter(units=UNITS, world=SimulatorConfig().key)


def test_every_method_and_policy_pays_for_each_box(backtest):
    findings, orders = backtest
    today = orders.filter(what_if=False)
    assert set(today["policy"]) == {"independent", "in turn", "look-ahead", "wave"}
    assert {"as-shipped", "greedy", "on-time-greedy", "cvar (hazard)"} < set(today["label"])
    parts = today.select("parcels", "shipping", "surcharges", "fuel", "fixed", "discount", "overweight").to_numpy()
    assert parts == pytest.approx(np.tile([BOXES, BASE, SURCHARGES, FUEL, 0.5 * UNITS, 0, 0], (today.height, 1)))
    for row in findings.studies["methods"]:
        figures = [row[name] for name in ("orders", "parcels", "base_freight", "fulfilment_cost", "saving")]
        assert figures == pytest.approx([SAMPLED, BOXES, BASE, BASE + SURCHARGES + FUEL + 0.5 * UNITS, 0])


def test_the_boxes_on_one_option_arrive_together(backtest):
    _, orders = backtest
    late_days = orders["late_days"].to_numpy()
    assert 0.4 < (late_days > 0).mean() < 0.8
    assert not (late_days % UNITS).any()


def test_a_new_rate_card_is_billed_by_the_parcel_too(backtest):
    changed = backtest[1].filter(what_if=True)
    assert changed.height >= SAMPLED
    assert changed.select("parcels", "shipping", "surcharges", "fuel").to_numpy() == pytest.approx(
        np.tile([BOXES, 2 * BASE, SURCHARGES, 0.1 * (2 * BASE + SURCHARGES)], (changed.height, 1))
    )


def test_the_business_case_counts_boxes_and_their_cash(backtest):
    """An order of one vase takes one box, at 6 and fuel, and 0.5 for handling."""
    shipped = backtest[0].case.steps[0]
    share_of_both = (shipped["boxes"] - 1) / (BOXES - 1)
    assert 0 < share_of_both < 1
    assert shipped["cash"] == pytest.approx(share_of_both * 38.2 + (1 - share_of_both) * 7.1)
