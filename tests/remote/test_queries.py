"""Tables that are queries, on real PostgreSQL and SQLite."""

import gc
import os
import socket
import time
import traceback
from concurrent.futures import ThreadPoolExecutor

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from shipcast.errors import ShipcastError
from shipcast.ingest.dataset import digest
from shipcast.ingest.reader.table_files import find_files
from shipcast.remote import queries
from shipcast.remote.fetching import outcomes
from shipcast.settings import load_settings
from tests.remote.support import files_of, long_history, narrow_network, query, read, tables, with_sources
from tests.support import write_tables

pytestmark = pytest.mark.slow

STOCK = pl.DataFrame({"sku": ["CUP", "POT", "100%"], "location": "A", "on_hand": [4, 2, 1]})


def test_every_table_is_as_in_its_file(database, retailer, data):
    files = {name: database.store(name, frame) for name, frame in files_of(retailer).items()}
    theirs, ours = tables(retailer), tables(with_sources(data, files))
    assert ours.keys() == theirs.keys()
    for name in theirs:
        assert_frame_equal(ours[name], theirs[name], check_row_order=False)


def test_typed_columns_are_read_as_their_export(warehouse, data, tmp_path, monkeypatch):
    monkeypatch.setattr(queries, "BATCH_ROWS", 2)
    text = """
        select md5(n::text)::uuid as order_id, 'ups'::char(8) as carrier, 2134 + n as destination_zip,
            timestamptz '2026-03-02 23:30-08' + n * interval '1 day' as ordered_at, date '2026-03-20' as promised_date,
            case when n > 2 then timestamptz '2026-03-15 01:00:00.5Z' end as delivered_at, null as shipped_at,
            case when n > 4 then 1.25 else 3 end::numeric(8, 3) as weight_kg, n % 2 = 0 as residential,
            9400111899223344556677::numeric(30) + n as tracking_number, 7.5::money as ship_cost,
            case when n > 3 then 10.1 end::real as distance_km, interval '3 days' as transit_days,
            json_build_object('gift', n) as extra, array[n] as more, 'ab'::bytea as label
        from generate_series(1, 6) n
    """
    export = write_tables(tmp_path / "export", shipments=warehouse.execute(f"copy ({text}) to stdout csv header"))
    expected = tables(with_sources(export, {}, decimal="point"))["shipments"]
    assert (expected.height, expected["tracking_number"][0]) == (6, "9400111899223344556678")
    assert_frame_equal(tables(with_sources(data, {"shipments": query(text)}))["shipments"], expected)


def test_a_number_is_no_text_whose_decimal_mark_could_be_misread(warehouse, data):
    entry = query("select 'CUP' as sku, 1.250::numeric(6, 3) as weight_kg")
    assert tables(with_sources(data, {"products": entry}, decimal="comma"))["products"]["weight_kg"].to_list() == [1.25]


@pytest.mark.parametrize(
    "text",
    [
        "select * from history where carrier like 'gr%' and carrier <> ':name' and carrier <> '%s %(a)s ? ;';",
        "-- It's all here; really\nwith a as (select * from history) /* ; */ select * from a order by order_id; -- end",
        "select * from history -- a last comment",
        'select order_id as "Order %", carrier, ordered_at, promised_date, delivered_at from history;;\n',
    ],
)
def test_a_query_is_passed_on_as_it_is_written(database, data, text):
    database.store("history", long_history())
    mapped = {"order_id": "Order %"} if "Order %" in text else {}
    shipments = read(with_sources(data, {"shipments": query(text, columns=mapped)})).cleaned["shipments"]
    assert 2_000 < shipments.kept.height < 4_000
    assert not shipments.warnings
    assert shipments.kept["order_id"].is_sorted() or "order by" not in text


def test_an_entry_keeps_its_other_keys(sqlite, data):
    sqlite.store("stock", STOCK.drop("location").rename({"on_hand": "qty"}))
    entries = [query("select * from stock", location=name, columns={"on_hand": "qty"}) for name in "AB"]
    stock = read(with_sources(data, {"inventory": entries})).tables["inventory"]
    assert stock.group_by("location", "file").agg(pl.sum("on_hand")).sort("file").rows() == [
        ("A", "inventory from the query on ${WAREHOUSE_URL} (entry 1)", 7),
        ("B", "inventory from the query on ${WAREHOUSE_URL} (entry 2)", 7),
    ]


def test_a_sqlite_file_is_beside_the_settings_and_an_old_export_there_is_named(sqlite, data):
    sqlite.store("stock", STOCK)
    with_sources(data, {"inventory": query("select * from stock", "sqlite:///shop.db")})
    with pytest.raises(ShipcastError, match=f"there is no file {data}/shop.db"):
        read(data)
    sqlite.file.rename(data / "shop.db")
    assert (read(data).tables["inventory"].height, read(data).warnings) == (3, [])
    STOCK.write_csv(data / "inventory.csv")
    assert "also has the rows of inventory.csv" in read(data).cleaned["inventory"].warnings[0]


@pytest.mark.parametrize(
    "text",
    [
        "delete from stock returning *",
        "with gone as (delete from stock returning *) select * from gone",
        "select * from stock; commit; delete from stock",
    ],
)
def test_a_query_cannot_write(database, data, text):
    entry = database.store("stock", STOCK)
    with pytest.raises(ShipcastError, match=r"WAREHOUSE_URL\}: the (database refused the query|query has several)"):
        read(with_sources(data, {"inventory": query(text)}))
    assert tables(with_sources(data, {"inventory": entry}))["inventory"].height == 3


def test_a_function_cannot_write(warehouse, data):
    warehouse.execute("create sequence counter")
    with pytest.raises(ShipcastError, match="read-only transaction"):
        read(with_sources(data, {"inventory": query("select nextval('counter')")}))


def test_a_faulty_query_fails_at_once_with_the_databases_words(database, data):
    with pytest.raises(ShipcastError, match=r"shipments from the query on \S+: the database refused .*nowhere"):
        read(with_sources(data, {"shipments": query("select * from nowhere")}))


def test_an_empty_result_is_a_fault_unless_the_table_may_be_empty(database, data):
    database.store("stock", STOCK)
    kits = query("select sku, sku as component, on_hand as quantity from stock where 1 = 0")
    assert tables(with_sources(data, {"kits": kits}))["kits"].is_empty()
    with pytest.raises(ShipcastError, match=r"inventory from .* in 2 tries: the query returned no rows"):
        read(with_sources(data, {"inventory": query("select * from stock where 1 = 0")}))


def test_a_slow_query_is_given_up(database, data):
    endless = "with recursive up(n) as (select 1 union all select n + 1 from up) select max(n) as on_hand from up"
    with_sources(data, {"inventory": query(endless)}, sources={"time_limit": 0.3, "retry_seconds": [0]})
    with pytest.raises(ShipcastError, match=r"in 2 tries: it was too slow.*sources.time_limit"):
        read(data)
    if database.url.startswith("postgres"):
        time.sleep(0.3)
        assert database.execute("select count(*) from pg_stat_activity where application_name = 'shipcast'") == "0"


def test_a_server_that_never_answers_is_given_up(data):
    pytest.importorskip("psycopg2")
    with socket.create_server(("127.0.0.1", 0)) as silent:
        entry = query("select 1", f"postgresql://127.0.0.1:{silent.getsockname()[1]}/shop")
        with pytest.raises(ShipcastError, match="too slow"):
            read(with_sources(data, {"inventory": entry}, sources={"time_limit": 0.2, "retry_seconds": []}))


def test_a_database_that_is_down_fails_the_run_in_spite_of_an_earlier_copy(warehouse, data, caplog):
    with_sources(data, {"inventory": warehouse.store("stock", STOCK) | {"database": warehouse.url}})
    assert tables(data)["inventory"].height == 3
    with warehouse.server.stopped(), pytest.raises(ShipcastError, match=r"in 2 tries: .* cannot be reached") as raised:
        read(data)
    assert f"inventory from the query on postgresql://127.0.0.1:{warehouse.server.port}/test_" in str(raised.value)
    assert warehouse.server.password not in "".join([*traceback.format_exception(raised.value), caplog.text])


def test_a_wrong_password_is_not_tried_again(warehouse, data):
    url = f"postgresql://shipcast@127.0.0.1:{warehouse.server.port}/postgres?password=hunter2"
    with pytest.raises(ShipcastError, match=r"/postgres: the database refused the login") as raised:
        read(with_sources(data, {"inventory": query("select 1", url)}))
    assert "hunter2" not in str(raised.value)


@pytest.mark.parametrize("cuts", [1, 2])
def test_an_answer_that_is_cut_short_is_never_used(warehouse, data, monkeypatch, cuts):
    monkeypatch.setattr(queries, "BATCH_ROWS", 100)
    entry = query("select 'SKU-' || n as sku, 'A' as location, n as on_hand from generate_series(1, 2000) n")
    with_sources(data, {"inventory": entry})
    with narrow_network(warehouse.server.port, cuts) as (port, _):
        monkeypatch.setenv("WAREHOUSE_URL", warehouse.url.replace(f":{warehouse.server.port}/", f":{port}/"))
        if cuts == 1:
            assert tables(data)["inventory"].height == 2_000
        else:
            with pytest.raises(ShipcastError, match="in 2 tries: its answer was cut short"):
                read(data)


def fetched_stock(data):
    """The content hash of the inventory, the digest of the table as it is read, and the mtime of its copy."""
    settings = load_settings(None, data)
    (source,) = find_files(data, settings).tables["inventory"]
    (outcome,) = outcomes(*settings.remote_entries)
    return outcome.digest, digest(read(data).tables), source.path.stat().st_mtime_ns


def test_the_same_rows_in_another_order_are_no_new_content(sqlite, data, tmp_path, monkeypatch):
    with_sources(data, {"inventory": sqlite.store("stock", STOCK)})
    began = time.time_ns()
    first = fetched_stock(data)
    assert began <= first[2] <= time.time_ns()
    sqlite.execute("delete from stock where sku = 'CUP'; insert into stock values ('CUP', 'A', 4)")
    assert fetched_stock(data) == first

    sqlite.execute("update stock set on_hand = on_hand + 1")
    second = fetched_stock(data)
    sqlite.execute("update stock set on_hand = on_hand - 1")
    third = fetched_stock(data)
    assert first[0] == third[0] != second[0]
    assert first[2] < second[2] < third[2]

    monkeypatch.setenv("SHIPCAST_HOME", str(tmp_path / "another machine"))
    monkeypatch.setattr(queries, "BATCH_ROWS", 1)
    assert fetched_stock(data)[0] == first[0]


def test_copies_are_private_and_last_as_long_as_their_run(sqlite, data, home):
    with_sources(data, {"inventory": sqlite.store("stock", STOCK)})
    settings = load_settings(None, data)
    (source,) = find_files(data, settings).tables["inventory"]
    (running,) = (home / "sources" / "in-use").iterdir()
    (home / "sources" / "in-use" / "killed").mkdir()
    (home / "sources" / "kept" / "forgotten").mkdir()
    for folder in (home / "sources").glob("*/*"):
        os.utime(folder, (0, 0))
    for _ in range(3):
        sqlite.execute("update stock set on_hand = on_hand + 1")
        read(data)
    gc.collect()
    assert list((home / "sources" / "in-use").iterdir()) == [running]
    assert len(list((home / "sources" / "kept").rglob("*"))) == 2  # one folder, with one version
    assert find_files(data, settings).tables["inventory"] == [source]
    assert pl.read_parquet(source.path)["on_hand"].sum() == 7
    assert [path.stat().st_mode & 0o077 for path in (home / "sources", source.path)] == [0, 0]


def test_runs_at_the_same_time_each_read_a_whole_copy(sqlite, data):
    """Each fetch has new content, and so replaces the kept copy that the others may be reading."""
    sqlite.store("stock", STOCK)
    with_sources(data, {"inventory": query("select sku, location, abs(random() % 1000000) as on_hand from stock")})
    with ThreadPoolExecutor(4) as pool:
        stocks = list(pool.map(lambda _: tuple(tables(data)["inventory"]["on_hand"]), range(12)))
    assert (len(set(stocks)), set(map(len, stocks))) == (12, {3})
