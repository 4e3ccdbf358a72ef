"""Lists of holidays, as the `holidays` setting and a carrier's `holidays` cell give them."""

import re
from collections.abc import Sequence
from datetime import date, timedelta
from functools import cache

import polars as pl

from shipcast.errors import ShipcastError
from shipcast.tables.dates import parse_times

NO_HOLIDAYS = "none"
_YEARS = range(2000, 2061)
_EXCEPT = re.compile(r"(?i)\bexcept\b")
_ALSO_CALLED = {"presidents": "washingtonsbirthday", "mlk": "martinlutherkingjr"}


def holiday_dates(entries: Sequence[date | str]) -> list[date]:
    """The days that `entries` name, ascending.

    An entry is a date, a range of dates, a country (`US`), a region (`US-CO`), or `except` and a holiday's name or
    date.
    """
    named: dict[date, list[str]] = {entry: ["a date"] for entry in entries if isinstance(entry, date)}
    texts = [entry for entry in entries if isinstance(entry, str)]
    for text in (text for text in texts if not _EXCEPT.match(text)):
        found = {day: ["a date"] for day in days} if (days := _dates(text)) else _public_holidays(text)
        for day, names in found.items():
            named[day] = [*named.get(day, ()), *names]
    for exception in (_EXCEPT.sub("", text).strip() for text in texts if _EXCEPT.match(text)):
        kept = {
            day: [name for name in names if _plain(name) != _plain(exception) and day not in _dates(exception)]
            for day, names in named.items()
        }
        if kept == named:
            known = sorted({name.partition(" (")[0] for names in named.values() for name in names})
            raise ShipcastError(f"holidays: none is called {exception!r}. The list has: {', '.join(known) or 'none'}.")
        named = kept
    return sorted(day for day, names in named.items() if names)


def read_holidays(cell: str) -> list[str] | None:
    """The entries in a cell such as `US; except Columbus Day; 2026-11-27`, or None if it cannot be read."""
    if cell.lower() == NO_HOLIDAYS:
        return []
    entries: list[str] = []
    for part in re.split(r"[;|\n]", cell):
        included, *excluded = _EXCEPT.split(part)
        entries += _split(included)
        entries += [f"except {name}" for text in excluded for name in _split(text)]
    try:
        holiday_dates(entries)
    except ShipcastError:
        return None
    return entries


def _split(text: str) -> list[str]:
    """Splits on commas, but not within a date. Spaces separate only dates, or any short word could be a country."""
    text = text.strip(" ,")
    if not text or _dates(text):
        return [text] if text else []
    if "," in text:
        return [entry for part in text.split(",") for entry in _split(part)]
    return text.split() if all(map(_dates, text.split())) else [text]


@cache
def _dates(text: str) -> list[date]:
    """The days in a date or a range such as `2026-12-24 to 2026-12-31`. It is empty for any other text."""
    ends = []
    for end in re.split(r"\s+(?:to|-|–)\s+", text):
        readings = {parse_times(pl.Series([end]), order)["clock"][0] for order in ("day-first", "month-first")} - {None}
        if len(readings) != 1:
            return []
        ends.append(readings.pop().date())
    if len(ends) > 2:
        return []
    return [ends[0] + timedelta(days=step) for step in range((ends[-1] - ends[0]).days + 1)]


@cache
def _public_holidays(place: str) -> dict[date, list[str]]:
    from holidays import country_holidays

    country, _, region = place.partition("-")
    try:
        found = country_holidays(country, region or None, years=_YEARS, language="en_US")
    except (NotImplementedError, TypeError) as error:
        raise ShipcastError(
            f"holidays: {place!r} is neither a date nor a country code. Write 2026-11-26, US or US-CO."
        ) from error
    return {day: found.get_list(day) for day in found}


def _plain(name: str) -> str:
    """A holiday's name without its case, its punctuation, `(observed)` or a final `Day`."""
    plain = re.sub(r"\W+", "", re.sub(r"\(.*\)|\bday\s*(?=\(|$)", "", name.casefold()))
    return _ALSO_CALLED.get(plain, plain)
