"""The counts and warnings collected while a table is read and cleaned."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import polars as pl

from shipcast.data.schema import ROW

SAMPLE_ROWS = 5


@dataclass
class TableReport:
    """Row counts and warnings for one table.

    `rows` is `kept` plus the sum of `dropped`, which counts rows by reason. Rows `hidden` by an as-of date are in none
    of these. `unreadable` counts the cells that could not be parsed, by column.
    `assumptions` are the warnings that every plan repeats.
    """

    source: str
    rows: int = 0
    kept: int = 0
    hidden: int = 0
    dropped: dict[str, int] = field(default_factory=dict)
    unreadable: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)
    missing_columns: list[str] = field(default_factory=list)
    missing_message: str | None = None

    @property
    def reasons(self) -> str:
        """The reasons for dropping rows and their counts, as one line with the most common first."""
        return ", ".join(f"{reason} {n:,}" for reason, n in sorted(self.dropped.items(), key=lambda item: -item[1]))

    @classmethod
    def of_parts(cls, parts: Sequence["TableReport"]) -> "TableReport":
        """The report on a table of several files, before its rows are counted. Each warning names its file."""
        incomplete = next((part for part in parts if part.missing_columns), parts[0])
        return cls(
            " + ".join(part.source for part in parts),
            hidden=sum(part.hidden for part in parts),
            unreadable=dict(sum((Counter(part.unreadable) for part in parts), Counter())),
            warnings=[f"{part.source}: {warning}" for part in parts for warning in part.warnings],
            assumptions=[assumption for part in parts for assumption in part.assumptions],
            missing_columns=incomplete.missing_columns,
            missing_message=incomplete.missing_message,
        )

    def warn(self, message: str, rows: pl.DataFrame, column: str) -> None:
        """Records `message` with a sample of the `rows` that it concerns. Does nothing if there are no rows."""
        if rows.height:
            self.warnings.append(f"{message} ({rows.height:,} in all): {sample(rows, column)}")


def sample(rows: pl.DataFrame, column: str) -> str:
    """Formats the first few row numbers, each with its value in `column`, for use in a message."""
    pairs = (
        rows.unique(ROW, keep="first", maintain_order=True)
        .head(SAMPLE_ROWS)
        .select(ROW, value=pl.col(column).cast(pl.String).str.head(60))
        .rows()
    )
    return ", ".join(f"row {row} ({'blank' if value is None else repr(value)})" for row, value in pairs)
