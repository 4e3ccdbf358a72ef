"""The ledger with the commands, waves, boxes, promises, looking ahead and trials."""

import shutil
from collections import Counter

import pytest

from shipcast.trial.arms import Trial
from shipcast.trial.writer import DecisionLog, log_files
from tests.dispatch.test_ways_in import requests_of
from tests.ledger.desk import LAST_UNITS, ONE_A_DAY, Desk, body, places
from tests.routing.shop import by_command, journey
from tests.support import json_lines, shipcast, small_demand_samples


@pytest.mark.parametrize("flags", [(), ("--wave",), ("--explain",)])
def test_the_command_and_the_service_share_a_ledger(desk, either_url, flags):
    service = desk(inventory=LAST_UNITS + "\nY,B,1", ledger=either_url)
    held = service.reserve("0")
    service.reserve("sent", {"Y": 1})
    service.ship("sent")
    rows = [{}, {}, {}, {"order_id": "sent"}, {"quantity": "many"}]
    plans = by_command(service.data, rows, "--ledger", either_url, *flags)
    assert plans[0] == held
    assert Counter(plan["status"] for plan in plans) == {"optimal": 2, "unroutable": 1, "invalid": 2}
    assert sum(plan["reserved"] for plan in plans) == 2
    again = by_command(service.data, rows, "--ledger", either_url, *flags)
    assert [plan for plan in again if plan["reserved"]] == [plan for plan in plans if plan["reserved"]]
    assert service.ask("9")["status"] == "unroutable"


def test_independent_orders_cannot_be_reserved(desk, url):
    done = shipcast("route", "orders.csv", "--data", desk().data, "--ledger", url, "--independent", status=2)
    assert "Drop one" in done.stderr


def test_the_command_says_that_it_does_not_take_the_services_ledger(desk, url):
    data = desk().data
    by_command(data, [{}])
    done = shipcast("route", data / "orders.csv", "--data", data, env={"SHIPCAST_LEDGER": url})
    assert ("Give --ledger" in done.stderr, "reserved" in done.stdout) == (True, False)


def test_every_box_and_every_component_is_held(desk):
    service = desk(kits="sku,component,quantity\nK,X,6", products="sku,weight_kg\nX,4", inventory=LAST_UNITS[:-7] + "7")
    assert len(service.reserve("1", {"K": 1})["parcels"]) == 3
    assert [service.ask("2", {"X": units})["status"] for units in (1, 2)] == ["optimal", "unroutable"]


def test_a_promise_sees_the_days_that_are_full(desk, url, model):
    service = desk(locations=ONE_A_DAY)
    before = service.post("/promise", **body("9"), confidence=0.5)
    for name in "123":
        service.reserve(name)
    after = service.post("/promise", **body("9"), confidence=0.5, menu=True)
    assert (journey(before)[2], journey(after)[2], journey(after["offers"][0])[2]) == (2, 5, 5)
    assert after["promised_date"] > before["promised_date"]
    by_command(service.data, [{"order_id": "9"}])
    command = ("promise", service.data / "orders.csv", "--data", service.data, "--model", model, "--confidence", 0.5)
    assert json_lines(shipcast(*command, "--ledger", url).stdout)[0]["promised_date"] == after["promised_date"]


@pytest.mark.slow
@pytest.mark.parametrize("look_ahead", [False, True])
@small_demand_samples()
def test_forecasts_and_looking_ahead_see_the_load_as_if_the_caller_had_sent_it(
    retailer, model, tmp_path, url, look_ahead
):
    data = shutil.copytree(retailer, tmp_path / "data")
    (data / "shipcast.yaml").write_text(f"routing: {{look_ahead: {look_ahead}, max_wait_days: 0}}")
    service, plain = Desk(data, model, url), Desk(data, model, None)
    network = service._reloader.current.network
    left, volume = dict(zip(network.locations.names, network.capacity.tolist(), strict=True)), Counter()
    orders = [
        order | {"ordered_at": "2026-09-01T06:00", "promised_date": "2026-09-04"} for order in requests_of(retailer, 20)
    ]
    differs = 0
    for order in orders:
        stock = {line["sku"]: dict.fromkeys(left, 10**6) for line in order["lines"]}
        order |= {"stock": stock, "explain": True}
        told = plain.post("/route", **order, open_capacity=left, carrier_volume=volume)
        untold = plain.post("/route", **order)
        plan = service.post("/route", **order, reserve=True)
        if volume and all(parcel["handover_date"] == "2026-09-01" for parcel in plan["parcels"]):
            assert (plan["parcels"], plan["objective"]) == (told["parcels"], pytest.approx(told["objective"], abs=0.01))
            assert "usual_load" not in plan["note_codes"]
            differs += plan["objective"] != pytest.approx(untold["objective"], abs=0.01)
        for parcel in (parcel for parcel in plan["parcels"] if parcel["handover_date"] == "2026-09-01"):
            left[parcel["location"]] -= sum(parcel["units"].values())
            volume[parcel["carrier"]] += sum(parcel["units"].values())
    assert differs >= 3


@pytest.mark.slow
@small_demand_samples()
def test_a_file_that_looks_ahead_gets_the_same_plans_with_an_empty_ledger(retailer, url, tmp_path):
    orders = tmp_path / "orders.csv"
    orders.write_text("\n".join((retailer / "orders.csv").read_text().splitlines()[:120]))
    command = ("route", orders, "--data", retailer, "--method", "quoted", "--look-ahead")
    plain, reserved = (json_lines(shipcast(*command, *flags).stdout) for flags in ((), ("--ledger", url)))
    assert [plan["parcels"] for plan in reserved] == [plan["parcels"] for plan in plain]


def test_a_trial_reserves_the_plan_of_the_orders_arm_and_logs_it_once(desk, tmp_path):
    service = desk(method="greedy").another(
        trial=Trial(0.5, "quoted", "shipcast"), decisions=DecisionLog(tmp_path / "log")
    )
    plans = [service.reserve(name, promised_date="2026-11-04") for name in "123456" * 2]
    assert plans[:6] == plans[6:]
    assert {(plan["arm"], journey(plan)[1]) for plan in plans} == {("champion", "ground"), ("control", "2nd day air")}
    for plan in plans[:6]:
        after = service.reject(plan["order_id"], "A") if places(plan) == ["A"] else None
        assert after is None or (after["arm"], *journey(after)[:2]) == (plan["arm"], "B", journey(plan)[1])
    (file,) = log_files(tmp_path / "log")
    assert [record["parcels"] for record in json_lines(file.read_text())] == [plan["parcels"] for plan in plans[:6]]
