"""The business case of a retailer whose figures can be worked by hand.

Half of its orders are two-day ones that go by air, for 30. Ground costs 5, and brings their two units a day late.
"""

import re

import numpy as np
import polars as pl
import pytest

from shipcast.backtest import inputs
from shipcast.backtest.experiment import chosen_studies, run_studies
from shipcast.backtest.report import summary_markdown, write_report
from shipcast.forecast.evaluation.model_selection import evaluate_on_holdout
from shipcast.forecast.holdout import choose_holdout
from shipcast.jobs import run_here
from shipcast.settings import Settings
from tests.support import history, workspace_of, write_tables

pytestmark = pytest.mark.slow

SETTINGS = Settings(
    currency="USD",
    release="at_once",
    training={"trials": 1, "families": ["hazard"]},
    backtest={"methods": ["quoted", "expected"]},
)


def retailer(folder, settings=SETTINGS, air_lane=""):
    """A function that backtests it, with changes to the settings of `routing` and `backtest`."""
    rates = f"carrier,max_weight_kg,price,transit_days,location\nground,5,5,3,\nair,5,30,2,{air_lane}"
    write_tables(folder, rates=rates)
    shared = {"sku": "X", "quantity": 2, "weight_kg": 1.0, "location": "A", "destination_zip": "10001"}
    standard = history(np.full(360, -2), "ground", lead=5, shipping_method="Standard", **shared)
    express = history(np.zeros(720 if air_lane else 360, int), "air", lead=2, shipping_method="2-Day", **shared)
    workspace = workspace_of(pl.concat([standard, express]), folder, settings)
    holdout = choose_holdout(workspace.parcels(), workspace.cut, settings)
    evaluation = evaluate_on_holdout(workspace, holdout, settings, run_here)

    def backtest(late_penalty=None, **changes):
        changed = settings.with_overrides(
            routing=settings.routing.with_overrides(late_penalty=late_penalty),
            backtest=settings.backtest.with_overrides(**changes),
        )
        with pytest.MonkeyPatch.context() as patch:
            patch.setitem(inputs.ORDERS, "quick", 10)
            return run_studies(workspace, evaluation, chosen_studies([], changed), changed, run_here)

    return backtest


@pytest.fixture(scope="module")
def backtest(tmp_path_factory):
    return retailer(tmp_path_factory.mktemp("express"))


@pytest.fixture(scope="module")
def result(backtest):
    return backtest(what_if={"rate_changes": ["AIR=+10%", "ground=+20%"]})


def test_it_takes_every_held_out_order_whatever_the_studies_sample(result, backtest):
    assert result.orders == 10
    assert result.case.orders == result.case.held_out > 200
    assert f"all {result.case.orders} orders" in str(result)
    few = backtest(orders=20)
    assert few.case.orders == 20
    assert "a sample, as `--orders`" in str(few)


def test_it_leads_with_cash_and_says_that_punctuality_falls(result):
    assert result.case.orders_a_year == 12 * 365
    opening = "shipcast would have spent $12.50 less an order, or $54,800 a year."
    assert re.fullmatch(rf"{re.escape(opening)} \S+ of units .* today, so punctuality would fall\.", result.headline())
    assert str(result).startswith(opening)
    assert summary_markdown(result).startswith(f"# Backtest\n\n{opening}")
    assert result.case.against[0]["on_time"] == pytest.approx(0.5, abs=0.05)


def test_it_says_that_the_cash_comes_from_express_orders_by_ground(result):
    assert (
        "All of the cash saved comes from sending 50% of the orders by a slower service than today. "
        "The move that saves most sends 2-Day orders by ground in place of air."
    ) in str(result)
    assert "`terms`" in result.wording.slower()
    assert "2-Day is on time" in str(result)


def test_the_offered_penalty_keeps_todays_rate_when_it_is_set(result, backtest):
    """Air is worth its 25 from a penalty of 12.5 on."""
    offer = result.case.keeps_on_time
    assert "set `routing.late_penalty` to 15 in place of 10" in str(result)
    again = backtest(late_penalty=offer["late_penalty"])
    today = again.case.against[0]
    assert (today["cash"], today["on_time"]) == (offer["cash"], offer["on_time"])
    assert today["on_time"] >= today["on_time_before"]
    assert "would fall" not in str(again)


def test_a_rate_change_costs_a_year_as_today_and_after_rerouting(result):
    """Today half of the orders pay 3 more and half 1 more. shipcast sends all by ground."""
    what_if = result.case.what_if
    assert [what_if[side]["cash_a_year"] for side in ("today", "shipcast")] == pytest.approx([-2 * 4380, -4380])
    assert (
        "What if AIR charged 10% more and ground charged 20% more? Shipping as today would cost $8,760 more a year. "
        "shipcast, which reroutes, would spend $4,380 more a year"
    ) in str(result)


def test_without_a_carrier_shipping_cannot_stay_as_it_is(backtest):
    what_if = backtest(orders=20, what_if={"without_carriers": ["ground"], "rate_changes": ["air=-10%"]}).case.what_if
    assert what_if["today"] is None
    assert (what_if["shipcast"]["cash_before"], what_if["shipcast"]["cash"]) == pytest.approx((5, 27))


def test_today_has_one_figure_on_the_page_and_none_in_the_appendix(result, tmp_path):
    page, _, appendix = write_report(result, "shop", tmp_path).read_text().partition('id="appendix"')
    assert set(re.findall(r">Today</td><td>([^<]*)", page)) == {"$17.50"}
    assert "today" not in re.sub(r"base64,[^\"]*", "", appendix).lower()
    assert "on-time-greedy" in appendix
    assert "on-time-greedy" not in page


@pytest.mark.parametrize("terms", [{"min_on_time": 0.9}, {"late_penalty": 50}, {"services": ["air"]}])
def test_terms_protect_express_orders_under_any_penalty(terms, tmp_path):
    result = retailer(tmp_path, SETTINGS.with_overrides(terms=[{"when": {"shipping_method": "2-Day"}, **terms}]))(
        orders=30
    )
    express = next(row for row in result.case.by_shipping_method if row["shipping_method"] == "2-Day")
    assert (express["cash"], express["on_time"]) == (30, express["on_time_before"])
    assert result.case.slower is None
    assert "Any late penalty keeps today's on-time rate" in str(result)


def test_a_rule_stands_in_for_today_if_most_shipments_have_no_price(tmp_path):
    result = retailer(tmp_path, air_lane="elsewhere")(orders=30, what_if={"rate_changes": ["ground=+20%"]})
    assert result.case.against[0]["label"] == "on-time-greedy"
    assert "a rule stands in for today" in result.verdict()[1]
    assert result.case.what_if["today"]["cash"] == pytest.approx(6)
