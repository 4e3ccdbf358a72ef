"""A cell that could mean two things is read rightly, or refused by name."""

from datetime import date, datetime

import polars as pl
import pytest

from shipcast.ingest.dataset import read_dataset, read_frame
from shipcast.settings import Settings
from shipcast.tables.schema import PRODUCTS, SHIPMENTS
from tests.support import write_tables


def product(**cells):
    return read_frame(pl.DataFrame([{"sku": "X", "weight_kg": "1"} | cells]), PRODUCTS, Settings())


@pytest.mark.parametrize(
    ("text", "inches"),
    [
        *((text, 66) for text in ("5'6\"", "5' 6\"", "5'-6\"", "5'6", "5'6''", "5 ft 6 in", '5 ft 6"')),
        *(("5\u20196\u201d", 66), ("5\u20326\u2033", 66)),
        *(("5'", 60), ("5'6.5\"", 66.5), ("14”", 14), ("1'270 mm", 50), ("1 270 mm", 50), ("1 m 27 cm", 50)),
    ],
)
def test_feet_and_inches(text, inches):
    assert product(length_cm=text).kept["length_cm"].item() == pytest.approx(2.54 * inches)


@pytest.mark.parametrize("text", ["5 6", "5 ft 6", "5'66\"", "10 in 25 cm", "1 m 3 ft", "6 in 5 ft", "12 8 4"])
def test_a_length_that_is_no_sum_is_named_and_left_blank(text):
    table = product(length_cm=text)
    assert table.kept["length_cm"].item() is None
    assert repr(text) in table.warnings[0]


@pytest.mark.parametrize(
    "text", ["2 4", "2 lb 4", "5 kg, 11 lb", "1 lb 454 g", "1 lb 16 oz", "2 lb 3 lb", "5'", "2€50"]
)
def test_a_weight_that_is_no_sum_is_refused(text):
    assert product(weight_kg=text).set_aside.select("reason", "value").rows() == [("unreadable_weight_kg", text)]


@pytest.mark.parametrize(("text", "kg"), [("2 lb 4 oz", 1.020583), ("0 lb 36 oz", 1.020583), ("1 234 567 g", 1234.567)])
def test_a_weight_in_parts(text, kg):
    assert product(weight_kg=text).kept["weight_kg"].item() == pytest.approx(kg)


LINE = {"order_id": "1", "carrier": "a", "ordered_at": "2026-01-05", "promised_date": "2026-01-20"}


def delivered(zone, to, seller=None, **cells):
    row = LINE | {"delivered_at": f"2026-01-15 10:00 {zone}", "destination_country": to} | cells
    return read_frame(pl.DataFrame([row]), SHIPMENTS, Settings(country=seller))


@pytest.mark.parametrize(
    ("zone", "to", "seller", "cells", "hour"),
    [
        ("CST", "TW", "CN", {}, 10),
        ("CST", "TW", None, {"origin_country": "CN"}, 10),
        ("CST", "US", None, {"destination_zip": "10001"}, 11),
        ("pm cst", "US", None, {"destination_zip": "10001"}, 23),
        ("PST", "PH", "PH", {}, 10),
        ("IST", "IN", None, {}, 10),
        ("IST", "IL", None, {}, 10),
        ("BST", "GB", None, {}, 9),
        ("AEST", "JP", None, {}, 9),
        ("CET", "GB", None, {}, 9),
        ("GMT+08:00", "JP", None, {}, 11),
    ],
)
def test_an_abbreviation_has_the_meaning_that_the_rows_countries_give_it(zone, to, seller, cells, hour):
    table = delivered(zone, to, seller, **cells)
    assert (table.kept["delivered_at"].item(), table.warnings) == (datetime(2026, 1, 15, hour), [])


@pytest.mark.parametrize(
    ("zone", "to", "seller"),
    [
        *(("CST", "CN", None), ("CST", "US", "CN"), ("PST", "PH", "US"), ("EST", "AU", "AU"), ("MST", "MY", "MY")),
        *(("IST", "IE", "IN"), ("IST", "DE", None), ("BST", "BD", "GB"), ("AST", "SA", "SA"), ("XYZ", "US", None)),
    ],
)
def test_an_abbreviation_with_no_single_meaning_is_refused_by_name(zone, to, seller):
    table = delivered(zone, to, seller)
    assert table.set_aside.select("reason", "column", "value").rows() == [("unclear_time_zone", "delivered_at", zone)]
    assert "+08:00" in table.losses[0]


def test_an_abbreviation_that_the_destination_does_not_use_is_read_with_a_warning():
    table = delivered("CST", "GB", "GB")
    assert table.kept["delivered_at"].item() == datetime(2026, 1, 15, 16)
    assert "CST has several meanings, and is read as UTC-06:00" in table.warnings[0]


def test_the_abbreviations_of_promises_and_of_a_table_of_deliveries_are_read_too(tmp_path):
    write_tables(
        tmp_path,
        shipments="""order_id,carrier,ordered_at,promised_date,destination_country
            1,a,2026-01-05,2026-01-20 18:00 CST,TW
            2,a,2026-01-05,2026-01-20,US""",
        deliveries="order_id,delivered_at\n1,2026-01-15 18:00 CST\n2,2026-01-15 18:00 CST",
    )
    shipments = read_dataset(tmp_path, Settings(country="CN")).cleaned["shipments"]
    assert shipments.kept.select("promised_date", "delivered_at").rows() == [
        (date(2026, 1, 20), datetime(2026, 1, 15, 18))
    ]
    assert shipments.report.dropped == {"unclear_time_zone": 1}
