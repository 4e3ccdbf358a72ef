"""The days that open parcels still have to go: a forecast of their arrival, given that it has not come yet."""

from typing import NamedTuple, Self

import numpy as np

from shipcast.arrays import Bools, Floats, Ints, compiled, inlined
from shipcast.calendars.timetable import is_among
from shipcast.domain.deviations import Deviations
from shipcast.forecast.arrivals import against_promises
from shipcast.forecast.flags import Flag
from shipcast.forecast.progress import Moments

_TAIL_HAZARD, _TAIL_DAYS = 0.2, 42
"""A model's last day stands for all later ones. Once that tail matters, it is spread over so many calendar days, with
this chance on each delivery day. No history says more of such parcels, so they are taken to need another week or so.
"""
_NEGLIGIBLE_TAIL = 0.01
_MOST_DAYS = 400
"""The last day that is listed holds all that lies further ahead."""
_LONG_OVERDUE = int(Flag.LONG_OVERDUE)


class Arrivals(NamedTuple):
    """A forecast for n parcels as S days on which each may arrive. The last stands for that day or later."""

    chances: Floats  # (n, S)
    days: Ints  # (n, S) since 1970, never descending
    weekdays: Ints  # (n,) on which its carrier delivers, with bit 0 for Monday
    flags: Ints  # (n,)


class Remaining(NamedTuple):
    """For n open parcels, the chance of arriving on each of W calendar days from its `first_day` on."""

    first_day: Ints  # (n,) since 1970
    chances: Floats  # (n, W)
    survival: Floats  # (n,) the chance that the parcel had of being still open
    flags: Ints  # (n,)

    @classmethod
    def of(cls, arrivals: Arrivals, ordered: Ints, now: Moments) -> Self:
        """`arrivals`, given none before `now`. `ordered` has the days of the orders."""
        first_day = np.maximum(now.day, ordered)
        chances, survival = _given_no_arrival(arrivals, first_day, now.gone * (now.day == first_day))
        return cls(first_day, chances, survival, arrivals.flags)

    def mixed(self, rows: Ints, other: "Remaining", weights: Floats) -> "Remaining":
        """These forecasts, with the `weights` of another for some `rows`, whose first days are the same."""
        width = other.chances.shape[1]
        chances = np.pad(self.chances, ((0, 0), (0, max(width - self.chances.shape[1], 0))))
        chances[rows] *= 1 - weights[:, None]
        chances[rows, :width] += weights[:, None] * other.chances
        return self._replace(chances=chances)

    def arrived(self, rows: Bools, days: Ints) -> "Remaining":
        """These forecasts, but that some `rows` are known to have arrived on their `days`."""
        first_day, chances = self.first_day.copy(), self.chances * ~rows[:, None]
        first_day[rows], chances[rows, 0] = days, 1.0
        return Remaining(first_day, chances, self.survival * ~rows, self.flags * ~rows)

    def deviations(self, promised: Ints) -> Deviations:
        days = self.first_day[:, None] + np.arange(self.chances.shape[1])
        return Deviations(*against_promises(self.chances, days, promised))

    def late(self, promised: Ints) -> Floats:
        """Each parcel's chance of arriving after its day `promised`. It is exactly 1 if it cannot be in by then."""
        return _late(self.chances, promised - self.first_day)

    def quantile(self, level: float) -> Ints:
        """The first day, since 1970, by which each parcel is in with the chance `level`."""
        days: Ints = self.first_day + _quantile(self.chances, level)
        return days


@compiled
def _given_no_arrival(arrivals: Arrivals, first_day: Ints, gone: Floats) -> tuple[Floats, Floats]:
    """The chances and the survival of `Remaining`. It adds LONG_OVERDUE to the flags in place."""
    count, last = len(first_day), arrivals.days.shape[1] - 1
    survival, has_tail, width = np.zeros(count), np.zeros(count, np.bool_), 1
    for row in range(count):
        for column in range(last):
            survival[row] += arrivals.chances[row, column] * _left(
                arrivals.days[row, column] - first_day[row], gone[row]
            )
        tail, ahead = arrivals.chances[row, last], arrivals.days[row, last] - first_day[row]
        survival[row] += tail
        has_tail[row] = ahead <= 0 or (tail > _NEGLIGIBLE_TAIL * survival[row] and survival[row] < 0.5)
        if has_tail[row] and tail >= survival[row] / 2:
            arrivals.flags[row] |= _LONG_OVERDUE
        width = max(width, max(ahead, 0) + 1 + _TAIL_DAYS * has_tail[row])

    chances = np.zeros((count, min(width, _MOST_DAYS)))
    for row in range(count):
        out, tail = chances[row], 1.0
        if survival[row] > 0:
            tail = arrivals.chances[row, last] / survival[row]
            for column in range(last):
                ahead = arrivals.days[row, column] - first_day[row]
                if ahead >= 0:
                    out[min(ahead, len(out) - 1)] += (
                        arrivals.chances[row, column] * _left(ahead, gone[row]) / survival[row]
                    )
        ahead = end = max(arrivals.days[row, last] - first_day[row], 0)
        for later in range(ahead, ahead + _TAIL_DAYS * has_tail[row]):
            if is_among(arrivals.weekdays[row], first_day[row] + later):
                arriving, end = tail * _TAIL_HAZARD * _left(later, gone[row]), later
                out[min(later, len(out) - 1)] += arriving
                tail -= arriving
        out[min(end, len(out) - 1)] += tail
    return chances, survival


@inlined
def _left(days_ahead: int, gone: float) -> float:
    """The share of a day's deliveries that are still to come."""
    return 1.0 - gone if days_ahead == 0 else 1.0 * (days_ahead > 0)


@compiled
def _late(chances: Floats, days_to_promise: Ints) -> Floats:
    late = np.ones(len(chances))
    for row, days in enumerate(days_to_promise):
        for column in range(min(days + 1, chances.shape[1])):
            late[row] -= chances[row, column]
    return np.maximum(late, 0.0)


@compiled
def _quantile(chances: Floats, level: float) -> Ints:
    days = np.zeros(len(chances), np.int64)
    for row in range(len(chances)):
        arrived = chances[row, 0]
        while arrived < level - 1e-12 and days[row] < chances.shape[1] - 1:
            days[row] += 1
            arrived += chances[row, days[row]]
    return days
