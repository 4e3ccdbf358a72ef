"""A column's cells become values of its kind."""

from collections.abc import Callable
from typing import get_args

import polars as pl

from shipcast.calendars.holidays import NO_HOLIDAYS, read_holidays
from shipcast.countries import country_code
from shipcast.enums import Billing
from shipcast.errors import ShipcastError
from shipcast.geography.abbreviations import utc_offset
from shipcast.short_texts import minute_of_day, three_sides
from shipcast.tables import phrases, zone_names
from shipcast.tables.dates import offsets_in, parse_times
from shipcast.tables.numbers import parse_numbers
from shipcast.tables.schema import DTYPES, NO_SERVICE, ColumnSpec

DASHES = r"^\p{Pd}+$"
_NO_DATE = (
    r"(?i)^(in.transit|in.flight|pending|0|not (yet )?delivered|(0000-00-00|9999-12-31|0?[01]/0?[01]/1900)( .*)?)$"
)
_ERROR = r"^#(REF!|VALUE!|DIV/0!|NAME\?|NUM!|NULL!|N/A|SPILL!|CALC!)$"
"""What a spreadsheet shows for a formula that failed."""
_ROUNDED_ID = r"^\d([.,]\d+)?E\+\d\d$"
"""A long number whose last digits a spreadsheet has lost, so that many ids look the same."""
_MARKED_AS_TEXT = r'^(?:\'([\d=+@-].*)|="(.*)")$'
"""How an export keeps a spreadsheet from taking an id for a number or a formula."""
_BLANKS = ["", "null", "none", "nan", "nat", "na", "n/a", "#n/a", "\\n"]
FLAGS = dict.fromkeys(["true", "t", "yes", "y", "1", "1.0"], True) | dict.fromkeys(
    ["false", "f", "no", "n", "0", "0.0"], False
)
_PHRASES: dict[str, Callable[[str], object]] = {
    "weekdays": phrases.weekmask,
    "clock": minute_of_day,
    "tiers": lambda phrase: phrases.tiers(phrase) and phrase,
    "sides": lambda phrase: three_sides(phrase) and phrase,
    "holidays": lambda phrase: None if read_holidays(phrase) is None else phrase,
    "timezone": phrases.timezone,
    "release": phrases.release,
    "effect": phrases.effect,
    "billing": lambda phrase: phrase.lower() if phrase.lower() in get_args(Billing) else None,
}


def offset(name: str) -> str:
    """The helper column that holds the UTC offset, in minutes, written in the column `name`."""
    return f"{name} offset"


def abbreviation(name: str) -> str:
    """The helper column that holds the abbreviation of a time zone, such as `CST`, written in the column `name`."""
    return f"{name} abbreviation"


def time_of(name: str) -> str:
    """The helper column that holds the date column `name` with its time of day, as it was written."""
    return f"{name} time"


def as_text(values: pl.Series, column: ColumnSpec) -> pl.Series:
    """Cells as text, so that every format is read one way. Stored numbers and local times keep their type."""
    if values.dtype.is_nested() or values.dtype in (pl.Binary, pl.Duration, pl.Object):
        raise ShipcastError(f"The column {column.name} is stored as {values.dtype}. Export it as text.")
    if values.dtype == pl.Date or (isinstance(values.dtype, pl.Datetime) and values.dtype.time_zone is None):
        return values if column.kind in ("date", "time") else values.cast(pl.String)
    if values.dtype.is_numeric():
        values = values.fill_nan(None) if values.dtype.is_float() else values
        if column.kind in ("number", "whole"):
            return values.cast(pl.Float64)
        values = values.cast(pl.String).str.strip_suffix(".0")
    text = values.cast(pl.String)
    distinct = text.unique()  # Most columns have few, and tidying changes fewer still.
    tidy = _tidied(distinct, column)
    is_changed = tidy.ne_missing(distinct)
    return text.replace(distinct.filter(is_changed), tidy.filter(is_changed)) if is_changed.any() else text


def _tidied(text: pl.Series, column: ColumnSpec) -> pl.Series:
    """Without the marks that spreadsheets add, and with a blank for each placeholder."""
    if (text.str.len_bytes() != text.str.len_chars()).any():  # Some character is not ASCII.
        text = text.str.normalize("NFC" if column.kind == "text" else "NFKC")
    if column.kind == "text":
        return text.str.replace(_MARKED_AS_TEXT, "$1$2") if column.is_id else text
    text = text.str.replace(r'^="(.*)"$', "$1").str.strip_prefix("'")
    text = text.str.replace(DASHES, NO_SERVICE)
    for pattern, meaning in ((_NO_DATE, ""),) if column.kind in ("date", "time") else column.rewrites:
        text = text.str.replace(pattern, meaning)
    blanks = _BLANKS if column.kind == "zone" and column.required else [*_BLANKS, NO_SERVICE]
    if column.name in ("holidays", "open_days", "pickup_days"):  # there `none` is not what a blank means
        blanks = [blank for blank in blanks if blank != NO_HOLIDAYS]
    if column.kind == "country":  # NA is Namibia.
        blanks = [blank for blank in blanks if blank != "na"]
    return text.set(text.str.to_lowercase().is_in(blanks).fill_null(False), None)


def typed(
    text: pl.Series, column: ColumnSpec, convention: str, counts_from_1904: bool = False, times_in: str | None = None
) -> list[pl.Series]:
    """The column's values, null where unreadable; for dates and times, their UTC offsets too."""
    match column.kind:
        case "date" | "time":
            times = parse_times(text, convention, counts_from_1904) if text.dtype == pl.String else _stored_times(text)
            if times_in is not None:
                times = _with_offsets(times, text, times_in)
            values = times["clock"].cast(DTYPES[column.kind]).alias(column.name)
            if column.kind == "time":
                return [values, *_zones(times, column.name)]
            if column.name == "promised_date" and (times["offset"].count() or times["abbreviation"].count()):
                return [values, *_zones(times, column.name), times["clock"].alias(time_of(column.name))]
            return [values]
        case "number" | "whole":
            values = parse_numbers(text, convention) if text.dtype == pl.String else text
            if column.rounded:
                values = values.round(6).floor() if column.rounded == "down" else values.round(6).ceil()
            if column.kind == "whole":
                values = values.set((values % 1 != 0).fill_null(False), None).cast(pl.Int64, strict=False)
        case "flag":
            values = text.str.to_lowercase().replace_strict(FLAGS, default=None, return_dtype=pl.Boolean)
        case "zone":
            values = zone_names.normalise(text)
        case "country":
            codes = {name: country_code(name) for name in text.drop_nulls().unique()}
            values = text.replace_strict(codes, default=None, return_dtype=pl.String)
        case kind if kind in _PHRASES:
            readings = {phrase: _PHRASES[column.kind](phrase) for phrase in text.drop_nulls().unique()}
            values = pl.Series([readings.get(phrase) for phrase in text], dtype=DTYPES[column.kind])
        case _:
            values = text
    if column.is_id:
        values = values.set(text.str.contains(_ROUNDED_ID).fill_null(False), None)
    if values.dtype == pl.String and text.str.starts_with("#").any():
        values = values.set(text.str.contains(_ERROR).fill_null(False), None)
    return [values.alias(column.name)]


def _stored_times(values: pl.Series) -> pl.DataFrame:
    """Dates or local times that a file stores as such, in the form that `parse_times` gives."""
    times = values.cast(DTYPES["time"]).to_frame("clock")
    return times.with_columns(offset=pl.lit(None, pl.Int32), abbreviation=pl.lit(None, pl.String))


def _with_offsets(times: pl.DataFrame, text: pl.Series, zone: str) -> pl.DataFrame:
    """Gives the offset of `zone` to each time that names no zone. A plain date gets none.

    Midnight is a plain date too, unless it is written out among other times of the day.
    """
    is_timed = times["clock"] != times["clock"].dt.truncate("1d")
    if is_timed.any():
        is_timed |= text.cast(pl.String).str.contains(":", literal=True)
    assumed = pl.when(is_timed, pl.col("abbreviation").is_null()).then(offsets_in(times["clock"], zone))
    return times.with_columns(pl.coalesce("offset", assumed))


def _zones(times: pl.DataFrame, name: str) -> list[pl.Series]:
    """The helper columns of offsets and of any abbreviations.

    An abbreviation has its likeliest offset, by which scans can be put in order, until its row's places are known.
    """
    written = times["abbreviation"]
    if not written.count():
        return [times["offset"].alias(offset(name))]
    likeliest = {each: utc_offset(each) for each in written.drop_nulls().unique()}
    minutes = times["offset"].fill_null(written.replace_strict(likeliest, default=None, return_dtype=pl.Int32))
    return [minutes.alias(offset(name)), written.alias(abbreviation(name))]
