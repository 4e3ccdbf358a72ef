"""Turns a file's cells into a table's typed columns. Nothing is dropped here; faults are noted by row."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import polars as pl

from shipcast.data import phrases
from shipcast.data.cells import SURPLUS, Cells, read_cells
from shipcast.data.dates import date_orders, parse_times
from shipcast.data.grids import GRID_HEADERS, unfold_rates, unfold_zones
from shipcast.data.headers import match_headers, note_missing
from shipcast.data.numbers import decimal_marks, parse_numbers
from shipcast.data.report import TableReport
from shipcast.data.schema import DTYPES, NO_PRICE, NO_SERVICE, OWN_FEATURE, ROW, Column, Table
from shipcast.data.sources import Source, plain_name
from shipcast.errors import ShipcastError
from shipcast.settings import Reading

OTHER = "other cells"
_BLANKS = ["null", "none", "nan", "nat", "na", "n/a", "#n/a", "\\n"]
_DASHES = r"^\p{Pd}+$"
_FLAGS = dict.fromkeys(["true", "t", "yes", "y", "1", "1.0"], True) | dict.fromkeys(
    ["false", "f", "no", "n", "0", "0.0"], False
)
_METRIC = {
    "kg": 1,
    "g": 1e-3,
    "lb": 0.45359237,
    "oz": 0.028349523125,
    "cm": 1,
    "mm": 0.1,
    "m": 100,
    "in": 2.54,
    "km": 1,
}
_METRIC |= dict.fromkeys(("mi", "miles"), 1.609344)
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


def parse_table(source: Source, table: Table, settings: Reading) -> Parsed:
    expected = {plain_name(header) for header in (*table.dtypes, *settings.columns.get(table.name, {}).values())}
    if table.name == "rates":
        expected |= GRID_HEADERS
    return parse_cells(read_cells(source, expected, settings.encoding), str(source), table, settings)


def parse_cells(cells: Cells, source: str, table: Table, settings: Reading) -> Parsed:
    report, defaults = TableReport(source, warnings=list(cells.warnings)), settings.defaults.get(table.name, {})
    positions = match_headers(cells.headers, table, settings, source)
    units = {name: _unit(name, cells.headers[int(at)], settings) for name, at in positions.items()}
    if table.name == "rates" and (grid := unfold_rates(cells, positions)):
        cells, units["max_weight_kg"] = grid[0], grid[1] or settings.units.weight
    if table.name == "zones":
        cells = unfold_zones(cells, positions, defaults)
    positions = match_headers(cells.headers, table, settings, source)
    note_missing(cells.headers, positions, table, settings, report)

    raw = {name: pl.Series([str(value)] * cells.frame.height, dtype=pl.String) for name, value in defaults.items()}
    raw |= {name: cells.frame[at] for name, at in positions.items()}
    present = [column for column in table.columns if column.name in raw]
    text = {column.name: _as_text(raw[column.name], column) for column in present}

    def of_kind(*kinds: str) -> dict[str, pl.Series]:
        return {
            each.name: text[each.name] for each in present if each.kind in kinds and text[each.name].dtype == pl.String
        }

    conventions = _decide(
        of_kind("number", "whole"), decimal_marks, settings.decimal, "decimal", ("point", "comma"), source
    )
    orders = ("day-first", "month-first")
    conventions |= _decide(of_kind("date", "time"), date_orders, settings.date_order, "date_order", orders, source)

    unused = [str(at) for at in range(len(cells.headers)) if str(at) not in positions.values()]
    frame = cells.frame.select(ROW, SURPLUS, (pl.struct(unused).hash() if unused else pl.lit(0)).alias(OTHER))
    for column in present:
        name, written = column.name, text[column.name]
        frame = frame.with_columns(_typed(written, column, conventions.get(name, "")))
        if (factor := _METRIC[units.get(name, "kg")]) != 1:
            frame = frame.with_columns((pl.col(name) * factor).round(9))
        if frame[name].null_count() > written.null_count():
            frame = frame.with_columns(
                pl.when(pl.col(name).is_null()).then(written.cast(pl.String)).alias(unreadable(name))
            )
    frame = table.complete(frame)
    if table.name == "rates" and "price" in raw:
        closed = raw["price"].cast(pl.String).str.contains(_DASHES).fill_null(False)
        frame = frame.with_columns(
            price=pl.when(closed).then(NO_PRICE).otherwise("price"),
            transit_days=pl.when(closed).then(0.0).otherwise("transit_days"),
        )
    return Parsed(frame, report)


def _unit(name: str, header: str, settings: Reading) -> str:
    """The `units` setting holds for every weight, length and distance, unless the header is ours and so names its
    unit.
    """
    if name.startswith(OWN_FEATURE) or plain_name(header) == plain_name(name):
        return "kg"
    units = settings.units
    return {"kg": units.weight, "cm": units.length, "km": units.distance}.get(name.rpartition("_")[2], "kg")


def _as_text(values: pl.Series, column: Column) -> pl.Series:
    """Cells as text, so that every format is read one way. Stored numbers and local times keep their type."""
    if values.dtype.is_nested() or values.dtype in (pl.Binary, pl.Duration, pl.Object):
        raise ShipcastError(f"The column {column.name} is stored as {values.dtype}. Export it as text.")
    if values.dtype == pl.Date or (isinstance(values.dtype, pl.Datetime) and values.dtype.time_zone is None):
        return values if column.kind in ("date", "time") else values.cast(pl.String)
    if values.dtype.is_numeric():
        values = values.fill_nan(None) if values.dtype.is_float() else values
        if column.kind in ("number", "whole"):
            return values.cast(pl.Float64)
        return values.cast(pl.String).str.strip_suffix(".0")
    text = values.cast(pl.String)
    if column.kind == "text":
        return text.str.normalize("NFC") if text.str.contains(r"[^\x00-\x7f]").any() else text
    text = text.str.replace(r'^="(.*)"$', "$1").str.strip_prefix("'")
    text = text.str.replace(_DASHES, NO_SERVICE)
    blanks = _BLANKS if column.kind == "zone" and column.required else [*_BLANKS, NO_SERVICE]
    return text.set(text.str.to_lowercase().is_in(blanks).fill_null(False), None)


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
        case "date" | "time" if text.dtype != pl.String:
            values = text.cast(DTYPES[column.kind])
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
            values = text.str.replace(r"(?i)^(?:zone\W*)?0*(\d+)([.,]0+)?$", "$1")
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
