"""Turns a file's cells into a table's typed columns. Nothing is dropped here; faults are noted by row."""

import difflib
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import polars as pl

from shipcast.data import phrases
from shipcast.data.cells import SURPLUS, Cells, read_cells
from shipcast.data.dates import date_orders, parse_times
from shipcast.data.numbers import decimal_marks, parse_numbers
from shipcast.data.report import TableReport
from shipcast.data.schema import DTYPES, ROW, Column, Table
from shipcast.data.sources import Source, plain_name
from shipcast.errors import ShipcastError
from shipcast.settings import Settings

OTHER = "other cells"
_BLANKS = ["null", "none", "nan", "nat", "na", "n/a", "#n/a", "\\n", "-"]
_FLAGS = dict.fromkeys(["true", "t", "yes", "y", "1", "1.0"], True) | dict.fromkeys(
    ["false", "f", "no", "n", "0", "0.0"], False
)
_PHRASES: dict[str, Callable[[str], object]] = {
    "weekdays": phrases.weekmask,
    "clock": phrases.minute_of_day,
    "tiers": lambda phrase: phrases.tiers(phrase) and phrase,
}


def unreadable(name: str) -> str:
    """The helper column that holds the text which could not be read as the column `name`."""
    return f"{name} unreadable"


def offset(name: str) -> str:
    """The helper column that holds the UTC offset, in minutes, written in the column `name`."""
    return f"{name} offset"


@dataclass(frozen=True)
class Parsed:
    """`frame` has ROW, every column of the table, SURPLUS, OTHER (a hash of unused cells) and helper columns."""

    frame: pl.DataFrame
    report: TableReport


def parse_table(source: Source, table: Table, settings: Settings) -> Parsed:
    mapping = settings.columns.get(table.name, {})
    wanted = {column.name: mapping.get(column.name, column.name) for column in table.columns}
    cells = read_cells(source, {plain_name(header) for header in wanted.values()}, settings.encoding)
    return parse_cells(cells, str(source), table, settings)


def parse_cells(cells: Cells, source: str, table: Table, settings: Settings) -> Parsed:
    report = TableReport(source, warnings=list(cells.warnings))
    positions = _match_headers(cells.headers, table, settings.columns.get(table.name, {}), source)
    present = [column for column in table.columns if column.name in positions]
    text = {column.name: _as_text(cells.frame[positions[column.name]], column) for column in present}

    def of_kind(*kinds: str) -> dict[str, pl.Series]:
        return {column.name: text[column.name] for column in present if column.kind in kinds}

    spelled = {name: v for name, v in of_kind("number", "whole").items() if v.dtype == pl.String}
    conventions = _decide(spelled, decimal_marks, settings.decimal, "decimal", ("point", "comma"), source)
    orders = ("day-first", "month-first")
    conventions |= _decide(of_kind("date", "time"), date_orders, settings.date_order, "date_order", orders, source)

    unused = [str(at) for at in range(len(cells.headers)) if str(at) not in positions.values()]
    frame = cells.frame.select(ROW, SURPLUS, (pl.struct(unused).hash() if unused else pl.lit(0)).alias(OTHER))
    for column in present:
        written = text[column.name]
        values = _typed(written, column, conventions.get(column.name, ""))
        failed = pl.when(values[0].is_null()).then(written.cast(pl.String)).alias(unreadable(column.name))
        frame = frame.with_columns(*values, failed)
    return Parsed(table.complete(frame), report)


def _match_headers(headers: list[str], table: Table, mapping: Mapping[str, str], source: str) -> dict[str, str]:
    """The position of each of the table's columns that the file has."""
    if unknown := sorted(set(mapping) - set(table.dtypes)):
        raise ShipcastError(
            f"The mapping for {table.name} names {', '.join(unknown)}, which that table does not have. "
            f"Write `our column: your header`, with one of: {', '.join(table.dtypes)}."
        )
    positions, missing = {}, []
    for column in table.columns:
        header = mapping.get(column.name, column.name)
        matches = [at for at, found in enumerate(headers) if found == header] or [
            at for at, found in enumerate(headers) if plain_name(found) == plain_name(header)
        ]
        if len(matches) > 1:
            raise ShipcastError(f"{table.name} ({source}) has the column {header!r} twice. Rename or remove one.")
        if matches:
            positions[column.name] = str(matches[0])
        elif column.required or column.name in mapping:
            missing.append(column.name)
    if missing:
        spare = {plain_name(header): header for at, header in enumerate(headers) if str(at) not in positions.values()}
        guesses = []
        for name in missing:
            near = difflib.get_close_matches(plain_name(mapping.get(name, name)), spare, n=1, cutoff=0.45)
            guesses.append(f"{name}: {json.dumps(spare[near[0]], ensure_ascii=False) if near else 'YOUR HEADER'}")
        raise ShipcastError(
            f"{table.name} ({source}) has no column {', '.join(repr(mapping.get(name, name)) for name in missing)}. "
            f"Its headers are: {', '.join(repr(header[:40]) for header in headers[:40])}. "
            f"Add the column, or map your header in shipcast.yaml:\n  columns:\n    {table.name}: {{{', '.join(guesses)}}}"
        )
    return positions


def _as_text(values: pl.Series, column: Column) -> pl.Series:
    """Cells as text, so that every format is read one way. Stored numbers stay numbers in a numeric column."""
    if values.dtype.is_nested() or values.dtype in (pl.Binary, pl.Duration, pl.Object):
        raise ShipcastError(f"The column {column.name} is stored as {values.dtype}. Export it as text.")
    if values.dtype.is_numeric():
        values = values.fill_nan(None) if values.dtype.is_float() else values
        if column.kind in ("number", "whole"):
            return values.cast(pl.Float64)
        return values.cast(pl.String).str.strip_suffix(".0")
    text = values.cast(pl.String)
    if column.kind == "text":
        return text.str.normalize("NFC")
    text = text.str.replace(r'^="(.*)"$', "$1").str.strip_prefix("'")
    return text.set(text.str.to_lowercase().is_in(_BLANKS).fill_null(False), None)


def _decide(
    columns: Mapping[str, pl.Series],
    evidence: Callable[[pl.Series], tuple[set[str], str | None]],
    chosen: str | None,
    setting: str,
    choices: tuple[str, str],
    source: str,
) -> dict[str, str]:
    """A convention for each column: the setting, else what its own values prove, else what the file's do."""
    if chosen:
        return dict.fromkeys(columns, chosen)
    found = {name: evidence(text) for name, text in columns.items()}
    in_file = {proof for proven, _ in found.values() for proof in proven}
    decided = {}
    for name, (own, doubtful) in found.items():
        proven = own or in_file
        if len(proven) != 1 and doubtful is not None:
            raise ShipcastError(
                f"{source} does not tell how to read {doubtful!r} in the column {name}. "
                f"Write `{setting}: {choices[0]}` or `{setting}: {choices[1]}` in shipcast.yaml."
            )
        decided[name] = next(iter(proven)) if len(proven) == 1 else choices[0]
    return decided


def _typed(text: pl.Series, column: Column, convention: str) -> list[pl.Series]:
    """The column's values, null where unreadable; for dates and times, their UTC offsets too."""
    match column.kind:
        case "date" | "time":
            times = parse_times(text, convention)
            values = times["clock"].cast(DTYPES[column.kind]).alias(column.name)
            return [values, times["offset"].alias(offset(column.name))] if column.kind == "time" else [values]
        case "number" | "whole":
            values = parse_numbers(text, convention) if text.dtype == pl.String else text
            if column.kind == "whole":
                values = values.set((values % 1 != 0).fill_null(False), None).cast(pl.Int64, strict=False)
        case "flag":
            values = text.str.to_lowercase().replace_strict(_FLAGS, default=None, return_dtype=pl.Boolean)
        case "zone":
            values = text.str.replace(r"^0*(\d+)([.,]0+)?$", "$1")
        case "zip3":
            ends = text.str.extract_groups(r"^([0-9]{1,3})(?:\.0)?(?:\s*\p{Pd}\s*([0-9]{1,3}))?$").struct.unnest()
            first, last = pl.nth(0).str.zfill(3), pl.coalesce(pl.nth(1), pl.nth(0)).str.zfill(3)
            values = ends.select(pl.when(first <= last).then(first + "-" + last)).to_series()
        case "weekdays" | "clock" | "tiers":
            readings = {phrase: _PHRASES[column.kind](phrase) for phrase in text.drop_nulls().unique()}
            values = pl.Series([readings.get(phrase) for phrase in text], dtype=DTYPES[column.kind])
        case _:
            values = text
    return [values.alias(column.name)]
