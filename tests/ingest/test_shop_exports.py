"""Rows that do not count, promises by rule, known layouts, stock and ids, from a shop's files to its plans."""

import json
import shutil
from datetime import date, datetime

import polars as pl
import pytest
from pydantic import ValidationError

from shipcast import Line, Order, Shipcast
from shipcast.errors import ShipcastError
from shipcast.ingest.dataset import read_dataset, read_file
from shipcast.network.review import validate
from shipcast.settings import Settings, load_settings
from shipcast.tables.schema import ORDERS, SHIPMENTS
from tests.support import CASES, json_lines, plans_in_turn, shipcast, write_tables

ORDER = "order_id,sku,quantity,ordered_at,promised_date,destination_zip"
WHEN = "2026-11-02 10:00,2026-11-09,10001"


def shop(folder, settings="", case="nothing-to-ship", without=(), **tables):
    shutil.copytree(CASES / case, folder, dirs_exist_ok=True)
    for name in without:
        (folder / f"{name}.csv").unlink()
    if settings:
        (folder / "shipcast.yaml").write_text(settings)
    return write_tables(folder, **tables)


def table(folder, name):
    return read_dataset(folder, load_settings(None, folder)).cleaned[name]


def shipped(plan):
    return [(parcel.location, dict(parcel.units)) for parcel in plan.parcels]


def test_a_shopify_export_is_routed_with_a_promise_rule_and_no_mapping(tmp_path):
    shop(tmp_path, "promise: 5 business days", "shop-orders")
    done = shipcast("route", tmp_path / "orders.csv", "--data", tmp_path, "--method", "greedy")
    found = {plan["order_id"]: plan for plan in json_lines(done.stdout)}
    assert {name: plan["objective"] for name, plan in found.items()} == {"#1": 10, "#2": 5, "#5": 5, "#6": 5, "#7": 5}
    assert "1 of 8 rows are skipped (cancelled): row 5" in done.stderr
    assert "1 of 8 rows are skipped (fulfilled): row 6" in done.stderr
    french = table(tmp_path, "orders").kept.filter(order_id="#6").row(0, named=True)
    assert (french["destination_country"], french["destination_timezone"]) == ("FR", "Europe/Paris")


def test_an_export_without_a_promise_says_how_to_give_one():
    with pytest.raises(ShipcastError, match="promise: 5 business days"):
        read_file(CASES / "shop-orders", ORDERS, Settings())


def test_a_shopify_order_is_cancelled_whole_and_a_partly_fulfilled_one_is_not_guessed(tmp_path):
    orders = """Name,Created at,Lineitem quantity,Lineitem sku,Lineitem fulfillment status,Lineitem requires shipping,Shipping Zip,Cancelled at,Tags
        #1,2026-11-02,1,X,pending,true,10001,2026-11-03,
        #1,2026-11-02,1,Y,pending,true,,,
        #2,2026-11-02,1,X,fulfilled,true,10001,,
        #2,2026-11-02,2,Y,pending,true,,,
        #2,2026-11-02,1,,pending,false,,,
        #3,2026-11-02,3,X,partial,true,10001,,
        #4,2026-11-02,1,X,pending,true,10001,,test
        #4,2026-11-02,1,Y,pending,true,,,"""  # noqa: E501
    shop(tmp_path, "promise: 3 calendar days\nfilters: {orders: {skip: {Tags: test}}}", orders=orders)
    rest, partial = plans_in_turn(tmp_path)
    assert (rest.order_id, shipped(rest)) == ("#2", [("A", {"Y": 2})])
    assert not any("unknown destination" in note for note in rest.notes)
    assert (partial.status, partial.reason[:23]) == ("invalid", "row 7: partly_fulfilled")


def test_goods_that_never_ship_are_left_out(tmp_path):
    zero, gift, no_sku, plain = plans_in_turn(CASES / "nothing-to-ship")
    assert (gift.objective, shipped(gift), plain.objective) == (5, [("A", {"X": 1})], 5)
    assert "GIFT never ships, and is left out" in gift.notes
    assert [(plan.status, plan.reason[:5]) for plan in (zero, no_sku)] == [("invalid", "row 3"), ("invalid", "row 7")]

    shop(tmp_path, products="sku,weight_kg,ships\nX,1,\nGIFT,,no", orders=f"{ORDER}\nA,GIFT,2,{WHEN}")
    (only,) = plans_in_turn(tmp_path)
    assert (only.status, only.objective, only.parcels) == ("optimal", 0, ())


STATUSES = f"""{ORDER},Status,Voided
    A,X,1,{WHEN},Open,no
    B,X,1,{WHEN},CANCELLED,no
    C,X,1,{WHEN},on hold,
    D,X,-1,{WHEN},Open,no
    E,X,1,{WHEN},open,Y"""


@pytest.mark.parametrize(
    ("given", "kept"),
    [
        ({"skip": {"status": ["cancelled", "On-Hold"]}}, "AE"),
        ({"keep": {"Status": "open"}, "skip": {"Voided": True}}, "A"),
        ({"keep": {"Voided": [None, False]}}, "ABC"),
        ({"skip": {"Voided": "*"}}, "C"),
        ({"skip": {"quantity": "-*", "Status": "canc*"}}, "ACE"),
    ],
)
def test_filters(tmp_path, given, kept):
    write_tables(tmp_path, orders=STATUSES)
    rows = read_file(tmp_path, ORDERS, Settings(filters={"orders": given}))
    assert "".join(rows.kept["order_id"]) == kept
    assert rows.report.rows == 5 == rows.report.kept + sum(rows.report.dropped.values())


def test_a_status_column_suggests_a_filter_that_works_as_written(tmp_path):
    shop(tmp_path, orders=STATUSES)
    done = shipcast("route", tmp_path / "orders.csv", "--data", tmp_path, "--method", "greedy")
    note = next(note for note in json_lines(done.stdout)[0]["notes"] if "some rows count" in note)
    (tmp_path / "shipcast.yaml").write_text(note.split("`")[1])
    assert [plan.order_id for plan in plans_in_turn(tmp_path)] == ["A", "D"]


def test_a_filter_that_cannot_apply_is_never_silent(tmp_path):
    write_tables(tmp_path, orders=f"{ORDER},Status\nA,X,1,{WHEN},cancelled\nA,Y,1,{WHEN},")

    def read(**given):
        return read_file(tmp_path, ORDERS, Settings(filters={"orders": given})).report

    with pytest.raises(ShipcastError, match="no column 'State', which the setting `filters` names"):
        read(skip={"State": "cancelled"})
    assert "no row matches the filter on 'Status'" in read(keep={"Status": "opne"}).warnings[0]
    assert "takes only some lines of 1 orders" in read(skip={"Status": "cancelled"}).assumptions[0]


def test_skipped_rows_never_fail_the_gate_unless_none_is_left(tmp_path):
    rows = [f"{at},C,2026-10-01,2026-10-05,2026-10-04,{'void' if at else 'ok'}" for at in range(30)]
    write_tables(tmp_path, shipments="\n".join(["order_id,carrier,ordered_at,promised_date,delivered_at,state", *rows]))
    _, result = validate(tmp_path, Settings(filters={"shipments": {"skip": {"state": "void"}}}))
    assert result.ok
    assert result.tables["shipments"].dropped == {"skipped_by_filter": 29}
    _, result = validate(tmp_path, Settings(filters={"shipments": {"skip": {"state": "*"}}}))
    assert [finding.check for finding in result.findings if finding.failed] == ["row count"]


@pytest.mark.parametrize("kind", ["keep", "delivered"])
def test_tracking_events_with_a_filter(tmp_path, kind):
    folder = CASES / "tracking-events"
    (tmp_path / "filter.yaml").write_text(f"filters: {{shipments: {{{kind}: {{status: Delivered}}}}}}")
    result = json.loads(shipcast("validate", folder, "--config", tmp_path / "filter.yaml", "--json").stdout)
    assert result["carriers"] == {"ups": {"early": 0, "on_time": 0, "late": 5, "in_flight": 0}}


def test_tracking_events_without_a_filter_are_noticed_and_open_parcels_are_kept(tmp_path):
    shutil.copytree(CASES / "tracking-events", tmp_path, dirs_exist_ok=True)
    with (tmp_path / "shipments.csv").open("a") as file:
        file.writelines(f"O9,T9,ups,2026-10-01 10:00,2026-10-06,InTransit,2026-10-0{day}\n" for day in (2, 3))

    def read(**given):
        return read_file(
            tmp_path, SHIPMENTS, load_settings(None, tmp_path).with_overrides(filters={"shipments": given})
        )

    warnings = "\n".join(read().warnings)
    assert "parcels have several delivery times" in warnings
    assert '{"delivered": {"status": ["Delivered"]}}' in warnings
    assert "leaves no parcel in flight" in "\n".join(read(keep={"status": "Delivered"}).warnings)
    rows = read(delivered={"status": "Delivered"})
    assert rows.kept["delivered_at"].to_list() == [*[datetime(2026, 10, 8, 13)] * 5, None]
    assert rows.report.dropped == {"tracking_event": 11}


RULE = {"default": "2 business days", "by_method": {"Same Day": "0 business days", "sea": "10 calendar days"}}


@pytest.mark.parametrize(
    ("ordered_at", "method", "promised"),
    [
        ("2026-11-02 10:00", None, date(2026, 11, 4)),
        ("2026-11-06 10:00", "unlisted", date(2026, 11, 10)),
        ("2026-11-07 10:00", None, date(2026, 11, 10)),  # a Saturday
        ("2026-11-25 10:00", None, date(2026, 11, 30)),  # the day before Thanksgiving
        ("2026-11-03T02:00Z", None, date(2026, 11, 4)),  # still Monday in New York
        ("2026-11-07 10:00", "same_day", date(2026, 11, 9)),
        ("2026-11-20 10:00", "Sea", date(2026, 11, 30)),
    ],
)
def test_a_rule_gives_files_and_requests_the_same_promise(tmp_path, ordered_at, method, promised):
    orders = (
        f"order_id,sku,quantity,ordered_at,destination_zip,shipping_method\nA,X,1,{ordered_at},10001,{method or ''}"
    )
    shop(tmp_path, json.dumps({"promise": RULE, "holidays": "US"}), orders=orders)
    assert table(tmp_path, "orders").kept["promised_date"].to_list() == [promised]
    order = Order(
        order_id="A", lines=[Line(sku="X")], ordered_at=ordered_at, destination_zip="10001", shipping_method=method
    )
    assert Shipcast.load(tmp_path, method="quoted").route(order).notes[0].startswith(f"promised for {promised}")


def test_a_rule_fills_only_blanks_and_a_method_without_one_is_refused(tmp_path):
    orders = f"""{ORDER},shipping_method
        given,X,1,2026-11-02,2026-11-20,10001,sea
        given,Y,1,2026-11-02,,10001,
        blank,X,1,2026-11-02,,10001,sea
        blank,Y,1,2026-11-02,,10001,
        garbled,X,1,2026-11-02,soon,10001,sea
        other,X,1,2026-11-02,,10001,air"""
    rows = table(shop(tmp_path, "promise: {by_method: {sea: 10 calendar days}}", orders=orders), "orders")
    assert rows.kept["promised_date"].dt.day().to_list() == [20, 20, 12, 12]
    assert rows.report.dropped == {"missing_promised_date": 1, "unreadable_promised_date": 1}
    with pytest.raises(ShipcastError, match="give promised_date, or a rule"):
        Shipcast.load(tmp_path, method="quoted").route(
            Order(order_id="A", lines=[Line(sku="X")], destination_zip="10001")
        )
    (tmp_path / "shipcast.yaml").write_text("promise: 5")
    with pytest.raises(ShipcastError, match="Write `5 business days`"):
        load_settings(None, tmp_path)


@pytest.mark.parametrize(
    ("promises", "zip_code", "settings", "days", "warning"),
    [
        (["2026-10-24T06:59:59Z"], "94105", {}, [23], None),
        (["2026-10-24T06:59:59Z"], "10001", {}, [24], "small hours"),
        (["2026-10-24T06:59:59Z"], "10001", {"promise": {"timezone": "America/Los_Angeles"}}, [23], None),
        (["2026-10-24T00:00:00Z"], "94105", {}, [24], "midnight UTC"),
        (["2026-10-24T00:00:00Z", "2026-10-24T03:00:00Z", "2026-10-24"], "94105", {}, [23, 23, 24], None),
        (["2026-10-24T00:00:00-04:00"], "94105", {}, [24], None),
    ],
)
def test_a_promise_that_is_an_instant_has_the_destinations_date(tmp_path, promises, zip_code, settings, days, warning):
    write_tables(tmp_path, orders="\n".join([ORDER, *(f"A,X,1,2026-10-20,{each},{zip_code}" for each in promises)]))
    rows = read_file(tmp_path, ORDERS, Settings(**settings))
    assert rows.kept["promised_date"].dt.day().to_list() == days
    assert [warning in each for each in rows.warnings] == [True] * (warning is not None)


def test_a_parcel_that_arrives_at_its_promised_instant_is_on_time_and_a_request_agrees(tmp_path):
    instant = "2026-10-24T06:59:59Z"
    row = {"order_id": "A", "carrier": "C", "ordered_at": "2026-10-20", "destination_zip": "94105"}
    zoned = pl.lit(instant).str.to_datetime(time_zone="UTC")
    pl.DataFrame(row).with_columns(promised_date=zoned, delivered_at=zoned).write_parquet(
        tmp_path / "shipments.parquet"
    )
    assert validate(tmp_path, Settings())[1].carriers["C"]["on_time"] == 1
    order = Order(
        order_id="A", lines=[Line(sku="X")], ordered_at="2026-10-20", promised_date=instant, destination_zip="94105"
    )
    assert order.resolve(Settings()).promised_date == date(2026, 10, 23)
    with pytest.raises(ValidationError) as error:
        Order(**dict(order) | {"promised_date": "soon"})
    assert [each["loc"] for each in error.value.errors()] == [("promised_date",)]


def test_lots_add_up():
    assert [(plan.objective, shipped(plan)) for plan in plans_in_turn(CASES / "stock-by-lot")] == [
        (25, [("A", {"X": 5})]),
        (50, [("A", {"X": 10})]),
    ]


SHOPIFY = (
    "Handle,Title,Option1 Name,Option1 Value,Option2 Name,Option2 Value,Option3 Name,Option3 Value,SKU,HS Code,COO"
)
STATES = "Incoming (not editable),Unavailable (not editable),Committed (not editable),Available (not editable)"


@pytest.mark.parametrize(
    ("name", "stock"),
    [
        (
            "inventory",
            "sku,location,Bin Location,Batch No.,on_hand\nX,A,1,a,3.9\nX,A,1,b,3.9\nX,A,2,a,1\nX,B,,,Not Stocked",
        ),
        ("inventory", "sku,location,lot,on_hand,safety_stock\nX,A,1,6,2\nX,A,2,3,2"),
        ("inventory", "sku,location,lot,on_hand,safety_stock\nX,A,1,9,0.5\nX,A,2,3,2\nX,A,3,-2,"),
        ("inventory", "sku,location,on_hand\nx ,\u00a0a,7"),
        ("stock_sources", "source_code,sku,status,quantity\nA,X,1,7.8800\nB,X,0,10.0000"),
        ("inventory_export_1", f"{SHOPIFY},A,B\nx,X,Title,Default,,,,,X,,,7,not stocked\ny,Y,Title,Default,,,,,,,,1,1"),
        (
            "from the shop",
            f"""{SHOPIFY},Location,Bin name,{STATES},On hand (current),On hand (new)
            x,X,Title,Default,,,,,X,,,A,,5,1,2,7,10,
            x,X,Title,Default,,,,,X,,,B,,{"not stocked," * 5}""",
        ),
    ],
)
def test_stock_as_systems_keep_it_is_seven_units_at_a(tmp_path, name, stock):
    orders = f"{ORDER}\nseven,X,7,{WHEN}\nmore,X,1,{WHEN}"
    shop(tmp_path, case="stock-by-lot", without=["inventory"], orders=orders, **{name: stock})
    seven, more = plans_in_turn(tmp_path)
    assert (shipped(seven), more.status) == ([("A", {"X": 7})], "unroutable")
    assert not table(tmp_path, "inventory").report.faulty


def test_stock_that_may_have_a_thousands_point_names_the_setting(tmp_path):
    shop(tmp_path, inventory="sku;location;on_hand\nX;A;1.200\nY;A;7")
    with pytest.raises(ShipcastError, match="decimal: comma"):
        table(tmp_path, "inventory")
    assert (
        table(shop(tmp_path, "decimal: comma", inventory="sku;location;on_hand\nX;A;1.200"), "inventory").kept[
            "on_hand"
        ][0]
        == 1200
    )


def test_stock_rows_that_are_not_lots_do_not_add_up(tmp_path):
    shop(tmp_path, inventory="sku,location,on_hand,counted by,state\nX,A,2,Monday,good\nX,A,30,Tuesday,damaged")
    report = table(tmp_path, "inventory").report
    assert report.dropped == {"conflicting_key": 1}
    assert '{"skip": {"state": ["damaged"]}}' in report.assumptions[0]


def test_a_woocommerce_variation_inherits_what_it_lacks(tmp_path):
    products = """ID,Type,SKU,Name,Weight (lbs),Length (in),Width (in),Height (in),Shipping class,Parent
        1,variable,TEE,Tee,2,10,8,1,Soft,
        2,variation,TEE-S,Tee S,,,,,,TEE
        3,variation,TEE-L,Tee L,3,0,,2,,TEE
        4,variable,,Cap,1,,,,,
        5,variation,CAP-S,Cap S,,,,,,id:4
        6,"simple, downloadable, virtual",SONG,Song,,,,,,
        7,variable,MUG,Mug,,,,,,
        8,variation,MUG-S,Mug S,,,,,,MUG
        9,grouped,SET,Set,,,,,,"""
    rows = table(write_tables(tmp_path, **{"wc-product-export-2-11-2026": products}), "products")
    sizes = (pl.col("weight_kg") / 0.45359237).round(6), (pl.col("length_cm", "height_cm") / 2.54).round(6)
    assert rows.kept.select("sku", *sizes, "sku_type", "ships").rows() == [
        ("TEE", 2, 10, 1, "Soft", None),
        ("TEE-S", 2, 10, 1, "Soft", None),
        ("TEE-L", 3, 10, 2, "Soft", None),
        ("CAP-S", 1, None, None, None, None),
        ("SONG", 0, None, None, None, False),
    ]
    assert rows.report.dropped == {"missing_weight_kg": 1, "not_an_item": 3}


def test_shopify_products_are_in_grams_whatever_unit_they_show(tmp_path):
    products = """Handle,Type,Variant SKU,Variant Grams,Variant Requires Shipping,Variant Weight Unit
        tee,Shirts,S,200,true,lb
        tee,,L,300,true,lb
        tee,,,,,
        card,,GIFT,0,false,lb"""
    rows = table(write_tables(tmp_path, products_export_1=products), "products").kept
    assert rows.select("sku", "weight_kg", "sku_type", "ships").rows() == [
        ("S", 0.2, "Shirts", True),
        ("L", 0.3, "Shirts", True),
        ("GIFT", 0, None, False),
    ]


AMAZON = {
    "unshipped": """order-id|order-item-id|purchase-date|promise-date|sku|product-name|quantity-purchased|quantity-to-ship|ship-service-level|ship-postal-code|ship-country
        1|a|2026-11-03T02:00:00+00:00|2026-11-04T07:59:59+00:00|X|"Big 12 pan|3|2|Expedited|94105-1234|US
        1|b|2026-11-03T02:00:00+00:00|2026-11-04T07:59:59+00:00|Y|Pan, 6"|1|0|Expedited|94105-1234|US""",  # noqa: E501
    "orders": """order-id|order-item-id|purchase-date|sku|quantity-purchased|ship-postal-code|ship-country|latest-delivery-date|is-buyer-requested-cancellation
        1|a|2026-11-03T02:00:00+00:00|X|2|94105|US|2026-11-06T07:59:59+00:00|false
        2|b|2026-11-03T02:00:00+00:00|X|2|94105|US|2026-11-06T07:59:59+00:00|true""",  # noqa: E501
    "all orders": """amazon-order-id|purchase-date|order-status|fulfillment-channel|ship-service-level|sku|item-status|quantity|ship-postal-code|ship-country
        1|2026-11-03T02:00:00+00:00|Unshipped|Merchant|Expedited|X|Unshipped|2|94105|US
        2|2026-11-03T02:00:00+00:00|Shipped|Merchant|Standard|X|Shipped|1|94105|US
        3|2026-11-03T02:00:00+00:00|Unshipped|Amazon|Standard|X|Unshipped|1|94105|US
        4|2026-11-03T02:00:00+00:00|Pending|Merchant|Standard|X|Unshipped|1||
        5|2026-11-03T02:00:00+00:00|Cancelled|Merchant|Standard|X||0|94105|US""",  # noqa: E501
}


@pytest.mark.parametrize("report", AMAZON)
def test_amazon_reports(tmp_path, report):
    (tmp_path / "50123020394.txt").write_text("\n".join(map(str.strip, AMAZON[report].replace("|", "\t").splitlines())))
    (tmp_path / "shipcast.yaml").write_text("promise: {by_method: {Expedited: 3 business days}}")
    rows = table(tmp_path, "orders")
    kept = rows.kept.select("order_id", "sku", "quantity", "ordered_at", "promised_date", "destination_zip")
    assert kept.rows() == [("1", "X", 2, datetime(2026, 11, 2, 18), date(2026, 11, 5), "94105")]
    assert not rows.report.faulty


def test_an_id_that_differs_in_case_or_spacing_from_one_known_id_is_that_id(tmp_path):
    shipments = "order_id,carrier,ordered_at,promised_date,delivered_at\n" + "".join(
        f"{at},{carrier},2026-10-01,2026-10-05,2026-10-04\n"
        for at, carrier in enumerate(["fed ex", "FedEx", "FedEx", "Fed\u00a0Ex", "UPS"])
    )
    _, result = validate(write_tables(tmp_path / "alone", shipments=shipments), Settings())
    assert {name: counts["early"] for name, counts in result.carriers.items()} == {"FedEx": 4, "UPS": 1}
    assert "'fed ex' as 'FedEx'" in "\n".join(result.warnings)

    products, stock = "sku,weight_kg\nX 1,1\nab,1\nAB,1", "sku,location,on_hand\nx1,a,5\nab,A,5\nAB,A,5"
    orders = f"{ORDER}\nA,x\u00a01,1,{WHEN}\nA,X 1,1,{WHEN}\nB,Ab,1,{WHEN}\nC,AB,1,{WHEN}"
    folder = shop(tmp_path / "shop", products=products, inventory=stock, orders=orders)
    typed, ambiguous, exact = plans_in_turn(folder)
    assert (shipped(typed), shipped(exact)) == ([("A", {"X 1": 2})], [("A", {"AB": 1})])
    assert "is read as 'X 1'" in typed.notes[0]
    assert "unknown SKU Ab" in ambiguous.reason
    order = Order(
        order_id="A",
        lines=[Line(sku="X 1")],
        promised_date="2199-01-01",
        ordered_at="2198-12-01",
        destination_zip="10001",
    )
    assert Shipcast.load(folder, method="quoted").route(order, stock={"x 1": {"A": 1}}).status == "optimal"


def test_the_unused_columns_of_orders_are_reported(tmp_path):
    write_tables(tmp_path, orders=f"{ORDER},Gift Note,Land (country)\nA,X,1,{WHEN},hello,DE")
    report = read_file(tmp_path, ORDERS, Settings()).report
    assert "'Gift Note', 'Land (country)' are not used" in report.warnings[-1]
    assert "'Land (country)' is not read, so no postcode is taken as foreign" in report.assumptions[0]


def test_the_date_of_a_lot_is_no_snapshot(tmp_path):
    orders = f"{ORDER}\nA,X,15,{WHEN}"
    shop(tmp_path, orders=orders, inventory="sku,location,lot,date,on_hand\nX,A,1,2026-09-01,10\nX,A,2,2026-10-01,5")
    assert shipped(plans_in_turn(tmp_path)[0]) == [("A", {"X": 15})]
    shop(tmp_path, orders=orders, inventory="sku,location,date,on_hand\nX,A,2026-09-01,15\nY,A,2026-10-01,5")
    (assumption,) = table(tmp_path, "inventory").report.assumptions
    assert plans_in_turn(tmp_path)[0].status == "unroutable"
    (tmp_path / "shipcast.yaml").write_text(assumption.split("`")[-2])
    assert shipped(plans_in_turn(tmp_path)[0]) == [("A", {"X": 15})]


def test_a_plan_says_where_its_order_may_be_more_or_less_than_it_seems(tmp_path):
    shop(tmp_path, orders=f"{ORDER},qty_shipped\nA,X,3,{WHEN},2\n,Y,1,{WHEN},0\n4.50012E+12,X,1,{WHEN},0")
    first, blank, rounded = plans_in_turn(tmp_path)
    assert "the next row has no order_id" in first.notes[0]
    assert (blank.status, rounded.reason[:26]) == ("invalid", "row 4: unreadable_order_id")
    assert "'qty_shipped' is not read" in table(tmp_path, "orders").report.assumptions[0]


def test_a_filter_that_misses_a_status_is_noticed(tmp_path):
    orders = f"{ORDER},Status\nA,X,1,{WHEN},Cancelled\nB,X,1,{WHEN},Cancelled by customer\nC,X,1,{WHEN},Unshipped"
    shop(tmp_path, "filters: {orders: {skip: {Status: Cancelled}}}", orders=orders)
    assert '{"Status": ["Cancelled by customer"]}' in table(tmp_path, "orders").report.assumptions[0]
