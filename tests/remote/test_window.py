"""Only the window of a history is fetched, and training cannot tell."""

import json
from datetime import date, datetime, timedelta

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from shipcast.forecast.holdout import choose_holdout
from shipcast.forecast.training.prepare import in_window
from shipcast.history.parcels import enrich, to_parcels
from shipcast.history.repair import repair_history
from shipcast.ingest.clean import hide_from
from shipcast.remote.partitions import dated
from shipcast.settings import load_settings
from tests.remote.support import long_history, narrow_network, query, read, tables, with_sources
from tests.support import shipcast

pytestmark = pytest.mark.slow


def learnt_from(folder, as_of=None):
    """The rows that were read, the holdout, and the parcels of the models before the holdout and after it."""
    settings, given = load_settings(None, folder), read(folder, as_of).tables
    repaired = repair_history(to_parcels(enrich(given["shipments"], given)), settings)
    holdout = choose_holdout(repaired.parcels, repaired.cut, settings)
    windows = (in_window(hide_from(repaired.parcels, day), settings.training) for day in (holdout.start, repaired.cut))
    return given["shipments"].height, holdout, [each["order_id"].to_list() for each in windows]


def as_file(lines, folder, **settings):
    lines.write_parquet(with_sources(folder, {}, **settings) / "shipments.parquet")
    return folder


def with_a_mistyped_year(lines):
    return pl.concat([lines, lines.tail(1).with_columns(pl.col("ordered_at").dt.offset_by("2y"), order_id=pl.lit("x"))])


@pytest.mark.parametrize(
    ("lines", "days", "as_of"),
    [
        (long_history, 180, None),
        (long_history, 180, date(2022, 6, 1)),
        (long_history, 7, None),  # The window grows until it has enough parcels.
        (lambda: long_history(2_000, 4_000), 180, None),
        (lambda: with_a_mistyped_year(long_history()), 180, None),
        (lambda: long_history().with_columns(pl.col("delivered_at", "promised_date").dt.offset_by("100d")), 365, None),
    ],
)
def test_the_window_has_all_that_training_reads(sqlite, data, tmp_path, lines, days, as_of):
    training = {"window_days": days}
    with_sources(data, {"shipments": sqlite.store("history", lines())}, training=training)
    fetched, *ours = learnt_from(data, as_of)
    everything, *theirs = learnt_from(as_file(lines(), tmp_path / "file", training=training), as_of)
    assert ours == theirs
    assert fetched < 0.75 * everything


def test_the_database_sends_only_the_window_under_any_names(warehouse, data, monkeypatch):
    warehouse.store("history", long_history().rename({"ordered_at": "Placed On", "order_id": "No"}))
    entry = query('select *, "Placed On"::timestamptz as at from history', columns={"ordered_at": "AT"})
    with narrow_network(warehouse.server.port) as (port, received):
        monkeypatch.setenv("WAREHOUSE_URL", warehouse.url.replace(f":{warehouse.server.port}/", f":{port}/"))
        sizes = []
        for since in (date(2000, 1, 1), None):
            with_sources(
                data, {"shipments": entry}, columns={"shipments": {"order_id": "no"}}, sources={"since": since}
            )
            sizes.append((tables(data)["shipments"].height, received[-1]))
    assert sizes[0][0] == 9_000
    assert all(part < 0.4 * whole for whole, part in zip(*sizes, strict=True))


def test_no_line_of_an_order_and_no_undated_row_is_lost(database, data):
    lines = long_history().with_columns(sku=pl.lit("CUP"))
    old_line = lines.head(1).with_columns(order_id=pl.lit(lines["order_id"][-1]), sku=pl.lit("POT"))
    undated = lines.head(1).with_columns(ordered_at=None, sku=pl.lit("PAN"))
    nameless = lines.tail(1).with_columns(order_id=None)
    database.store("history", pl.concat([lines, old_line, undated, nameless], how="vertical_relaxed"))
    shipments = read(with_sources(data, {"shipments": query("select * from history")})).cleaned["shipments"]
    assert shipments.report.rows < 4_000
    assert shipments.kept.filter(pl.col("ordered_at") < datetime(2021, 1, 1))["sku"].to_list() == ["CUP", "POT"]
    assert sorted(shipments.set_aside["reason"]) == ["missing_order_id", "missing_ordered_at"]


def test_dates_in_another_spelling_are_all_fetched_and_that_is_said(database, data):
    lines = long_history().with_columns(pl.col("ordered_at").dt.strftime("%d/%m/%Y %H:%M"))
    shipments = read(with_sources(data, {"shipments": database.store("history", lines)})).cleaned["shipments"]
    assert shipments.kept.height == 9_000
    assert "all rows are fetched, and not only those of the window, as 'ordered_at'" in shipments.warnings[0]


def test_every_line_in_the_window_has_its_delivery(database, data, tmp_path):
    lines = long_history()
    deliveries = database.store("deliveries", lines.select("order_id", "delivered_at"))
    with_sources(data, {"orders": database.store("lines", lines.drop("delivered_at")), "deliveries": deliveries})
    dataset = read(data)
    assert dataset.cleaned["deliveries"].report.rows < 4_000
    assert dataset.tables["shipments"]["delivered_at"].null_count() == 0

    as_file(lines.drop("delivered_at"), with_sources(tmp_path / "mixed", {}))
    whole = tables(with_sources(tmp_path / "mixed", {"deliveries": deliveries}))["shipments"]
    assert whole["delivered_at"].count() == 9_000


@pytest.mark.parametrize("period", [("--from", "2021-01-01", "--to", "2021-01-31"), ("--to", "2020-12-01")])
def test_a_scorecard_gets_the_days_that_it_asks_for(sqlite, data, tmp_path, period):
    with_sources(data, {"shipments": sqlite.store("history", long_history())})
    folders = (data, as_file(long_history(), tmp_path / "file"))
    ours, theirs = (json.loads(shipcast("scorecard", each, "--json", *period).stdout) for each in folders)
    assert ours["overall"]["parcels"] > 300
    assert [ours[name] for name in ("from", "to", "overall")] == [theirs[name] for name in ("from", "to", "overall")]


@pytest.mark.parametrize(("every", "key"), [("3mo", "year=%Y/month=%-m/part-0.csv"), ("6mo", "history_%Y-%m-%d.csv")])
def test_old_objects_stay_in_their_store(bucket, data, tmp_path, every, key):
    """Each is named for the start of its period, which is longer than its name says."""
    lines = long_history(1_500)
    for (start,), part in lines.group_by(pl.col("ordered_at").dt.truncate(every)):
        bucket.put(f"history/{start.strftime(key)}", part.write_csv())
    fetched, *ours = learnt_from(with_sources(data, {"shipments": f"{bucket.url}/history"}))
    assert ours == list(learnt_from(as_file(lines, tmp_path / "file"))[1:])
    assert fetched < 5_000

    early = lines["ordered_at"][4_000].date() + timedelta(days=1)
    assert learnt_from(data, early)[1:] == learnt_from(tmp_path / "file", early)[1:]


def test_undated_objects_are_all_fetched_and_that_is_said(bucket, data, tmp_path):
    with_sources(data, {"shipments": bucket.put("2019/history.csv", long_history().write_csv())})
    assert "1 have no date in their keys, so all their rows are fetched" in shipcast("scorecard", data).stderr
    assert_frame_equal(tables(data)["shipments"], tables(as_file(long_history(), tmp_path / "file"))["shipments"])


@pytest.mark.parametrize(
    ("key", "last_day"),
    [
        ("dt=2026-08-03/part-0.parquet", "2026-08-03"),
        ("2026/8/3/a.csv", "2026-08-03"),
        ("year=2024/month=02/a.csv", "2024-02-29"),
        ("ups_20260803T021500.csv.gz", "2026-08-03"),
        ("shipments 2025.xlsx", "2025-12-31"),
        ("2026-01_to_2026-06.csv", "2026-06-30"),
        ("part-00000-7e2019ab.parquet", None),
        ("order-12026081.csv", None),
    ],
)
def test_the_date_in_a_key(key, last_day):
    assert (dated(key) and str(dated(key).last_day)) == last_day
