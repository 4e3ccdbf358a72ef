"""Moves the times of a table's rows to the destination's clock."""

from datetime import time

import polars as pl

from shipcast.countries import US, country_of_timezone
from shipcast.geography.abbreviations import is_certain, utc_offset
from shipcast.geography.places import fixed_offset_name
from shipcast.ingest.reader.values import abbreviation, offset, time_of
from shipcast.settings import Reading
from shipcast.tables.faults import FAULT, UNCLEAR_ZONE, fault
from shipcast.tables.packed import Packed
from shipcast.tables.report import TableReport
from shipcast.tables.schema import DESTINATION_TIMEZONE, ColumnSpec, Table

_SMALL_HOURS = 6
LAST_SECOND = time(23, 59, 59)


def localise(frame: Packed, table: Table, settings: Reading, report: TableReport) -> Packed:
    """Moves timestamps that carry a UTC offset to the destination's clock. The others are on it already."""
    for column in table.columns:
        if abbreviation(column.name) in frame.columns:
            frame = _read_abbreviations(frame, column, settings, report)
    names = [
        column.name
        for column in table.columns
        if offset(column.name) in frame.columns and frame[offset(column.name)].is_not_null().any()
    ]
    if not names:
        return frame
    zones = frame[DESTINATION_TIMEZONE]
    for name in names:
        if name == "promised_date":
            frame = _with_local_promises(frame, zones, settings.promise.timezone, report)
            continue
        unzoned = frame.filter(pl.col(offset(name)).is_not_null() & zones.is_null())
        report.warn(f"{name}: no time zone for the destination, so read as written; set `timezone`", unzoned, name)
        utc = frame.select(pl.col(name) - pl.duration(minutes=offset(name))).to_series()
        local = frame.select(pl.coalesce(_on_clocks(utc, zones), pl.col(name))).to_series()
        frame = frame.with_columns(local.alias(name))
        if name == "ordered_at":
            frame = frame.with_columns(_exact_clocks(local, utc, zones).alias(DESTINATION_TIMEZONE))
    return frame


def _read_abbreviations(frame: Packed, column: ColumnSpec, settings: Reading, report: TableReport) -> Packed:
    """Gives each abbreviation of a time zone the offset that it has at its row's two ends, or sets the row aside.

    Either end may have written the time: the seller's system, or the carrier at the door. A descriptive time that
    stays unclear is taken as blank.
    """
    name = column.name
    written = abbreviation(name)
    home = settings.country or country_of_timezone(settings.timezone) or US
    origin = pl.col("origin_country") if "origin_country" in frame.columns else pl.lit(None, pl.String)
    rows = frame.select(written, origin.fill_null(home).alias("origin"), "destination_country")
    cases = rows.drop_nulls(written).unique()
    readings = cases.with_columns(
        minutes=pl.Series([utc_offset(text, ends) for text, *ends in cases.rows()], dtype=pl.Int32),
        is_certain=pl.Series([is_certain(text, country) for text, _, country in cases.rows()], dtype=pl.Boolean),
    )
    rows = rows.join(readings, cases.columns, "left", nulls_equal=True, maintain_order="left")
    is_unclear = pl.col(written).is_not_null() & pl.col(name).is_not_null() & rows["minutes"].is_null()
    if column.descriptive:
        report.warn(f"{name}: its time zone is unclear, so taken as blank", frame.filter(is_unclear), written)
        frame = frame.with_columns(pl.when(~is_unclear).then(name))
    frame = frame.with_columns(
        pl.coalesce(FAULT, pl.when(is_unclear).then(fault(UNCLEAR_ZONE, name, pl.col(written)))),
        pl.when(pl.col(written).is_null()).then(offset(name)).otherwise(rows["minutes"]),
    )
    doubtful = readings.filter(~pl.col("is_certain")).select(written, "minutes").drop_nulls()
    for text, minutes in sorted(set(doubtful.rows())):
        report.warn(
            f"{name}: {text} has several meanings, and is read as {fixed_offset_name(minutes)}. "
            "Write an offset to be sure",
            frame.filter(pl.col(written) == text, rows["minutes"] == minutes, ~rows["is_certain"]),
            name,
        )
    return frame


def _with_local_promises(frame: Packed, zones: pl.Series, timezone: str | None, report: TableReport) -> Packed:
    """A promise that is given as an instant has its date in `timezone`, or else at the destination.

    Midnight stands for a plain date, unless it is in UTC among other times of the day. So does a day's last second
    on any clock but UTC's. A layout may say that its promises always end a day, on a clock that it does not name.
    """
    name = "promised_date"
    written, minutes = frame[time_of(name)], frame[offset(name)]
    is_midnight = written == written.dt.truncate("1d")
    if is_midnight.filter(minutes.is_not_null()).all():
        report.warn(f"{name}: midnight UTC, so taken as a plain date", frame.filter(minutes == 0), time_of(name))
        return frame
    is_instant = minutes.is_not_null() & (~is_midnight | (minutes == 0))
    if timezone is None:
        is_instant &= (written.dt.time() < LAST_SECOND) | (minutes == 0)
    zones = zones if timezone is None else pl.repeat(timezone, frame.height, eager=True)
    unzoned = frame.filter(is_instant & zones.is_null())
    report.warn(f"{name}: no time zone for the destination, so read as written; set `timezone`", unzoned, name)
    utc = pl.select(pl.when(is_instant).then(pl.lit(written) - pl.duration(minutes=pl.lit(minutes)))).to_series()
    local = _on_clocks(utc, zones)
    is_after_a_day = (local.dt.hour() < _SMALL_HOURS) & (local.dt.minute() == 59)
    if report.promises_end_a_day and timezone is None:
        days = pl.lit(local).dt.date() - pl.duration(days=pl.lit(is_after_a_day).cast(pl.Int64))
        return frame.with_columns(pl.coalesce(days, name).alias(name))
    report.warn(
        f"{name}: falls in the small hours at the destination, and may be the end of the day before on the seller's "
        "clock. If so, name that clock with `promise: {timezone: America/Los_Angeles}`",
        frame.filter(is_after_a_day),
        time_of(name),
    )
    return frame.with_columns(pl.coalesce(local.dt.date(), name).alias(name))


def _on_clocks(utc: pl.Series, zones: pl.Series) -> pl.Series:
    """Each UTC time on the clock of its zone; null where either is missing."""
    local = utc.clear(len(utc))
    for zone in zones.drop_nulls().unique():
        rows = (zones == zone).arg_true()
        aware = utc.gather(rows).dt.replace_time_zone("UTC")
        local.scatter(rows, aware.dt.convert_time_zone(zone).dt.replace_time_zone(None))
    return local


def _exact_clocks(local: pl.Series, utc: pl.Series, zones: pl.Series) -> pl.Series:
    """`zones`, with a fixed offset where the zone alone would lose the instant, as in `orders.on_destination_clock`."""
    repeated_hour = _on_clocks(utc.dt.offset_by("-1h"), zones) == local
    inexact = utc.is_not_null() & (zones.is_null() | repeated_hour | (local == local.dt.truncate("1d")))
    minutes = (local - utc).dt.total_minutes()
    names = {each: fixed_offset_name(each) for each in minutes.drop_nulls().unique()}
    fixed = minutes.replace_strict(names, default=None, return_dtype=pl.String)
    return fixed.zip_with(inexact.fill_null(False), zones)
