"""The changed network of a what-if."""

import pytest
import xlsxwriter

from shipcast.backtest.what_if import changed_tables
from shipcast.errors import ShipcastError
from shipcast.ingest.cards import read_card
from shipcast.ingest.dataset import read_dataset, read_file
from shipcast.network.infer import complete_network
from shipcast.network.network import Network
from shipcast.network.orders import to_orders
from shipcast.settings import Settings, WhatIf, load_settings
from shipcast.settings.what_if import rate_change
from shipcast.tables.schema import ORDERS
from tests.support import CASES, history, route, shipcast, write_tables


def networks(data, **what_if):
    """The tables of the network as it is, and under the what-if."""
    settings = load_settings(None, data)
    settings = settings.with_overrides(backtest=settings.backtest.with_overrides(what_if=what_if or None))
    given = read_dataset(data, settings).tables
    network, _ = complete_network(given, settings)
    return network, network | changed_tables(network, given, settings, data)


def shop(folder, billing="parcel"):
    """Light goods pay the minimum charge, and heavy ones pay by the step beyond the card."""
    return write_tables(
        folder,
        locations="location,zip\nA,10001",
        inventory="sku,location,on_hand\nlight,A,99\nheavy,A,99",
        products="sku,weight_kg\nlight,0.5\nheavy,12",
        carriers=f"""carrier,service_level,billing,rate_discount,min_charge,fuel_surcharge,parcel_fee
            ups,ground,{billing},0.3,6,0.2,1.5
            ups,air,{billing},0.3,6,0.2,1.5
            post,,{billing},,,,""",
        rates="""carrier,service_level,max_weight_kg,price,transit_days,step_kg,step_price,from_date,to_date
            ups,ground,1,5,3,,,,2026-12-31
            ups,ground,5,10,3,1,2,,2026-12-31
            ups,ground,1,7,3,,,2027-01-01,
            ups,ground,5,12,3,1,3,2027-01-01,
            ups,air,30,500,1,,,,
            post,,30,900,5,,,,""",
        surcharges="carrier,amount,over_weight_kg\nups,4,10",
        orders="""order_id,sku,quantity,ordered_at,promised_date,destination_zip
            1,light,1,2026-11-02 10:00,2026-11-09,10002
            2,heavy,2,2026-11-02 10:00,2026-11-09,10002
            3,light,3,2027-02-01 10:00,2027-02-08,10002
            3,heavy,1,2027-02-01 10:00,2027-02-08,10002""",
    )


@pytest.mark.parametrize("billing", ["parcel", "unit"])
@pytest.mark.parametrize(("change", "factor"), [("UPS=+5.9%", 1.059), ("ups (Ground) = -12,5 %", 0.875)])
def test_a_rate_change_moves_the_whole_bill_on_every_date(change, factor, billing, tmp_path):
    orders = list(to_orders(read_file(shop(tmp_path, billing), ORDERS, Settings()).frame))
    before, after = (
        [plan.objective for plan in route(Network(tables), orders, method="quoted", late_penalty=0)]
        for tables in networks(tmp_path, rate_changes=[change])
    )
    assert len(set(before)) == 3
    assert after == pytest.approx([factor * cost for cost in before])


def test_a_services_own_change_wins_over_its_carriers_and_applies_to_a_new_card(tmp_path):
    card = write_tables(tmp_path / "next", rates="carrier,max_weight_kg,price,transit_days\npost,30,100,5")
    changes = ["ups (air)=-10%", "ups=+100%", "post=+1%"]
    rates = networks(shop(tmp_path / "shop"), rate_changes=changes, rates=card / "rates.csv")[1]["rates"]
    cheapest = dict(rates.sort("price", descending=True).select("carrier", "price").rows())
    assert cheapest == pytest.approx({"ups (ground)": 10, "ups (air)": 450, "post": 101})


def test_a_rate_change_scales_inferred_rates_and_needs_prices(tmp_path):
    history([0] * 50, ship_cost=8.0).write_parquet(tmp_path / "shipments.parquet")
    assert networks(tmp_path, rate_changes=["ground=25%"])[1]["rates"]["price"].unique().to_list() == [10]
    history([0] * 50).write_parquet(tmp_path / "shipments.parquet")
    with pytest.raises(ShipcastError, match="ground has no prices"):
        networks(tmp_path, rate_changes=["ground=25%"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (["fedex=+5%"], r"fedex, which the network does not have\. Choose among: .*ups \(air\)"),
        (["ups=+5%", "UPS=+6%"], "two rate changes"),
        (["ups=-100%"], "leaves no price"),
        *(([text], "with its sign") for text in ("ups=5.9", "ups=+0.059", "ups=105.9%", "ups=1,000%", "ups", "=+5%")),
    ],
)
def test_an_unknown_name_or_an_unclear_amount_is_refused(changes, message, tmp_path):
    with pytest.raises(ShipcastError, match=message):
        networks(shop(tmp_path), rate_changes=changes)


def test_the_command_refuses_an_unclear_amount_at_once(tmp_path):
    assert "fedex=+5.9%" in shipcast("backtest", tmp_path, "--rate-change", "ups=5", status=1).stderr


@pytest.mark.parametrize("written", ["{ups (air): +5.9%}", "[ups (air)=+5.9%]", "ups (air)=+5.9%"])
def test_a_rate_change_is_a_setting(written, tmp_path):
    (tmp_path / "shipcast.yaml").write_text(f"backtest:\n  what_if:\n    rate_changes: {written}")
    (change,) = load_settings(None, tmp_path).backtest.what_if.rate_changes
    assert rate_change(change) == ("ups (air)", pytest.approx(0.059))


def test_next_years_cards_are_read_as_files_reads_this_years(tmp_path):
    data, new = tmp_path / "data", tmp_path / "next"
    write_tables(data, carriers="carrier,service_level\nups,ground\nups,air\npost,standard")
    for folder, price in ((data, 10), (new, 20)):
        write_tables(folder, post_standard=f"Weight (kg),Zone 2\n30,{price}")
        with xlsxwriter.Workbook(folder / "daily.xlsx") as book:
            for extra, title in enumerate(("Ground", "2DA"), start=1):
                sheet = book.add_worksheet(title)
                sheet.write_row(0, 0, ["Weight (kg)", "Zone 2"])
                sheet.write_row(1, 0, [30, price + extra])
    entries = [
        {"file": "daily.xlsx", "sheet": "Ground", "carrier": "ups", "service_level": "ground", "transit_days": 4},
        {"file": "daily.xlsx", "sheet": "2DA", "carrier": "ups", "service_level": "air", "transit_days": 2},
        {"file": "post_standard.csv", "carrier": "post", "transit_days": 5},
    ]
    settings = Settings(files={"rates": entries})
    read = read_card(new, data, read_dataset(data, settings).tables, settings).kept
    assert read.select("service_level", "price", "transit_days").rows() == [
        ("ground", 21, 4),
        ("air", 22, 2),
        ("standard", 20, 5),
    ]


@pytest.mark.parametrize("shape", ["entry", "named file", "folder"])
def test_a_what_if_reads_a_published_grid(shape, tmp_path):
    data = CASES / "dated-rate-files"
    settings = load_settings(None, data)
    write_tables(tmp_path / "next", post_2028="Weight (kg),Zone 2\nTransit days,3\n30,12")
    card = {
        "entry": [{"file": "rates/courier_2026.csv", "carrier": "POST"}],
        "named file": tmp_path / "next" / "post_2028.csv",
        "folder": tmp_path / "next",
    }[shape]
    read = read_card(WhatIf(rates=card).rates, data, read_dataset(data, settings).tables, settings).kept
    assert read.select("carrier", "zone", "price").rows() == [("post", "2", 10 if shape == "entry" else 12)]
