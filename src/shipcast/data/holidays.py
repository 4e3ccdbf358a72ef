"""Lists of holidays, as the `holidays` setting and a carrier's `holidays` cell give them."""

import re
from collections.abc import Sequence
from datetime import date
from functools import cache

import polars as pl

from shipcast.data.reader.dates import parse_times
from shipcast.errors import ShipcastError

NO_HOLIDAYS = "none"
_YEARS = range(2000, 2061)
_EXCEPT = "except "


def holiday_dates(entries: Sequence[date | str]) -> list[date]:
    """The days that `entries` name, ascending.

    An entry is a date, a country (`US`), a region (`US-CO`), or `except` and the name of a holiday to leave out.
    """
    named: dict[date, list[str]] = {}
    texts = [entry for entry in entries if isinstance(entry, str)]
    for place in (text for text in texts if not text.lower().startswith(_EXCEPT)):
        for day, names in _public_holidays(place).items():
            named.setdefault(day, []).extend(names)
    for exception in (text[len(_EXCEPT) :] for text in texts if text.lower().startswith(_EXCEPT)):
        kept = {day: [name for name in names if _plain(exception) not in _plain(name)] for day, names in named.items()}
        if kept == named:
            known = sorted({name.partition(" (")[0] for names in named.values() for name in names})
            raise ShipcastError(f"holidays: none is called {exception!r}. The list has: {', '.join(known) or 'none'}.")
        named = kept
    return sorted({day for day, names in named.items() if names} | {day for day in entries if isinstance(day, date)})


def read_holidays(cell: str) -> list[date | str] | None:
    """The entries in a cell such as `US; except Columbus Day; 2026-11-27`, or None if it cannot be read."""
    if cell.lower() == NO_HOLIDAYS:
        return []
    entries = _entries(cell, (r"[;|\n]", ",", r"\s+"))
    try:
        holiday_dates(entries)
    except ShipcastError:
        return None
    return entries


def _entries(text: str, separators: Sequence[str]) -> list[date | str]:
    """Splits on each separator in turn, but never within a date or the name of a holiday."""
    if day := _unambiguous_date(text):
        return [day]
    if not separators or (len(separators) == 1 and text.lower().startswith(_EXCEPT)):
        return [text]
    parts = filter(None, (part.strip() for part in re.split(separators[0], text)))
    return [entry for part in parts for entry in _entries(part, separators[1:])]


@cache
def _unambiguous_date(text: str) -> date | None:
    readings = {parse_times(pl.Series([text]), order)["clock"][0] for order in ("day-first", "month-first")} - {None}
    return readings.pop().date() if len(readings) == 1 else None


@cache
def _public_holidays(place: str) -> dict[date, list[str]]:
    from holidays import country_holidays

    country, _, region = place.upper().partition("-")
    try:
        found = country_holidays(country, region or None, years=_YEARS, language="en_US")
    except NotImplementedError as error:
        raise ShipcastError(
            f"holidays: {place!r} is neither a date nor a country code. Write 2026-11-26, US or US-CO."
        ) from error
    return {day: found.get_list(day) for day in found}


def _plain(name: str) -> str:
    return re.sub(r"\W+", "", name.casefold())
