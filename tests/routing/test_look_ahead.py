import gc
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import date, datetime, timedelta

import numpy as np
import pytest

from shipcast import Order, Shipcast
from shipcast.ingest.dataset import read_file
from shipcast.network.orders import ResolvedOrder, to_orders
from shipcast.network.state import NetworkState
from shipcast.routing.explain import explain
from shipcast.routing.loading import load_network
from shipcast.routing.look_ahead.charger import LookAhead, last_day
from shipcast.routing.look_ahead.demand import DemandModel
from shipcast.routing.look_ahead.history import OrderHistory
from shipcast.routing.router import Router
from shipcast.settings import Routing, Settings
from shipcast.tables.schema import ORDERS
from tests.routing.waves import World
from tests.support import json_lines, shipcast, write_tables

RATES = "location,carrier,max_weight_kg,price,transit_days"
TODAY = date(2026, 9, 15)
DEADLOCK_SECONDS = 60
MORNING, AFTERNOON = ("light", 8), ("heavy", 13)
"""A light unit saves 1 by leaving DC1, and a heavy one saves 10."""


def day_of(day, kinds=(MORNING, AFTERNOON), count=10, timed=True):
    """Rows of order_id, sku, quantity, ordered_at, promised_date, destination_zip."""
    times = [
        (sku, datetime(*day.timetuple()[:3], hour) + timedelta(minutes=5 * at))
        for sku, hour in kinds
        for at in range(count)
    ]
    return [
        f"{day}-{at},{sku},1,{time if timed else day},{day + timedelta(days=6)},10001"
        for at, (sku, time) in enumerate(times)
    ]


def shipments(rows):
    header = "order_id,sku,quantity,ordered_at,promised_date,destination_zip,location,carrier,delivered_at"
    return "\n".join([header, *(f"{row},DC2,post,{row.split(',')[4]}" for row in rows)])


def retailer(folder, capacity=10, days=range(1, 15), today=None, timed=True, **tables):
    history = [row for back in days for row in day_of(TODAY - timedelta(days=back), timed=timed)]
    usual = {
        "products": "sku,weight_kg\nlight,1\nheavy,8",
        "inventory": "sku,location,on_hand\nlight,DC1,99\nlight,DC2,99\nheavy,DC1,99\nheavy,DC2,99",
        "locations": f"location,zip,capacity\nDC1,10001,{capacity}\nDC2,10002,",
        "carriers": "carrier,billing\npost,parcel",
        "rates": f"{RATES}\nDC1,post,1,5,2\nDC1,post,9,6,2\nDC2,post,1,6,2\nDC2,post,9,16,2",
        "orders": "\n".join(
            ["order_id,sku,quantity,ordered_at,promised_date,destination_zip", *(today or day_of(TODAY, timed=timed))]
        ),
        "shipments": shipments(history),
    }
    return write_tables(folder, **{name: text for name, text in (usual | tables).items() if text})


def run(data, look_ahead=True, explained=False, max_wait_days=0):
    """The plans for the orders in `data`, as `route` prints them."""
    settings = Settings(routing=Routing(method="quoted", look_ahead=True, max_wait_days=max_wait_days))
    loaded, orders = load_network(data, settings), list(to_orders(read_file(data, ORDERS, settings).frame))
    router, state = Router(None, settings.routing), NetworkState(loaded.network)
    ahead = LookAhead(DemandModel(loaded.history, loaded.network, router), state, TODAY)
    decisions = router.route(orders, state, charger=ahead if look_ahead else None)
    return [(explain(router, each, prices=ahead.prices) if explained else each.plan).to_json() for each in decisions]


def cost(plans):
    return sum(plan["objective"] for plan in plans)


@pytest.mark.parametrize("timed", [True, False])
def test_capacity_is_kept_for_the_orders_that_gain_most_and_costs_leave_the_charges_out(tmp_path, timed):
    data = retailer(tmp_path, timed=timed)
    assert (cost(run(data, look_ahead=False)), cost(run(data))) == (10 * 5 + 10 * 16, 10 * 6 + 10 * 6)


def with_a_store(folder, capacity, stock):
    """Light units can also leave a store, for 1 more than from DC1. `stock` is its on_hand and available_on."""
    elsewhere = "light,DC1,99,\nheavy,DC1,99,\nheavy,DC2,99,"
    return retailer(
        folder,
        inventory=f"sku,location,on_hand,available_on\n{elsewhere}\nlight,store,{stock}",
        locations=f"location,zip,capacity\nDC1,10001,10\nDC2,10002,\nstore,10003,{capacity}",
        rates=f"{RATES}\nDC1,post,1,5,2\nDC1,post,9,6,2\nDC2,post,9,16,2\nstore,post,1,6,2",
    )


def test_charges_do_not_drive_orders_into_a_queue_for_days_that_have_no_price(tmp_path):
    data = with_a_store(tmp_path, capacity=1, stock="99,")
    plans = run(data, max_wait_days=14)
    assert cost(plans) <= cost(run(data, look_ahead=False, max_wait_days=14)) + 1  # One order fills the store.
    filled = [plan["parcels"][0]["location"] for plan in plans].index("store")
    noted = ["look_ahead_backlog" in plan.get("note_codes", ()) for plan in plans]
    assert noted[: filled + 2] == [*[False] * (filled + 1), True]


def test_an_order_that_could_wait_for_inbound_stock_is_still_charged(tmp_path):
    plans = run(with_a_store(tmp_path, capacity=99, stock=f"99,{TODAY + timedelta(days=2)}"), max_wait_days=14)
    assert plans[0]["parcels"][0]["location"] == "store"
    assert not any("look_ahead_backlog" in plan.get("note_codes", ()) for plan in plans)


def test_a_carriers_limit_is_kept_likewise(tmp_path):
    rates = f"{RATES}\nDC2,van,1,5,2\nDC2,van,9,6,2\nDC2,post,1,6,2\nDC2,post,9,16,2"
    data = retailer(tmp_path, rates=rates, carriers="carrier,billing,daily_limit\npost,parcel,\nvan,parcel,10")
    assert (cost(run(data, look_ahead=False)), cost(run(data))) == (210, 120)
    why = run(data, explained=True)[0]["explanation"]["look_ahead"]["without_charges"]
    assert why["charges"][0]["why"] == "van usually reaches its daily limit by 09:00"


def two_services(light, heavy):
    """Rates in which `van` has one service for each kind of unit."""
    vans = f"DC2,van,1,{light},2,small\nDC2,van,9,{heavy},2,large"
    return f"{RATES},service_level\n{vans}\nDC2,post,1,6,2,\nDC2,post,9,16,2,"


def test_a_limit_that_two_services_share_is_kept_for_the_orders_that_gain_most(tmp_path):
    carriers = "carrier,billing,daily_limit\npost,parcel,\nvan,parcel,10"
    data = retailer(tmp_path, rates=two_services(5, 6), carriers=carriers)
    assert (cost(run(data, look_ahead=False)), cost(run(data))) == (210, 120)
    why = run(data, explained=True)[0]["explanation"]["look_ahead"]["without_charges"]
    assert [(each["limit"], each["carrier"]) for each in why["charges"]] == [("daily_limit", "van")]


def test_a_commitment_that_two_services_share_is_met_once(tmp_path):
    carriers = "carrier,billing,daily_minimum,shortfall_cost\npost,parcel,,\nvan,parcel,6,5"
    plans = run(retailer(tmp_path, rates=two_services(7, 19), carriers=carriers))
    assert sum(plan["parcels"][0]["carrier"] == "van" for plan in plans) == 6


def test_a_commitment_is_met_by_the_orders_that_lose_least(tmp_path):
    rates = f"{RATES}\nDC2,van,1,7,2\nDC2,van,9,9,2\nDC2,post,9,6,2"
    carriers = "carrier,billing,daily_minimum,shortfall_cost\npost,parcel,,\nvan,parcel,6,5"
    plans = run(retailer(tmp_path, rates=rates, carriers=carriers))
    by_van = [
        sku for plan in plans for parcel in plan["parcels"] if parcel["carrier"] == "van" for sku in parcel["units"]
    ]
    assert len(by_van) == 6
    assert by_van.count("light") >= 5


def test_stock_is_kept_for_the_customers_who_are_far_from_the_rest(tmp_path):
    def rows(day):
        return [
            row.replace("heavy", "light").replace("10001", "94105") if "heavy" in row else row for row in day_of(day)
        ]

    data = retailer(
        tmp_path,
        today=rows(TODAY),
        shipments=shipments([row for back in range(1, 15) for row in rows(TODAY - timedelta(days=back))]),
        locations="location,zip\nDC1,66101\nDC2,10002",
        inventory="sku,location,on_hand\nlight,DC1,10\nlight,DC2,99",
        rates=f"{RATES},max_distance_km\nDC1,post,9,5,2,9000\nDC2,post,9,6,2,100\nDC2,post,9,15,2,9000",
    )
    assert (cost(run(data, look_ahead=False)), cost(run(data))) == (10 * 5 + 10 * 15, 10 * 6 + 10 * 5)


def test_where_nothing_binds_the_plans_are_those_in_turn(tmp_path):
    data = retailer(tmp_path, capacity=60)
    assert cost(run(data)) == cost(run(data, look_ahead=False)) == 110


def test_prices_fall_when_the_usual_orders_do_not_come(tmp_path):
    data = retailer(tmp_path, today=day_of(TODAY, [MORNING, ("light", 17)]))
    assert [plan["parcels"][0]["location"] for plan in run(data)] == ["DC2"] * 10 + ["DC1"] * 10


def test_the_explanation_shows_the_charge_and_its_reason(tmp_path):
    explanation = run(retailer(tmp_path), explained=True)[0]["explanation"]
    alone = explanation["look_ahead"]["without_charges"]
    assert (explanation["cost"]["total"], explanation["look_ahead"]["charges"], alone["objective"]) == (6, [], 5)
    assert [(each["why"], each["charge"] > 1) for each in alone["charges"]] == [("DC1 is usually full by 09:00", True)]
    assert explanation["runner_up"]["why"].startswith("it is 1.00 better for this order, but is charged")
    assert explanation["todays_practice"]["parcels"][0]["location"] == "DC1"


def test_only_the_history_before_the_orders_is_used_and_its_lack_is_noted(tmp_path):
    plans = run(retailer(tmp_path, days=range(-7, 1)))
    assert cost(plans) == 210
    assert all(f"the history has no orders before {TODAY}" in " ".join(plan["notes"]) for plan in plans)


def test_an_old_history_is_used_and_noted(tmp_path):
    plans = run(retailer(tmp_path, days=range(100, 115)))
    assert cost(plans) == 120
    assert "where the history ends" in " ".join(plans[0]["notes"])


def test_a_history_of_other_skus_is_noted(tmp_path):
    other = shipments(day_of(TODAY - timedelta(days=1), [("gone", 9)]))
    assert "could be shipped from this network" in " ".join(run(retailer(tmp_path, shipments=other))[0]["notes"])


def test_the_command_refuses_what_it_cannot_do(tmp_path):
    data = retailer(tmp_path, shipments=None)
    command = ("route", data / "orders.csv", "--data", data, "--method", "quoted", "--look-ahead")
    assert "learns demand from the shipments table" in shipcast(*command, status=1).stderr
    assert "Drop one" in shipcast(*command, "--wave", status=2).stderr


def test_a_mistyped_date_does_not_stretch_the_days_that_stock_must_cover():
    times = [datetime(2026, 9, day) for day in (1, 1, 2, 3)]
    assert last_day([*times, datetime(2062, 9, 3)]) == last_day(times) == date(2026, 9, 3)


@pytest.fixture
def looking_ahead(tmp_path):
    data = retailer(tmp_path / "data")
    (data / "shipcast.yaml").write_text("routing: {look_ahead: true, method: quoted, max_wait_days: 0}")
    return data


def order_at(hour, sku="light"):
    fields = {"ordered_at": f"{TODAY}T{hour:02}:00", "promised_date": "2026-09-21", "destination_zip": "10001"}
    return {"order_id": "A", "lines": [{"sku": sku, "quantity": 1}], **fields}


def test_the_setting_looks_ahead_unless_a_flag_chooses_another_way(looking_ahead):
    command = ("route", looking_ahead / "orders.csv", "--data", looking_ahead)
    assert [cost(json_lines(shipcast(*command, *flags).stdout)) for flags in ((), ("--independent",))] == [120, 110]
    orders = [Order(**order_at(hour, sku)) for sku, hour in (MORNING, AFTERNOON) for _ in range(10)]
    assert sum(plan.objective for plan in Shipcast.load(looking_ahead).route_many(orders)) == 120


def test_a_lone_order_has_a_usual_days_prices_unless_it_tells_what_is_left(looking_ahead):
    router = Shipcast.load(looking_ahead)

    def source(hour, **told):
        return router.route(Order(**order_at(hour)), **told).parcels[0].location

    assert [source(8), source(8, open_capacity={"DC1": 60}), source(12, open_capacity={"DC1": 4})] == [
        "DC2",
        "DC1",
        "DC2",
    ]
    assert source(18, open_capacity={"DC1": 4}) == "DC1"


def demand_model(folder, history=OrderHistory):
    settings = Settings(routing=Routing(method="quoted", look_ahead=True, max_wait_days=0))
    loaded = load_network(retailer(folder, days=range(1, 25)), settings)
    return DemandModel(history(**vars(loaded.history)), loaded.network, Router(None, settings.routing))


def lone_forecast(model, days_back=0):
    """The forecast by which a lone order is charged, so many days before TODAY."""
    placed = datetime(*TODAY.timetuple()[:3], 9) - timedelta(days=days_back)
    order = ResolvedOrder("A", {"light": 1}, placed, TODAY + timedelta(days=6), None, 40.0, -75.0)
    state = NetworkState(model.network)
    ahead = LookAhead(model, state)
    model.router.quote(order, state, ahead)
    return ahead.prices.basis.forecast


def test_orders_for_other_days_neither_displace_todays_prices_nor_pile_up(tmp_path):
    model = demand_model(tmp_path)
    model.prepare(TODAY)
    today = lone_forecast(model)
    others = [weakref.ref(lone_forecast(model, back)) for back in (*range(1, 21), -40, -400)]
    gc.collect()
    assert lone_forecast(model) is today
    assert sum(each() is not None for each in others) <= 7
    assert lone_forecast(model, -400) is others[-1]()


def test_while_a_day_is_learnt_only_its_own_orders_wait(tmp_path):
    slow_day, has_begun, may_end = TODAY - timedelta(days=9), threading.Event(), threading.Event()

    class SlowHistory(OrderHistory):
        def sample(self, day, last):
            if day == slow_day:
                has_begun.set()
                may_end.wait()
            return super().sample(day, last)

    model = demand_model(tmp_path, SlowHistory)
    lone_forecast(model, 1)  # Any compiling is done here.
    with ThreadPoolExecutor(3) as pool:
        try:
            first, second = (pool.submit(lone_forecast, model, 9) for _ in range(2))
            assert has_begun.wait(DEADLOCK_SECONDS)
            pool.submit(lone_forecast, model).result(DEADLOCK_SECONDS)
        finally:
            may_end.set()
    assert first.result() is second.result()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "method"),
    list(enumerate(["quoted", "greedy", "fewest-parcels", "on-time-greedy", "quoted", "quoted"], 60)),
)
def test_every_day_keeps_within_its_limits(seed, method, tmp_path):
    world, rng = World.draw(seed, 30, shared=seed >= 63), np.random.default_rng(seed)
    minutes = np.sort(rng.integers(0, 600, 30)).tolist()
    orders = [
        replace(order, ordered_at=order.ordered_at + timedelta(minutes=at))
        for order, at in zip(world.orders, minutes, strict=True)
    ]
    rows = [
        f"{back}-{order.order_id},{sku},{units},2026-08-{back} {rng.integers(9, 19):02}:00,2026-09-05,10001"
        for back in range(24, 29)
        for order in World.draw(seed + back, 30).orders
        for sku, units in order.lines.items()
    ]
    settings = Settings(routing=Routing(method=method, look_ahead=True, max_wait_days=0))
    loaded = load_network(write_tables(world.write(tmp_path), shipments=shipments(rows)), settings)
    router, state = Router(None, settings.routing), NetworkState(loaded.network)
    ahead = LookAhead(DemandModel(loaded.history, loaded.network, router), state, date(2026, 9, 1))
    decisions = list(router.route(orders, state, charger=ahead))
    plans = [decision.plan for decision in decisions]
    assert world.total(plans) > 0
    assert any(decision.cache.quote.priced.charges is not None for decision in decisions)
    for plan, order in zip(plans, orders, strict=True):
        assert sum(sum(parcel.units.values()) for parcel in plan.parcels) in (0, sum(order.lines.values()))
        if plan.parcels and method == "quoted":
            assert plan.objective == pytest.approx(
                sum(
                    world.parcel_cost(each.location, each.service_level or each.carrier, each.units)
                    for each in plan.parcels
                )
            )
