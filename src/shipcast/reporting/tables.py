"""Tables as text: for a terminal, Markdown and a spreadsheet."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import polars as pl


class TextColumn(NamedTuple):
    """`format` is for numbers; a column without one is text. `interval` names the key of a half-width to show."""

    key: str
    title: str
    format: str = ""
    interval: str | None = None

    def cell(self, row: Mapping[str, Any]) -> str:
        value, half_width = row.get(self.key), row.get(self.interval or "")
        if value is None or isinstance(value, str):
            return "" if value is None else value if value.isprintable() else repr(value)
        return format(value, self.format) + (f" ± {half_width:{self.format}}" if half_width else "")


@dataclass(frozen=True)
class TextTable:
    """Cells of text. Columns numbered in `left` are aligned to the left."""

    header: list[str]
    rows: list[list[str]]
    left: list[int]

    @classmethod
    def of(cls, columns: Sequence[TextColumn], rows: Sequence[Mapping[str, Any]]) -> Self:
        """Leaves out the columns that are blank in every row."""
        columns = [column for column in columns if not rows or any(map(column.cell, rows))]
        cells = [[column.cell(row) for column in columns] for row in rows]
        return cls(
            [column.title for column in columns], cells, [at for at, column in enumerate(columns) if not column.format]
        )

    def __str__(self) -> str:
        lines = [self.header, *self.rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        padded = (
            (cell.ljust(widths[at]) if at in self.left else cell.rjust(widths[at]) for at, cell in enumerate(line))
            for line in lines
        )
        return "\n".join("  ".join(line).rstrip() for line in padded)

    def markdown(self) -> str:
        rule = ["---" if at in self.left else "---:" for at in range(len(self.header))]
        lines = [self.header, rule, *([markdown_text(cell) for cell in row] for row in self.rows)]
        return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def markdown_text(text: str) -> str:
    """`text` with nothing in it that Markdown or HTML would act on."""
    return re.sub(r"[&<>\[\]*_`|\\#!~@\n\r]|:(?=//)|(?<=www)\.", lambda match: f"&#{ord(match[0])};", text)


def to_csv(frame: pl.DataFrame, header: bool = True) -> str:
    """CSV in which text that a spreadsheet would run as a formula is led by an apostrophe."""
    return frame.with_columns(pl.col(pl.String).str.replace(r"^([=+\-@\t\r])", "'$1")).write_csv(include_header=header)
