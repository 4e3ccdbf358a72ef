"""Rate cards as carriers publish them, judged by what a box then costs."""

import shutil

import pytest

from shipcast.errors import ShipcastError
from shipcast.ingest.dataset import read_dataset
from shipcast.settings import load_settings
from tests.routing.test_billing import ORDER, plans, retailer
from tests.support import real_data, write_tables

POUND = 0.45359237
DEFAULTS = "defaults: {rates: {carrier: ups, transit_days: 2}}"


def price(folder, kg, zone="2", settings=DEFAULTS, carrier="ups", **tables):
    """The freight of one box, or None if it has no plan."""
    products = f"sku,weight_kg\nX,{kg}"
    zones = f"carrier,origin_zip3,destination_zip3,zone\n{carrier},452,100,{zone}"
    tables = {"products": products, "zones": zones, "orders": ORDER.format(1, 10001, "no"), **tables}
    return plans(retailer(folder, settings, **tables))[0].objective


@pytest.mark.parametrize(
    ("card", "prices"),
    [
        ("Weight (kg),Zone 2\n0.5,30\nEach additional 500 g,25", {0.5: 30, 0.6: 55, 3: 155}),
        ("max_weight_kg,price,step_kg,step_price\n1,10,1,4\n5,20,2,3", {1: 10, 3.5: 22, 4.5: 20, 7.1: 26}),
        ("min_weight_kg,price\n1,10\n5,20", {0.5: None, 1: 10, 4.99: 10, 5: 20, 80: 20}),
        ("Weight from (kg),Zone 2\n0,10\n2,15", {1.9: 10, 2: 15}),
        ("Weight,Zone 2\n0-1 kg,10\n1 - 2 kg,15", {1: 10, 1.5: 15, 2.1: None}),
        ("Weight not over,Zone 2\n8 oz,5\n1 lb,7\n2,9", {0.2: 5, 0.4: 7, 0.9: 9, 1: None}),
        ("Zones,2,3\nLetter,1,1\n1 Lbs.,5,6\nZones,3,2\n2,8,7\nPrice Per Pound,4,3", {0.4: 5, 0.9: 7, 2: 15}),
        ("Zones,2\n1 Lbs.,5\nPrice Per Pound,3\nMinimum Rate,10", {0.5: 10, 1.3: 10, 1.4: 12}),
        ("Weight (kg),Zones 1 & 2,Zone 3\n1,5,6", {1: 5}),
        ("Zones,2,3,Zones,2,3\n1 Lbs.,5,6,3 Lbs.,9,10\n2,7,8,4,11,12", {0.4: 5, 0.9: 7, 1.3: 9, 1.8: 11}),
        ("Weight (kg),1*,2*\n1,5,6", {1: 6}),
    ],
)
def test_each_form_of_card(card, prices, tmp_path):
    assert {kg: price(tmp_path, kg, rates=card) for kg in prices} == prices
    assert not read_dataset(tmp_path, load_settings(None, tmp_path)).cleaned["rates"].report.dropped


def test_prices_for_a_pound_are_not_taken_for_a_box(tmp_path):
    with pytest.raises(ShipcastError, match="seem to be for a pound"):
        price(tmp_path, 100, rates="Zones,2\n151 - 999 LBS,9.68\nMinimum Rate,1461")


def test_a_chart_may_mark_its_zones(tmp_path):
    assert price(tmp_path, 1, "1*", rates="Weight (kg),Zones 1 & 2,Zone 3\n1,5,6") == 5


@pytest.mark.parametrize(("settings", "is_noted"), [("", True), ("units: {weight: kg}", False)])
def test_a_card_without_a_unit_is_noted_on_every_plan(settings, is_noted, tmp_path):
    price(tmp_path, 1, settings=f"{DEFAULTS}\n{settings}", rates="Weight,Zone 2\n1,5")
    assert any("taken as kilograms" in note for note in plans(tmp_path)[0].notes) == is_noted


def test_a_folder_has_a_file_for_each_card(tmp_path):
    write_tables(tmp_path / "rates", ups_ground_2026="kg,Zone 2\n1,5", ups_air="kg,Zone 2\n9,8")
    tables = {"rates": None, "carriers": "carrier,service_level\nups,ground\nups,air"}
    settings = "defaults: {rates: {transit_days: 2}}"
    assert [price(tmp_path, kg, settings=settings, **tables) for kg in (1, 2)] == [5, 8]


def test_a_folder_beside_the_table_itself_is_named_and_not_read(tmp_path, caplog):
    write_tables(tmp_path / "rates", last_year="kg,Zone 2\n0.5,1")
    assert price(tmp_path, 0.4, rates="kg,Zone 2\n1,5") == 5
    assert "not read: rates/last_year.csv" in caplog.text


@pytest.mark.parametrize(
    ("entry", "message"), [("{file: absent.csv}", "names absent.csv"), ("{file: rates.csv, colour: red}", "colour")]
)
def test_a_wrong_entry_of_files_is_named(entry, message, tmp_path):
    with pytest.raises(ShipcastError, match=message):
        price(tmp_path, 1, settings=f"files: {{rates: [{entry}]}}")


@pytest.mark.parametrize(
    ("entry", "zone", "prices"),
    [
        ("ups-daily-rates-us-en-2026.xlsx, sheet: UPS Ground", "2", {1: 11.99, 35.5: 25.22, 116: 89.83, 160: 128}),
        ("ups-daily-rates-us-en-2026.xlsx, sheet: UPS NDA", "124", {0.2: 127.35, 76: 980.74}),
        ("ups-daily-rates-us-en-2026.xlsx, sheet: UPS Standard to CA (EXPT)", "51", {1: 28.29}),
        ("ups_ground_2026.csv", "8", {2: 17.4, 151: None}),
        ("fedex_ground_2026.csv", "3", {3: 14.84}),
    ],
)
def test_the_published_cards(entry, zone, prices, tmp_path):
    shutil.copytree(real_data("rates"), tmp_path / "rates")
    settings = f"files: {{rates: [{{file: rates/{entry}, carrier: ups, transit_days: {{2: 1, 3-999: 3}}}}]}}"
    found = {pounds: price(tmp_path, pounds * POUND, zone, settings, rates=None) for pounds in prices}
    assert found == pytest.approx(prices)
    assert not read_dataset(tmp_path, load_settings(None, tmp_path)).cleaned["rates"].report.dropped
