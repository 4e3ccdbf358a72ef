"""Levels: what a group of parcels adds to the log-odds that a leg ends on a day, so that a negative one is slow.

`families/level_fitting.py` estimates them.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from shipcast.arrays import Floats, Ints, compiled, inlined
from shipcast.bisection import count_below
from shipcast.forecast.features import NAMES, SLACK, Rows

PHASES = 5
"""The parts of a leg, which `phase_of` numbers. A level may matter more in one than in another."""
NO_GROUP = -1

_COORDINATES = tuple(NAMES.index(f"{end}_lat") for end in ("origin", "destination"))
_MOST_SLACK = 3


class Clock(IntEnum):
    """What a level changes with."""

    NONE = 0
    START = 1  # the day on which the leg began
    CALENDAR = 2  # each day of the leg
    WEEKDAY = 3  # the weekday of each day of the leg
    SLIP = 4  # the working days past the due day
    SLIP_BY_START = 5  # those, and the weekday on which the leg began


class Scope(NamedTuple):
    """The parcels that share a level. Places are cells of so many degrees, and 0 stands for anywhere."""

    carrier: bool = False
    location: bool = False
    origin: float = 0.0
    destination: float = 0.0
    slack: bool = False  # of a parcel that is held
    one_leg: bool = False  # whether it leaves out the parcels with two legs


class Levels(NamedTuple):
    """S scopes, each with a table that has a row for each of its groups, and a last row for any other.

    A table has a column for each reading of its clock. The first and the last day or slip stand for all beyond.
    """

    scopes: Floats  # (S, 6) the fields of each Scope
    clocks: Ints  # (S,)
    widths: Ints  # (S,) the columns of each table
    first_key: Ints  # (S + 1,) into `keys`
    keys: Ints  # ascending within a scope
    first_value: Ints  # (S,) into `values`
    values: Floats  # the tables, row by row
    first_day: int
    first_slip: int
    loadings: Floats  # (PHASES,) the share of a level that applies in each phase, if it holds for a whole leg


@inlined
def phase_of(slip: int, planned_days: int) -> int:
    """0 and 1 for the two halves of a leg's planned days, 2 for its due day, 3 for half as long again, and then 4.

    A late start shows mostly in the first days, which are all that is known of the newest parcels on a long journey.
    """
    if slip < 0:
        return int(-2 * slip <= planned_days)
    return 2 if slip == 0 else 3 + int(2 * slip > planned_days)


@inlined
def group_key(scope: Floats, rows: Rows, row: int) -> int:
    """The same number for all the rows of one group of `scope`."""
    if scope[5] and rows.has_two_legs[row]:
        return NO_GROUP
    key = rows.carrier[row] * int(scope[0]) * 2**20 + rows.location[row] * int(scope[1])
    for end in range(2):
        if scope[2 + end]:
            for axis in range(2):
                degrees = min(max(rows.features[row, _COORDINATES[end] + axis], -180.0), 180.0) + 180.0
                key = key * (int(360 / scope[2 + end]) + 1) + int(degrees / scope[2 + end])
    if scope[4]:
        key = key * (_MOST_SLACK + 1) + int(min(max(rows.features[row, SLACK], 0), _MOST_SLACK))
    return int(key)


@compiled
def group_keys(scope: Floats, rows: Rows) -> Ints:
    keys = np.empty(len(rows.day), np.int64)
    for row in range(len(keys)):
        keys[row] = group_key(scope, rows, row)
    return keys


@inlined
def find_levels(levels: Levels, rows: Rows, row: int, starts: Ints) -> None:
    """Writes into `starts` (S,) where each of a parcel's rows begins among the values, or NO_GROUP."""
    for scope, width in enumerate(levels.widths):
        first, end = levels.first_key[scope], levels.first_key[scope + 1]
        key = group_key(levels.scopes[scope], rows, row)
        group = count_below(levels.keys, first, end, key)
        if first + group < end and levels.keys[first + group] != key:
            group = end - first
        starts[scope] = NO_GROUP if key == NO_GROUP else levels.first_value[scope] + group * width


@inlined
def level_on(levels: Levels, starts: Ints, start: int, day: int, slip: int, phase: int) -> float:
    """The sum of a parcel's levels on one day of a leg that began on the day `start`."""
    total, loading = 0.0, levels.loadings[phase]
    for scope, clock in enumerate(levels.clocks):
        if starts[scope] == NO_GROUP:
            continue
        width = levels.widths[scope]
        if clock == Clock.NONE:
            column = 0
        elif clock <= Clock.CALENDAR:
            column = min(max((start if clock == Clock.START else day) - levels.first_day, 0), width - 1)
        elif clock == Clock.WEEKDAY:
            column = (day + 3) % 7
        elif clock == Clock.SLIP:
            column = slip - levels.first_slip
        else:
            column = (slip - levels.first_slip) * 7 + (start + 3) % 7
        total += levels.values[starts[scope] + column] * (loading if clock <= Clock.START else 1.0)
    return total
