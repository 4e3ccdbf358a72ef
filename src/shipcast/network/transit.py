"""Quoted journeys for a network's options, from one small table a day."""

from collections.abc import Sequence
from datetime import date, datetime
from functools import lru_cache

import numpy as np

from shipcast.arrays import Floats, Ints, compiled, look_up
from shipcast.data.calendars import LONGEST_TRANSIT, NO_CUTOFF, Calendars
from shipcast.network.rates import Offers


class Transit:
    def __init__(self, calendars: Calendars, carriers: Sequence[str], locations: Sequence[str], longest: float) -> None:
        self._calendars = calendars
        self._week = look_up(calendars.carrier_week, carriers, 0)
        self._days = np.arange(int(np.ceil(min(longest, LONGEST_TRANSIT))) + 1)
        self._carrier_cutoff = look_up(calendars.carrier_cutoff, carriers, NO_CUTOFF)
        self.location_cutoff = look_up(calendars.location_cutoff, locations, NO_CUTOFF)
        self.journeys = lru_cache(maxsize=32)(self._journeys)

    def _journeys(self, day: date) -> Ints:
        """(carrier, cut-off missed, transit days) the calendar days from an order on `day` to its quoted arrival."""
        ordered = np.datetime64(day)
        handover = (ordered + np.arange(2))[:, None]
        arrivals = [
            self._calendars.arrival(week, handover, self._days) for week in range(len(self._calendars.weekmasks))
        ]
        journeys: Ints = (np.array(arrivals) - ordered).astype(np.int64)[self._week]
        return journeys

    def days_late(self, offers: Offers, ordered_at: datetime, promised: date) -> Floats:
        """(V, I) by how many days each quoted arrival misses the promise."""
        day, minute = ordered_at.date(), ordered_at.hour * 60 + ordered_at.minute
        return _days_late(
            offers, self.journeys(day), self._carrier_cutoff, self.location_cutoff, minute, (promised - day).days
        )


@compiled
def _days_late(
    offers: Offers, journeys: Ints, carrier_cutoff: Ints, location_cutoff: Ints, minute: int, lead: int
) -> Floats:
    late, longest = np.empty(offers.transit.shape), len(journeys[0, 0]) - 1
    for option, carrier in enumerate(offers.carrier):
        missed = int(minute >= min(carrier_cutoff[carrier], location_cutoff[offers.location[option]]))
        for sku in range(offers.transit.shape[1]):
            transit = min(int(np.ceil(offers.transit[option, sku])), longest)
            late[option, sku] = max(0, journeys[carrier, missed, transit] - lead)
    return late
