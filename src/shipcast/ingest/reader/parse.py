"""Parses a file's cells into a table's typed columns. No row is dropped here: unreadable text is kept for `clean`."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace

import polars as pl

from shipcast.errors import ShipcastError
from shipcast.ingest.reader.arrange import arrange
from shipcast.ingest.reader.bands import finish_bands
from shipcast.ingest.reader.cells import SURPLUS, Cells, read_cells
from shipcast.ingest.reader.headers import match_headers
from shipcast.ingest.reader.known_layouts import LAYOUTS
from shipcast.ingest.reader.rate_grids import GRID_HEADERS, ROLE
from shipcast.ingest.reader.sources import Source, plain_name
from shipcast.ingest.reader.stock import check_snapshots
from shipcast.ingest.reader.term_rules import RULE, with_ruled_terms
from shipcast.ingest.reader.values import abbreviation, as_text, offset, typed
from shipcast.settings import Reading
from shipcast.tables import zone_names
from shipcast.tables.currencies import currencies_in
from shipcast.tables.dates import date_orders
from shipcast.tables.faults import FAULT
from shipcast.tables.numbers import decimal_marks, parse_numbers
from shipcast.tables.packed import Packed
from shipcast.tables.report import TableReport
from shipcast.tables.schema import ROW, ColumnSpec, Table
from shipcast.tables.units import in_metric, is_measure, split_units

OTHER = "other cells"
_UTC_IN_HEADER = re.compile(r"(?i)(?<![a-z])(utc|gmt)(?![a-z])")


def unreadable(name: str) -> str:
    """Returns the name of the auxiliary column that keeps the text that could not be parsed in the column `name`."""
    return f"{name} unreadable"


def time_columns(name: str) -> list[str]:
    """The time column `name`, and the auxiliary columns that a frame may have for it."""
    return [name, offset(name), unreadable(name), abbreviation(name)]


@dataclass(frozen=True)
class Parsed:
    """A table with typed columns, before it is cleaned.

    `frame` has ROW, every column of the table, FAULT, SURPLUS, OTHER (a hash of the row's unused cells, for finding
    duplicates), and auxiliary columns for unreadable text and UTC offsets. `columns` are those that were given.
    """

    frame: Packed
    report: TableReport
    columns: frozenset[str]


def read_source(source: Source, table: Table, settings: Reading, compresses: bool = False) -> Cells:
    mapped = {**settings.columns.get(table.name, {}), **source.columns}
    signatures = (header for layout in LAYOUTS if layout.table == table.name for header in layout.signature)
    expected = {plain_name(header) for header in (*table.dtypes, *mapped.values(), *signatures) if header}
    expected |= GRID_HEADERS if table.name == "rates" else set()
    return read_cells(source, expected, settings.encoding, compresses)


def parse_table(
    source: Source, table: Table, settings: Reading, joined: Collection[str] = (), compresses: bool = False
) -> Parsed:
    """`joined` are the columns that another table supplies, and `compresses` is as in `Packed`."""
    cells = read_source(source, table, settings, compresses)
    mapping = {**settings.columns.get(table.name, {}), **source.columns}
    defaults, remarks = {**settings.defaults.get(table.name, {}), **source.defaults}, source.remarks
    if source.guesses and "carrier" not in {*match_headers(cells.headers, table, mapping, (), str(source)), *defaults}:
        defaults = {**source.guesses, **defaults}
        remarks += (f"by its name, this is the file of {', '.join(map(repr, source.guesses.values()))}",)
    own = settings.model_copy(update={"columns": {table.name: mapping}, "defaults": {table.name: defaults}})
    own = own.model_copy(update={"times_in": source.times_in or settings.times_in})
    return parse_cells(replace(cells, warnings=cells.warnings + remarks), str(source), table, own, joined)


def parse_cells(cells: Cells, source: str, table: Table, settings: Reading, joined: Collection[str] = ()) -> Parsed:
    """Matches headers to columns, fills in defaults, and converts types and units. `source` is for messages."""
    report = TableReport(source, warnings=list(cells.warnings))
    defaults = settings.defaults.get(table.name, {})
    cells, positions, verdicts = arrange(cells, table, settings, joined, report)
    roles = cells.frame[positions[ROLE]] if ROLE in positions else None

    raw = replace(cells.frame, stored={name: cells.frame.stored[position] for name, position in positions.items()})
    for name, value in defaults.items():
        raw = raw.with_columns(_default_cells(name, value, cells, positions).alias(name)).updated(raw)
    present = [column for column in table.columns if column.name in raw.columns]
    headers = {name: cells.headers[int(position)] for name, position in positions.items()}
    text = _texts(raw, present)
    text, unit_factors = _without_units(text, dict.fromkeys([*defaults, *positions]), headers, table, settings, report)
    conventions = _infer_conventions(text, table, settings, source)

    frame = _unread_parts(cells, positions, verdicts)
    for column in present:
        name = column.name
        written = text[name]
        values = typed(written, column, conventions.get(name, ""), cells.counts_from_1904, settings.times_in)
        own = pl.DataFrame(values)
        rows = frame.updated(Packed.over(own))
        if column.kind == "time" and name in headers:
            _warn_of_utc(rows, name, headers[name], report)
        if column.rounded:
            exact = parse_numbers(written, conventions[name]) if written.dtype == pl.String else written
            fractions = rows.updated(text.only(name)).filter((exact - own[name]).abs() > 1e-6)
            report.warn(
                f"{name}: a fraction, so rounded {column.rounded} to whole units", fractions, name, is_routine=True
            )
        if name in unit_factors.columns:
            own = own.with_columns(in_metric(own[name], unit_factors[name]))
        if own[name].null_count() > written.null_count():
            shown = raw[name] if is_measure(name) else written  # A measure is shown with its unit.
            is_unreadable = pl.col(name).is_null() & written.is_not_null()
            own = own.with_columns(pl.when(is_unreadable).then(shown.cast(pl.String)).alias(unreadable(name)))
        if written.null_count() and raw.schema[name] == pl.String and table.name != "rates":
            blanked = frame.updated(raw.only(name)).filter(written.is_null(), pl.col(name).is_not_null())
            report.warn(f"{name}: a placeholder, so taken as blank", blanked, name, is_routine=True)
        frame = frame.updated(Packed.of(own, frame.compresses))
    frame = _completed(frame, table)
    if prices := [column.name for column in present if column.is_money]:
        named = [headers[name] for name in prices if name in headers]
        report.currencies = dict.fromkeys(sorted(_currencies(frame, [text[name] for name in prices], named)), source)
    if RULE in frame.columns:
        frame = with_ruled_terms(frame, settings.terms, positions)
    if table.name == "inventory":
        frame = check_snapshots(frame, report)
    if "price" in raw.columns:
        frame = Packed.over(finish_bands(frame.unpack(), raw["price"], roles, report))
    return Parsed(frame, report, frozenset(column.name for column in present))


def _texts(raw: Packed, columns: Iterable[ColumnSpec]) -> Packed:
    """The cells of `columns`, as `as_text` gives them. Most are unchanged, and need not be packed again."""
    for column in columns:
        cells = raw[column.name]
        if not (text := as_text(cells, column)).equals(cells, check_dtypes=True):
            raw = raw.with_columns(text)
    return raw


def _without_units(
    text: Packed, names: Iterable[str], headers: Mapping[str, str], table: Table, settings: Reading, report: TableReport
) -> tuple[Packed, Packed]:
    """`text` with bare numbers for the measures among `names`, and the factors of those that are not metric."""
    factors = text.only()
    for name in filter(is_measure, names):
        header, is_band = headers.get(name, name), table.name == "rates" and name.endswith("weight_kg")
        cells = text[name]
        measured = split_units(cells, name, header, settings.units, is_band)
        if not measured.text.equals(cells):
            text = text.with_columns(measured.text.alias(name))
        if (measured.factors != 1).any():
            factors = factors.with_columns(measured.factors.alias(name))
        if measured.is_assumed and name.endswith("weight_kg") and (is_band or name in headers):
            report.assume(
                "assumed_unit",
                f"the weights under {header!r} have no unit, and are taken as kilograms. "
                "Name the unit in the header, or set `units: {weight: lb}` or `units: {weight: kg}`",
            )
    return text, factors


def _unread_parts(cells: Cells, positions: Mapping[str, str], verdicts: Packed) -> Packed:
    """Each row's ROW, SURPLUS, OTHER and verdicts. A grid has been unfolded to several rows for each verdict."""
    unused = [str(position) for position in range(len(cells.headers)) if str(position) not in positions.values()]
    other = cells.frame.only(*unused).hash_rows() if unused else pl.lit(0, pl.UInt64)
    frame = cells.frame.only(ROW, SURPLUS).with_columns(other.alias(OTHER))
    if not frame[ROW].equals(verdicts[ROW]):
        verdicts = verdicts.gather(verdicts[ROW].search_sorted(frame[ROW]))
    return frame.updated(verdicts)


def _completed(frame: Packed, table: Table) -> Packed:
    """As `Table.complete`."""
    dtypes = table.dtypes | table.derived
    given = frame.schema
    mistyped = (name for name in dtypes if given.get(name, dtypes[name]) != dtypes[name])
    return frame.with_columns(pl.col(name).cast(dtypes[name]) for name in mistyped).with_blanks(dtypes)


def _currencies(frame: Packed, prices: list[pl.Series], headers: list[str]) -> set[str]:
    """Those in the `prices` of the rows that count, in their `headers`, and in the column `currency`."""
    counts = frame[FAULT].is_null()
    signs = [
        each.filter(counts).unique().str.replace_all(r"[\d.,\s]+", " ").unique().drop_nulls()
        for each in prices
        if each.dtype == pl.String
    ]
    found = currencies_in([*headers, *(sign for each in signs for sign in each)])
    is_priced = pl.any_horizontal(each.is_not_null() for each in prices)
    for name in (
        frame.with_blanks({"currency": pl.String()}).filter(counts, is_priced)["currency"].drop_nulls().unique()
    ):
        found |= currencies_in([name]) or set(re.findall(r"^[A-Z]{3}$", name.upper()))
    return found


def _warn_of_utc(frame: Packed, name: str, header: str, report: TableReport) -> None:
    if _UTC_IN_HEADER.search(header):
        report.warn(
            f"{name}: has no offset, so read on the destination's clock, though its header is {header!r}. "
            "If these times are in UTC, set `times_in: UTC`",
            frame.filter(pl.col(offset(name)).is_null(), pl.col(name) != pl.col(name).dt.truncate("1d")),
            name,
        )


def _default_cells(name: str, value: object, cells: Cells, positions: Mapping[str, str]) -> pl.Series:
    """A column that the file lacks. A mapping gives its value for each zone."""
    if not isinstance(value, Mapping):
        return pl.repeat(str(value), cells.frame.height, dtype=pl.String, eager=True)
    if "zone" not in positions:
        raise ShipcastError(f"The settings give `{name}` by zone, for a file that has no zones. Give a single value.")
    zones = zone_names.normalise(cells.frame[positions["zone"]].cast(pl.String))
    by_zone = {member: each for zone, each in value.items() for member in zone_names.members(zone)}
    found = ([by_zone[each] for each in zone_names.members(zone or "") if each in by_zone] for zone in zones)
    return pl.Series([values[-1] if values else None for values in found], dtype=pl.String)


def _infer_conventions(text: Packed, table: Table, settings: Reading, source: str) -> dict[str, str]:
    """Returns the decimal mark of each numeric column, and the order of day and month of each date column."""

    def of_kind(*kinds: str) -> Packed:
        names = (column.name for column in table.columns if column.kind in kinds)
        return text.only(*(name for name in names if text.schema.get(name) == pl.String))

    marks = _choose_convention(
        of_kind("number", "whole"), decimal_marks, settings.decimal, "decimal", ("point", "comma"), source
    )
    if settings.date_order:
        return marks | dict.fromkeys(of_kind("date", "time").columns, settings.date_order)
    return marks | _choose_convention(
        of_kind("date", "time"), date_orders, None, "date_order", ("day-first", "month-first"), source
    )


def _choose_convention(
    text: Packed,
    find_evidence: Callable[[pl.Series], tuple[set[str], str | None]],
    configured: str | None,
    setting: str,
    choices: tuple[str, str],
    source: str,
) -> dict[str, str]:
    """Chooses one of two conventions for each column.

    A column's own values decide first, then the `configured` value of the setting, then the file's other columns. If
    none of them does, the first of `choices` is used, unless the column has an ambiguous value, which is an error.
    """
    evidence = {name: find_evidence(text[name]) for name in text.columns}
    in_file = {convention for candidates, _ in evidence.values() for convention in candidates}
    decided = {}
    for name, (in_column, ambiguous) in evidence.items():
        candidates = {configured} if configured and len(in_column) != 1 else (in_column or in_file)
        if len(candidates) != 1 and ambiguous is not None:
            raise ShipcastError(
                f"{source}: {ambiguous!r} in the column {name} can be read in two ways. "
                f"Write `{setting}: {choices[0]}` or `{setting}: {choices[1]}` in shipcast.yaml."
            )
        decided[name] = next(iter(candidates)) if len(candidates) == 1 else choices[0]
    return decided
