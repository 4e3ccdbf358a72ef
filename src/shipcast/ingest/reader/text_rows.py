"""Splits delimited text into cells. A quoted cell may span lines, but an unpaired quote never swallows a row."""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, pairwise

import polars as pl

from shipcast.errors import ShipcastError

_WARNINGS_SHOWN = 5


@dataclass
class RowSplitter:
    """Splits the body of one file, whose header has `columns` cells. `row` is the number of the next row."""

    separator: str
    columns: int
    row: int
    source: str
    mended: list[int] = field(default_factory=list)  # the rows with an unpaired quote

    @property
    def warnings(self) -> list[str]:
        """Those on the rows that have been split so far."""
        listed = ", ".join(f"row {row}" for row in self.mended[:_WARNINGS_SHOWN])
        warning = f"a cell opens a quote that it never closes, which is dropped ({len(self.mended):,} in all): {listed}"
        return [warning] if self.mended else []

    def grids(self, blocks: Iterable[str]) -> Iterator[pl.DataFrame]:
        """A frame for each block of whole lines, with `columns` columns of text and one more for any surplus cell.

        Polars reads text without quotes, because it is fast. Text with quotes goes to the `csv` module, which is more
        tolerant of irregular quoting.
        """
        schema = dict.fromkeys(map(str, range(self.columns + 1)), pl.String)
        unfinished = ""
        for block, following in pairwise(chain(blocks, [None])):
            text = f"{unfinished}{block}"
            if '"' in text:
                rows, unfinished = self._rows(text, is_last=following is None)
                yield pl.DataFrame(rows, schema=schema, orient="row")
            else:
                lines = (self.separator.join(schema) + "\n" + text).encode()
                grid = pl.read_csv(
                    lines, separator=self.separator, schema=schema, truncate_ragged_lines=True, quote_char=None
                )
                self.row += grid.height
                yield grid

    def _rows(self, text: str, is_last: bool) -> tuple[list[list[str]], str]:
        """The rows of `text`, and the text of a last one that goes on in the next block."""
        # A quote that is open at the end of the text takes in one more line, which is empty.
        lines = (text + "\n" if is_last else text).split("\n")
        rows, blank, start = [], [""] * (self.columns + 1), 0
        for cells, end in self._records(lines, is_last):
            rows.append((cells + blank)[: len(blank)])
            start, self.row = end, self.row + 1
        return rows, "\n".join(lines[start:])

    def _records(self, lines: list[str], is_last: bool) -> Iterator[tuple[list[str], int]]:
        """The cells of each row, with the line that follows it."""
        separator, start = self.separator, 0
        while start < len(lines):
            first = start
            reader = csv.reader(
                (lines[at] + "\n" for at in range(first, len(lines))), delimiter=separator, skipinitialspace=True
            )
            try:
                for record in reader:
                    end = first + reader.line_num
                    if end == len(lines) and not is_last:
                        return
                    if end > start + 1 and (
                        end == len(lines) or _swallows_rows(lines[start:end], separator, self.columns)
                    ):
                        break
                    yield record, end
                    start = end
                else:
                    return
            except csv.Error:  # The cell grew past the module's limit.
                if not _is_open(lines[start], separator):
                    raise
            cells = _without_unpaired_quote(lines[start], separator)
            if len(cells) != self.columns:
                raise ShipcastError(
                    f"{self.source}: row {self.row} opens a quote that is never closed. Close it or remove it."
                )
            self.mended.append(self.row)
            start += 1
            yield cells, start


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
