"""From a retailer's tables to plans that are billed by the parcel."""

import json
import shutil
from datetime import timedelta

import numpy as np
import polars as pl
import pytest

from shipcast.forecast.flags import Flag
from shipcast.ingest.dataset import read_file
from shipcast.network.orders import to_orders
from shipcast.network.review import validate
from shipcast.network.state import NetworkState
from shipcast.routing.explain import explain
from shipcast.routing.loading import load_network, standing_notes
from shipcast.routing.router import Router
from shipcast.settings import Settings, load_settings
from shipcast.tables.schema import ORDERS
from tests.support import CASES, START, forecast, history, real_data, train, write_tables

ORDER = """order_id,sku,quantity,ordered_at,promised_date,destination_zip,residential
    A,X,{},2026-11-02 10:00,2026-11-09,{},{}"""
TABLES = {
    "locations": "location,zip\nW,45202",
    "inventory": "sku,location,on_hand\nX,W,500",
    "products": "sku,weight_kg,length_cm,width_cm,height_cm,sku_type\nX,2,10,50,20,tools",
    "carriers": "carrier,billing\nups,parcel",
    "rates": "carrier,max_weight_kg,price,transit_days\nups,5,10,2\nups,30,20,2",
    "orders": ORDER.format(2, 10001, "yes"),
}


def plans(folder, method="quoted", with_explanation=False, oracle=None, **routing):
    settings = load_settings(None, folder)
    loaded = load_network(folder, settings)
    routing = settings.routing.with_overrides(method=method, **routing)
    router = Router(oracle, routing, standing_notes(loaded, None, settings))
    orders = to_orders(read_file(folder, ORDERS, settings).frame)
    decisions = router.route(orders, NetworkState(loaded.network), independent=True)
    return [explain(router, each) if with_explanation else each.plan for each in decisions]


def retailer(folder, settings="", **changes):
    write_tables(folder, **{name: text for name, text in (TABLES | changes).items() if text})
    (folder / "shipcast.yaml").write_text(settings)
    return folder


def summary(plan):
    return plan.objective, [(parcel.carrier, parcel.service_level) for parcel in plan.parcels]


@pytest.mark.parametrize("engine", ["auto", "milp"])
@pytest.mark.parametrize(
    ("case", "method", "expected"),
    [
        ("box-weight-limit", "quoted", [(90, "Parcel", None, 1), (140, "Parcel", None, 2), (900, "Parcel", None, 10)]),
        ("dimensional-weight", "quoted", [(15, "Flat", None, 1)]),
        ("price-by-parcel", "quoted", [(7, "Courier", None, 1), (7, "Courier", None, 1)]),
        ("ground-only", "on-time-greedy", [(8, "Ground", None, 1)]),
        ("two-services", "on-time-greedy", [(40, "ups", "next_day", 1), (8, "ups", "ground", 1)]),
    ],
)
def test_reported_cases(case, method, expected, engine):
    found = plans(CASES / case, method, engine=engine)
    assert list(map(summary, found)) == [(cost, [(carrier, level)] * boxes) for cost, carrier, level, boxes in expected]
    assert any("misses the promise" in note for note in found[0].notes) == (case == "ground-only")


def test_a_history_of_labels_gives_rates_by_the_box(tmp_path):
    folder = shutil.copytree(CASES / "label-cost", tmp_path / "data")
    with (folder / "shipcast.yaml").open("a") as settings:
        settings.write("\nshipment_amounts: label\n")
    (plan,) = plans(folder)
    assert summary(plan) == (12, [("ups", None)])
    assert plan.parcels[0].billable_kg == pytest.approx(64 * 0.0283495)


@pytest.mark.slow
@pytest.mark.parametrize(("engine", "every"), [("auto", 1), ("milp", 8)])
def test_the_optima_on_list_rates(engine, every, tmp_path):
    folder = shutil.copytree(real_data("../parcels"), tmp_path / "data")
    optima = [json.loads(line) for line in (folder / "optima.jsonl").read_text().splitlines()][::every]
    orders = pl.read_csv(folder / "orders.csv")
    orders.filter(pl.col("order_id").is_in([each["order_id"] for each in optima])).write_csv(folder / "orders.csv")
    found = plans(folder, engine=engine)
    assert [plan.objective for plan in found] == pytest.approx([each["quoted"] for each in optima], abs=1e-5)
    assert {plan.status for plan in found} <= {"optimal", "unroutable"}


def test_freight_is_split_into_its_parts(tmp_path):
    carriers = """carrier,billing,dim_divisor,rate_discount,min_charge,fuel_surcharge,parcel_fee
        ups,parcel,2000,40%,7,25%,1"""
    surcharges = "carrier,amount,residential,Over Length (in)\nups,2,yes,\nups,100,no,\nups,6,,19"
    (plan,) = plans(retailer(tmp_path, carriers=carriers, surcharges=surcharges), with_explanation=True)
    (box,) = plan.parcels
    assert (box.billable_kg, box.freight, plan.objective) == (10, (12 + 8) * 1.25 + 1, 26)
    assert plan.explanation["freight"] == {"base": 12, "surcharges": 8, "fuel": 5}
    assert plan.explanation["cost"]["total"] == 26


@pytest.mark.parametrize(
    ("columns", "values", "applies"),
    [
        ("destination_zip", "10001", True),
        ("destination_zip", "100-104", True),
        ("destination_zip", "10002-10099", False),
        ("zone", "Zones 4 & 5", True),
        ("zone", "2-4", False),
        ("from_date,to_date", "2026-11-02,2026-11-02", True),
        ("from_date", "2026-11-03", False),
        ("over_weight_kg", "4", False),
        ("over_volume_cm3,residential", "9999,yes", True),
        ("over_volume_cm3,residential", "9999,no", False),
    ],
)
def test_a_surcharge_needs_all_its_conditions(columns, values, applies, tmp_path):
    zones = "carrier,origin_zip3,destination_zip3,zone\nups,452,100,5"
    surcharges = f"carrier,amount,{columns}\nups,3,{values}"
    assert plans(retailer(tmp_path, zones=zones, surcharges=surcharges))[0].objective == 10 + 3 * applies


def test_a_misspelt_condition_is_noted_on_every_plan(tmp_path):
    (plan,) = plans(retailer(tmp_path, surcharges="carrier,amount,heavier than\nups,3,50"))
    assert any("'heavier than' is not read" in note for note in plan.notes)


def test_what_an_order_leaves_unsaid_is_noted(tmp_path):
    surcharges, carriers = "carrier,amount,residential\nups,3,yes", "carrier,billing,dim_divisor\nups,parcel,5000"
    changes = {"orders": ORDER.format(1, 10001, ""), "products": "sku,weight_kg\nX,1"}
    (plan,) = plans(retailer(tmp_path, surcharges=surcharges, carriers=carriers, **changes))
    assert plan.objective == 10
    assert all(words in " ".join(plan.notes) for words in ("`residential`", "the volume of 'X' is unknown"))


def test_tare_and_empty_space_count(tmp_path):
    carriers = "carrier,billing,dim_divisor\nups,parcel,5000"
    weights = [
        plans(retailer(tmp_path, f"packing: {packing}", carriers=carriers))[0].parcels[0].billable_kg
        for packing in ("{}", "{tare_kg: 0.5}", "{empty_space: 0.2}")
    ]
    assert weights == [4, 4.5, 4.8]


def test_a_box_is_quoted_by_its_own_band(tmp_path):
    rates = "carrier,max_weight_kg,price,transit_days\nups,2,10,2\nups,30,12,9"
    on_time, cheap = (plans(retailer(tmp_path, rates=rates), late_penalty=late)[0] for late in (10.0, 1.0))
    assert [(plan.objective, plan.parcels[0].quoted_days_late) for plan in (on_time, cheap)] == [(20, None), (16, 2)]


@pytest.mark.parametrize(
    ("carriers", "settings", "objective"),
    [
        (None, "", 10),
        ("carrier,consolidation_discount\nups,0.1", "", 18),
        ("carrier,billing\nups,unit", "billing: parcel", 10),
        (None, "billing: unit", 10),
    ],
)
def test_a_published_grid_is_billed_by_the_parcel_unless_told_otherwise(carriers, settings, objective, tmp_path):
    tables = {
        "rates": "carrier,Weight (kg),transit_days,Zone 5\nups,5,2,10",
        "zones": "carrier,origin_zip3,destination_zip3,zone\nups,452,100,5",
        "shipments": "order_id,carrier,ordered_at,promised_date,delivered_at\n1,ups,2026-10-01,2026-10-03,2026-10-03",
    }
    (plan,) = plans(retailer(tmp_path, settings, carriers=carriers, **tables))
    assumed = "unit" in f"{carriers} {settings}"
    assert (plan.objective, plan.parcels[0].freight) == (objective, 10 if not carriers and not settings else None)
    assert any("discount of 50%" in note for note in plan.notes) == assumed


def test_a_parcel_over_the_limit_is_noted_under_unit_billing(tmp_path):
    (plan,) = plans(retailer(tmp_path, carriers="carrier,consolidation_discount,max_weight_kg\nups,0.2,3"))
    (note,) = (note for note in plan.notes if "weight limit" in note)
    assert "4.0 kg" in note
    assert "`billing: parcel`" in note


def test_no_carrier_says_why_for_each(tmp_path):
    carriers = """carrier,billing,max_weight_kg,max_length_cm,max_distance_km,excluded_sku_types,dim_divisor
        light,,1,,,,
        short,,,40,,,
        near,,,,100,,
        picky,,,,,"food, Tools",
        bulky,parcel,,,,,100
        uncharted,,,,,,
        unpriced,,,,,,
        unrated,,,,,,"""
    rates = ["carrier,zone,max_weight_kg,price,transit_days", "uncharted,2,5,1,1", "unpriced,2,5,1,1"]
    rates += [f"{name},,5,1,1" for name in ("light", "short", "near", "picky", "bulky")]
    zones = "carrier,origin_zip3,destination_zip3,zone\nunpriced,452,100,5\nuncharted,800,100,2"
    folder = retailer(tmp_path, carriers=carriers, rates="\n".join(rates), zones=zones)
    (plan,) = plans(folder)
    for reason in (
        "light: 2 kg is over its limit of 1 kg",
        "short: a side of 50 cm is over its limit of 40 cm",
        "km from W is too far",
        "picky: it does not take the type 'tools'",
        "bulky: its card has no band for a billable weight of 100 kg",
        "uncharted: no zone chart leads from W to 10001",
        "unpriced: its card has no price for zone 5",
        "unrated: it has no rates from W",
    ):
        assert reason in plan.reason
    result = validate(folder, Settings())[1]
    assert result.ok
    for gap in ("'uncharted' has no chart from 'W'", "no price for the zone '5'", "no rates for 'unrated'"):
        assert gap in str(result)


def test_validate_names_a_product_that_no_service_takes(tmp_path):
    products = "sku,weight_kg\nX,30\nY,31"
    assert "no service takes 'Y'" in str(validate(retailer(tmp_path, products=products), Settings())[1])


@pytest.mark.slow
@pytest.mark.parametrize(("fuel", "agree"), [(0.2, 1), (0, 0)])
def test_validate_compares_the_tariff_with_the_bills(fuel, agree, tmp_path):
    shipments = """order_id,carrier,location,ordered_at,promised_date,delivered_at,sku,quantity,ship_cost,weight_kg
        1,ups,W,2026-10-01,2026-10-05,2026-10-03,X,2,12.00,4.5
        2,ups,W,2026-10-01,2026-10-05,2026-10-03,X,1,24.00,9
        2,ups,W,2026-10-01,2026-10-05,2026-10-03,X,3,24.00,9"""
    folder = retailer(tmp_path, carriers=f"carrier,billing,fuel_surcharge\nups,parcel,{fuel}", shipments=shipments)
    result = validate(folder, Settings(shipment_amounts="label"))[1]
    (row,) = result.tariff_agreement
    assert (row["parcels"], row["priced"], row["agree"], row["billed"]) == (2, 2, agree, 18)
    assert any("The tariff of 'ups'" in warning for warning in result.warnings) == (not agree)


def test_each_service_has_its_own_zones_and_surcharges(tmp_path):
    tables = {
        "carriers": "carrier,billing\nups,parcel",
        "rates": "carrier,service_level,zone,max_weight_kg,price,transit_days\nups,ground,5,5,10,9\nups,air,105,5,30,1",
        "zones": "destination_zip3,Ground,AIR\n100-104,5,105\n10002,5,-",
        "surcharges": "carrier,service_level,amount\nups,,1\nups,air,2",
    }
    settings = "defaults: {zones: {carrier: ups, origin_zip3: 452}}"
    for destination, expected in ((10001, (33, [("ups", "air")])), (10002, (51, [("ups", "ground")]))):
        folder = retailer(tmp_path, settings, orders=ORDER.format(2, destination, ""), **tables)
        assert summary(plans(folder)[0]) == expected


@pytest.mark.slow
def test_each_service_has_its_own_forecast(tmp_path):
    rng = np.random.default_rng(0)
    rows = pl.concat(
        history((rng.random(400) < late).astype(int), level, service_level=level).with_columns(carrier=pl.lit("ups"))
        for level, late in (("ground", 0.6), ("air", 0.05))
    )
    oracle = train(rows, tmp_path, ["forest"])["forest"]
    assert {"ups (ground)", "ups (air)"} < set(oracle.models)
    asked = pl.DataFrame({"carrier": "ups", "service_level": ["ground", "air", "new"]}).with_columns(
        ordered_at=START + timedelta(days=61), promised_date=START.date() + timedelta(days=65)
    )
    for view in ("contextual", "carrier"):
        found = forecast(oracle, asked, view)
        assert found.deviations.late()[:2] == pytest.approx([0.6, 0.05], abs=0.2)
        assert (found.flags & Flag.POOLED).tolist() == [0, 0, 1]
