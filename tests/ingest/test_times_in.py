from datetime import UTC, date, datetime

import polars as pl
import pytest

from shipcast.dispatch.dispatcher import Dispatcher
from shipcast.errors import ShipcastError
from shipcast.ingest.dataset import read_dataset, read_frame
from shipcast.network.orders import to_orders
from shipcast.routing.loading import load_network
from shipcast.routing.request import Order
from shipcast.settings import Routing, Settings, load_settings
from shipcast.tables.schema import ORDERS
from tests.support import write_tables

SYDNEY = """order_id,carrier,ordered_at,promised_date,Delivered At (UTC),destination_zip,destination_country
1,post,2026-06-15 01:00,2026-06-17,2026-06-17 23:30,2000,AU
2,post,2026-06-15 01:00,2026-06-17,2026-06-17 00:00,2000,AU
3,post,2026-06-15 01:00,2026-06-17,2026-06-19,2000,AU
4,post,2026-06-15 01:00,2026-06-17,2026-06-19 06:00+10:00,2000,AU"""
COLUMNS = {"shipments": {"delivered_at": "Delivered At (UTC)"}}


def deliveries(folder, **settings):
    shipments = read_dataset(folder, Settings(columns=COLUMNS, **settings)).cleaned["shipments"]
    return [f"{time:%d %H:%M}" for time in shipments.kept["delivered_at"]], " ".join(shipments.warnings)


@pytest.mark.parametrize(
    "settings",
    [
        {"times_in": "UTC"},
        {"times_in": "Asia/Tokyo", "files": {"shipments": {"file": "sydney.csv", "times_in": "UTC"}}},
    ],
)
def test_times_without_an_offset_move_to_the_destinations_clock(tmp_path, settings):
    write_tables(tmp_path, **{"sydney" if "files" in settings else "shipments": SYDNEY})
    times, warnings = deliveries(tmp_path, **settings)
    assert times == ["18 09:30", "17 10:00", "19 00:00", "19 06:00"]
    assert "times_in" not in warnings


def test_a_header_that_names_utc_suggests_the_setting(tmp_path):
    assert "times_in: UTC" in deliveries(write_tables(tmp_path, shipments=SYDNEY))[1]


@pytest.mark.parametrize("is_stored", [False, True])
@pytest.mark.parametrize(
    ("ordered_at", "promise", "local", "day"),
    [
        ("2026-06-15 22:00", "2026-06-18 23:00", datetime(2026, 6, 16, 1), date(2026, 6, 19)),
        ("2026-06-15", "2026-06-18", datetime(2026, 6, 15), date(2026, 6, 18)),
        ("2026-03-08 02:30", "2026-03-12", datetime(2026, 3, 8, 6, 30), date(2026, 3, 12)),  # a skipped hour
        ("2026-11-01 01:30", "2026-11-05", datetime(2026, 11, 1, 3, 30), date(2026, 11, 5)),  # an hour that repeats
    ],
)
def test_a_file_and_an_order_give_one_answer(ordered_at, promise, local, day, is_stored):
    settings = Settings(times_in="America/Los_Angeles").reading
    fields = {"order_id": "1", "ordered_at": ordered_at, "promised_date": promise, "destination_zip": "10001"}
    frame = pl.DataFrame([fields | {"sku": "a", "quantity": 1}])
    if is_stored:
        frame = frame.with_columns(
            ordered_at=datetime.fromisoformat(ordered_at), promised_date=datetime.fromisoformat(promise)
        )
    (from_file,) = to_orders(read_frame(frame, ORDERS, settings).frame)
    for order in (from_file, Order(**fields, lines=[{"sku": "a"}]).resolve(settings)):
        assert (order.ordered_at, order.promised_date, order.timezone) == (local, day, "America/New_York")


def test_the_time_of_a_decision_is_in_that_zone_too(retailer):
    settings = Settings(times_in="Asia/Tokyo", routing=Routing(method="greedy"))
    dispatcher = Dispatcher.of(load_network(retailer, settings), None, settings)
    assert dispatcher.state(decided_at="2026-06-15T10:00").decided_at == datetime(2026, 6, 15, 1, tzinfo=UTC)


@pytest.mark.parametrize("text", ["times_in: Pacific", "files: {shipments: {file: a.csv, times_in: Pacific}}"])
def test_an_unknown_zone_is_refused(tmp_path, text):
    (tmp_path / "shipcast.yaml").write_text(text)
    with pytest.raises(ShipcastError, match=r"times_in.*'Pacific' is no IANA time zone"):
        load_settings(None, tmp_path)
