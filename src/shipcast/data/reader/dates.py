"""Dates and times in their usual spellings."""

from datetime import datetime

import polars as pl

_CLOCK = (
    r"(?i)^(?<day>.+?)(?:(?:T|,?\s+)(?<hour>\d{1,2}):(?<minute>\d\d)(?::(?<second>\d\d(?:[.,]\d+)?))?"
    r"\s*(?<half>[ap])?(?:\.?m\.?)?\s*(?<offset>Z|UTC|GMT|[ECMP][SD]T|[+-]\d\d(?::?\d\d)?)?)?$"
)
_NUMERIC = r"^(?<first>\d{1,2})[-/. ]+(?<second>\d{1,2})[-/. ]+(?<year>\d{4}|\d\d)\.?$"
_WEEKDAY = r"(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+"
# (shape, format) after separators have become single spaces. The shape keeps a format from reading too generously.
_SPELLINGS = (
    (r"^\d{4} \d\d? \d\d?$", "%Y %m %d"),
    (r"^\d{8}$", "%Y%m%d"),
    (r"^\d\d? \pL+ \d{4}$", "%d %B %Y"),
    (r"^\d\d? \pL+ \d\d$", "%d %B %y"),
    (r"^\pL+ \d\d? \d{4}$", "%B %d %Y"),
)
_US_ZONES = {
    f"{zone}{season}T": f"-0{hours - (season == 'D')}" for hours, zone in enumerate("ECMP", start=5) for season in "SD"
}
_SERIAL_DAY_ZERO = datetime(1899, 12, 30)


def date_orders(text: pl.Series) -> tuple[set[str], str | None]:
    """The orders (`day-first`, `month-first`) that values of `text` prove, and a value that could be either."""
    values = text.filter(text.str.contains(r"^(\pL+\W+)?\d\d?\D")).unique(maintain_order=True)
    day = values.str.extract_groups(_CLOCK).struct.field("day").str.replace(_WEEKDAY, "")
    parts = day.str.extract_groups(_NUMERIC).struct
    first, second = parts.field("first").cast(pl.Int32), parts.field("second").cast(pl.Int32)
    proofs = {"day-first": (first > 12) & (second <= 12), "month-first": (second > 12) & (first <= 12)}
    doubtful = values.filter((first <= 12) & (second <= 12) & (first != second))
    return {order for order, proof in proofs.items() if proof.any()}, (doubtful[0] if len(doubtful) else None)


def parse_times(text: pl.Series, order: str) -> pl.DataFrame:
    """`clock`, the time as written (null if unreadable), and `offset`, its minutes east of UTC if it names any."""
    for plain in ("%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S", "%Y-%m-%d"):
        if text.str.contains(r"^\d{4}-").all():
            clock = text.str.to_datetime(plain, strict=False, time_unit="us")
            if clock.null_count() == text.null_count():
                return pl.DataFrame({"clock": clock}).with_columns(offset=pl.lit(None, pl.Int32))

    parts = text.str.extract_groups(_CLOCK).struct.unnest()
    hour, minute = pl.col("hour").cast(pl.Int64, strict=False), pl.col("minute").cast(pl.Int64, strict=False)
    half = pl.col("half").str.to_lowercase()
    hour = pl.when(half.is_null()).then(hour).when(hour <= 12).then(hour % 12 + (half == "p") * 12).otherwise(99)
    second = pl.col("second").str.replace(",", ".").cast(pl.Float64, strict=False).fill_null(0)
    valid = pl.when(pl.col("hour").is_null()).then(0).when((hour < 24) & (minute < 60) & (second < 61))
    seconds = valid.then(hour * 3600 + minute * 60 + second)
    clock_time = _day(order).cast(pl.Datetime("us")) + pl.duration(microseconds=(seconds * 1e6).round().cast(pl.Int64))
    return parts.select(clock=pl.coalesce(clock_time, _serial()), offset=_offset())


def _day(order: str) -> pl.Expr:
    spaced = (
        pl.col("day")
        .str.replace(_WEEKDAY, "")
        .str.replace(r"(\d)(st|nd|rd|th)\b", "$1")
        .str.replace(r"(?i)\bsept\b", "Sep")
        .str.replace_all(r"[-/.,\s]+", " ")
        .str.strip_chars()
    )
    numeric = "%d %m" if order == "day-first" else "%m %d"
    spellings = (*_SPELLINGS, (r"^\d\d? \d\d? \d{4}$", f"{numeric} %Y"), (r"^\d\d? \d\d? \d\d$", f"{numeric} %y"))
    return pl.coalesce(
        pl.when(spaced.str.contains(shape)).then(spaced).str.to_date(spelling, strict=False)
        for shape, spelling in spellings
    )


def _serial() -> pl.Expr:
    """A spreadsheet's count of days, from 1954 to 2064."""
    days = pl.col("day").str.replace(",", ".").cast(pl.Float64, strict=False)
    seconds = (pl.when(days.is_between(20_000, 60_000)).then(days) * 86_400).round().cast(pl.Int64)
    return pl.lit(_SERIAL_DAY_ZERO) + pl.duration(seconds=seconds)


def _offset() -> pl.Expr:
    written = pl.col("offset").str.to_uppercase().replace(_US_ZONES)
    digits = written.str.replace_all(r"\D", "").str.pad_end(4, "0").cast(pl.Int32, strict=False)
    return (digits // 100 * 60 + digits % 100) * pl.when(written.str.starts_with("-")).then(-1).otherwise(1)
