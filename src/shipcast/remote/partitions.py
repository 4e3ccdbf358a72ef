"""The dates in objects' keys, by which old objects are left in their store."""

import calendar
import re
from datetime import date
from typing import NamedTuple

_DATE = re.compile(
    r"(?<![\da-f])(20\d\d)(?:(?:[-_./]|/month=)?(0[1-9]|1[0-2])|/(?:month=)?([1-9])(?=/))?"
    r"(?:(?:[-_./]|/day=)?(0[1-9]|[12]\d|3[01])|/(?:day=)?([1-9])(?=/))?(?:[-_T]?\d{6})?(?![\da-f])"
)
"""A year, a month or a day, as in `2026-08-31`, `202608` or `year=2026/month=8/`. A part of a hash is none."""


class Dated(NamedTuple):
    """What a key says of its object's age."""

    series: str  # the same for the objects that one job writes from time to time
    last_day: date  # of the period that it names


def dated(key: str) -> Dated | None:
    """None for a key without a date. Of several dates, as in `2026-01_to_2026-06`, the latest counts."""
    if not (found := list(_DATE.finditer(key))):
        return None
    is_in_folder = "/" in key[found[0].start() :]
    series = key.rpartition("/")[0] if is_in_folder else key  # The files of a partition may have random names.
    return Dated(re.sub(r"\d+", "0", series), max(map(_last_day, found)))


def _last_day(found: re.Match[str]) -> date:
    year, month = int(found[1]), found[2] or found[3]
    if month is None:
        return date(year, 12, 31)
    days = calendar.monthrange(year, int(month))[1]
    return date(year, int(month), min(int(found[4] or found[5] or days), days))
