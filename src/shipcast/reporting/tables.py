"""Formats tables as plain text, Markdown and CSV."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import polars as pl


class TextColumn(NamedTuple):
    """A column that shows each row's value under `key`.

    `format` is the format specification for numbers, and a column without one is text. `interval` is the key of a
    confidence interval's half-width, which is shown after a ± sign.
    """

    key: str
    title: str
    format: str = ""
    interval: str | None = None

    def cell(self, row: Mapping[str, Any]) -> str:
        value = row.get(self.key)
        if value is None:
            return ""
        if isinstance(value, str):
            return value if value.isprintable() else repr(value)
        half_width = row.get(self.interval or "")
        return format(value, self.format) + (f" ± {half_width:{self.format}}" if half_width else "")


@dataclass(frozen=True)
class TextTable:
    """A table of formatted cells. `left` lists the indices of the left-aligned columns."""

    header: list[str]
    rows: list[list[str]]
    left: list[int]

    @classmethod
    def of(cls, columns: Sequence[TextColumn], rows: Sequence[Mapping[str, Any]]) -> Self:
        """Formats `rows` as a table, leaving out any column that is blank in every row."""
        columns = [column for column in columns if not rows or any(map(column.cell, rows))]
        cells = [[column.cell(row) for column in columns] for row in rows]
        left = [index for index, column in enumerate(columns) if not column.format]
        return cls([column.title for column in columns], cells, left)

    def __str__(self) -> str:
        lines = [self.header, *self.rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        padded = (
            (
                cell.ljust(widths[index]) if index in self.left else cell.rjust(widths[index])
                for index, cell in enumerate(line)
            )
            for line in lines
        )
        return "\n".join("  ".join(line).rstrip() for line in padded)

    def markdown(self) -> str:
        rule = ["---" if index in self.left else "---:" for index in range(len(self.header))]
        lines = [self.header, rule, *([markdown_text(cell) for cell in row] for row in self.rows)]
        return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def markdown_text(text: str) -> str:
    """Escapes everything in `text` that Markdown or HTML would treat as markup or as a link."""
    return re.sub(r"[&<>\[\]*_`|\\#!~@\n\r]|:(?=//)|(?<=www)\.", lambda match: f"&#{ord(match[0])};", text)


def to_csv(frame: pl.DataFrame, header: bool = True) -> str:
    """Returns `frame` as CSV. Text that a spreadsheet would run as a formula is prefixed with an apostrophe."""
    return frame.with_columns(pl.col(pl.String).str.replace(r"^([=+\-@\t\r])", "'$1")).write_csv(include_header=header)
