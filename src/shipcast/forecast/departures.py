"""Plans the journeys of open parcels again, from their real handover or from the first day on which they can leave."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from shipcast.arrays import Bools, Columns, Floats, Ints, compiled
from shipcast.calendars.counting import next_working
from shipcast.calendars.timetable import NO_CUTOFF, Calendars
from shipcast.forecast.features import Rows, due_day, pickup_days_of
from shipcast.forecast.flags import Flag
from shipcast.forecast.outcomes import NOT_YET
from shipcast.forecast.progress import Progress
from shipcast.network.events import Events
from shipcast.tables.schema import DELAY_DAYS, DESTINATION_TIMEZONE, HANDOVER_DAY

_POSTPONED = int(Flag.POSTPONED)


class Departures(NamedTuple):
    """When n parcels leave their locations."""

    day: Ints  # of the handover if that is known, and otherwise the first on which it can still be
    gone: Floats  # the share of that day's handovers that are over
    is_known: Bools

    def take(self, rows: Ints | slice) -> "Departures":
        return Departures(self.day[rows], self.gone[rows], self.is_known[rows])


def departures_of(rows: Rows, progress: Progress) -> Departures:
    """The departures that the scans show, or that their absence allows."""
    is_known, now = progress.shipped != NOT_YET, progress.at_location
    soonest = _next_pickups(rows, np.where(progress.is_waiting, np.maximum(now.day, rows.handover), rows.handover))
    gone = now.gone * (progress.is_waiting & (soonest == now.day))
    return Departures(np.where(is_known, progress.shipped, soonest), gone, is_known)


def under_events(
    rows: Rows, departures: Departures, parcels: Columns, events: Events, calendars: Calendars
) -> tuple[Rows, Departures]:
    """Gives the parcels that did not leave on their first day the closures and delays of their new days.

    `parcels` name their services as `carrier`.
    """
    moved = np.flatnonzero(departures.day != rows.handover)
    if not len(moved):
        return rows, departures
    own, is_known = rows.take(moved), departures.is_known[moved]
    packed = {
        **{name: values[moved] for name, values in parcels.items()},
        "ordered_at": departures.day[moved].astype("datetime64[D]").astype("datetime64[us]"),
        DESTINATION_TIMEZONE: np.full(len(moved), None),
        "transit_days": np.where(own.is_quoted, own.transit, np.nan),
    }
    ready = {name: each._replace(handling_days=0, cutoff=NO_CUTOFF) for name, each in calendars.locations.items()}
    is_held_back = ~is_known & (own.release > departures.day[moved])
    leaves = np.where(is_known, departures.day[moved], np.where(is_held_back, own.release, -1))
    effects = events.effects_on(packed, replace(calendars, locations=ready), leaves)

    day, gone, delay, flags = departures.day.copy(), departures.gone.copy(), rows.delay.copy(), rows.flags.copy()
    is_closed = ~is_known & ~np.isnan(effects[HANDOVER_DAY])
    reopened = np.where(is_closed, effects[HANDOVER_DAY], day[moved]).astype(np.int64)
    day[moved] = np.where(is_closed, _next_pickups(own, reopened), day[moved])
    gone[moved] *= ~is_closed
    delay[moved] = effects[DELAY_DAYS]
    flags[moved] = own.flags & ~_POSTPONED | _POSTPONED * (is_closed | (delay[moved] > 0))
    return rows._replace(delay=delay, flags=flags), Departures(day, gone, departures.is_known)


@compiled
def due_days(rows: Rows, handover: Ints) -> Ints:
    """The day on which each parcel is due if it leaves on its entry of `handover`."""
    due = np.empty(len(handover), np.int64)
    for row, day in enumerate(handover):
        due[row] = due_day(rows, row, day)
    return due


@compiled
def _next_pickups(rows: Rows, days: Ints) -> Ints:
    pickups = np.empty(len(days), np.int64)
    for row, day in enumerate(days):
        pickups[row] = next_working(pickup_days_of(rows, row), day, 1)
    return pickups
