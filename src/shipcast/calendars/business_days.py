"""The working days of a whole history at once, for NumPy. `timetable.py` has the same rules for one parcel."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from shipcast.arrays import Ints
from shipcast.calendars.timetable import HOLIDAY_LIST_STRIDE, NO_LIST, Timetable


@dataclass(frozen=True)
class BusinessDays:
    """A calendar for each of some parcels. Days are counted from 1970."""

    calendars: Sequence[np.busdaycalendar]
    number: Ints  # which of them each parcel has

    @classmethod
    def of_deliveries(cls, timetable: Timetable, carrier: Ints) -> Self:
        """The days on which each parcel's carrier delivers. `carrier` has rows of the timetable."""
        return cls._of(timetable.delivery_days[carrier], timetable.holiday_list[carrier], timetable.holidays)

    @classmethod
    def of_pickups(cls, timetable: Timetable, carrier: Ints, location: Ints) -> Self:
        """The days on which each parcel can be handed over: the carrier's own, if the location is open on none."""
        collects, carriers = timetable.pickup_days[carrier], timetable.holiday_list[carrier]
        weekdays, own = collects & timetable.open_days[location], timetable.own_holidays[location]
        holiday_list = np.where(own == NO_LIST, carriers, own + 1 + carriers)
        return cls._of(np.where(weekdays > 0, weekdays, collects), holiday_list, timetable.holidays)

    @classmethod
    def _of(cls, weekdays: Ints, holiday_list: Ints, holidays: Ints) -> Self:
        code = holiday_list * 128 + weekdays
        is_used = np.bincount(code) > 0
        calendars = []
        for each in np.flatnonzero(is_used).tolist():
            number, week = divmod(each, 128)
            days = holidays[holidays // HOLIDAY_LIST_STRIDE == number] % HOLIDAY_LIST_STRIDE
            calendars.append(np.busdaycalendar(f"{week:07b}"[::-1], days.astype("datetime64[D]")))
        return cls(calendars, (np.cumsum(is_used) - 1)[code])

    def take(self, rows: Ints) -> "BusinessDays":
        return BusinessDays(self.calendars, self.number[rows])

    def move(self, days: Ints, counts: Ints | int, roll: Literal["forward", "backward"]) -> Ints:
        """The day that is `counts` working days after each of `days`. A day off first rolls to a working day."""
        moved, counts = np.empty(len(days), "datetime64[D]"), np.broadcast_to(counts, len(days))
        for number, calendar in enumerate(self.calendars):
            rows = np.flatnonzero(self.number == number)
            moved[rows] = np.busday_offset(days[rows].astype("datetime64[D]"), counts[rows], roll, busdaycal=calendar)
        return moved.astype(np.int64)

    def arrival(self, handover: Ints, transit_days: Ints) -> Ints:
        """The n-th working day after each handover. With no transit days it is the first from the handover on."""
        return self.move(handover - (transit_days == 0), np.maximum(transit_days, 1), "backward")
