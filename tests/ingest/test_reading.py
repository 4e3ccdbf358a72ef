import gzip
from datetime import date, datetime

import pandas as pd
import polars as pl
import pytest
import xlsxwriter
from polars.testing import assert_frame_equal

from shipcast.errors import ShipcastError
from shipcast.ingest.dataset import read_dataset, read_file, read_frame
from shipcast.ingest.reader import cells, text_blocks
from shipcast.ingest.reader.cells import to_frame
from shipcast.ingest.reader.sources import Source
from shipcast.settings import Settings
from shipcast.tables.schema import ROW, SHIPMENTS

HEADER = ["order_id", "carrier", "ordered_at", "promised_date", "delivered_at", "weight_kg", "ship_cost"]
ROWS = [
    ["007", "Bär Post", "2026-08-03 09:30:00", "2026-08-05", "2026-08-06 14:00:00", "1.5", "1234.5"],
    ["008", "ground", "2026-08-13 17:05:00", "2026-08-15", "", "0.25", "6"],
]


def text(rows=ROWS, header=HEADER, separator=",", end="\n"):
    return "".join(separator.join(row) + end for row in (header, *rows))


def read(tmp_path, content, name="shipments.csv", **settings):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_file(tmp_path / name, SHIPMENTS, Settings(**settings))


def with_column(name, *values):
    at = HEADER.index(name)
    return [[*row[:at], f'"{value}"', *row[at + 1 :]] for row, value in zip(ROWS, values, strict=True)]


def test_a_clean_file_is_typed(tmp_path):
    first = read(tmp_path, text()).kept.select(HEADER).row(0)
    assert first == (
        "007",
        "Bär Post",
        datetime(2026, 8, 3, 9, 30),
        date(2026, 8, 5),
        datetime(2026, 8, 6, 14),
        1.5,
        1234.5,
    )


SAME = {
    "bom": text().encode("utf-8-sig"),
    "utf-16": text(separator="\t").encode("utf-16"),
    "utf-16 without a mark": text().encode("utf-16-le"),
    "windows-1252": text().encode("cp1252"),
    "units in cells": text(with_column("weight_kg", "1.5 kg", "250g")),
    "full-width digits": text(with_column("ship_cost", "1234.5", "\uff16")),
    "semicolons": text(separator=";"),
    "sep line": "sep=;\r\n" + text(separator=";", end="\r\n"),
    "carriage returns": text(end="\r"),
    "title and empty rows": "Shipments, August\n\n" + text(end="\n,,,,,,\n\n"),
    "headers as typed": text(header=[name.replace("_", " ").title() + " " for name in HEADER]),
    "padding": text([[f" {cell}\u00a0" for cell in row] for row in ROWS]),
    "decimal commas": text([[cell.replace(".", ",") for cell in row] for row in ROWS], separator=";"),
    "currency": text(with_column("ship_cost", "$1,234.50", "$6.00")),
    "european currency": text(with_column("ship_cost", "1.234,50 €", "6,00 €")),
    "month first": text(with_column("ordered_at", "8/3/2026 9:30 AM", "8/13/2026 5:05 PM")),
    "day first": text(with_column("ordered_at", "03.08.2026 09:30", "13.08.2026 17:05")),
    "month names": text(with_column("promised_date", "5-Aug-26", "Saturday, August 15th, 2026")),
    "serial dates": text(with_column("promised_date", "46239", "46249")),
    "words for in flight": text(with_column("delivered_at", "2026-08-06 14:00 EDT", "In Transit")),
    "null for blank": text(with_column("delivered_at", "2026-08-06T14:00:00.000", "NULL")),
}


@pytest.mark.parametrize("variant", SAME)
def test_files_as_people_save_them_give_the_same_rows(tmp_path, variant):
    assert_frame_equal(read(tmp_path, SAME[variant]).kept.drop(ROW), read(tmp_path, text()).kept.drop(ROW))


def test_every_format_gives_the_same_rows(tmp_path):
    clean = read(tmp_path, text()).kept.drop(ROW)
    assert_frame_equal(read(tmp_path, gzip.compress(text().encode()), "a.csv.gz").kept.drop(ROW), clean)
    clean.write_parquet(tmp_path / "a.parquet")
    assert_frame_equal(read_file(tmp_path / "a.parquet", SHIPMENTS, Settings()).kept.drop(ROW), clean)


def test_a_workbook_with_serial_dates_and_ids_as_floats(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "export.xlsx") as book:
        book.add_worksheet("Description").write(0, 0, "About this export")
        sheet = book.add_worksheet("Shipments")
        sheet.write(0, 0, "August")
        sheet.write_row(2, 0, [*HEADER[:5], "destination_zip"])
        sheet.write_row(3, 0, [1447296446.0, " ground ", 46237.5, 46239, None, 1730.0])
        sheet.write_datetime(3, 4, datetime(2026, 8, 6, 14), book.add_format({"num_format": "m/d/yy h:mm"}))
    rows = read_dataset(tmp_path / "export.xlsx", Settings()).tables["shipments"]
    expected = (
        4,
        "1447296446",
        "ground",
        datetime(2026, 8, 3, 12),
        date(2026, 8, 5),
        datetime(2026, 8, 6, 14),
        "01730",
    )
    assert rows.select(ROW, *HEADER[:5], "destination_zip").rows() == [expected]


def test_dates_that_could_be_either_way_name_the_setting(tmp_path):
    content = text([["1", "ground", "03/08/2026", "05/08/2026", "", "1", "1"]])
    with pytest.raises(ShipcastError, match=r"'03/08/2026' in the column ordered_at.*date_order: day-first"):
        read(tmp_path, content)
    assert read(tmp_path, content, date_order="day-first").kept["promised_date"][0] == date(2026, 8, 5)
    assert read(tmp_path, content, date_order="month-first").kept["promised_date"][0] == date(2026, 5, 8)


def test_each_column_has_its_own_date_order(tmp_path):
    row = read(tmp_path, text([["1", "ground", "13/08/2026", "08/15/2026", "", "1", "1"]])).kept.row(0, named=True)
    assert (row["ordered_at"].date(), row["promised_date"]) == (date(2026, 8, 13), date(2026, 8, 15))


def test_a_comma_that_could_be_either_mark_names_the_setting(tmp_path):
    content = text([["1", "ground", "2026-08-03", "2026-08-05", "", "2", "1,234"]], separator=";")
    with pytest.raises(ShipcastError, match="decimal: comma"):
        read(tmp_path, content)
    assert read(tmp_path, content, decimal="comma").kept["ship_cost"][0] == 1.234


def test_text_in_a_typed_column_is_counted_and_never_taken_for_in_flight(tmp_path):
    rows = [[*ROWS[0][:4], "Date Not Captured", "1", "1"], [*ROWS[1][:5], "See invoice", "1"]]
    table = read(tmp_path, text(rows))
    assert table.report.unreadable == {"delivered_at": 1, "weight_kg": 1}
    assert table.report.dropped == {"unreadable_delivered_at": 1}
    assert table.kept.select("order_id", "weight_kg").rows() == [("008", None)]


def test_a_missing_column_suggests_the_nearest_header(tmp_path):
    with pytest.raises(ShipcastError, match=r'shipments: \{promised_date: "Promise Dt"\}'):
        read(tmp_path, text(header=[*HEADER[:3], "Promise Dt", *HEADER[4:]]))


def test_ordinary_headers_are_guessed_right_and_unused_ones_are_named(tmp_path):
    guess = 'order_id: "Order Number", carrier: "Carrier Name", ordered_at: "Order Date", promised_date: "Promise Date"'
    with pytest.raises(ShipcastError, match=guess):
        read(tmp_path, "Order Number,Carrier Name,Order Date,Promise Date,Delivery Date\n")
    table = read(tmp_path, text(header=[*HEADER[:5], "Weight (lb)", "Freight"]))
    assert table.kept["weight_kg"][0] == pytest.approx(0.680388555)
    assert 'ship_cost: "Freight"' in table.report.warnings[0]


def test_rows_from_a_program_are_read_as_a_file_is():
    records = [
        dict(zip(HEADER, ROWS[0], strict=True)) | {"weight_kg": 1.125},
        {"order_id": 7.0, "carrier": float("nan")},
    ]
    for rows in (records, pd.DataFrame(records)):
        table = read_frame(to_frame(rows), SHIPMENTS, Settings(decimal="comma"))
        assert table.frame.select("order_id", "weight_kg").rows() == [("007", 1.125), ("7", None)]
        assert table.report.dropped == {"missing_carrier": 1}


def test_the_mapping_takes_headers_units_defaults_and_features(tmp_path):
    row = read(
        tmp_path,
        "Order,Placed,Due,Done,Mass,length_cm,Way,Gift\nA,2026-08-03,2026-08-05,,10,30,100,yes\n",
        columns={
            "shipments": {
                "order_id": "Order",
                "ordered_at": "Placed",
                "promised_date": "Due",
                "delivered_at": "Done",
                "weight_kg": "Mass",
                "distance_km": "Way",
            }
        },
        units={"weight": "lb", "length": "in", "distance": "miles"},
        defaults={"shipments": {"carrier": "post"}},
        features={"Gift": "text"},
    ).kept
    assert row.select("carrier", "weight_kg", "length_cm", "distance_km", "feature:Gift").row(0) == (
        "post",
        4.5359237,
        30,
        160.9344,
        "yes",
    )


def test_a_header_that_names_its_unit_is_believed(tmp_path):
    content = text(header=[*HEADER[:5], "Weight (oz)", "ship_cost"])
    table = read(tmp_path, content, columns={"shipments": {"weight_kg": "Weight (oz)"}}, units={"weight": "lb"})
    assert table.kept["weight_kg"][0] == pytest.approx(0.0425243)


def test_encodings_that_cannot_be_told_are_said(tmp_path):
    mixed = text().replace("ground", "Köln süd").encode().replace("ä".encode(), b"\xe4")
    assert read(tmp_path, mixed).kept["carrier"].to_list() == ["Bär Post", "Köln süd"]
    cyrillic = text().replace("Bär", "\u041f\u043e\u0447\u0442\u0430").encode("cp1251")
    assert "set `encoding`" in read(tmp_path, cyrillic).report.warnings[0]
    assert read(tmp_path, cyrillic, encoding="cp1251").kept["carrier"][0] == "\u041f\u043e\u0447\u0442\u0430 Post"


def test_a_placeholder_is_a_blank_with_a_warning(tmp_path):
    table = read(tmp_path, text(with_column("delivered_at", "N/A", "")))
    assert table.kept["delivered_at"].null_count() == 2
    assert table.report.warnings == ["delivered_at: a placeholder, so taken as blank (1 in all): row 2 ('N/A')"]


def test_zip_codes_are_one_place_however_written(tmp_path):
    zips = ["01730", "01730-2603", "1730", "99999"]
    table = read(
        tmp_path,
        text([[*ROWS[0], code, code] for code in zips], [*HEADER, "destination_zip", "line"]).replace("007", "9"),
    )
    places = table.kept.select("destination_zip", "destination_lat")
    assert places.head(3).n_unique() == 1
    assert places.row(0) == ("01730", pytest.approx(42.5, abs=0.1))
    assert places.row(3) == ("99999", None)
    _, lost, unknown = table.report.warnings
    assert "row 4 ('1730')" in lost
    assert "row 5 ('99999')" in unknown


@pytest.mark.parametrize(
    ("columns", "settings"),
    [
        ({"destination_zip": "80202"}, {}),
        ({}, {"timezone": "America/Denver"}),
        ({"destination_lat": "39.74", "destination_lon": "-104.99"}, {}),
    ],
)
def test_a_utc_delivery_is_dated_on_the_destinations_clock(tmp_path, columns, settings):
    row = ["1", "ground", "2026-08-25", "2026-08-28", "2026-08-29T01:30:00Z", "1", "1", *columns.values()]
    table = read(tmp_path, text([row], [*HEADER, *columns]), **settings)
    assert table.kept["delivered_at"][0] == datetime(2026, 8, 28, 19, 30)
    pl.read_csv(tmp_path / "shipments.csv", try_parse_dates=True).write_parquet(tmp_path / "zoned.parquet")
    assert read_file(tmp_path / "zoned.parquet", SHIPMENTS, Settings(**settings)).kept["delivered_at"][0].day == 28


def test_a_row_with_too_many_cells_is_set_aside(tmp_path):
    assert read(tmp_path, text([ROWS[0], [*ROWS[1], "5"]])).report.dropped == {"too_many_cells": 1}


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        (b"", "a.csv", "is empty"),
        (b"junk", "a.parquet", "Cannot read"),
        (b"junk", "a.csv.gz", "Cannot read"),
        (b"junk", "a.xlsx", "not a readable workbook"),
        (text().replace("Bär Post", '"Bär, Post'), "a.csv", "row 2 opens a quote"),
        (text(header=[*HEADER[:6], "carrier"]), "a.csv", "'carrier' twice"),
    ],
)
def test_broken_files_get_a_message(tmp_path, content, name, message):
    with pytest.raises(ShipcastError, match=message):
        read(tmp_path, content, name)


def test_a_workbook_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "a.xlsx").open("wb") as file:
        file.truncate(cells.MAX_WORKBOOK_BYTES + 1)
    with pytest.raises(ShipcastError, match="over 4 GiB"):
        cells.read_cells(Source(tmp_path / "a.xlsx"), (), None)


def test_a_file_without_line_ends_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(text_blocks, "MAX_LINE_CHARACTERS", 100)
    (tmp_path / "shipments.csv").write_text("order_id," * 20)
    with pytest.raises(ShipcastError, match="a line of over 100 characters"):
        read_dataset(tmp_path, Settings())
