"""Tables in a real S3-compatible store."""

import gzip
import io
import traceback

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from shipcast.errors import ShipcastError
from shipcast.ingest.cards import read_card
from shipcast.ingest.reader.table_files import find_files
from shipcast.settings import load_settings
from tests.remote.support import narrow_network, read, tables, with_sources
from tests.support import CASES
from tests.system.servers import free_port

pytestmark = pytest.mark.slow

STOCK = pl.DataFrame({"sku": [f"SKU-{at}" for at in range(5_000)], "location": "A", "on_hand": range(5_000)})


def saved_as(suffix, frame=STOCK):
    if suffix.endswith(".gz"):
        return gzip.compress(saved_as(suffix.removesuffix(".gz"), frame))
    writers = {"csv": frame.write_csv, "parquet": frame.write_parquet, "jsonl": frame.write_ndjson}
    (writers | {"xlsx": frame.write_excel})[suffix](file := io.BytesIO())
    return file.getvalue()


def through(port, monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{port}")


@pytest.mark.parametrize("suffix", ["csv", "csv.gz", "parquet", "jsonl", "jsonl.gz", "xlsx"])
def test_each_format_is_read_whole_or_not_at_all(bucket, data, suffix):
    content, key = saved_as(suffix), f"daily stock [eu]+1.{suffix}"
    with_sources(data, {"inventory": bucket.put(key, content)})
    assert_frame_equal(tables(data)["inventory"].select(STOCK.columns), STOCK)
    bucket.put(key, content[:-9])
    with pytest.raises(ShipcastError, match=rf"Cannot fetch inventory from {bucket.url}/.* in 2 tries: .* cut short"):
        read(data)


def test_files_of_other_kinds_are_whole(bucket, data):
    text = "sku;location;on_hand\r\nCUP;A;4\r\nPOT;A;2"
    files = {
        "products": bucket.put("products.xls", CASES / "old-excel" / "products.xls"),
        "inventory": bucket.put("stock", text.encode("utf-16")),
    }
    found = tables(with_sources(data, files))
    assert found["inventory"]["on_hand"].to_list() == [4, 2]
    assert_frame_equal(found["products"], tables(CASES / "old-excel")["products"])


@pytest.mark.parametrize(
    ("key", "skus"),
    [("stock", "abc"), ("stock/", "abc"), ("stock/*.csv", "ab"), ("stock/**/[ac].csv", "ac"), ("*/?.csv", "abe")],
)
def test_a_folder_or_a_pattern(bucket, data, key, skus):
    for name in ("stock/a", "stock/b", "stock/east/c", "stock/_temporary/d", "stock-old/e"):
        bucket.put(f"{name}.csv", f"Item,on_hand\n{name[-1]},1\n")
    bucket.put("stock/_SUCCESS", b"")
    bucket.put("stock/more.avro", b"?")
    entry = {"file": f"{bucket.url}/{key}", "location": "A", "columns": {"sku": "Item"}}
    stock = read(with_sources(data, {"inventory": entry})).cleaned["inventory"]
    assert stock.kept.select("sku", "location").sort("sku").rows() == [(sku, "A") for sku in skus]
    assert any("are not read: more.avro" in each for each in stock.warnings) == ("*" not in key)


def test_cards_are_their_carriers_by_name_and_a_new_card_may_be_an_object(bucket, data):
    for key, price in (("rates/ups", 8), ("rates/post", 5), ("offers/ups", 7)):
        bucket.put(f"exports/{key}.csv", f"max_weight_kg,price,transit_days\n30,{price},3\n")
    what_if = {"what_if": {"rates": f"{bucket.url}/exports/offers/ups.csv"}}
    settings = load_settings(None, with_sources(data, {"rates": f"{bucket.url}/exports/rates/"}, backtest=what_if))
    given = read(data).tables
    assert given["rates"].select("carrier", "price").rows() == [("post", 5), ("ups", 8)]
    card = read_card(settings.backtest.what_if.rates, data, given, settings)
    assert card.kept.select("carrier", "price").rows() == [("ups", 7)]


def test_an_object_is_downloaded_only_when_it_has_changed_and_keeps_its_time(bucket, data, monkeypatch):
    with_sources(data, {"inventory": bucket.put("stock.csv", saved_as("csv"))})
    with narrow_network(bucket.port) as (port, received):
        through(port, monkeypatch)
        assert tables(data)["inventory"].height == tables(data)["inventory"].height == 5_000
        assert 1 < sum(received) / len(saved_as("csv")) < 1.2
        bucket.put("stock.csv", saved_as("csv", STOCK.head(9)))
        settings = load_settings(None, data)
        (source,) = find_files(data, settings).tables["inventory"]
    assert pl.read_csv(source.path).height == 9
    stored = bucket.client.head_object(Bucket=bucket.name, Key="stock.csv")["LastModified"]
    assert source.path.stat().st_mtime == stored.timestamp()


@pytest.mark.parametrize("is_presigned", [False, True])
def test_a_transfer_that_is_cut_short_is_never_used(bucket, data, monkeypatch, is_presigned):
    url = bucket.put("stock.csv", saved_as("csv"))
    with narrow_network(bucket.port, cuts=3) as (port, _):
        through(port, monkeypatch)
        if is_presigned:
            url = type(bucket)(bucket.env).client.generate_presigned_url(
                "get_object", {"Bucket": bucket.name, "Key": "stock.csv"}
            )
        with_sources(data, {"inventory": url})
        with pytest.raises(ShipcastError, match=r"in 2 tries: the transfer.* was cut short"):
            read(data)
        assert tables(data)["inventory"].height == 5_000


@pytest.mark.parametrize(
    ("objects", "message"),
    [
        ({}, "in 2 tries: there is no such object"),
        ({"a.csv": ""}, "in 2 tries: s3://.*/a.csv is empty"),
        ({"a.csv": "sku,location,on_hand\n"}, "in 2 tries: it has no rows"),
        ({"a.parquet": saved_as("parquet"), "_delta_log/0.json": "{}"}, "stock: it is a Delta"),
    ],
)
def test_a_folder_without_a_table(bucket, data, objects, message):
    for name, content in objects.items():
        bucket.put(f"stock/{name}", content)
    with pytest.raises(ShipcastError, match=message):
        read(with_sources(data, {"inventory": f"{bucket.url}/stock"}))


def test_a_table_that_may_be_empty(bucket, data):
    assert tables(with_sources(data, {"kits": bucket.put("kits.csv", "sku,component,quantity\n")}))["kits"].is_empty()


def test_a_store_that_is_down_or_refuses_fails_the_run_in_spite_of_an_earlier_copy(bucket, data, monkeypatch):
    read(with_sources(data, {"inventory": bucket.put("stock.csv", saved_as("csv"))}))
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "hunter2")
    with pytest.raises(ShipcastError, match=r"stock.csv: the store refused .*Signature.* AWS_\* variables"):
        read(data)
    through(free_port(), monkeypatch)
    with pytest.raises(ShipcastError, match=r"inventory from s3://.* in 2 tries: the store cannot be reached"):
        read(data)


def test_a_presigned_url_is_read_and_its_signature_is_never_shown(bucket, data, caplog):
    bucket.put("stock.csv.gz", saved_as("csv.gz"))
    url = bucket.presigned("stock.csv.gz")
    caplog.set_level("DEBUG")
    stock = read(with_sources(data, {"inventory": url})).cleaned["inventory"]
    assert (stock.kept.height, stock.report.source) == (5_000, url.partition("?")[0])
    with pytest.raises(ShipcastError, match=r"HTTP 403.* expired") as raised:
        read(with_sources(data, {"inventory": url.replace("stock", "other")}))
    assert "Signature" in url
    assert "Signature" not in "".join([*traceback.format_exception(raised.value), caplog.text])
