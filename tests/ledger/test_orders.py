"""An order's life in the ledger, over HTTP."""

import os
import time
from datetime import UTC, date, datetime, timedelta

import pytest

from tests.dispatch.serving import Service
from tests.ledger.desk import LAST_UNITS, ONE_A_DAY, body, places
from tests.routing.shop import journey, shop


def test_two_services_do_not_sell_the_same_unit(desk, either_url):
    one = desk(inventory=LAST_UNITS, ledger=either_url)
    other = one.another()
    first, second, third = one.reserve("1"), other.reserve("2"), one.reserve("3")
    assert [places(plan) for plan in (first, second, third)] == [["A"], ["B"], []]
    assert [plan["reserved"] for plan in (first, second, third)] == [True, True, False]
    assert "held_stock" in third["note_codes"]
    one.call("GET", "3", status=404)
    assert other.reserve("1") == one.another().reserve("1") == first

    assert other.call("DELETE", "1")["state"] == one.call("DELETE", "1")["state"] == "cancelled"
    assert places(one.reserve("3")) == ["A"]
    assert one.reserve("1")["status"] == "unroutable"
    assert one.client.get("/health").json()["ledger"]["reserved_orders"] == 2


def test_a_request_that_does_not_reserve_sees_the_holds_of_other_orders_and_takes_none(desk):
    service = desk(inventory=LAST_UNITS)
    assert places(service.ask("1")) == places(service.ask("2")) == places(service.reserve("1")) == ["A"]
    assert (places(service.another().ask("2")), places(service.ask("1"))) == (["B"], ["A"])
    assert "reserved" not in service.ask("2")


def test_capacity_is_held_on_the_day_that_uses_it(desk):
    service = desk(locations=ONE_A_DAY)
    assert [journey(service.reserve(name))[2] for name in "123"] == [2, 3, 4]
    service.ship("1")
    service.call("DELETE", "2")
    service.export(inventory="sku,location,on_hand\nX,A,8\nX,B,9\nY,B,1")
    assert [journey(service.reserve(name))[2] for name in "45"] == [3, 5]


def test_a_carriers_limit_is_shared_by_its_services_and_counts_the_callers_volume_once(desk):
    carriers = "carrier,service_level,billing,daily_limit\nups,,parcel,2"
    service = desk(carriers=carriers)
    assert journey(service.reserve("1", services="ups (2nd day air)"))[2] == 2
    assert journey(service.reserve("2", carrier_volume={"ups": 1}))[2] == 2
    assert journey(service.reserve("3", carrier_volume={"ups": 0}))[2] == 3


def test_the_callers_own_stock_and_capacity_do_not_undo_the_holds(desk):
    service = desk(locations=ONE_A_DAY)
    given = {"stock": {"X": {"A": 2}}, "open_capacity": {"A": 1}}
    plans = [service.reserve(name, **given) for name in "123"]
    assert ([journey(plan)[2] for plan in plans[:2]], plans[2]["status"]) == ([2, 3], "unroutable")


def test_an_edited_order_is_planned_anew_and_may_use_its_own_units(desk):
    service = desk(inventory=LAST_UNITS)
    service.reserve("1")
    assert places(service.reserve("1", {"X": 2})) == ["A", "B"]
    refused = service.reserve("1", {"X": 3})
    assert (refused["reserved"], refused["note_codes"][0]) == (False, "earlier_plan_stands")
    assert places(service.call("GET", "1")) == ["A", "B"]
    assert places(service.reserve("1", excluded_locations=["A"])) == ["B"]
    assert places(service.reserve("2")) == ["A"]


def test_what_is_not_the_order_itself_makes_no_edit(desk):
    service = desk()
    first = service.reserve("1", {"X": 2, "Y": 1})
    lines = [{"sku": "Y"}, {"sku": "X"}, {"sku": "X"}]
    again = body("1") | {"lines": lines, "ordered_at": "2026-11-02T15:00Z", "decided_at": "now", "method": "greedy"}
    assert service.post("/route", **again, reserve=True) == first


def test_an_order_without_a_time_is_the_same_order_later(desk):
    service = desk("promise: 9 business days")
    order = {"order_id": "1", "lines": [{"sku": "X"}], "destination_zip": "10001", "reserve": True}
    first = service.post("/route", **order)
    assert service.another().post("/route", **order) == first
    assert "handover_passed" not in first["note_codes"]
    assert "handover_passed" in service.reserve("2", ordered_at="2026-01-05T10:00")["note_codes"]


def test_shipped_units_stay_held_until_a_newer_inventory(desk, either_url):
    service = desk(inventory="sku,location,on_hand\nX,A,2", ledger=either_url)
    plan = service.reserve("1")
    service.reserve("2")
    assert service.ship("1")["state"] == service.ship("1")["state"] == "shipped"
    assert service.reserve("1") == plan
    service.export(products="sku,weight_kg\nX,1\nY,2")
    assert service.ask("3")["status"] == service.another().ask("3")["status"] == "unroutable"
    time.sleep(0.02)  # A file's clock is coarser.
    service.export(inventory="sku,location,on_hand\nX,A,2")
    assert [service.reserve(name)["status"] for name in "34"] == ["optimal", "unroutable"]


@pytest.mark.parametrize("stale", ["another file", "an old snapshot", "a slow export", "the other site's file"])
def test_an_inventory_that_cannot_know_of_a_shipment_does_not_free_it(desk, stale):
    yesterday = date.today() - timedelta(2)
    inventory = f"sku,location,on_hand,date\nX,A,1,{yesterday}" if stale == "an old snapshot" else LAST_UNITS[:-6]
    service = desk("ledger: {inventory_lag_minutes: 5}" * (stale == "a slow export"), inventory=inventory)
    service.reserve("1")
    service.ship("1")
    time.sleep(0.02)
    if stale == "another file":
        service.export(inventory_2="sku,location,on_hand\nY,A,1")
    elif stale == "the other site's file":
        service.export(inventory_2="sku,location,on_hand\nY,B,1")
    else:
        service.export(inventory=inventory)
    assert service.ask("2")["status"] == "unroutable"


def test_an_old_order_is_not_given_the_stock_of_an_old_snapshot(desk):
    today = datetime.now(UTC).date() - timedelta(1)
    service = desk(inventory=f"sku,location,on_hand,date\nX,A,1,2026-01-05\nX,A,0,{today}\nX,B,1,{today}")
    assert places(service.reserve("1", ordered_at="2026-01-05T10:00")) == ["B"]


def test_a_change_that_the_state_does_not_allow_is_refused(desk):
    service = desk()
    for name in ("gone", "off"):
        service.reserve(name)
    service.ship("gone")
    service.call("DELETE", "off")
    assert "is shipped" in service.call("DELETE", "gone", status=409)["detail"]
    service.reject("gone", "A", 409)
    service.ship("off", 409)
    service.ship("unknown", 404)
    service.call("POST", "gone", "/shipped", 422, location="A")
    assert service.client.post("/route", json=body("gone", {"X": 2}, reserve=True)).status_code == 409
    assert service.reserve("off")["reserved"]


@pytest.mark.parametrize("order_id", ["#1001", "2026/11/reject", "Ü'; drop table --", "50% off?"])
def test_any_text_is_an_id(desk, either_url, order_id):
    service = desk(ledger=either_url)
    service.reserve(order_id)
    assert service.call("GET", order_id)["order_id"] == order_id
    assert service.ship(order_id)["state"] == "shipped"
    assert service.client.post("/route", json=body("a\0b", reserve=True)).status_code == 422
    service.call("GET", "a\0b", status=404)


def test_an_abandoned_hold_expires_but_not_before_its_handover(desk, either_url):
    service = desk("ledger: {hold_hours: 0.000001}", inventory=LAST_UNITS, ledger=either_url)
    service.reserve("old", ordered_at="2026-01-05T10:00")
    service.reserve("waiting", ordered_at="2126-01-07T10:00", promised_date="2126-01-14")
    time.sleep(0.01)
    other = service.another()
    other.tend()
    service.tend()
    assert [service.call("GET", name)["state"] for name in ("old", "waiting")] == ["expired", "reserved"]
    assert places(service.ask("3")) == ["A"]
    service.ship("old")
    assert other.ask("3")["status"] == "unroutable"


def test_holds_follow_their_names_into_new_tables(desk):
    service = desk(inventory=LAST_UNITS)
    service.reserve("1")
    service.export(products="sku,weight_kg\nY,1\nx,1", inventory="sku,location,on_hand\nx,B,1\nx,A,1")
    assert places(service.reserve("2")) == ["B"]


def test_without_a_ledger_the_service_says_what_is_missing(tmp_path, model):
    service = Service(shop(tmp_path, "routing: {method: quoted}"), model)
    refused = service.client.post("/route", json=body("1", reserve=True))
    assert (refused.status_code, "--ledger" in refused.text) == (422, True)
    assert "ledger" not in service.client.get("/health").json()
    assert service.client.get("/orders/1").status_code == 404


def test_a_file_from_the_future_is_as_new_as_its_reading(desk, tmp_path):
    service = desk(inventory=LAST_UNITS)
    os.utime(tmp_path / "shop/inventory.csv", (time.time() + 9_000,) * 2)
    service.refreshed_health()
    service.reserve("1")
    service.ship("1")
    assert places(service.ask("2")) == ["B"]
