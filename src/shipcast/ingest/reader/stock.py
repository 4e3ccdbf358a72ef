"""Reads stock that is kept by lot and bin, and tells the date of a lot from that of a snapshot."""

import re
from collections.abc import Collection

import polars as pl

from shipcast.ingest.reader.cells import Cells
from shipcast.ingest.reader.grids import Unfolded
from shipcast.ingest.reader.guess import words
from shipcast.ingest.reader.headers import unused_positions
from shipcast.tables.faults import is_usable
from shipcast.tables.packed import Packed
from shipcast.tables.report import TableReport

_LOT = re.compile(
    r"\b(lots?|batch|bins?|shelf|slot|rack|aisle|pallet|lpn|licen[cs]e plate|serial|tote|sub ?location|expiry"
    r"|expiration|best before)\b"
)


def lot_positions(cells: Cells, used: Collection[str]) -> list[str]:
    """The unused columns that tell one lot or bin of a SKU from another."""
    return [at for at in unused_positions(cells, used) if _LOT.search(words(cells.headers[int(at)]))]


def with_lots(cells: Cells, positions: dict[str, str], lots: list[str]) -> Unfolded:
    """Makes one column `lot` of all those at `lots`."""
    if not lots:
        return cells, positions
    parts = pl.col(*lots, *filter(None, [positions.get("lot")])).cast(pl.String).fill_null("")
    return cells.with_column("lot", pl.concat_str(parts, separator="/")), positions | {"lot": str(len(cells.headers))}


def check_snapshots(stock: Packed, report: TableReport) -> Packed:
    """Snapshots repeat their rows. Where a location has several dates and no row repeats, they are the rows' own."""
    if stock["date"].n_unique() < 2:
        return stock
    rows = stock.filter(is_usable())
    if rows.select(
        (pl.col("date").n_unique().over("location") == 1).all()
        | (pl.col("date").n_unique().over("sku", "location", "lot") > 1).any()
    ).item():
        return stock
    if rows["lot"].count():
        report.assume(
            "stock_snapshot", "no lot appears on two dates, so `date` is taken as the lot's own and not as a snapshot's"
        )
        return stock.with_columns(date=pl.lit(None, pl.Date))
    report.assume(
        "stock_snapshot",
        "only a location's rows of its latest `date` count, as one snapshot. If that is each row's own date, "
        "set `columns: {inventory: {date: null}}`",
    )
    return stock
