"""What reading and checking found."""

from dataclasses import dataclass, field

import polars as pl

from shipcast.data.schema import ROW

SAMPLE_ROWS = 5


@dataclass
class TableReport:
    """`rows` = `kept` + all that was `dropped`. Rows `hidden` by an as-of date are in neither."""

    source: str
    rows: int = 0
    kept: int = 0
    hidden: int = 0
    dropped: dict[str, int] = field(default_factory=dict)
    unreadable: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    missing_columns: list[str] = field(default_factory=list)
    missing_message: str | None = None

    @property
    def reasons(self) -> str:
        """Commonest first."""
        return ", ".join(f"{reason} {n:,}" for reason, n in sorted(self.dropped.items(), key=lambda item: -item[1]))

    def warn(self, message: str, rows: pl.DataFrame, column: str) -> None:
        """Record `message` with a sample of the `rows` it concerns, if there are any."""
        if rows.height:
            self.warnings.append(f"{message} ({rows.height:,} in all): {sample(rows, column)}")


def sample(rows: pl.DataFrame, column: str) -> str:
    """The first few row numbers, each with its value in `column`."""
    pairs = (
        rows.unique(ROW, keep="first", maintain_order=True)
        .head(SAMPLE_ROWS)
        .select(ROW, value=pl.col(column).cast(pl.String).str.head(60))
        .rows()
    )
    return ", ".join(f"row {row} ({'blank' if value is None else repr(value)})" for row, value in pairs)
