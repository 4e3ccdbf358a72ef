import gc
import re
import weakref
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from shipcast.errors import ShipcastError
from shipcast.ingest.dataset import read_file
from shipcast.network.orders import Rejected, to_orders
from shipcast.network.state import NetworkState
from shipcast.optimisation.methods import ADDITIVE_METHODS
from shipcast.routing import wave_search
from shipcast.routing.router import Router
from shipcast.routing.wave import carry_out, plan_wave
from shipcast.settings import Routing, Settings
from shipcast.tables.schema import ORDERS
from tests.routing.waves import World
from tests.support import json_lines, network_of, route, shipcast, write_tables

AMPLE, NO_TIME = 1e6, 1e-9
"""Time limits under which the machine's speed makes no difference."""


@pytest.fixture(autouse=True)
def ample_time_for_proofs(monkeypatch):
    monkeypatch.setattr(wave_search, "EXACT_SECONDS", AMPLE)


@pytest.fixture
def without_scip(monkeypatch):
    """Small waves are then searched as large ones are."""
    monkeypatch.setattr(wave_search, "EXACT_ORDERS", 0)


def wave_of(network, orders, seconds=AMPLE, oracle=None, **routing):
    return plan_wave(
        Router(oracle, Routing(**{"method": "quoted", "max_wait_days": 0} | routing)),
        orders,
        NetworkState(network),
        seconds,
    )


def shipped(plans):
    return sum(bool(plan.parcels) and not plan.shortfall for plan in plans)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_a_small_wave_equals_the_joint_milp(seed, tmp_path):
    world = World.draw(seed, 7, shared=seed >= 4)
    wave, (most, least) = wave_of(world.network(tmp_path), world.orders), world.optimum()
    assert (shipped(wave.plans), world.total(wave.plans)) == (most, pytest.approx(least))
    assert (wave.total, wave.bound) == pytest.approx((least, least))
    assert {plan.status for plan in wave.plans} <= {"optimal", "unroutable"}


@pytest.mark.parametrize("seed", range(100, 112))
def test_at_every_stage_of_the_search_the_bound_and_the_status_hold_against_enumeration(seed, tmp_path, monkeypatch):
    world = World.draw(seed, 3, shared=seed % 4 >= 2)
    network, least = world.network(tmp_path), world.least_costs()
    waves = [wave_of(network, world.orders), wave_of(network, world.orders, NO_TIME)]
    monkeypatch.setattr(wave_search, "EXACT_ORDERS", 0)
    waves.append(wave_of(network, world.orders))
    assert (shipped(waves[0].plans), waves[0].gap) == (max(least), pytest.approx(0, abs=1e-6))
    for wave in waves:
        count = shipped(wave.plans)
        assert wave.bound <= least[count] + 1e-6
        for plan in wave.plans:
            if plan.status == "optimal":
                assert (count, wave.total) == (max(least), pytest.approx(least[count]))
            elif plan.status == "feasible":
                assert wave.total * (1 - plan.gap) <= least[count] + 1e-6


@pytest.mark.slow
@pytest.mark.usefixtures("without_scip")
@pytest.mark.parametrize("seed", [40, 41])
def test_a_large_wave_is_feasible_at_any_time_limit_and_near_its_bound_with_time(seed, tmp_path):
    world = World.draw(seed, 100, shared=seed == 41)
    network = world.network(tmp_path)
    in_turn = route(network, world.orders, method="quoted", max_wait_days=0)
    hurried, unhurried = (wave_of(network, world.orders, seconds) for seconds in (NO_TIME, AMPLE))
    for wave in (hurried, unhurried):
        assert [plan.order_id for plan in wave.plans] == [order.order_id for order in world.orders]
        assert wave.total == pytest.approx(world.total(wave.plans))
        assert (-shipped(wave.plans), wave.total - 1e-6) <= (-shipped(in_turn), world.total(in_turn))
    assert unhurried.gap < 0.005


@pytest.mark.slow
@pytest.mark.parametrize("method", ADDITIVE_METHODS)
def test_each_additive_method_plans_as_alone_where_nothing_binds_and_gains_where_capacity_does(
    method, network, orders, oracles, monkeypatch
):
    oracle = oracles["blend"]
    alone = route(network, orders[:3], oracle, independent=True, method=method, max_wait_days=0)
    together = wave_of(network, orders[:3], AMPLE, oracle, method=method, max_wait_days=0).plans
    assert [plan.parcels for plan in together] == [plan.parcels for plan in alone]
    monkeypatch.setattr(network, "capacity", np.full(len(network.capacity), 4))
    wave = wave_of(network, orders, AMPLE, oracle, method=method, max_wait_days=0)
    in_turn = route(network, orders, oracle, method=method, max_wait_days=0)
    assert (-shipped(wave.plans), wave.total) < (-shipped(in_turn), sum(plan.objective or 0 for plan in in_turn))
    assert wave.total == pytest.approx(sum(plan.objective or 0 for plan in wave.plans))
    assert wave.gap < 1e-6


def test_carrying_out_a_wave_answers_every_order_and_keeps_no_earlier_quote(tmp_path):
    """The quotes of a day at the paper's scale take over 20 GB together."""
    world = World.draw(2, 12)
    network, router = world.network(tmp_path), Router(None, Routing(method="quoted", max_wait_days=0))
    wave = plan_wave(router, world.orders, NetworkState(network), NO_TIME)
    quotes, parcels = [], {}
    for decision in carry_out(wave, router, world.orders, NetworkState(network)):
        parcels[decision.plan.order_id] = decision.plan.parcels
        if decision.plan.parcels:
            quotes.append(weakref.ref(decision.quote))
            gc.collect()
            assert sum(quote() is not None for quote in quotes) <= 2
    assert len(quotes) > 2
    assert parcels == {plan.order_id: plan.parcels for plan in wave.plans}


def test_other_methods_are_refused(tmp_path):
    world = World.draw(0, 2)
    with pytest.raises(ShipcastError, match=r"fewest-parcels is not one sum.*Choose one of greedy, quoted"):
        wave_of(world.network(tmp_path), world.orders, method="fewest-parcels")


def test_orders_without_a_plan_keep_their_place_and_partial_ones_take_what_is_left(tmp_path):
    world = World.draw(2, 4)
    world.stock = dict.fromkeys(world.stock, 0) | {("X", "A"): 4}
    world.capacity, world.daily_limit = dict.fromkeys(world.capacity, 9), dict.fromkeys(world.daily_limit, 9)
    baskets = ({"X": 4}, {"X": 2}, {"unknown": 1}, {"X": 1})
    orders = [replace(order, lines=lines) for order, lines in zip(world.orders, baskets, strict=True)]
    network = world.network(tmp_path)
    plans = wave_of(network, [*orders, Rejected("bad", "no date")]).plans
    assert [plan.status for plan in plans] == ["unroutable", "optimal", "unroutable", "optimal", "invalid"]
    assert ["other orders" in " ".join(plan.notes) for plan in plans] == [True, False, False, False, False]
    in_part = wave_of(network, orders, partial=True)
    assert in_part.plans[0].shortfall == {"X": 3}
    assert "leaves out 1 order(s)" in str(in_part)
    assert (wave_of(network, []).total, wave_of(network, orders[2:3]).total) == (0, 0)


def test_the_command_leaves_the_cheap_location_to_the_order_that_needs_it(tmp_path):
    write_tables(
        tmp_path,
        products="sku,weight_kg\nX,1\nY,1",
        locations="location,capacity,fixed_cost\nA,1,0\nB,9,1\nC,9,10",
        inventory="sku,location,on_hand\nX,A,9\nX,B,9\nY,A,9\nY,C,9",
        carriers="carrier,daily_minimum,shortfall_cost\nground,3,0.5",
        rates="carrier,max_weight_kg,price,transit_days\nground,5,4,2",
    )
    lines = {"order_id": ["1", "2"], "sku": ["X", "Y"], "quantity": 1, "destination_zip": "10001"}
    times = {"ordered_at": "2026-09-01 09:00", "promised_date": "2026-09-09"}
    pl.DataFrame(lines | times).write_csv(tmp_path / "orders.csv")
    (tmp_path / "shipcast.yaml").write_text("routing: {max_wait_days: 0}")
    command = ("route", tmp_path / "orders.csv", "--data", tmp_path, "--method", "quoted", "--wave")
    done = shipcast(*command)
    assert [plan["parcels"][0]["location"] for plan in json_lines(done.stdout)] == ["B", "A"]
    assert re.search(r"total 9.50, lower bound 9.50, gap 0.000%.* 1 for ground on 2026-09-01", done.stderr)
    assert "Drop one" in shipcast(*command, "--independent", status=2).stderr

    orders = list(to_orders(read_file(tmp_path, ORDERS, Settings()).frame))
    wave = plan_wave(
        Router(None, Routing(method="quoted", max_wait_days=0)),
        orders,
        NetworkState(network_of(tmp_path)),
        explained=True,
    )
    assert "1.00 better for this order" in wave.plans[0].explanation["runner_up"]["why"]


@pytest.mark.parametrize(("seconds", "most"), [(None, 60), (8, 2), (1e-9, 1)])
def test_no_single_order_may_take_much_of_a_given_time_limit(seconds, most, tmp_path):
    limits = []

    class Watched(Router):
        def route(self, *arguments, **keywords):
            limits.append(self.routing.time_limit)
            return super().route(*arguments, **keywords)

    world = World.draw(3, 6)
    router = Watched(None, Routing(method="quoted"))
    plan_wave(router, world.orders, NetworkState(world.network(tmp_path)), seconds)
    assert max(limits) == most
