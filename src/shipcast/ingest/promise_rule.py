"""Supplies the promised date of orders that have none, by the rule in the settings."""

from datetime import date, datetime, time, timedelta
from functools import lru_cache

import numpy as np
import polars as pl

from shipcast.calendars.holidays import holiday_dates
from shipcast.domain.notes import Note
from shipcast.geography.places import clock
from shipcast.ingest.reader.parse import unreadable
from shipcast.ingest.reader.sources import plain_name
from shipcast.settings import Promise, Reading
from shipcast.settings.values import LEAD_TIME
from shipcast.tables.packed import Packed
from shipcast.tables.report import TableReport
from shipcast.tables.schema import DESTINATION_TIMEZONE, UNLISTED_METHOD


def lead_time(method: str | None, promise: Promise) -> str | None:
    """The lead time of a shipping method, such as `5 business days`, or None if the rule gives it none."""
    return _own_lead_time(method, promise) or promise.default


def is_unlisted(method: str | None, promise: Promise) -> bool:
    """Whether an order names a shipping method that has no lead time of its own."""
    return bool(method) and _own_lead_time(method, promise) is None


def unlisted_method_note(method: str) -> Note:
    return Note(
        "unlisted_method",
        f"the shipping method {method!r} is not under `promise.by_method`, so the order has the default promise",
    )


def _own_lead_time(method: str | None, promise: Promise) -> str | None:
    return {plain_name(name): each for name, each in promise.by_method.items()}.get(plain_name(method or ""))


def counts_from(ordered_at: datetime, timezone: str | None, promise: Promise) -> date:
    """The day from which the lead time counts: the order's own or, from the cut-off on, the next.

    `ordered_at` is on the clock `timezone`. Midnight stands for a date without a time, which misses no cut-off.
    """
    if promise.cutoff_time is None or ordered_at.time() == time():
        return ordered_at.date()
    day = ordered_at.date()
    if promise.timezone and timezone:
        ordered_at = ordered_at.replace(tzinfo=clock(timezone)).astimezone(clock(promise.timezone))
    is_late = ordered_at.time() >= time.fromisoformat(promise.cutoff_time)
    return max(ordered_at.date() + timedelta(is_late), day)


def _counting_days(frame: Packed, promise: Promise) -> pl.Series:
    """`counts_from` for each row."""
    days = frame["ordered_at"].dt.date()
    if promise.cutoff_time is None:
        return days
    # A cut-off falls on a whole minute, so all the orders of one minute count from one day.
    minute = pl.col("ordered_at").dt.truncate("1m")
    minute = pl.when(minute == pl.col("ordered_at")).then(minute).otherwise(minute + pl.duration(seconds=1))
    times = frame.select(minute.alias("ordered_at"), DESTINATION_TIMEZONE)
    distinct = times.drop_nulls("ordered_at").unique()
    found = pl.Series("day", [counts_from(moment, zone, promise) for moment, zone in distinct.rows()], pl.Date)
    return times.join(distinct.hstack([found]), times.columns, "left", nulls_equal=True, maintain_order="left")["day"]


def promised_date(ordered_on: date, lead: str, holidays: tuple[date | str, ...]) -> date:
    """Business days are Monday to Friday, less `holidays`. The first is the one after the day of the order."""
    count, kind = LEAD_TIME.findall(lead)[0]
    day, days = np.datetime64(ordered_on, "D"), int(count)
    if kind.lower() != "calendar":
        promised = np.busday_offset(day, days, "backward" if days else "forward", busdaycal=_calendar(holidays))
        days = int((promised - day).astype(int))
    return ordered_on + min(timedelta(days=days), date.max - ordered_on)


@lru_cache(maxsize=8)
def _calendar(holidays: tuple[date | str, ...]) -> np.busdaycalendar:
    return np.busdaycalendar(holidays=holiday_dates(holidays))


def with_promises(frame: Packed, settings: Reading, report: TableReport) -> Packed:
    """Fills each blank `promised_date`. A line without a shipping method has that of its order."""
    promise = settings.promise
    is_blank = pl.col("promised_date").is_null() & pl.col("ordered_at").is_not_null()
    if unreadable("promised_date") in frame.columns:
        is_blank &= pl.col(unreadable("promised_date")).is_null()
    if not promise.has_rule or frame.filter(is_blank).is_empty():
        return frame

    def of_order(name: str) -> pl.Expr:
        first = pl.col(name).first(ignore_nulls=True).over("order_id")
        return pl.coalesce(name, pl.when(pl.col("order_id").is_not_null()).then(first))

    frame = frame.with_columns(of_order("shipping_method"), ordered_on=_counting_days(frame, promise))
    frame = frame.with_columns(pl.when(is_blank).then(of_order("promised_date")).otherwise("promised_date"))
    blank = frame.filter(is_blank)
    if frame["promised_date"].count():
        report.warn("promised_date: blank, so it follows the setting `promise`", blank, "order_id")
    unlisted = [each for each in blank["shipping_method"].unique() if is_unlisted(each, promise)]
    has_unlisted = pl.col("shipping_method").is_in(unlisted)
    frame = frame.with_columns(pl.when(is_blank & has_unlisted).then("shipping_method").alias(UNLISTED_METHOD))
    if promise.by_method and promise.default:
        others = blank.filter(has_unlisted.fill_null(True))
        report.warn(f"shipping_method: not under `by_method`, so given {promise.default}", others, "shipping_method")

    cases = blank.select("ordered_on", "shipping_method").unique()
    leads = ((day, lead_time(method, promise)) for day, method in cases.rows())
    dates = pl.Series([lead and promised_date(day, lead, settings.holidays) for day, lead in leads], dtype=pl.Date)
    frame = frame.look_up(cases.with_columns(by_rule=dates), cases.columns)
    return frame.with_columns(promised_date=pl.when(is_blank).then("by_rule").otherwise("promised_date"))
