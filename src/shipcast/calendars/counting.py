"""Counts in working days: the days on which a carrier delivers, or those on which a parcel can be handed over."""

from typing import NamedTuple

from shipcast.arrays import Ints, inlined
from shipcast.bisection import count_below
from shipcast.calendars.timetable import HOLIDAY_LIST_STRIDE, is_among, is_holiday


class WorkingDays(NamedTuple):
    """Some weekdays, less the holidays of one list. Days are counted from 1970."""

    weekdays: int  # bit 0 is Monday, and at least one is set
    holiday_list: int
    holidays: Ints  # of all lists, as `Calendars` keeps them


@inlined
def is_working(days: WorkingDays, day: int) -> bool:
    return is_among(days.weekdays, day) and not is_holiday(days.holidays, days.holiday_list, day)


@inlined
def next_working(days: WorkingDays, day: int, direction: int) -> int:
    """`day` if it is a working day, and otherwise the nearest one in the `direction` 1 or -1."""
    while not is_working(days, day):
        day += direction
    return day


@inlined
def move(days: WorkingDays, day: int, count: int) -> int:
    """The working day that is `count` of them after `day`, or before it if `count` is negative."""
    direction = 1 if count > 0 else -1
    for _ in range(abs(count)):
        day = next_working(days, day + direction, direction)
    return day


@inlined
def count_between(days: WorkingDays, start: int, end: int) -> int:
    """The working days after `start`, up to and including `end`. It is negative if `end` is the earlier."""
    low, high = min(start, end), max(start, end)
    count = _weekdays_until(days.weekdays, high) - _weekdays_until(days.weekdays, low)
    base = days.holiday_list * HOLIDAY_LIST_STRIDE
    at = count_below(days.holidays, 0, len(days.holidays), base + low + 1)
    while at < len(days.holidays) and days.holidays[at] <= base + high:
        count -= is_among(days.weekdays, days.holidays[at] - base)
        at += 1
    return count if start <= end else -count


@inlined
def slip_of(days: WorkingDays, due: int, day: int) -> int:
    """By how many working days `day` is past the working day `due`. A day off counts as the next working day."""
    return count_between(days, due, day - 1) + 1


@inlined
def _weekdays_until(weekdays: int, day: int) -> int:
    """Counts from a Monday before 1970 up to and including `day`."""
    weeks, weekday = divmod(day + 3, 7)
    count = 0
    for bit in range(7):
        count += ((weekdays >> bit) & 1) * (weeks + (bit <= weekday))
    return count
