from datetime import date, datetime

import pytest

from shipcast.history.parcels import to_parcels
from shipcast.history.repair import repair_history
from shipcast.ingest.dataset import read_dataset, read_file
from shipcast.settings import Settings
from shipcast.tables.schema import ORDERS, ORDERS_TO_PROMISE, TO_FORECAST
from tests.support import history, write_tables

HEADER = "order_id,carrier,ordered_at,promised_date,destination_zip"


def lines(*extra, columns=""):
    return (
        HEADER
        + columns
        + "".join(f"\n{at},ups,2026-06-15 10:00,2026-06-19,10001{each}" for at, each in enumerate(extra))
    )


def handovers(folder, as_of=None, **settings):
    shipments = read_dataset(folder, Settings(**settings), as_of).cleaned["shipments"]
    return [time and f"{time:%d %H:%M}" for time in shipments.kept["shipped_at"]], " ".join(shipments.warnings)


def test_an_impossible_handover_is_unknown_and_its_row_is_kept(tmp_path):
    scans = [
        ",2026-06-15 09:00,2026-06-18 12:00",
        ",2026-06-15,2026-06-18 12:00",
        ",2026-06-18 13:00,2026-06-18 12:00",
        ",2026-06-18 13:00,2026-06-18",
        ",2026-06-16 13:00 XYZ,",
    ]
    write_tables(tmp_path, shipments=lines(*scans, columns=",shipped_at,delivered_at"))
    times, warnings = handovers(tmp_path)
    assert times == [None, "15 00:00", None, "18 13:00", None]
    assert all(text in warnings for text in ("before the order", "after the delivery", "time zone is unclear"))
    assert "after the delivery" not in handovers(tmp_path, date(2026, 6, 18))[1]


def test_deliveries_give_the_handover(tmp_path):
    write_tables(
        tmp_path,
        shipments=lines(",", ",", ",", ",2026-06-16 08:00", ",2026-06-16 08:00", ",", columns=",shipped_at"),
        deliveries="""order_id,tracking_number,shipped_at,delivered_at
        0,a,2026-06-16T20:00Z,2026-06-18 12:00
        1,b,2026-06-16 09:00 PDT,
        2,c,soon,2026-06-18 12:00
        3,d,soon,2026-06-18 12:00
        4,e,,2026-06-18 12:00
        5,f,2026-06-16 07:00,2026-06-19 12:00
        5,g,2026-06-17 07:00,2026-06-18 12:00""",
    )
    times, warnings = handovers(tmp_path)
    assert times == ["16 16:00", "16 12:00", None, "16 08:00", "16 08:00", "17 07:00"]
    assert "shipped_at: not a time" in warnings


def test_a_feed_in_several_files_gives_the_handover_from_any_event(tmp_path):
    write_tables(
        tmp_path,
        shipments=lines("", ""),
        deliveries_1="""order_id,event,shipped_at,delivered_at
        0,Picked up,2026-06-16T20:00Z,2026-06-16T20:00Z
        1,Label made,,2026-06-15 12:00
        1,Picked up,2026-06-17 09:00,2026-06-17 09:00""",
        deliveries_2="order_id,event,delivered_at\n0,Delivered,2026-06-18 12:00",
    )
    assert handovers(tmp_path, filters={"deliveries": {"delivered": {"event": "Delivered"}}})[0] == [
        "16 16:00",
        "17 09:00",
    ]


def test_a_handover_in_the_future_is_reported_and_hidden(tmp_path):
    shipments = history([0] * 300).with_columns(shipped_at=datetime(2031, 1, 1), delivered_at=None).head(1)
    shipments.write_csv(tmp_path / "shipments_1.csv")
    history([0] * 300, "air").write_csv(tmp_path / "shipments_2.csv")
    repaired = repair_history(to_parcels(read_dataset(tmp_path, Settings()).tables["shipments"]), Settings())
    assert repaired.parcels["shipped_at"].count() == 0
    assert any(each.check == "future dates" and "2031" in each.fault for each in repaired.repairs)


@pytest.mark.parametrize("table", [ORDERS, ORDERS_TO_PROMISE, TO_FORECAST])
def test_rows_to_decide_on_never_have_a_handover(tmp_path, table):
    write_tables(tmp_path, rows=lines(",a,1,2020-01-01", ",a,1,soon", columns=",sku,quantity,shipped_at"))
    settings = Settings(columns={"shipments": {"shipped_at": "shipped_at"}})
    kept = read_file(tmp_path / "rows.csv", table, settings).kept
    assert (kept.height, "shipped_at" in kept.columns) == (2, False)


def test_lines_without_the_column_become_parcels(tmp_path):
    write_tables(tmp_path, shipments=lines(",", columns=",delivered_at"))
    shipments = read_dataset(tmp_path, Settings()).tables["shipments"].drop("shipped_at")
    assert to_parcels(shipments)["shipped_at"].to_list() == [None]
