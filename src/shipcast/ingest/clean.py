"""Decides which rows cannot be used, and why."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Self

import polars as pl

from shipcast.calendars.holidays import incomplete_lists, read_holidays
from shipcast.errors import ShipcastError
from shipcast.ingest.local_times import localise
from shipcast.ingest.locate import place, with_distance
from shipcast.ingest.promise_rule import with_promises
from shipcast.ingest.reader.parse import Parsed, unreadable
from shipcast.ingest.reader.scans import EVENT
from shipcast.ingest.row_rules import with_broken_rules
from shipcast.settings import Reading
from shipcast.tables.dated import require_no_overlap
from shipcast.tables.faults import (
    ENDINGS,
    FAULT,
    SKIPS,
    is_routine,
    is_skipped,
    is_usable,
    remedy,
    with_fault,
)
from shipcast.tables.labels import LABEL_COLUMNS, spread_labels
from shipcast.tables.packed import Frame, Packed
from shipcast.tables.phrases import EXAMPLES
from shipcast.tables.remarks import of_source, routine_if
from shipcast.tables.report import TableReport, sample
from shipcast.tables.schema import FILE, ROW, SCANS, Table


@dataclass(frozen=True)
class Cleaned:
    """Every row of a table, with its FAULT. `given` are the columns that the source had, if that is known."""

    rows: Packed
    report: TableReport
    given: frozenset[str] = frozenset()

    @property
    def frame(self) -> pl.DataFrame:
        """All the rows, unpacked."""
        return self.rows.unpack()

    @cached_property
    def usable(self) -> Packed:
        return self.rows.filter(is_usable()).drop(FAULT)

    @property
    def kept(self) -> pl.DataFrame:
        """The usable rows, unpacked."""
        return self.usable.unpack()

    @property
    def counting(self) -> "Cleaned":
        """Without the rows that are skipped."""
        return Cleaned(self.rows.filter(~is_skipped()), self.report)

    @property
    def losses(self) -> list[str]:
        """A sentence on the rows that are not kept, for each reason."""
        return [
            routine_if(
                is_routine(reason),
                f"{self.report.source}: {rows.height:,} of {self.report.rows:,} rows "
                f"{'are skipped' if reason in SKIPS else 'cannot be used'} ({reason}): {sample(rows, 'value')}. "
                + remedy(reason),
            )
            for (reason,), rows in self.set_aside.group_by("reason", maintain_order=True)
        ]

    @property
    def warnings(self) -> list[str]:
        return [of_source(self.report.source, warning) for warning in self.report.warnings]

    def with_all_columns(self) -> Self:
        """Raises if the file lacks a column that it needs. Validation reports that instead."""
        if self.report.missing_message:
            raise ShipcastError(self.report.missing_message)
        return self

    @property
    def set_aside(self) -> pl.DataFrame:
        """The rows that are not kept, skipped ones included."""
        return self.rows.only(ROW, FAULT, FILE).filter(~is_usable()).unpack().unnest(FAULT)


def clean(parsed: Parsed, table: Table, settings: Reading, as_of: date | None = None) -> Cleaned:
    """With `as_of`, what happened from that day on is hidden first, so that it cannot decide what is kept."""
    frame, report = parsed.frame, parsed.report
    if table.name != "deliveries":  # Their places and times are completed in the shipments that they join.
        frame = localise(place(frame, table, settings, report), table, settings, report)
    if EVENT in frame.columns and table.has_orders:
        frame = _without_undelivered(frame, as_of)
    if as_of is not None:
        frame = hide_from(frame, as_of)
    if table.needs_promise:
        frame = with_promises(frame, settings, report)
    elif table.has_orders:  # The date is yet to be found, and the order's own day stands in for it.
        frame = frame.with_columns(promised_date=pl.col("ordered_at").dt.date().max().over("order_id"))
    if table.name == "shipments":
        frame = with_distance(frame)
    if table.name == "products":
        frame = frame.with_columns(pl.coalesce("weight_kg", pl.when(~pl.col("ships")).then(0.0)))
    _warn_of_cells(frame, table, report)

    may_repeat = not table.key or frame.may_repeat(*table.key).any()
    frame = with_broken_rules(frame, table, may_repeat)
    if "from_date" in table.key:
        require_no_overlap(frame.filter(is_usable()).unpack(), table, report.source)
    if table.key and may_repeat:
        frame = with_fault(
            frame, ~pl.struct(*table.key, is_usable()).is_first_distinct(), "conflicting_key", table.key[0]
        )
    if table.whole_by:
        is_lost = ~is_usable() & ~is_skipped()
        frame = with_fault(frame, is_lost.any().over(table.whole_by), "incomplete", table.whole_by)
    if table.has_orders and "shipped_at" in table.dtypes:
        frame = _without_impossible_handovers(frame, report)
    columns = [ROW, *{FILE} & {*frame.columns}, *table.dtypes, *table.derived, FAULT]
    if table.name == "shipments" and settings.shipment_amounts == "label":
        frame = spread_labels(frame.with_row_index("line"), "line")
        columns += LABEL_COLUMNS

    cleaned = Cleaned(frame.only(*columns), report, parsed.columns)
    report.hidden, report.rows = parsed.frame.height - frame.height, frame.height
    report.dropped = dict(cleaned.set_aside["reason"].value_counts().sort("reason").rows())
    report.kept = report.rows - sum(report.dropped.values())
    return cleaned


def _without_undelivered(frame: Packed, as_of: date | None) -> Packed:
    """Skips the parcels that were returned or lost. Their `delivered_at` is when that happened, if it is known."""
    is_known = (pl.col("delivered_at").dt.date() < (as_of or date.max)).fill_null(True)
    for ending in ENDINGS:
        frame = with_fault(frame, is_known & (pl.col(EVENT) == ending), ending, "order_id")
    return frame


def _warn_of_cells(frame: Packed, table: Table, report: TableReport) -> None:
    for column in table.columns:
        for cell in frame[column.name].drop_nulls().unique() if column.kind == "holidays" else ():
            report.warnings += incomplete_lists(read_holidays(cell) or ())
        name = unreadable(column.name)
        if name in frame.columns and (rows := frame.filter(pl.col(name).is_not_null(), is_usable())).height:
            report.unreadable[column.name] = rows.height
            if column.descriptive:
                taken = "unknown" if column.kind == "country" else "blank"
                kind = {"whole": "number", "text": "whole id"}.get(column.kind, column.kind)
                report.warn(f"{column.name}: not a {kind}, so taken as {taken}", rows, name)
            elif column.kind in EXAMPLES:
                report.warn(f"{column.name}: cannot be read; write it like {EXAMPLES[column.kind]!r}", rows, name)


def _without_impossible_handovers(frame: Packed, report: TableReport) -> Packed:
    for fault_found, is_impossible in (
        ("before the order", _is_before("shipped_at", "ordered_at")),
        ("after the delivery", _is_before("delivered_at", "shipped_at")),
    ):
        if (impossible := frame.filter(is_impossible)).height:
            report.warn(f"shipped_at: {fault_found}, so taken as unknown", impossible, "shipped_at")
            frame = frame.with_columns(pl.when(~is_impossible).then("shipped_at"))
    return frame


def _is_before(name: str, other: str) -> pl.Expr:
    """Midnight stands for a date without a time, which is before no time of that day."""
    time, day = pl.col(name), pl.col(name).dt.truncate("1d")
    is_before = pl.when(time == day).then(day < pl.col(other).dt.truncate("1d")).otherwise(time < pl.col(other))
    return is_before.fill_null(False)


def hide_from(frame: Frame, day: date | pl.Expr) -> Frame:
    """A table as it stood when `day` began: no later orders or snapshots, and no later handovers or deliveries."""
    for name in {"ordered_at", "date"}.intersection(frame.columns):
        frame = frame.filter((pl.col(name).cast(pl.Date) < day).fill_null(True))
    scans = (name for name in SCANS if name in frame.columns)
    return frame.with_columns(pl.when(pl.col(name).dt.date() < day).then(name) for name in scans)
