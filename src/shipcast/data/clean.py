"""Decides which rows cannot be used, and why."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Self

import polars as pl

from shipcast.data.labels import LABEL_COLUMNS, spread_labels
from shipcast.data.locate import localise, place, with_distance
from shipcast.data.reader.cells import SURPLUS
from shipcast.data.reader.parse import OTHER, Parsed, unreadable
from shipcast.data.reader.phrases import EXAMPLES
from shipcast.data.report import TableReport, sample
from shipcast.data.schema import ROW, Table
from shipcast.errors import ShipcastError
from shipcast.settings import Reading

MAX_DAYS_TO_DELIVERY = 1095
FAULT = "fault"
UNRECORDED = "order_time_not_recorded"
"""The reason for a row that has words, such as `Date Not Captured`, in place of its order time."""


@dataclass(frozen=True)
class Cleaned:
    """Every row of a table, with FAULT: null if it can be used, else its `reason`, `column` and `value`."""

    frame: pl.DataFrame
    report: TableReport

    @property
    def kept(self) -> pl.DataFrame:
        return self.frame.filter(pl.col(FAULT).is_null()).drop(FAULT)

    @property
    def losses(self) -> list[str]:
        """A sentence on the rows set aside for each reason."""
        return [
            f"{self.report.source}: {rows.height:,} of {self.report.rows:,} rows cannot be used ({reason}): "
            f"{sample(rows, 'value')}"
            for (reason,), rows in self.set_aside.group_by("reason", maintain_order=True)
        ]

    @property
    def warnings(self) -> list[str]:
        return [f"{self.report.source}: {warning}" for warning in self.report.warnings]

    def with_all_columns(self) -> Self:
        """Raises if the file lacks a column that it needs. Validation reports that instead."""
        if self.report.missing_message:
            raise ShipcastError(self.report.missing_message)
        return self

    @property
    def set_aside(self) -> pl.DataFrame:
        return self.frame.filter(pl.col(FAULT).is_not_null()).select(ROW, FAULT).unnest(FAULT)


def clean(parsed: Parsed, table: Table, settings: Reading, as_of: date | None = None) -> Cleaned:
    """With `as_of`, what happened from that day on is hidden first, so that it cannot decide what is kept."""
    report = parsed.report
    frame = localise(place(parsed.frame, table, settings.timezone, report), table, report)
    if as_of is not None:
        frame = hide_from(frame, as_of)
    if table.name == "shipments":
        frame = with_distance(frame)

    for column in table.columns:
        if (name := unreadable(column.name)) in frame.columns and (rows := frame.drop_nulls(name)).height:
            report.unreadable[column.name] = rows.height
            if column.descriptive:
                report.warn(
                    f"{column.name}: not a {column.kind.replace('whole', 'number')}, so taken as blank", rows, name
                )
            elif column.kind in EXAMPLES:
                report.warn(f"{column.name}: cannot be read; write it like {EXAMPLES[column.kind]!r}", rows, name)

    faults = (
        pl.when(broken).then(pl.struct(reason=pl.lit(reason), column=pl.lit(name), value=value.cast(pl.String)))
        for reason, name, value, broken in _rules(frame, table)
    )
    frame = frame.with_columns(pl.coalesce(faults).alias(FAULT))
    kept_columns = [ROW, *table.dtypes, *table.derived, FAULT]
    if table.name == "shipments" and settings.shipment_amounts == "label":
        frame = spread_labels(frame, ROW, pl.col(FAULT).is_null())
        kept_columns += LABEL_COLUMNS
    report.hidden = parsed.frame.height - frame.height
    return _counted(frame.select(kept_columns), table, report)


def combine(parts: Sequence[Cleaned], table: Table) -> Cleaned:
    """One table from those of several files."""
    if len(parts) == 1:
        return parts[0]
    report = TableReport.of_parts([part.report for part in parts])
    report.warnings += [loss for part in parts for loss in part.losses]
    return _counted(pl.concat(part.frame for part in parts), table, report)


def _counted(frame: pl.DataFrame, table: Table, report: TableReport) -> Cleaned:
    """Sets aside each row that repeats a key, and writes the counts into `report`."""
    if table.key:
        repeated = pl.col(FAULT).is_null() & ~pl.struct(*table.key, pl.col(FAULT).is_null()).is_first_distinct()
        conflict = pl.struct(reason=pl.lit("conflicting_key"), column=pl.lit(table.key[0]), value=table.key[0])
        frame = frame.with_columns(pl.when(repeated).then(conflict).otherwise(FAULT).alias(FAULT))
    cleaned = Cleaned(frame, report)
    report.rows = frame.height
    report.dropped = dict(cleaned.set_aside["reason"].value_counts().sort("reason").rows())
    report.kept = report.rows - sum(report.dropped.values())
    return cleaned


def describe_fault(row: int, fault: Mapping[str, str | None]) -> str:
    value = "" if fault["value"] is None else f" ({fault['value'][:60]!r})"
    return f"row {row}: {fault['reason']}{value}. Mend the row and send it again."


def hide_from(frame: pl.DataFrame, day: date | pl.Expr) -> pl.DataFrame:
    """A table as it stood when `day` began: no later orders or snapshots, and later deliveries still in flight."""
    for name in {"ordered_at", "date"}.intersection(frame.columns):
        frame = frame.filter((pl.col(name).cast(pl.Date) < day).fill_null(True))
    if "delivered_at" in frame.columns:
        frame = frame.with_columns(pl.when(pl.col("delivered_at").dt.date() < day).then("delivered_at"))
    return frame


def _rules(frame: pl.DataFrame, table: Table) -> Iterator[tuple[str, str, pl.Expr, pl.Expr]]:
    """(reason, column, value to show, test). A row is counted under the first rule that it breaks."""
    first = table.columns[0].name
    texts = [name for column in table.columns if (name := unreadable(column.name)) in frame.columns]
    if not table.repeats:
        yield "duplicate", first, pl.col(first), ~pl.struct(*table.dtypes, *texts, OTHER).is_first_distinct()
    yield "too_many_cells", first, pl.col(SURPLUS), pl.col(SURPLUS).is_not_null()

    if (noted := unreadable("ordered_at")) in texts:
        yield UNRECORDED, "ordered_at", pl.col(noted), pl.col(noted).str.contains(r"^\D*\pL\D*$")
    for column in table.columns:
        name, value = column.name, pl.col(column.name)
        if unreadable(name) in texts and not column.descriptive:
            yield f"unreadable_{name}", name, pl.col(unreadable(name)), pl.col(unreadable(name)).is_not_null()
        if column.must_be_filled:
            yield f"missing_{name}", name, value, value.is_null()
        if column.bounded:
            yield f"out_of_range_{name}", name, value, ~value.is_between(column.low, column.high)

    for name, event in (("delivered_at", "delivered"), ("promised_date", "promised")):
        if name in table.dtypes:
            days = (pl.col(name).cast(pl.Date) - pl.col("ordered_at").dt.date()).dt.total_days()
            yield f"{event}_before_order", name, pl.col(name), days < 0
            yield f"{event}_years_after_order", name, pl.col(name), days > MAX_DAYS_TO_DELIVERY
