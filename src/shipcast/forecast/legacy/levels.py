"""Levels: how much faster or slower than usual a carrier, a location or a region is, on each day.

A level adds to the log-odds of delivery, so a negative one is slow.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from shipcast.arrays import Floats, Ints, inlined
from shipcast.bisection import count_below
from shipcast.forecast.legacy.features import NAMES, PromiseRows

PHASES = 5
"""The parts of a journey, which `phase_of` numbers. A level may matter more in one than in another."""

_COORDINATES = tuple(NAMES.index(f"{end}_lat") for end in ("origin", "destination"))
_SCOPE_WIDTH = 4


class _Clock(IntEnum):
    """The day whose level applies to a parcel."""

    NONE = 0  # the level never changes
    HANDOVER = 1  # the day of its handover, for the whole journey
    CALENDAR = 2  # each day of its journey


class PromiseLevels(NamedTuple):
    """S scopes, each with a table that has a row for each of its groups, and a last row for any other.

    A table has `days` columns from `first_day`, or one if it has no clock. The first and last stand for all beyond.
    """

    scopes: Floats  # (S, 4) whether it is by carrier and by location, and the degrees of its cells at both ends
    clocks: Ints  # (S,)
    first_key: Ints  # (S + 1,) into `keys`
    keys: Ints  # ascending within a scope
    first_value: Ints  # (S,) into `values`
    values: Floats  # the tables, row by row
    first_day: int
    days: int
    loadings: Floats  # (PHASES,) the share of a level that applies in each phase, unless its clock is the calendar


_NO_INTS = np.zeros(0, np.int64)
NO_LEVELS = PromiseLevels(
    np.zeros((0, _SCOPE_WIDTH)),
    _NO_INTS,
    np.zeros(1, np.int64),
    _NO_INTS,
    _NO_INTS,
    np.zeros(0, np.float32),
    0,
    1,
    np.ones(PHASES),
)


@inlined
def phase_of(days_since_order: float, lead: int, days_past_due: float) -> int:
    """0 and 1 for the first two quarters of the promised time, 2 until the due day, 3 on that day, and 4 after it.

    A late start shows mostly in the first days. These are all that is known of the newest parcels on a long journey.
    """
    if days_past_due < 0:
        return min(int(4 * days_since_order / max(lead, 1)), 2)
    return 3 if days_past_due == 0 else 4


@inlined
def group_key(scope: Floats, rows: PromiseRows, row: int) -> int:
    """The same number for all the rows of one group of `scope`."""
    key = rows.carrier[row] * int(scope[0]) * 2**20 + rows.location[row] * int(scope[1])
    for end in range(2):
        if scope[2 + end]:
            for axis in range(2):
                degrees = min(max(rows.features[row, _COORDINATES[end] + axis], -180.0), 180.0) + 180.0
                key = key * (int(360 / scope[2 + end]) + 1) + int(degrees / scope[2 + end])
    return int(key)


@inlined
def find_levels(levels: PromiseLevels, rows: PromiseRows, row: int, starts: Ints) -> float:
    """Returns the sum of one parcel's levels that hold for its whole journey.

    Writes into `starts` (S,) where each of its rows begins among the values, for `calendar_level`.
    """
    total = 0.0
    for scope, clock in enumerate(levels.clocks):
        first, end = levels.first_key[scope], levels.first_key[scope + 1]
        key = group_key(levels.scopes[scope], rows, row)
        group = count_below(levels.keys, first, end, key)
        if first + group < end and levels.keys[first + group] != key:
            group = end - first
        starts[scope] = levels.first_value[scope] + group * (1 if clock == _Clock.NONE else levels.days)
        if clock == _Clock.NONE:
            total += levels.values[starts[scope]]
        elif clock == _Clock.HANDOVER:
            total += levels.values[starts[scope] + _column(levels, rows.day[row] + rows.wait[row])]
    return total


@inlined
def calendar_level(levels: PromiseLevels, starts: Ints, day: int) -> float:
    """The sum of one parcel's levels on one day of its journey."""
    total = 0.0
    for scope, clock in enumerate(levels.clocks):
        if clock == _Clock.CALENDAR:
            total += levels.values[starts[scope] + _column(levels, day)]
    return total


@inlined
def _column(levels: PromiseLevels, day: int) -> int:
    return min(max(day - levels.first_day, 0), levels.days - 1)
