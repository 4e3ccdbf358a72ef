"""The ways in which a forecast can be a fallback."""

from enum import IntFlag
from functools import cache

import polars as pl

MAX_AGE_DAYS = 28
"""An oracle is outdated once four weekly runs have failed to replace it."""


class Flag(IntFlag):
    POOLED = 1  # the carrier has no model of its own
    UNSUPPORTED = 2  # the parcel is outside the carrier's history
    FILLED = 4  # a blank input took the carrier's median
    USUAL_LOAD = 8  # the open capacity was not given, and took the location's usual one
    OUTDATED = 16  # the order is more than MAX_AGE_DAYS after the oracle's cut
    RECENT_CHANGE = 32  # the carrier or location was disrupted or had just changed, and the forecast follows that
    NO_LOOKUP = 64  # the oracle has no lookup table, and the carrier's histogram stands in
    POSTPONED = 1024  # an event or a wait moves the arrival, which the model takes on trust
    LONG_OVERDUE = 2048  # the parcel is open for longer than the history can speak of, so its dates are a guess
    MAY_HAVE_SHIPPED = 4096  # it has no handover scan, but has more likely left without one than not left
    TRACKING_BEHIND = 8192  # its carrier's scans end early, so it may have arrived since
    LATE_HANDOVER = 16384  # it has not shipped, and should have on an earlier day


class Change(IntFlag):
    """Why a forecast has RECENT_CHANGE. These bits stand beside those of Flag, and are not among its names."""

    CARRIER_DISRUPTED = 128
    LOCATION_DISRUPTED = 256
    CARRIER_ADJUSTED = 512  # its newest deliveries contradict the model, whether they changed or it fits them badly


@cache
def flag_names(flags: int) -> tuple[str, ...]:
    return tuple(name.lower() for name, flag in Flag.__members__.items() if flags & flag)


def flag_lists(flags: pl.Series) -> pl.Series:
    """The names of each entry's flags."""
    distinct = flags.unique().sort()
    names = pl.Series(flags.name, [list(flag_names(each)) for each in distinct], pl.List(pl.String))
    return names.gather(distinct.search_sorted(flags))
