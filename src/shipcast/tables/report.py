"""The counts and warnings collected while a table is read and cleaned."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import polars as pl

from shipcast.domain.notes import Note, NoteCode
from shipcast.tables.faults import FAULT, SKIPS
from shipcast.tables.packed import Packed
from shipcast.tables.remarks import of_source, routine_if
from shipcast.tables.schema import FILE, ROW

SAMPLE_ROWS = 5


@dataclass
class TableReport:
    """Row counts and warnings for one table.

    `rows` is `kept` plus the sum of `dropped`, which counts rows by reason. Rows `hidden` by an as-of date are in none
    of these. `unreadable` counts the cells that could not be parsed, by column.
    `assumptions` are the warnings that every plan repeats. `layout` names the known export that the file is, and
    `unfiltered` the headers in `filters` that it lacks. `promises_end_a_day` is as in its layout.
    `currencies` has each code or sign of its prices, with the file that has it.
    """

    source: str
    rows: int = 0
    kept: int = 0
    hidden: int = 0
    dropped: dict[str, int] = field(default_factory=dict)
    unreadable: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    assumptions: list[Note] = field(default_factory=list)
    missing_columns: list[str] = field(default_factory=list)
    missing_message: str | None = None
    layout: str | None = None
    unfiltered: list[str] = field(default_factory=list)
    promises_end_a_day: bool = False
    currencies: dict[str, str] = field(default_factory=dict)

    @property
    def faulty(self) -> dict[str, int]:
        """`dropped`, without the rows that are only skipped."""
        return {reason: count for reason, count in self.dropped.items() if reason not in SKIPS}

    @property
    def reasons(self) -> str:
        """The reasons for dropping rows and their counts, as one line with the most common first."""
        return tally(self.dropped)

    @classmethod
    def of_parts(cls, parts: Sequence["TableReport"]) -> "TableReport":
        """The report on several files, before their rows are counted. A warning names its file, unless all have it."""
        incomplete = next((part for part in parts if part.missing_columns), parts[0])
        more = len(parts) - SAMPLE_ROWS
        return cls(
            " + ".join(part.source for part in parts[:SAMPLE_ROWS]) + (f" and {more:,} more" if more > 0 else ""),
            warnings=[
                warning if all(warning in each.warnings for each in parts) else of_source(part.source, warning)
                for at, part in enumerate(parts)
                for warning in part.warnings
                if not at or not all(warning in each.warnings for each in parts)
            ],
            assumptions=[assumption for part in parts for assumption in part.assumptions],
            missing_columns=incomplete.missing_columns,
            missing_message=incomplete.missing_message,
            layout=parts[0].layout,
            promises_end_a_day=all(part.promises_end_a_day for part in parts),
            currencies={sign: file for part in parts for sign, file in part.currencies.items()},
        )

    def assume(self, code: NoteCode, message: str) -> None:
        """Records a warning that every plan repeats."""
        self.warnings.append(message)
        self.assumptions.append(Note(code, f"{self.source}: {message}"))

    def warn(self, message: str, rows: pl.DataFrame | Packed, column: str, is_routine: bool = False) -> None:
        """Records `message` with a sample of the `rows` that it concerns. Skipped rows are left out."""
        rows = rows.filter(pl.col(FAULT).is_null()) if rows.height and FAULT in rows.columns else rows
        if rows.height:
            self.warnings.append(routine_if(is_routine, f"{message} ({rows.height:,} in all): {sample(rows, column)}"))


def tally(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{reason} {count:,}" for reason, count in sorted(counts.items(), key=lambda item: -item[1]))


def row_name(row: Mapping[str, object]) -> str:
    """`row 7`, with its file if the table has several."""
    return f"row {row[ROW]}" + (f" of {row[FILE]}" if FILE in row else "")


def sample(rows: pl.DataFrame | Packed, column: str) -> str:
    """Formats the first few rows, each with its value in `column`, for use in a message."""
    place = [ROW, *{FILE} & {*rows.columns}]
    first = rows.select(*place, value=pl.col(column).cast(pl.String)).unique(place, keep="first", maintain_order=True)
    return ", ".join(
        f"{row_name(row)} ({'blank' if row['value'] is None else repr(row['value'][:60])})"
        for row in first.head(SAMPLE_ROWS).to_dicts()
    )
