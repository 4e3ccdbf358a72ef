"""What is read, decided and reported does not depend on how the rows fall into batches, or on their being packed."""

import gzip
import json
from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from shipcast.errors import ShipcastError
from shipcast.history.parcels import PARCEL, enrich, group_numbers, to_parcels
from shipcast.ingest import row_rules
from shipcast.ingest.dataset import digest, read_dataset
from shipcast.ingest.reader import text_blocks
from shipcast.ingest.reader.cells import read_cells
from shipcast.ingest.reader.sources import Source
from shipcast.settings import Settings
from shipcast.tables import packed, packed_column
from shipcast.tables.packed import Packed
from shipcast.tables.with_history import history_of
from shipcast.validation.result import validate_data

HEADERS = (
    *("order_id", "carrier", "ordered_at", "promised_date", "delivered_at", "shipped_at", "sku", "quantity"),
    *("destination_zip", "destination_country", "weight_kg", "ship_cost", "tracking_number", "status", "note"),
)


def in_tiny_batches(patch, rng):
    patch.setattr(packed, "BATCH_ROWS", int(rng.integers(15, 30)))
    patch.setattr(packed_column, "PACKED_FROM_ROWS", 12)
    patch.setattr("shipcast.ingest.dataset.LONG_HISTORY_BYTES", 0)
    patch.setattr(row_rules, "_COMPARED_AT_ONCE", 2)
    patch.setattr(text_blocks, "BLOCK_BYTES", int(rng.integers(2_000, 4_000)))


def dirty_rows(rng, count):
    """Only the last rows tell the order of day and month, and the decimal mark. An order's lines lie far apart."""

    def some(usual, *odd):
        return usual if rng.random() > 0.12 else str(rng.choice(odd))

    rows = []
    for at in range(count):
        order, is_last = int(rng.integers(count // 2)), at >= count - 2
        ordered = datetime(2026, 3, 20 if is_last else 1 + order % 5, order % 24)
        shipped, delivered = (ordered + timedelta(days) for days in (1, int(rng.integers(1, 6))))
        rows.append(
            [
                some(f"A{order}", "", "1.2E+15", f"'{order}"),
                some("Bär Post" if order % 2 else "UPS", "ups", "U PS", ""),
                some(f"{ordered:%d/%m/%Y %H:%M}", "Not captured", f"{ordered:%d/%m/%Y %H:%M} CST"),
                some(f"{ordered + timedelta(3):%d/%m/%Y}", "", "soon", "01/01/2020"),
                some(f"{delivered:%d/%m/%Y %H:%M}", "", "pending", f"{delivered:%Y-%m-%dT%H:%M}Z"),
                some(f"{shipped:%d/%m/%Y %H:%M}", "", "01/02/2026 10:00"),
                some(f"S{rng.integers(3)}", "s 1", "KIT", ""),
                some("1", "0", "two", "3"),
                some("10001", "2134", "nowhere", ""),
                some("", "US", "Atlantis"),
                "2,5" if is_last else some("1,250", "3 lb", "n/a", "-1"),
                some("4,100", "", "€5"),
                some("", f"1Z{order % 4}"),
                some("Delivered", "Returned to sender", "Lost"),
                some("", '"a; b"', '"two\nlines"', '"open', '5"'),
            ]
        )
    copies = [rows[at] for at in rng.integers(count, size=4)]
    return [*rows[:-2], *copies, [], [*rows[0][:-1], "", "surplus"], *rows[-2:]]


def write(rows, path, rng):
    """As text in some encoding, or as Parquet or JSON Lines."""
    records = [dict(zip(HEADERS, row, strict=False)) for row in rows if row]
    if path.suffix == ".parquet":
        pl.DataFrame([record | {"*": "a", "^x$": None} for record in records]).write_parquet(path)
    elif path.suffix == ".jsonl":
        path.write_text("\n".join(map(json.dumps, records)))
    else:
        text = str(rng.choice(["\n", "\r\n", "\r\r\n"])).join(";".join(row) for row in [["Report"], HEADERS, *rows])
        content = text.encode(str(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))
        path.write_bytes(gzip.compress(content) if path.suffix == ".gz" else content)


def dirty_export(folder, seed):
    """Returns its settings and an as-of date. Several files overlap, and some exports have deliveries beside them."""
    rng = np.random.default_rng(seed)
    rows = dirty_rows(rng, 50)
    suffixes = [[".csv"], [".csv.gz", ".parquet"], [".csv", ".jsonl"]][seed % 3]
    for at, suffix in enumerate(suffixes):
        write(rows[25 * at :], folder / f"shipments-2026-0{at + 3}{suffix}", rng)
    if seed % 4 == 1:
        scans = (f"A{rng.integers(25)},2026-03-{rng.integers(8, 12):02} 10:00" for _ in range(30))
        (folder / "deliveries.csv").write_text("\n".join(["order_id,delivered_at", *scans]))
    (folder / "kits.csv").write_text("sku,component,quantity\nKIT,S0,2\nKIT,S1,1")
    settings = Settings(shipment_amounts="label" if seed % 2 else "unit", promise={"default": "3 business days"})
    return settings, date(2026, 3, 22) if seed % 4 == 2 else None


def all_that_is_read(folder, settings, as_of):
    dataset = read_dataset(folder, settings, as_of)
    tables = dataset.packed_tables
    return {
        "rows": {name: table.frame.to_dicts() for name, table in dataset.cleaned.items()},
        "reports": {name: (table.report, table.losses) for name, table in dataset.cleaned.items()},
        "set aside": dataset.set_aside.write_csv(),
        "digest": digest(tables),
        "parcels": to_parcels(enrich(history_of(tables), tables)).unpack().to_dicts(),
    }


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2))])
def test_a_dirty_export_reads_the_same_in_tiny_batches(tmp_path, monkeypatch, seed):
    settings, as_of = dirty_export(tmp_path, seed)
    whole = all_that_is_read(tmp_path, settings, as_of)
    report, _ = whole["reports"]["shipments"]
    assert report.kept > 10
    assert len(report.dropped) > 5
    in_tiny_batches(monkeypatch, np.random.default_rng(seed))
    assert all_that_is_read(tmp_path, settings, as_of) == whole


@pytest.mark.slow
def test_the_gate_finds_the_same_in_tiny_batches(tmp_path, monkeypatch):
    settings, _ = dirty_export(tmp_path, 1)
    whole = validate_data(tmp_path, settings)[1]
    assert {"dropped share", "unrecorded share", "nulls"} <= {finding.check for finding in whole.findings}
    in_tiny_batches(monkeypatch, np.random.default_rng(0))
    assert validate_data(tmp_path, settings)[1] == whole


def test_any_text_splits_the_same_wherever_its_blocks_end(tmp_path, monkeypatch):
    rng, file = np.random.default_rng(0), tmp_path / "products.csv"
    pieces = [b"a", b"a,1", b",", b'"', b'"x"', b"\n", b"\n", b"\r", b"\r\n", b"\0", b"\x1a", b"\xc3\xa4", b"\xe4"]

    def cells(block_bytes):
        monkeypatch.setattr(text_blocks, "BLOCK_BYTES", block_bytes)
        try:
            found = read_cells(Source(file), {"sku"}, None)
        except ShipcastError as error:
            return str(error)
        return found.frame.unpack().rows(), found.warnings

    for _ in range(40):
        body = b"".join(pieces[at] for at in rng.integers(len(pieces), size=25))
        ending = [b"", b"\n```\n", b"\r\x1a"][rng.integers(3)]
        file.write_bytes(b"sku,weight_kg" + b"\n" * 29 + b"a,1\n" + body + ending)
        assert cells(int(rng.integers(3, 12))) == cells(1_000), file.read_bytes()


@pytest.mark.parametrize("seed", range(3))
def test_a_packed_table_gives_what_a_frame_does(tmp_path, monkeypatch, seed):
    rng = np.random.default_rng(seed)
    in_tiny_batches(monkeypatch, rng)
    frame = pl.DataFrame({name: [[None, "a", "b", "ab"][at] for at in rng.integers(4, size=90)] for name in PARCEL})
    frame = frame.with_columns(number=rng.normal(size=90), blank=pl.lit(None, pl.String))
    order, kinds = pl.Series(rng.permutation(90)), pl.DataFrame({"carrier": ["a", "a", None], "kind": [1, 2, 3]})

    def changed(table):
        table = table.gather(order).filter(pl.col("number") > -1).tail(70)
        return table.with_columns(pl.col("number").max().over("location", "blank"), one=1)

    table = changed(Packed.concat(map(Packed.of, frame.iter_slices(40)))).look_up(kinds, ["carrier"])
    expected = changed(frame).join(kinds, "carrier", "left", nulls_equal=True, maintain_order="left_right")
    table.write_parquet(tmp_path / "table.parquet")
    assert_frame_equal(Packed.scan(tmp_path / "table.parquet").unpack(), expected)
    assert table.hash_rows().equals(pl.read_parquet(tmp_path / "table.parquet").hash_rows())
    by_number = expected.sort(group_numbers(table, PARCEL), maintain_order=True)
    assert_frame_equal(by_number, expected.sort(PARCEL, maintain_order=True))
