"""A location cannot ship its part."""

import time
from datetime import date, timedelta

import pytest

from tests.ledger.desk import places
from tests.routing.shop import TABLES

THREE = {
    "locations": TABLES["locations"] + "\nC,44101,Mon-Fri,15:00",
    "inventory": "sku,location,on_hand\nX,A,9\nX,C,1\nY,B,1",
    "rates": """carrier,service_level,location,max_weight_kg,price,transit_days
        ups,ground,A,9,8,4
        ups,ground,B,9,9,4
        ups,ground,C,9,11,5
        ups,2nd day air,C,9,25,2""",
}
BOTH = {"X": 1, "Y": 1}


def test_the_rejected_part_moves_and_the_rest_stays(desk, either_url):
    service = desk(ledger=either_url, **THREE)
    before = service.reserve("1", BOTH)
    after = service.another().reject("1", "a")
    assert (places(before), before["objective"]) == (["A", "B"], 17)
    assert (places(after), after["objective"], after["state"]) == (["B", "C"], 9 + 25, "reserved")
    assert after["parcels"][0] == before["parcels"][1]
    assert "rejected" in after["note_codes"]
    assert service.reject("1", "A") == service.call("GET", "1") == after
    assert service.reserve("1", BOTH)["parcels"] == after["parcels"]
    assert "'B', 'C'" in service.reject("1", "Annex", 409)["detail"]


def test_rejected_skus_are_out_of_stock_there_until_the_next_inventory(desk):
    service = desk(inventory="sku,location,on_hand\nX,A,9\nY,A,9\nX,B,9")
    service.reserve("1")
    service.reject("1", "A")
    service.call("DELETE", "1")
    assert [places(service.another().ask("2", {sku: 1})) for sku in "XY"] == [["B"], ["A"]]
    time.sleep(0.02)
    service.export(inventory="sku,location,on_hand\nX,A,3\nY,A,9\nX,B,9")
    assert places(service.ask("2")) == ["A"]


@pytest.mark.parametrize(("partial", "status", "objective"), [(False, "unroutable", None), (True, "optimal", 8)])
def test_a_part_that_nobody_can_ship_is_a_shortfall(desk, partial, status, objective):
    service = desk(**THREE)
    service.reserve("1", BOTH, partial=partial)
    after = service.reject("1", "B")
    assert (after["status"], after["objective"], after["shortfall"]) == (status, objective, {"Y": 1})
    assert (places(after), after["state"], "Y" in after["reason"]) == (["A"], "reserved", True)
    moved = service.reject("1", "A")
    assert (places(moved), moved["status"], moved["shortfall"]) == (["C"], status, {"Y": 1})
    nothing = service.reject("1", "C")
    assert (nothing["state"], nothing["status"], nothing["shortfall"]) == ("rejected", "unroutable", BOTH)


def test_the_new_part_keeps_the_orders_terms(desk):
    service = desk(**THREE)
    service.reserve("1", BOTH, min_on_time=0.9)
    after = service.reject("1", "A")
    assert (after["parcels"][1]["service_level"], after["terms_met"]) == ("2nd day air", True)

    service = desk(
        **THREE | {"inventory": "sku,location,on_hand\nZ,A,2\nZ,B,1\nZ,C,1", "products": "sku,weight_kg\nZ,1"}
    )
    service.reserve("2", {"Z": 2}, max_parcels=1)
    assert "limit of 1 parcel" in service.reject("2", "A")["reason"]


@pytest.mark.parametrize("method", ["expected", "cvar"])
def test_the_whole_plan_has_the_figures_that_it_would_have_had_at_first(desk, method):
    service = desk(method=method, **THREE)
    service.reserve("1", BOTH, services="ups (ground)")
    direct = service.ask("1", BOTH, services="ups (ground)", excluded_locations="A", method="expected")
    after = service.call("POST", "1", "/reject", location="A", decided_at="2026-11-02T10:00")
    assert (after["objective"], after["p_on_time"]) == pytest.approx((direct["objective"], direct["p_on_time"]))
    assert any("their sum by expected" in note for note in after["notes"]) == (method == "cvar")


def test_the_part_is_planned_from_now_and_on_the_stock_that_the_order_came_with(desk):
    service = desk(**THREE)
    service.reserve("1", ordered_at="2026-01-05T10:00", stock={"X": {"A": 1, "B": 1}})
    (parcel,) = service.call("POST", "1", "/reject", location="A")["parcels"]
    assert parcel["location"] == "B"
    assert date.fromisoformat(parcel["handover_date"]) >= date.today() - timedelta(1)
