import json
from dataclasses import replace
from datetime import date, datetime, timedelta

import numpy as np
import pytest

from shipcast.dispatch.dispatcher import Dispatcher
from shipcast.domain.deviations import Deviations
from shipcast.errors import ShipcastError
from shipcast.forecast.oracle import Forecast
from shipcast.ingest.dataset import read_file
from shipcast.network.orders import Rejected, ResolvedOrder, to_orders
from shipcast.network.state import NetworkState
from shipcast.routing.promise import Promiser
from shipcast.routing.router import Router
from shipcast.settings import Routing, Settings
from shipcast.tables.schema import ORDERS_TO_PROMISE
from shipcast.trial.writer import DecisionLog, log_files
from tests.support import history, network_of, route, train, write_tables

MONDAY = date(2026, 8, 31)
ORDER = ResolvedOrder("A", {"X": 1}, datetime(2026, 8, 31, 9), MONDAY, "10001", 40.75, -74.0, "America/New_York")


class Journeys:
    """Parcels that take a known number of days from the order, whatever is promised."""

    own_features = {}  # noqa: RUF012
    ignores_promise = True
    days = {"express": {1: 0.85, 2: 0.14, 3: 0.01}, "ground": {3: 0.7, 4: 0.23, 5: 0.07}}  # noqa: RUF012

    def forecast(self, parcels, view="contextual"):
        leads = (parcels["promised_date"] - parcels["ordered_at"].astype("datetime64[D]")).astype(int)
        rows = [
            dict.fromkeys(range(-40, 11), 0.0) | {day - lead: chance for day, chance in self.days[carrier].items()}
            for carrier, lead in zip(parcels["carrier"], leads, strict=True)
        ]
        return Forecast(Deviations.from_mappings(rows), np.zeros(len(rows), np.int64))


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    return network_of(
        write_tables(
            tmp_path_factory.mktemp("promise"),
            products="sku,weight_kg\nX,1\nY,1",
            locations="location,zip\nA,10001\nB,10002",
            inventory="sku,location,on_hand\nX,A,9\nY,B,9",
            rates="carrier,max_weight_kg,price,transit_days\nground,5,4,3\nexpress,5,10,1",
        )
    )


def promise(network, order=ORDER, confidence=0.9, oracle=None, max_cost=None, **routing):
    router = Router(oracle or Journeys(), Routing(**routing))
    return Promiser(router, confidence, max_cost).promise(order, NetworkState(network))


@pytest.mark.parametrize(
    ("lines", "confidence", "max_cost", "lead", "carrier", "chance", "cost"),
    [
        ({"X": 1}, 0.8, None, 1, "express", 0.85, 10),
        ({"X": 1}, 0.9, None, 2, "express", 0.99, 10),
        ({"X": 1}, 0.995, None, 5, "ground", 1, 4),  # Express would keep the third day, but `route` takes ground then.
        ({"X": 1}, 0.9, 9.99, 4, "ground", 0.93, 4),
        ({"X": 1}, 0.9, 10, 2, "express", 0.99, 10),
        ({"X": 1, "Y": 1}, 0.8, None, 2, "express", 0.99**2, 20),
    ],
)
def test_promises_that_can_be_worked_out_by_hand(small, lines, confidence, max_cost, lead, carrier, chance, cost):
    plan = promise(small, replace(ORDER, lines=lines), confidence, max_cost=max_cost)
    assert (plan.promised_date, {parcel.carrier for parcel in plan.parcels}) == (MONDAY + timedelta(lead), {carrier})
    assert (plan.p_on_time, plan.fulfilment_cost) == pytest.approx((chance, cost))


@pytest.mark.parametrize("boxes", [1, 2, 8])
def test_boxes_that_travel_together_get_the_promise_of_one_and_the_log_agrees(tmp_path, boxes):
    tables = write_tables(
        tmp_path,
        products="sku,weight_kg\nX,4\nY,1",
        locations="location,zip\nA,10001\nB,10002",
        inventory="sku,location,on_hand\nX,A,9\nY,B,9",
        carriers="carrier,billing\nground,parcel",
        rates="carrier,max_weight_kg,price,transit_days\nground,5,4,3",
    )
    dispatcher = Dispatcher(network_of(tables), Settings(), Journeys(), log=DecisionLog(tmp_path / "log"))
    order = replace(ORDER, lines={"X": boxes, "Y": 1})
    plan = dispatcher.promise(order, dispatcher.state(), 0.8).plan
    assert (len(plan.parcels), plan.promised_date) == (boxes + 1, MONDAY + timedelta(4))
    dispatcher.route_one(replace(order, promised_date=plan.promised_date), dispatcher.state())
    record = json.loads(log_files(tmp_path / "log")[0].read_text())
    assert [plan.p_on_time, record["forecast"]["on_time"]] == pytest.approx([0.93**2] * 2)


@pytest.mark.parametrize(
    ("order", "max_cost", "status", "reason"),
    [
        (ORDER, 3, "unroutable", "the cheapest plan costs 4.00, over the limit of 3.00"),
        (replace(ORDER, lines={"X": 10}), None, "unroutable", "no stock for X"),
        (replace(ORDER, lines={"Z": 1}), None, "unroutable", "unknown SKU Z"),
        (Rejected("A", "no date"), None, "invalid", "no date"),
    ],
)
def test_an_order_that_cannot_be_promised_gets_a_reason_and_no_date(small, order, max_cost, status, reason):
    answer = promise(small, order, max_cost=max_cost).to_json()
    assert (answer["status"], answer["promised_date"], answer["p_on_time"], answer["parcels"]) == (
        status,
        None,
        None,
        [],
    )
    assert reason in answer["reason"]


@pytest.mark.parametrize(("confidence", "max_cost"), [(90, None), (1, None), (0, None), (np.nan, None), (0.9, -1)])
def test_terms_that_make_no_sense_are_refused(small, confidence, max_cost):
    with pytest.raises(ShipcastError, match="must"):
        promise(small, confidence=confidence, max_cost=max_cost)


@pytest.mark.parametrize("method", ["expected", "quoted", "on-time-greedy"])
@pytest.mark.parametrize(("confidence", "billing"), [(0.6, "unit"), (0.9, "unit"), (0.8, "parcel")])
def test_the_date_is_the_first_for_which_the_plan_of_route_is_likely_enough(
    retailer, orders, oracles, method, confidence, billing
):
    network = network_of(retailer, Settings(billing=billing))
    router, promised = Router(oracles["blend"], Routing(method=method)), 0
    for order in orders[:15]:
        plan = Promiser(router, confidence).promise(order, NetworkState(network))
        promised += bool(plan.promised_date)
        for lead in range(((plan.promised_date or order.promised_date) - order.ordered_at.date()).days + 1):
            dated = replace(order, promised_date=order.ordered_at.date() + timedelta(lead))
            (decision,) = router.route([dated], NetworkState(network))
            late = router.forecast_parcels([decision])[0].deviations.late()
            by_route = dict(zip((parcel.route for parcel in decision.plan.parcels), late, strict=True))
            chance = np.prod([1 - each for each in by_route.values()])
            assert (chance >= confidence) == (dated.promised_date == plan.promised_date)
        if plan.promised_date:
            assert (plan.parcels, plan.objective) == (decision.plan.parcels, decision.plan.objective)
            assert plan.p_on_time == pytest.approx(chance)
    assert promised


@pytest.mark.slow
def test_a_later_date_helps_only_where_parcels_do_not_wait_for_theirs(tmp_path):
    """One parcel in five takes a day more. Neither history has quotes, nor a promise of over a week."""
    rng = np.random.default_rng(0)
    lead, slip = rng.integers(3, 8, 6_000), rng.choice([0, 1], 6_000, p=[0.8, 0.2])
    plans = {}
    for name, deviations in (("held", slip), ("free", 7 + slip - lead)):
        shipments = history(deviations, lead=lead, sku="X", destination_zip="10001")
        oracle = train(shipments, tmp_path / name, ("hazard",))["hazard"]
        plans[name] = promise(network_of(tmp_path / name), oracle=oracle)
    assert (plans["held"].promised_date, plans["free"].promised_date) == (None, MONDAY + timedelta(8))
    assert "Ask for less confidence" in plans["held"].reason


@pytest.mark.slow
def test_a_short_promise_is_not_taken_for_a_short_journey(small, tmp_path):
    rng = np.random.default_rng(0)
    journey = rng.integers(2, 13, 6_000)  # The shop knows it, and promises four days more.
    oracle = train(history(np.full(6_000, -4), lead=journey + 4), tmp_path, ("hazard",))["hazard"]
    lead = promise(small, oracle=oracle, method="greedy").promised_date - MONDAY
    assert lead.days == pytest.approx(np.quantile(journey, 0.9), abs=1)


@pytest.mark.parametrize(
    ("header", "value"), [("", ""), (",promised_date", ",soon"), (",promised_date", ",2020-01-01")]
)
def test_a_file_needs_no_promised_date_and_any_that_it_has_is_ignored(small, tmp_path, header, value):
    lines = (f"A,{sku},1,{time},10001{value}" for sku, time in (("X", "2026-08-31 09:00"), ("Y", "2026-09-01 09:00")))
    write_tables(tmp_path, orders="\n".join([f"order_id,sku,quantity,ordered_at,destination_zip{header}", *lines]))
    (order,) = to_orders(read_file(tmp_path / "orders.csv", ORDERS_TO_PROMISE, Settings()).frame)
    plan = promise(small, order)
    assert plan.promised_date == MONDAY + timedelta(2)
    assert plan.parcels == route(small, [replace(order, promised_date=plan.promised_date)], Journeys())[0].parcels
