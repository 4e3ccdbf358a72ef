from dataclasses import replace

import pytest

from shipcast.data.dataset import read_file
from shipcast.data.schema import ORDERS
from shipcast.enums import METHODS
from shipcast.network.orders import to_orders
from shipcast.optimisation import lazy_forecasts
from shipcast.optimisation.planner import Policy
from shipcast.routing.forecast_cache import ForecastCache
from shipcast.routing.loading import load_network
from shipcast.routing.router import Router, plan_together
from shipcast.settings import Routing


@pytest.fixture(scope="module")
def network(retailer, settings):
    return load_network(retailer, settings)[0]


@pytest.fixture(scope="module")
def orders(retailer, settings):
    return list(to_orders(read_file(retailer, ORDERS, settings).frame))


@pytest.mark.parametrize("method", [method for method in METHODS if Policy(Routing(method=method)).view])
def test_forecasting_few_options_gives_the_plan_of_forecasting_all(network, orders, oracles, method, monkeypatch):
    policy, quotes = Policy(Routing(method=method, budget=1.5)), [network.quote(order) for order in orders]

    def plans(first_round):
        monkeypatch.setattr(lazy_forecasts, "FIRST_ROUND", first_round)
        outlook = ForecastCache(network, quotes, oracles["blend"], policy.view, {})
        outcomes = plan_together(policy, [quote.priced for quote in quotes], outlook)
        return [replace(outcome.plan, seconds=0) for outcome in outcomes], outlook.forecast_options

    (few, asked), (everything, total) = plans(1), plans(10_000)
    assert few == everything
    assert asked < total


@pytest.mark.parametrize("method", ["expected", "saa", "cvar"])
def test_a_plan_does_not_depend_on_its_batch(network, orders, oracles, method):
    router = Router(network, oracles["blend"], Routing(method=method))
    alone = [router.route_batch([order])[0] for order in orders]
    together = router.route_batch(orders[::-1])[::-1]
    assert [replace(plan, seconds=0) for plan in alone] == [replace(plan, seconds=0) for plan in together]


def test_both_engines_route_alike(network, orders, oracles):
    auto, milp = (
        Router(network, oracles["hazard"], Routing(engine=engine)).route_batch(orders[:10])
        for engine in ("auto", "milp")
    )
    assert [plan.objective for plan in auto] == pytest.approx([plan.objective for plan in milp])


def test_an_explanation_adds_up_and_has_a_dearer_runner_up(network, orders, oracles):
    plans = Router(network, oracles["hazard"], Routing()).route_batch(orders[:12], explained=True)
    today = Router(network, None, Routing(method="on-time-greedy")).route_batch(orders[:12])

    def pairs(parcels):
        return {(parcel["location"], parcel["carrier"]) for parcel in parcels}

    for plan, usual in zip(plans, today, strict=True):
        told, second = plan.explanation, plan.explanation["runner_up"]
        assert (
            sum(told["cost"].values()) - told["cost"]["total"]
            == pytest.approx(told["cost"]["total"])
            == pytest.approx(plan.objective)
        )
        assert all(0 < parcel["p_on_time"] <= 1 for parcel in told["parcels"])
        assert not pairs(told["parcels"]) <= pairs(second["parcels"])
        assert f"{second['objective'] - plan.objective:.2f} worse" in second["why"] or "ties" in second["why"]
        assert pairs(told["todays_practice"]["parcels"]) == pairs(usual.to_json()["parcels"])
        assert min(told["todays_practice"]["cost"]["total"], second["objective"]) >= plan.objective - 1e-5
