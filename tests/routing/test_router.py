from dataclasses import replace

import pytest

from shipcast.enums import METHODS
from shipcast.network.state import NetworkState
from shipcast.optimisation import lazy_forecasts
from shipcast.optimisation.methods import METHOD_SPECS
from shipcast.routing.explain import explain
from shipcast.routing.router import Router
from shipcast.settings import Routing
from tests.support import ByColumns, route


@pytest.mark.parametrize("method", [method for method in METHODS if METHOD_SPECS[method].view])
def test_forecasting_few_options_gives_the_plan_of_forecasting_all(network, orders, oracles, method, monkeypatch):
    router = Router(ByColumns(oracles["blend"]), Routing(method=method, budget=1.5, late_penalty=2))

    def plans(first_round):
        monkeypatch.setattr(lazy_forecasts, "FIRST_ROUND", first_round)
        decisions = list(router.route(orders, NetworkState(network), independent=True))
        return [replace(each.plan, seconds=0) for each in decisions], sum(len(each.cache) for each in decisions)

    (few, asked), (everything, total) = plans(1), plans(10_000)
    assert few == everything
    assert asked < total


@pytest.mark.parametrize("method", ["expected", "saa", "cvar"])
def test_a_plan_does_not_depend_on_its_batch(network, orders, oracles, method):
    alone = [route(network, [order], oracles["blend"], method=method)[0] for order in orders]
    together = route(network, orders[::-1], oracles["blend"], independent=True, method=method)[::-1]
    assert [replace(plan, seconds=0) for plan in alone] == [replace(plan, seconds=0) for plan in together]


def test_both_engines_route_alike(network, orders, oracles):
    auto, milp = (route(network, orders[:10], oracles["hazard"], engine=engine) for engine in ("auto", "milp"))
    assert [plan.objective for plan in auto] == pytest.approx([plan.objective for plan in milp])


def test_an_explanation_adds_up_and_has_a_dearer_runner_up(network, orders, oracles):
    router = Router(oracles["hazard"], Routing())
    plans = [explain(router, each) for each in router.route(orders[:12], NetworkState(network), independent=True)]
    today = route(network, orders[:12], independent=True, method="on-time-greedy")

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
