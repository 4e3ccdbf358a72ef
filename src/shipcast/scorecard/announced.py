"""What announced events do to each parcel of a history. `network/events.py` has the same rules for one parcel."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from shipcast.arrays import Bools, Ints
from shipcast.calendars.business_days import BusinessDays
from shipcast.geography.postcodes import NO_POSTCODE
from shipcast.network.events import ANY, CAPACITY, CLOSED, DELAY, NO_LINES, EventLines, Events
from shipcast.network.indexing import positions, postcode_numbers
from shipcast.tables.packed import Packed
from shipcast.tables.services import SERVICE


@dataclass(frozen=True)
class Announced:
    """The events' lines, and the numbers that they have for each parcel. Days are counted from 1970."""

    lines: EventLines
    service: Ints
    location: Ints
    destination: Ints

    @classmethod
    def of(cls, events: Events, parcels: pl.DataFrame | Packed) -> Self:
        if not events.rows:
            return cls(NO_LINES, *np.zeros((3, 0), np.int64))
        services = parcels.select(SERVICE, "carrier", "service_level").unique(SERVICE)
        locations = parcels["location"].drop_nulls().unique()
        return cls(
            events.lines(services.drop(SERVICE).rows(), locations.to_list()),
            positions(parcels[SERVICE], services[SERVICE]),
            positions(parcels["location"], locations),
            postcode_numbers(parcels["destination_zip"], parcels["destination_country"]),
        )

    def past_closures(self, handover: Ints, pickups: BusinessDays) -> Ints:
        """The first pickup from each `handover` on that no closure stops."""
        days, has_moved = handover.copy(), True
        while has_moved:
            has_moved = False
            for line, rows in self._touching(CLOSED, days, days):
                days[rows] = pickups.take(rows).move(np.full(len(rows), line["last_day"] + 1), 0, "forward")
                has_moved = True
        return days

    def delayed(self, handover: Ints, arrival: Ints, deliveries: BusinessDays) -> Ints:
        """Each `arrival`, moved by the delays that its parcel meets between its `handover` and then."""
        delay, later = np.zeros(len(handover), np.int64), arrival.copy()
        for line, rows in self._touching(DELAY, handover, arrival):
            delay[rows] += line["value"]
        rows = np.flatnonzero(delay)
        later[rows] = deliveries.take(rows).move(arrival[rows], delay[rows], "backward")
        return later

    def changes_capacity(self, handover: Ints) -> Bools:
        """Whether an event sets the capacity of each parcel's location or carrier on the day of its `handover`."""
        is_changed = np.zeros(len(handover), bool)
        for _, rows in self._touching(CAPACITY, handover, handover):
            is_changed[rows] = True
        return is_changed

    def _touching(self, effect: int, first: Ints, last: Ints) -> Iterator[tuple[np.void, Ints]]:
        """Each line with this effect, and the parcels that it concerns on any day from their `first` to `last`."""
        for line in self.lines[self.lines["effect"] == effect]:
            rows = np.flatnonzero((line["first_day"] <= last) & (first <= line["last_day"]))
            if line["carrier"] != ANY:
                rows = rows[self.service[rows] == line["carrier"]]
            if line["location"] != ANY:
                rows = rows[self.location[rows] == line["location"]]
            if line["first_zip"] != NO_POSTCODE:
                destination = self.destination[rows]
                rows = rows[(line["first_zip"] <= destination) & (destination <= line["last_zip"])]
            if len(rows):
                yield line, rows
