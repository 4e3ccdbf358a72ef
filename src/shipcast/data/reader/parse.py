"""Turns a file's cells into a table's typed columns. Nothing is dropped here; faults are noted by row."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import polars as pl

from shipcast.data.reader.cells import SURPLUS, Cells, read_cells
from shipcast.data.reader.dates import date_orders
from shipcast.data.reader.grids import GRID_HEADERS, unfold_rates, unfold_zones
from shipcast.data.reader.headers import match_headers, note_missing
from shipcast.data.reader.numbers import decimal_marks
from shipcast.data.reader.sources import Source, plain_name
from shipcast.data.reader.units import is_measure, split_units
from shipcast.data.reader.values import DASHES, as_text, typed
from shipcast.data.report import TableReport
from shipcast.data.schema import NO_PRICE, ROW, Table
from shipcast.errors import ShipcastError
from shipcast.settings import Reading

OTHER = "other cells"


def unreadable(name: str) -> str:
    """The helper column that holds the text which could not be read as the column `name`."""
    return f"{name} unreadable"


@dataclass(frozen=True)
class Parsed:
    """`frame` has ROW, every column of the table, SURPLUS, OTHER (a hash of unused cells) and helper columns."""

    frame: pl.DataFrame
    report: TableReport


def parse_table(source: Source, table: Table, settings: Reading) -> Parsed:
    expected = {plain_name(header) for header in (*table.dtypes, *settings.columns.get(table.name, {}).values())}
    if table.name == "rates":
        expected |= GRID_HEADERS
    return parse_cells(read_cells(source, expected, settings.encoding), str(source), table, settings)


def parse_cells(cells: Cells, source: str, table: Table, settings: Reading) -> Parsed:
    report, defaults = TableReport(source, warnings=list(cells.warnings)), settings.defaults.get(table.name, {})
    positions = match_headers(cells.headers, table, settings, source)
    if table.name == "rates":
        cells, positions = unfold_rates(cells, positions)
    if table.name == "zones":
        cells, positions = unfold_zones(cells, positions, defaults)
    note_missing(cells.headers, positions, table, settings, report)

    raw = {name: pl.Series([str(value)] * cells.frame.height, dtype=pl.String) for name, value in defaults.items()}
    raw |= {name: cells.frame[at] for name, at in positions.items()}
    present = [column for column in table.columns if column.name in raw]
    text, factors = {column.name: as_text(raw[column.name], column) for column in present}, {}
    for name in filter(is_measure, raw):
        header = cells.headers[int(positions[name])] if name in positions else name
        text[name], factors[name] = split_units(text[name], name, header, settings.units)
    conventions = _conventions(text, table, settings, source)

    unused = [str(at) for at in range(len(cells.headers)) if str(at) not in positions.values()]
    frame = cells.frame.select(ROW, SURPLUS, (pl.struct(unused).hash() if unused else pl.lit(0)).alias(OTHER))
    for column in present:
        name, written = column.name, text[column.name]
        frame = frame.with_columns(typed(written, column, conventions.get(name, "")))
        if name in factors and (factors[name] != 1).any():
            frame = frame.with_columns((pl.col(name) * factors[name]).round(9))
        if frame[name].null_count() > written.null_count():
            frame = frame.with_columns(
                pl.when(pl.col(name).is_null()).then(written.cast(pl.String)).alias(unreadable(name))
            )
        if written.null_count() > raw[name].null_count() and raw[name].dtype == pl.String and table.name != "rates":
            blanked = frame.select(ROW, value=raw[name]).filter(written.is_null() & raw[name].is_not_null())
            report.warn(f"{name}: a placeholder, so taken as blank", blanked, "value")
    frame = table.complete(frame)
    return Parsed(_with_closed_bands(frame, raw["price"]) if "price" in raw else frame, report)


def _with_closed_bands(rates: pl.DataFrame, price: pl.Series) -> pl.DataFrame:
    closed = price.cast(pl.String).str.contains(DASHES).fill_null(False)
    return rates.with_columns(
        price=pl.when(closed).then(NO_PRICE).otherwise("price"),
        transit_days=pl.when(closed).then(0.0).otherwise("transit_days"),
    )


def _conventions(text: Mapping[str, pl.Series], table: Table, settings: Reading, source: str) -> dict[str, str]:
    """Each numeric column's decimal mark, and each date column's order of day and month."""

    def of_kind(*kinds: str) -> dict[str, pl.Series]:
        names = (column.name for column in table.columns if column.kind in kinds and column.name in text)
        return {name: text[name] for name in names if text[name].dtype == pl.String}

    marks = _decide(of_kind("number", "whole"), decimal_marks, settings.decimal, "decimal", ("point", "comma"), source)
    if settings.date_order:
        return marks | dict.fromkeys(of_kind("date", "time"), settings.date_order)
    return marks | _decide(
        of_kind("date", "time"), date_orders, None, "date_order", ("day-first", "month-first"), source
    )


def _decide(
    columns: Mapping[str, pl.Series],
    evidence: Callable[[pl.Series], tuple[set[str], str | None]],
    chosen: str | None,
    setting: str,
    choices: tuple[str, str],
    source: str,
) -> dict[str, str]:
    """A convention for each column: what its own values prove, else the one `chosen`, else what the file's prove."""
    found = {name: evidence(text) for name, text in columns.items()}
    in_file = {proof for proven, _ in found.values() for proof in proven}
    decided = {}
    for name, (own, doubtful) in found.items():
        proven = {chosen} if chosen and len(own) != 1 else own or in_file
        if len(proven) != 1 and doubtful is not None:
            raise ShipcastError(
                f"{source} does not tell how to read {doubtful!r} in the column {name}. "
                f"Write `{setting}: {choices[0]}` or `{setting}: {choices[1]}` in shipcast.yaml."
            )
        decided[name] = next(iter(proven)) if len(proven) == 1 else choices[0]
    return decided
