import json
from datetime import date, datetime, timedelta

import polars as pl
import pytest

from shipcast.errors import ShipcastError
from shipcast.history.parcels import deviation, to_parcels
from shipcast.settings import Settings, load_settings
from shipcast.tables.schema import SHIPMENTS
from shipcast.validation.result import validate_data
from tests.support import history, shipcast, write_tables

GOOD = history([-1, 0, 0, 2] * 25, weight_kg=1.0, location="A")


def spoil(rows, **values):
    return GOOD.with_columns(
        pl.when(pl.int_range(pl.len()) < rows).then(value).otherwise(name).alias(name) for name, value in values.items()
    )


def validate(tmp_path, shipments, as_of=None, **settings):
    shipments.write_csv(tmp_path / "shipments.csv")
    return validate_data(tmp_path, Settings(**settings), as_of)[1]


def test_a_few_bad_rows_are_counted_and_do_not_stop_the_week(tmp_path):
    early = pl.col("ordered_at") - timedelta(days=2)
    bad = [
        GOOD.tail(2),
        spoil(1, delivered_at=early).head(1),
        spoil(1, carrier=None).head(1),
        spoil(1, weight_kg=-1.0).head(1),
    ]
    result = validate(tmp_path, pl.concat([spoil(4, delivered_at=None), *bad]))
    assert result.ok
    report = result.to_json()["tables"]["shipments"]
    assert (report["rows"], report["kept"]) == (105, 100)
    assert report["dropped"] == {
        "duplicate": 2,
        "delivered_before_order": 1,
        "missing_carrier": 1,
        "out_of_range_weight_kg": 1,
    }
    assert result.carriers == {"ground": {"early": 24, "on_time": 48, "late": 24, "in_flight": 4}}


@pytest.mark.parametrize(
    ("shipments", "check", "message"),
    [
        (GOOD.drop("promised_date"), "schema", r"shipments.promised_date: missing"),
        (GOOD.clear(), "row count", "0 rows"),
        (spoil(11, carrier=None), "nulls", r"shipments.carrier: blank .* 11 of 100 rows: row 2 \(blank\)"),
        (spoil(11, weight_kg=-3.0), "range", r"shipments.weight_kg: 11 rows outside .* row 2 \('-3.0'\)"),
        (
            spoil(11, delivered_at=datetime(2020, 1, 1)),
            "dropped share",
            r"shipments.delivered_at: 11 of 100 .*delivered_before_order",
        ),
        (GOOD.with_columns(ordered_at=pl.lit("unknown")), "unrecorded share", "100 of 100 rows have words"),
    ],
)
def test_a_failed_gate_names_table_column_and_rows(tmp_path, shipments, check, message):
    result = validate(tmp_path, shipments)
    assert check in {finding.check for finding in result.findings if finding.failed}
    with pytest.raises(ShipcastError, match=message):
        result.raise_if_failed()


def test_the_limit_on_dropped_rows_is_exact_and_can_be_set(tmp_path):
    assert validate(tmp_path, spoil(10, carrier=None)).ok
    assert validate(tmp_path, spoil(11, carrier=None), validation={"max_dropped_share": 0.11}).ok
    assert not validate(tmp_path, spoil(1, carrier=None), validation={"max_dropped_share": 0.0}).ok


@pytest.mark.parametrize(("strangers", "ok"), [(3, True), (30, False)])
def test_references_between_tables(tmp_path, strangers, ok):
    result = validate(write_tables(tmp_path, locations="location\nA"), spoil(strangers, location=pl.lit("Z")))
    assert result.ok == ok
    assert (
        f"shipments.location: {strangers} of 100 rows name a location that locations does not list"
        in result.findings[0].message
    )


def test_as_of_hides_later_orders_and_later_deliveries(tmp_path):
    cut = date(2026, 4, 1)
    result = validate(tmp_path, GOOD, cut)
    known = GOOD.filter(pl.col("ordered_at").dt.date() < cut)
    assert (result.tables["shipments"].rows, result.tables["shipments"].hidden) == (50, 50)
    assert result.carriers["ground"]["in_flight"] == (known["delivered_at"].dt.date() >= cut).sum() > 0


def test_a_parcel_is_its_dearest_line_and_arrives_with_its_last():
    lines = SHIPMENTS.complete(
        history([0, 1, 0], days=1, sku=["X", "Y", "Z"], ship_cost=[5.0, 4.0, 9.0]).with_columns(order_id=pl.lit("A"))
    )
    assert to_parcels(lines).select("sku", "delivered_at").rows() == [("Z", lines["delivered_at"][1])]
    waiting = lines.with_columns(pl.when(pl.col("sku") != "X").then("delivered_at"))
    assert to_parcels(waiting)["delivered_at"].to_list() == [None]


def test_a_back_ordered_line_is_a_parcel_of_its_own():
    lines = SHIPMENTS.complete(history([0, 0], days=1, lead=[2, 20]).with_columns(order_id=pl.lit("A")))
    assert to_parcels(lines).select(deviation()).to_series().to_list() == [0, 0]


def test_stock_that_as_of_hides_wholly_counts_as_absent(tmp_path):
    result = validate(
        write_tables(tmp_path, inventory="sku,location,on_hand,date\nX,A,1,2026-06-01"), GOOD, date(2026, 4, 1)
    )
    assert (result.ok, list(result.tables)) == (True, ["shipments"])
    assert "stock is inferred" in result.warnings[0]


def test_settings_are_strict_and_the_config_file_lies_on_top(tmp_path):
    (tmp_path / "shipcast.yaml").write_text("routing: {late_penalty: 5, early_penalty: 0}\nholidays: [2026-11-26, US]")
    (tmp_path / "mine.yaml").write_text("routing: {late_penalty: 20}")
    settings = load_settings(tmp_path / "mine.yaml", tmp_path)
    assert (settings.routing.late_penalty, settings.routing.early_penalty, settings.holidays) == (
        20,
        0,
        (date(2026, 11, 26), "US"),
    )
    for text, message in (
        ("routing: {late_penatly: 1}", "routing.late_penatly: unknown name"),
        ("timezone: Mars", "IANA"),
        ("a: [", "YAML"),
    ):
        (tmp_path / "mine.yaml").write_text(text)
        with pytest.raises(ShipcastError, match=message):
            load_settings(tmp_path / "mine.yaml")


def test_the_command_exits_1_on_bad_data_and_2_on_wrong_usage(tmp_path):
    spoil(50, carrier=pl.lit("=cmd()"), weight_kg=-1.0).with_columns(
        pl.col("order_id").str.replace("ground", "=x")
    ).write_csv(tmp_path / "shipments.csv")
    done = shipcast("validate", tmp_path, "--json", "--set-aside", tmp_path / "aside.csv", status=1)
    assert json.loads(done.stdout)["ok"] is False
    assert "shipments.weight_kg" in done.stderr
    assert pl.read_csv(tmp_path / "aside.csv")["value"].to_list() == ["'-1.0"] * 50
    assert "does not exist" in shipcast("validate", tmp_path / "absent", status=1).stderr
    shipcast("validate", tmp_path, "--as-of", "soon", status=2)
