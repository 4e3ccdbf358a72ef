"""The command, the service and the Python API give one answer, whichever features meet."""

import csv
import json
import logging
import shutil
from collections import defaultdict

import pytest

from shipcast import Order, Shipcast, ShipcastError
from shipcast.trial.arms import Trial
from shipcast.trial.writer import DecisionLog, log_files
from tests.dispatch.serving import Service
from tests.support import json_lines, shipcast, small_demand_samples, write_tables

ORDER = {"order_id": "A", "lines": [{"sku": "X"}], "ordered_at": "2026-11-02T10:00", "destination_zip": "10001"}
DATED = ORDER | {"promised_date": "2026-11-09"}


@pytest.fixture
def shop(tmp_path):
    return write_tables(
        tmp_path / "shop",
        products="sku,weight_kg\nX,1",
        locations="location,zip\nA,45202",
        inventory="sku,location,on_hand\nX,A,50",
        carriers="carrier,billing\nups,parcel",
        rates="carrier,max_weight_kg,price,transit_days\nups,5,9,2",
        surcharges="carrier,amount,residential\nups,3,yes",
    )


def by_every_way(shop, model, order, settings=""):
    """The plans of the command, the service and the Python API for an order of one line."""
    (shop / "shipcast.yaml").write_text(f"routing: {{method: quoted}}\n{settings}")
    row = {name: value for name, value in order.items() if name != "lines"} | order["lines"][0]
    row |= {} if "quantity" in settings else {"quantity": 1}
    write_tables(shop, orders="\n".join(",".join(map(str, cells)) for cells in (row, row.values())))
    (by_command,) = json_lines(shipcast("route", shop / "orders.csv", "--data", shop).stdout)
    return by_command, Service(shop, model).post("/route", **order), Shipcast.load(shop).route(Order(**order)).to_json()


@pytest.mark.parametrize(
    ("defaults", "own", "objective"),
    [
        ('{residential: "yes"}', {}, 12),
        ("{residential: yes}", {}, 12),
        ('{residential: "yes"}', {"residential": False}, 9),
        ("{quantity: 6}", {}, 18),
        ("{promised_date: 2026-11-03}", {}, 19),
        ("{shipping_method: Express}", {}, 19),
    ],
)
def test_the_defaults_of_orders_apply_to_every_way_in(shop, model, defaults, own, objective):
    rule = "promise: {default: 5 business days, by_method: {Express: 1 business day}}"
    plans = by_every_way(shop, model, ORDER | own, f"{rule}\ndefaults: {{orders: {defaults}}}")
    assert [plan["objective"] for plan in plans] == pytest.approx([objective] * 3, abs=0.51)  # Early days cost 0.1.
    assert len({plan["objective"] for plan in plans}) == 1


def test_a_default_that_cannot_be_read_is_named(shop):
    (shop / "shipcast.yaml").write_text("defaults: {orders: {residential: sometimes}}")
    with pytest.raises(ShipcastError, match=r"defaults.orders.residential.*'sometimes'"):
        Shipcast.load(shop, method="quoted").route(Order(**DATED))


@pytest.mark.parametrize(
    ("order", "is_noted"),
    [
        (ORDER | {"shipping_method": "Overnight"}, True),
        (ORDER | {"shipping_method": "EXPRESS"}, False),
        (DATED | {"shipping_method": "Overnight"}, False),
        (ORDER, False),
    ],
)
def test_a_shipping_method_that_no_rule_knows_is_noted_on_the_plan(shop, model, order, is_noted):
    rule = "promise: {default: 5 business days, by_method: {Express: 2 business days}}"
    for plan in by_every_way(shop, model, order, rule):
        assert any("promise.by_method" in note for note in plan.get("notes", ())) == is_noted


def test_stock_at_an_unknown_location_is_ignored_with_a_note(shop, model):
    plan = Service(shop, model).post("/route", **DATED, stock={"X": {"A": 1, "Annex": 9}})
    assert plan["parcels"][0]["location"] == "A"
    assert any("'Annex' is ignored" in note for note in plan["notes"])
    plan = Shipcast.load(shop, method="quoted").route(Order(**DATED), stock={"X": {"a1": 9}})
    assert plan.status == "unroutable"
    assert any("'a1' is ignored" in note for note in plan.notes)


@pytest.mark.parametrize("units", [float("nan"), None, "3"])
def test_stock_that_is_no_number_is_named(shop, units):
    with pytest.raises(ShipcastError, match="for 'X' at 'A'"):
        Shipcast.load(shop, method="quoted").route(Order(**DATED), stock={"X": {"A": units}})


@pytest.mark.parametrize("fault", [{"promised_date": "2020-01-01"}, {"promised_date": None}, {"features": {"vip": 1}}])
def test_a_batch_goes_on_past_a_bad_order(shop, fault):
    orders = [Order(**DATED), Order(**DATED | fault | {"order_id": "bad"}), Order(**DATED)]
    plans = Shipcast.load(shop, method="quoted").route_many(orders)
    assert [plan.status for plan in plans] == ["optimal", "invalid", "optimal"]
    assert (plans[1].order_id, next(iter(fault)) in plans[1].reason) == ("bad", True)


@pytest.mark.parametrize(
    ("ordered", "decided", "is_after"),
    [("01:50-04:00", "01:10-05:00", False), ("01:10-05:00", "01:50-04:00", True), ("01:50-04:00", "01:10-04:00", True)],
)
def test_the_hour_that_repeats_does_not_mix_up_the_order_and_its_decision(shop, ordered, decided, is_after):
    ordered, decided = f"2026-11-01T{ordered}", f"2026-11-01T{decided}"
    by_python = Shipcast.load(shop, method="quoted").route(Order(**DATED | {"ordered_at": ordered}), decided_at=decided)
    header = "order_id,sku,quantity,ordered_at,promised_date,destination_zip"
    write_tables(shop, orders=f"{header}\nA,X,1,{ordered},2026-11-09,10001")
    done = shipcast("route", shop / "orders.csv", "--data", shop, "--method", "quoted", "--at", decided)
    assert ["placed after the decision" in str(each) for each in (by_python.notes, done.stdout)] == [is_after] * 2


def test_a_new_salt_applies_to_a_running_service_and_is_said(shop, model, tmp_path, caplog):
    service = Service(shop, model, Trial(0.5, "quoted", "shipcast"), DecisionLog(tmp_path / "log"))
    (shop / "shipcast.yaml").write_text("trial: {salt: pepper}")
    with caplog.at_level(logging.WARNING):
        assert service.refreshed_health()["status"] == "ok"
    assert "trial.salt has changed" in caplog.text
    ids = [f"A{at}" for at in range(12)]
    arms = [service.post("/route", **DATED | {"order_id": each})["arm"] for each in ids]
    assert arms == list(map(Trial(0.5, "quoted", "pepper").arm, ids))
    (file,) = log_files(tmp_path / "log")
    assert {json.loads(line)["trial"]["salt"] for line in file.read_text().splitlines()} == {"pepper"}


def requests_of(retailer, count):
    """The first orders of the retailer's file, with three times the units so that they need several boxes."""
    lines, orders = defaultdict(list), {}
    for row in csv.DictReader((retailer / "orders.csv").read_text().splitlines()):
        lines[row["order_id"]].append({"sku": row["sku"], "quantity": 3 * int(row["quantity"])})
        fields = {name: row[name] for name in ("order_id", "ordered_at", "destination_zip")}
        orders[row["order_id"]] = fields | {"lines": lines[row["order_id"]]}
    return list(orders.values())[:count]


@pytest.mark.slow
@pytest.mark.parametrize("look_ahead", [False, True])
@small_demand_samples()
def test_in_a_trial_a_promise_rests_on_the_plan_that_will_ship(retailer, model, tmp_path, look_ahead):
    data = shutil.copytree(retailer, tmp_path / "data")
    (data / "shipcast.yaml").write_text(f"billing: parcel\nrouting: {{look_ahead: {look_ahead}}}")
    service = Service(data, model, Trial(0.5, "greedy", "shipcast"), DecisionLog(tmp_path / "log"))
    orders = [order | {"ordered_at": "2026-09-01T10:00"} for order in requests_of(retailer, 24)]
    promises = [(order, service.post("/promise", **order, confidence=0.6)) for order in orders]
    promises = [(order, promise) for order, promise in promises if promise["promised_date"]]
    for order, promise in promises:
        plan = service.post("/route", **order, promised_date=promise["promised_date"])
        assert (plan["parcels"], plan["arm"]) == (promise["parcels"], promise["arm"])
    (file,) = log_files(tmp_path / "log")
    records = json_lines(file.read_text())
    assert {record["arm"] for record in records} == {"champion", "control"}
    assert any(record["parcels"] != record["other"]["parcels"] for record in records if record["arm"] == "control")
    assert len(records) == len(promises)


def test_the_command_promises_by_the_orders_arm(retailer, model, tmp_path):
    orders = tmp_path / "orders.csv"
    orders.write_text("\n".join((retailer / "orders.csv").read_text().splitlines()[:20]))
    command = ("promise", orders, "--data", retailer, "--model", model, "--confidence", 0.6)

    def answers(*flags):
        return [(each["promised_date"], each["parcels"]) for each in json_lines(shipcast(*command, *flags).stdout)]

    assert answers("--trial", 0, "--control", "greedy") == answers("--method", "greedy") != answers()
