"""Parses dates and times in the formats that exports commonly use."""

from datetime import datetime

import polars as pl

from shipcast.tables.packed import Packed

_DATE_AND_TIME = (
    r"(?i)^(?<day>.+?)(?:(?:T|,?\s+)(?<hour>\d{1,2}):(?<minute>\d\d)(?::(?<second>\d\d(?:[.,]\d+)?))?"
    r"\s*(?:(?<am_pm>[ap])(?:\.?m\.|\.?m\b|\b))?"
    r"\s*(?:(?<offset>Z|UTC|GMT|(?:UTC|GMT)?[+-]\d\d(?::?\d\d)?)|(?<abbreviation>[a-z]{3,4}))?)?$"
)
_NUMERIC_DATE = r"^(?<first>\d{1,2})[-/. ]+(?<second>\d{1,2})[-/. ]+(?<year>\d{4}|\d\d)\.?$"
_COMPACT_TIME = r"^(20\d{6})T?(\d\d)(\d\d)(\d\d)"
_EPOCH_SECONDS = (1e9, 2e9)
"""A count of seconds since 1970 is taken as one from 2001 to 2033. No date that begins with its year is among them."""
_WEEKDAY = r"(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+"
# Pairs of (pattern, format) for dates whose separators have been replaced by single spaces. A format is tried only on
# text that matches its pattern, because the formats alone accept too much.
_DATE_FORMATS = (
    (r"^\d{4} \d\d? \d\d?$", "%Y %m %d"),
    (r"^\d{8}$", "%Y%m%d"),
    (r"^\d\d? \pL+ \d{4}$", "%d %B %Y"),
    (r"^\d\d? \pL+ \d\d$", "%d %B %y"),
    (r"^\pL+ \d\d? \d{4}$", "%B %d %Y"),
)
_SERIAL_DAY_ZERO = {False: datetime(1899, 12, 30), True: datetime(1904, 1, 1)}


def date_orders(text: pl.Series) -> tuple[set[str], str | None]:
    """Finds the evidence in `text` on whether the day or the month comes first.

    Returns the orders (`day-first`, `month-first`) that some value requires, and an example of an ambiguous value, or
    None if there is none.
    """
    values = text.filter(text.str.contains(r"^(\pL+\W+)?\d\d?\D")).unique(maintain_order=True)
    day = values.str.extract_groups(_DATE_AND_TIME).struct.field("day").str.replace(_WEEKDAY, "")
    parts = day.str.extract_groups(_NUMERIC_DATE).struct
    first, second = parts.field("first").cast(pl.Int32), parts.field("second").cast(pl.Int32)
    requires = {"day-first": (first > 12) & (second <= 12), "month-first": (second > 12) & (first <= 12)}
    ambiguous = values.filter((first <= 12) & (second <= 12) & (first != second))
    return {order for order, rows in requires.items() if rows.any()}, (ambiguous[0] if len(ambiguous) else None)


def parse_times(text: pl.Series, order: str, counts_from_1904: bool = False) -> pl.DataFrame:
    """Parses dates with optional times. `order` is `day-first` or `month-first`.

    The result has the columns `clock`, the time as written (null if unreadable), `offset`, its UTC offset in minutes
    east, and `abbreviation`, such as `CST`, whose meaning depends on the place. The last two are null if not given.
    """
    for iso_format in ("%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S", "%Y-%m-%d"):
        if text.str.contains(r"^\d{4}-").all():
            clock = text.str.to_datetime(iso_format, strict=False, time_unit="us")
            if clock.null_count() == text.null_count():
                return pl.DataFrame({"clock": clock}).with_columns(
                    offset=pl.lit(None, pl.Int32), abbreviation=pl.lit(None, pl.String)
                )
    batches = Packed.over(text.to_frame()).batches()
    return pl.concat(_parse_any_format(batch.to_series(), order, counts_from_1904) for batch in batches)


def _parse_any_format(text: pl.Series, order: str, counts_from_1904: bool) -> pl.DataFrame:
    parts = text.str.replace(_COMPACT_TIME, "$1 $2:$3:$4").str.extract_groups(_DATE_AND_TIME).struct.unnest()
    hour, minute = pl.col("hour").cast(pl.Int64, strict=False), pl.col("minute").cast(pl.Int64, strict=False)
    am_pm = pl.col("am_pm").str.to_lowercase()
    hour = pl.when(am_pm.is_null()).then(hour).when(hour <= 12).then(hour % 12 + (am_pm == "p") * 12).otherwise(99)
    second = pl.col("second").str.replace(",", ".").cast(pl.Float64, strict=False).fill_null(0)
    valid = pl.when(pl.col("hour").is_null()).then(0).when((hour < 24) & (minute < 60) & (second < 61))
    seconds = valid.then(hour * 3600 + minute * 60 + second)
    clock_time = _date(order).cast(pl.Datetime("us")) + pl.duration(microseconds=(seconds * 1e6).round().cast(pl.Int64))
    return parts.with_columns(epoch=_epoch_time()).select(
        clock=pl.coalesce(clock_time, _serial_time(counts_from_1904), "epoch"),
        offset=pl.when(pl.col("epoch").is_null()).then(_offset_minutes()).otherwise(0),
        abbreviation=pl.col("abbreviation").str.to_uppercase(),
    )


def offsets_in(clock: pl.Series, zone: str) -> pl.Series:
    """The UTC offset, in minutes east, of each time on the clock of `zone`.

    A time in an hour that repeats or is skipped has the offset from before the change, as it has in Python.
    """

    def minutes(times: pl.Series) -> pl.Series:
        aware = times.dt.replace_time_zone(zone, ambiguous="earliest", non_existent="null")
        return (aware.dt.base_utc_offset() + aware.dt.dst_offset()).dt.total_minutes().cast(pl.Int32)

    return minutes(clock).fill_null(minutes(clock.dt.offset_by("-1d")))


def _date(order: str) -> pl.Expr:
    """Parses the column `day` with the first date format that fits."""
    spaced = (
        pl.col("day")
        .str.replace(_WEEKDAY, "")
        .str.replace(r"(\d)(st|nd|rd|th)\b", "$1")
        .str.replace(r"(?i)\bsept\b", "Sep")
        .str.replace_all(r"[-/.,\s]+", " ")
        .str.strip_chars()
    )
    numeric = "%d %m" if order == "day-first" else "%m %d"
    formats = (*_DATE_FORMATS, (r"^\d\d? \d\d? \d{4}$", f"{numeric} %Y"), (r"^\d\d? \d\d? \d\d$", f"{numeric} %y"))
    return pl.coalesce(
        pl.when(spaced.str.contains(pattern)).then(spaced).str.to_date(date_format, strict=False)
        for pattern, date_format in formats
    )


def _serial_time(counts_from_1904: bool) -> pl.Expr:
    """Parses the column `day` as a spreadsheet's serial date, a count of days. Only 1954 to 2064 is accepted."""
    days = pl.col("day").str.replace(",", ".").cast(pl.Float64, strict=False)
    seconds = (pl.when(days.is_between(20_000, 60_000)).then(days) * 86_400).round().cast(pl.Int64)
    return pl.lit(_SERIAL_DAY_ZERO[counts_from_1904]) + pl.duration(seconds=seconds)


def _epoch_time() -> pl.Expr:
    """Parses the column `day` as seconds, milliseconds, microseconds or nanoseconds since 1970, in UTC."""
    count = pl.when(pl.col("hour").is_null()).then(pl.col("day").str.replace(",", ".").cast(pl.Float64, strict=False))
    seconds = pl.coalesce(
        pl.when((count / per).is_between(*_EPOCH_SECONDS)).then(count / per) for per in (1, 1e3, 1e6, 1e9)
    )
    is_whole = ~pl.col("day").str.contains(r"(?i)^\d[.,]?\d{0,7}e")  # A spreadsheet shows 1.79E+12, and saves no more.
    return pl.when(is_whole).then(
        (seconds * 1e3).round().cast(pl.Int64).cast(pl.Datetime("ms")).dt.cast_time_unit("us")
    )


def _offset_minutes() -> pl.Expr:
    """Converts the column `offset`, such as `+05:30` or `UTC`, to minutes east of UTC."""
    written = pl.col("offset")
    digits = written.str.replace_all(r"\D", "").str.pad_end(4, "0").cast(pl.Int32, strict=False)
    return (digits // 100 * 60 + digits % 100) * pl.when(written.str.contains("-", literal=True)).then(-1).otherwise(1)
