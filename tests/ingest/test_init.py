"""Guessing columns, and `shipcast init`."""

import pytest
import xlsxwriter

from shipcast.errors import ShipcastError
from shipcast.ingest.dataset import read_dataset, read_file
from shipcast.settings import Settings, load_settings
from shipcast.tables.schema import SHIPMENTS
from tests.support import CASES, shipcast, write_tables


def proposal(folder, text):
    with pytest.raises(ShipcastError) as error:
        read_file(write_tables(folder, shipments=text), SHIPMENTS, Settings())
    return str(error.value).partition("to be checked")[2]


def test_no_guess_is_better_than_a_wrong_one(tmp_path):
    guess = proposal(
        tmp_path,
        """Order,Paid at,Created at,Shipping City,Shipping Cost,Billing Zip,Delivery,Ship By,Sent with,Barcode,Weight
        A-1,2026-10-01,2026-10-01,Reno,prepaid,89502-1234,Doorstep,2026-10-02,UPS Ground,1Z999AA10123456784,heavy""",
    )
    assert guess.partition("{")[2].partition("}")[0].split(", ") == [
        'order_id: "Order"',
        'carrier: "Sent with"',
        'ordered_at: "Created at"',
        'promised_date: "YOUR HEADER"',
        'delivered_at: "YOUR HEADER"',
        'tracking_number: "Barcode"',
    ]


def test_values_decide_between_columns_that_a_header_could_be(tmp_path):
    assert 'ordered_at: "Order"' in proposal(tmp_path, "Order,Delivery\n2026-10-01,2026-10-04")
    guess = proposal(tmp_path, "Order,Delivery\n45001,Express\n45002,Standard")
    assert 'order_id: "Order"' in guess
    assert 'delivered_at: "YOUR HEADER"' in guess


def test_init_reads_files_of_any_name_and_keeps_headers_as_text(tmp_path):
    status = 'St: "a" #b'
    write_tables(
        tmp_path,
        august="""Order No,Courier,Placed,Promise,Delivered,Weight,"St: ""a"" #b"
            1,UPS,2026-08-01,2026-08-05,2026-08-04,3,ok
            2,UPS,2026-08-01,2026-08-05,,3,Voided""",
        september="Order #,Carrier Name,Order Date,Due Date,POD Date\n3,UPS,2026-09-01,2026-09-05,2026-09-04",
        stock="Item,Warehouse,Bin,Qty On Hand\nX,W,1,5",
        ups_2026="Weight (lb),Zone 2,Zone 3\n1,5,6",
        phones="Name,Number\nDesk,1",
    )
    printed = shipcast("init", tmp_path).stdout
    assert "phones.csv looks like none of the tables" in printed
    assert "Still to settle: ups_2026.csv has no column 'transit_days'" in printed
    settings = load_settings(None, tmp_path)
    assert settings.filters["shipments"].skip == {status: ("Voided",)}
    tables = read_dataset(tmp_path, settings.with_overrides(defaults={"rates": {"transit_days": 2}})).tables
    assert tables["shipments"].select("order_id", "weight_kg").rows() == [("1", None), ("3", None)]
    assert '#   shipments: {weight_kg: "Weight"}' in (tmp_path / "shipcast.yaml").read_text()
    assert tables["inventory"].select("sku", "location", "on_hand").rows() == [("X", "W", 5)]
    assert tables["rates"].select("carrier", "zone", "price").rows() == [("UPS", "2", 5), ("UPS", "3", 6)]


def test_init_never_mixes_the_cards_of_a_carriers_services(tmp_path):
    card = "Weight (lb),Zone 2,Zone 3\nTransit days,1,2\n1,5,6"
    write_tables(tmp_path, carriers="carrier\nUPS", ups_ground_2026=card, ups_air_2026=card)
    with xlsxwriter.Workbook(tmp_path / "fedex.xlsx") as book:
        for name in ("Ground", "Overnight"):
            book.add_worksheet(name).write_row(0, 0, ["Weight (lb)", "Zone 2", "Zone 3"])
    assert "fedex.xlsx has 2 rate cards" in shipcast("init", tmp_path).stdout
    rates = read_dataset(tmp_path, load_settings(None, tmp_path)).tables["rates"]
    assert sorted(rates.select("carrier", "service_level").rows()) == [*[("UPS", "air")] * 2, *[("UPS", "ground")] * 2]


def test_init_loses_no_settings(tmp_path):
    write_tables(tmp_path, shipments=(CASES / "tracking-events" / "shipments.csv").read_text())
    (tmp_path / "shipcast.yaml").write_text("synthetic: true")
    assert "give --force" in shipcast("init", tmp_path, status=1).stderr
    shipcast("init", tmp_path, "--force")
    assert (tmp_path / "shipcast.old-1.yaml").read_text() == "synthetic: true"
    assert read_dataset(tmp_path, load_settings(None, tmp_path)).tables["shipments"].height == 5


def test_init_takes_only_the_customers_delivery_for_one_and_shows_the_other_events(tmp_path):
    events = ["Delivered to Post Office", "Delayed", "Delivered, In/At Mailbox"]
    rows = (f'1,usps,2026-10-01,2026-10-03,"{event}",2026-10-0{day}' for day, event in enumerate(events, 2))
    write_tables(tmp_path, shipments="\n".join(["order_id,carrier,ordered_at,promised_date,Event,Event Date", *rows]))
    shipcast("init", tmp_path)
    assert "of Event are: Delayed, Delivered to Post Office" in (tmp_path / "shipcast.yaml").read_text()
    assert read_dataset(tmp_path, load_settings(None, tmp_path)).tables["shipments"]["delivered_at"][0].day == 4
