"""Reads tracking feeds, which have a row for each scan of a parcel."""

import polars as pl

from shipcast.ingest.reader.filters import IS_DELIVERY
from shipcast.ingest.reader.parse import time_columns, unreadable
from shipcast.ingest.reader.scans import EVENT, STATUS
from shipcast.ingest.reader.values import offset
from shipcast.ingest.tracking_numbers import TRACKING
from shipcast.tables.faults import ENDINGS, FAULT, NOT_KEPT_BY_FILTER, is_usable, with_fault
from shipcast.tables.packed import Packed
from shipcast.tables.report import TableReport
from shipcast.tables.schema import FILE, ROW, Table

_LINE = ("order_id", TRACKING, "carrier", "location", "sku", "promised_date")
SCAN_COLUMNS = (*time_columns("shipped_at"), *time_columns("delivered_at"))
_OF_AN_EVENT = (ROW, FILE, FAULT, EVENT, STATUS, IS_DELIVERY, "tracking_number", *SCAN_COLUMNS)


def instant(frame: pl.DataFrame, name: str) -> pl.Expr:
    """The time `name` in a form that can be compared between rows with different UTC offsets."""
    minutes = pl.col(offset(name)).fill_null(0) if offset(name) in frame.columns else pl.lit(0)
    return pl.col(name) - pl.duration(minutes=minutes)


def with_first_handover(frame: pl.DataFrame, parcel: list[str], is_shared: pl.Expr) -> pl.DataFrame:
    """Gives each row that `is_shared` the earliest `shipped_at` among such rows of its `parcel`."""
    if not frame["shipped_at"].count():
        return frame
    names = [name for name in time_columns("shipped_at") if name in frame.columns]
    known = frame.filter(is_shared).drop_nulls("shipped_at").sort(instant(frame, "shipped_at"), maintain_order=True)
    first = known.unique(parcel, keep="first").select(*parcel, pl.col(names).name.prefix("first "))
    joined = frame.join(first, parcel, "left", nulls_equal=True, maintain_order="left")
    has_first = is_shared & pl.col("first shipped_at").is_not_null()
    handover = (pl.when(has_first).then(f"first {name}").otherwise(name).alias(name) for name in names)
    return joined.with_columns(handover).select(frame.columns)


def _line(table: Table) -> list[str]:
    return [name for name in _LINE if name in (*table.dtypes, TRACKING)]


def collapse_events(rows: Packed, table: Table, report: TableReport) -> Packed:
    """Keeps one row of each parcel: its first delivery or return, or else its loss, or else one without a time.

    That row gets the first handover of any of the parcel's rows.
    """
    frame = rows.only(*_OF_AN_EVENT, *_line(table)).unpack()
    event = pl.col(EVENT).fill_null("")
    is_delivery = pl.col(IS_DELIVERY).fill_null(True)  # A file without the column of events has a row for each parcel.
    frame = _with_first_scans(frame, _line(table), ~is_delivery & ~event.is_in(["label", *ENDINGS]), report)
    times = [name for name in ("delivered_at", unreadable("delivered_at")) if name in frame.columns]
    frame = frame.with_columns(pl.when(is_delivery | event.is_in(ENDINGS)).then(name) for name in times)
    frame = frame.with_row_index("at")
    has_time = pl.col("delivered_at").is_not_null()
    # A lost parcel may turn up, and a return that has no time is taken to come before any delivery.
    stage = pl.when(event == "lost").then(2).when(has_time).then(1).when(event == "returned").then(0).otherwise(3)
    ranked = frame.filter(is_usable()).sort(
        stage, instant(frame, "delivered_at"), event != "returned", ~is_delivery, nulls_last=True, maintain_order=True
    )
    chosen = ranked.unique(_line(table), keep="first")["at"]
    is_identified = pl.any_horizontal(pl.col("order_id", "tracking_number").is_not_null())
    is_event = ~pl.col("at").is_in(chosen.implode()) & is_identified
    frame = with_first_handover(frame, _line(table), is_usable() & is_identified)
    shown = "order_id" if frame["order_id"].count() else "tracking_number"
    changed = with_fault(frame, is_event, "tracking_event", shown).drop("at", *_line(table))
    return rows.updated(Packed.of(changed, rows.compresses))


def _with_first_scans(frame: pl.DataFrame, parcel: list[str], is_scan: pl.Expr, report: TableReport) -> pl.DataFrame:
    """Takes each parcel's first scan for its handover, unless the feed gives that itself.

    A file with one row for each parcel has only their latest scans, which do not tell it.
    """
    usable = frame.with_row_index("at").filter(is_usable())
    if usable.select(pl.struct(*parcel, STATUS).n_unique() == pl.struct(parcel).n_unique()).item():
        return frame
    scans = usable.filter(is_scan, pl.col("delivered_at").is_not_null())
    scans = scans.join(usable.drop_nulls("shipped_at"), parcel, "anti", nulls_equal=True, maintain_order="left")
    first = scans.sort(instant(frame, "delivered_at"), maintain_order=True).unique(
        parcel, keep="first", maintain_order=True
    )
    report.warn(
        "shipped_at: taken from a first event that is not known to be a carrier's scan. If it only says that a label "
        "was made, name it under `label` in `filters`",
        first.filter(pl.col(EVENT).is_null()),
        STATUS,
    )
    is_first = pl.int_range(pl.len()).is_in(first["at"].cast(pl.Int64).implode())
    return frame.with_columns(
        pl.when(is_first).then(scan).otherwise(handover if handover in frame.columns else None).alias(handover)
        for scan, handover in zip(time_columns("delivered_at"), time_columns("shipped_at"), strict=True)
        if scan in frame.columns
    )


def warn_of_events(frame: Packed, table: Table, report: TableReport) -> None:
    """Warns where the rows look like scans that are taken for deliveries, or where a filter drops open parcels."""
    remedy = f"`filters: {{{table.name}: {{delivered: {{YOUR HEADER: Delivered}}}}}}`"
    usable = frame.filter(is_usable())
    delivered = usable.filter(pl.col("delivered_at").is_not_null())
    repeated = delivered.filter(delivered.may_repeat(*_line(table)))
    report.warn(
        f"parcels have several delivery times. If the rows are tracking events, name the delivery with {remedy}",
        repeated.filter(pl.col("delivered_at").n_unique().over(_line(table)) > 1),
        "delivered_at",
    )
    if delivered.height == usable.height:
        is_left_out = pl.col(FAULT).struct.field("reason") == NOT_KEPT_BY_FILTER
        if (left_out := frame.filter(is_left_out).only(ROW, FILE, *_line(table)).unpack()).is_empty():
            return
        gone = left_out.join(usable.select(_line(table)), _line(table), "anti", nulls_equal=True, maintain_order="left")
        report.warn(
            "`keep` leaves no parcel in flight. If these are, the history looks more punctual than it was: "
            f"use {remedy} instead",
            gone,
            "order_id",
        )
