"""Finds the row of totals that a spreadsheet or a report puts below a table."""

import re

import polars as pl

from shipcast.ingest.reader.cells import Cells
from shipcast.tables.numbers import parse_numbers
from shipcast.tables.schema import ROW

_LABEL = re.compile(r"(?i)(grand |sub ?)?totals?:?|sum:?|summe|gesamt")
_ROUNDING = 0.005


def totals_row(cells: Cells) -> int | None:
    """Returns the ROW of the last row, if it is labelled as a total and one of its cells is its column's sum.

    The sum tells it from a carrier or a product that is called Total.
    """
    columns = cells.frame.only(*(name for name, dtype in cells.frame.schema.items() if dtype == pl.String))
    if columns.height < 2:
        return None
    label = next(filter(None, (cell.item() for cell in columns.tail(1).unpack())), "")
    if not _LABEL.fullmatch(label):
        return None
    numbers = (parse_numbers(columns[name], mark) for name in columns.columns for mark in ("point", "comma"))
    is_total = any(each[-1] and abs(each[:-1].sum() / each[-1] - 1) < _ROUNDING for each in numbers)
    return cells.frame[ROW][-1] if is_total else None
