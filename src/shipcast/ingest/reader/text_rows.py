"""Splits delimited text into cells. A quoted cell may span lines, but an unpaired quote never swallows a row."""

import csv
import re
from collections.abc import Iterator
from itertools import islice

import polars as pl

from shipcast.errors import ShipcastError

_WARNINGS_SHOWN = 5


def split_rows(body: str, separator: str, columns: int, first_row: int, source: str) -> tuple[pl.DataFrame, list[str]]:
    """Returns `columns` columns of text and one more for any surplus cell, and warnings.

    Polars reads text without quotes, because it is fast. Text with quotes goes to the `csv` module, which is more
    tolerant of irregular quoting.
    """
    schema = dict.fromkeys(map(str, range(columns + 1)), pl.String)
    if '"' not in body:
        text = (separator.join(schema) + "\n" + body).encode()
        return pl.read_csv(text, separator=separator, schema=schema, truncate_ragged_lines=True, quote_char=None), []
    mended: list[int] = []
    records = _records(body.split("\n"), separator, columns, first_row, source, mended)
    parts, blank = [pl.DataFrame(schema=schema)], [""] * len(schema)
    while rows := [(row + blank)[: len(schema)] for row in islice(records, 100_000)]:
        parts.append(pl.DataFrame(rows, schema=schema, orient="row"))
    listed = ", ".join(f"row {row}" for row in mended[:_WARNINGS_SHOWN])
    warning = f"a cell opens a quote that it never closes, which is dropped ({len(mended):,} in all): {listed}"
    return pl.concat(parts), [warning] if mended else []


def _records(
    lines: list[str], separator: str, columns: int, row: int, source: str, mended: list[int]
) -> Iterator[list[str]]:
    """Adds the number of each row with an unpaired quote to `mended`."""
    lines.append("")  # A quote that is open at the end of the text takes in this line too.
    start = 0
    while start < len(lines):
        first = start
        reader = csv.reader(
            (lines[at] + "\n" for at in range(first, len(lines))), delimiter=separator, skipinitialspace=True
        )
        try:
            for record in reader:
                end = first + reader.line_num
                if end > start + 1 and (end == len(lines) or _swallows_rows(lines[start:end], separator, columns)):
                    break
                yield record
                start, row = end, row + 1
            else:
                return
        except csv.Error:  # The cell grew past the module's limit.
            if not _is_open(lines[start], separator):
                raise
        cells = _without_unpaired_quote(lines[start], separator)
        if len(cells) != columns:
            raise ShipcastError(f"{source}: row {row} opens a quote that is never closed. Close it or remove it.")
        yield cells
        mended.append(row)
        start, row = start + 1, row + 1


def _cells(line: str, separator: str) -> list[str]:
    return next(csv.reader([line + "\n"], delimiter=separator, skipinitialspace=True), [])


def _is_open(line: str, separator: str) -> bool:
    return "".join(_cells(line, separator)[-1:]).endswith("\n")


def _without_unpaired_quote(line: str, separator: str) -> list[str]:
    """The cells of one line, less the quote that opens a cell and is not closed at the end of one."""
    gap = re.escape(separator)
    cell = re.compile(rf' *"((?:[^"]|"")*)" *(?:{gap}|\Z)| *"?([^{gap}]*)(?:{gap}|\Z)')
    cells, at = [], 0
    while (match := cell.match(line + separator, at)) and at <= len(line):
        cells.append(match[2] if match[1] is None else match[1].replace('""', '"'))
        at = match.end()
    return cells


def _swallows_rows(lines: list[str], separator: str, columns: int) -> bool:
    """Whether a record of several lines is not one row, because it is ill formed or its lines are rows themselves."""
    widths = [len(_without_unpaired_quote(line, separator)) for line in lines]
    if columns > 1 and widths[0] == columns and columns in widths[1:]:
        return True
    try:
        return (
            len(next(csv.reader(["\n".join(lines)], delimiter=separator, skipinitialspace=True, strict=True)))
            > columns + 1
        )
    except csv.Error:
        return columns in widths
