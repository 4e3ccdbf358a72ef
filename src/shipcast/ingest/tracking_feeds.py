"""Reads tracking feeds, which have a row for each scan of a parcel."""

import polars as pl

from shipcast.ingest.reader.filters import IS_DELIVERY
from shipcast.ingest.reader.parse import time_columns, unreadable
from shipcast.ingest.reader.values import offset
from shipcast.tables.faults import FAULT, NOT_KEPT_BY_FILTER, is_usable, with_fault
from shipcast.tables.report import TableReport
from shipcast.tables.schema import Table

_LINE = ("order_id", "tracking_number", "carrier", "location", "sku", "promised_date")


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
    return [name for name in _LINE if name in table.dtypes]


def collapse_events(frame: pl.DataFrame, table: Table) -> pl.DataFrame:
    """Keeps each parcel's first delivery or, if it has none, one row without a delivery time.

    That row gets the first handover of any of the parcel's rows.
    """
    is_delivery = pl.col(IS_DELIVERY).fill_null(True)  # A file without the column of events has a row for each parcel.
    times = [name for name in ("delivered_at", unreadable("delivered_at")) if name in frame.columns]
    frame = frame.with_columns(pl.when(is_delivery).then(name) for name in times).with_row_index("at")
    ranked = frame.filter(is_usable()).sort(
        instant(frame, "delivered_at"), ~is_delivery, nulls_last=True, maintain_order=True
    )
    chosen = ranked.unique(_line(table), keep="first")["at"]
    is_identified = pl.any_horizontal(pl.col("order_id", "tracking_number").is_not_null())
    is_event = ~pl.col("at").is_in(chosen.implode()) & is_identified
    frame = with_first_handover(frame, _line(table), is_usable() & is_identified)
    shown = "order_id" if frame["order_id"].count() else "tracking_number"
    return with_fault(frame, is_event, "tracking_event", shown).drop("at")


def warn_of_events(frame: pl.DataFrame, table: Table, report: TableReport) -> None:
    """Warns where the rows look like scans that are taken for deliveries, or where a filter drops open parcels."""
    remedy = f"`filters: {{{table.name}: {{delivered: {{YOUR HEADER: Delivered}}}}}}`"
    usable = frame.filter(is_usable())
    delivered = usable.drop_nulls("delivered_at")
    report.warn(
        f"parcels have several delivery times. If the rows are tracking events, name the delivery with {remedy}",
        delivered.filter(pl.col("delivered_at").n_unique().over(_line(table)) > 1),
        "delivered_at",
    )
    if delivered.height == usable.height:
        is_left_out = pl.col(FAULT).struct.field("reason") == NOT_KEPT_BY_FILTER
        gone = frame.filter(is_left_out).join(usable, _line(table), "anti", nulls_equal=True).drop(FAULT)
        report.warn(
            "`keep` leaves no parcel in flight. If these are, the history looks more punctual than it was: "
            f"use {remedy} instead",
            gone,
            "order_id",
        )
