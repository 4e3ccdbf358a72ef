"""When each of an order's V options is handed over, and when it is quoted to arrive. Days are counted from 1970."""

from typing import NamedTuple

import numpy as np

from shipcast.arrays import Floats, Ints, compiled, inlined
from shipcast.calendars.timetable import MAX_TRANSIT_DAYS, MINUTES_A_DAY, NEVER, Timetable, arrival_day, handover_day
from shipcast.network.rates import Offers

_TRANSITS_KEPT = 16


class OfferSchedule(NamedTuple):
    """The days of some options. Limits are daily, so each has a row for each of `days`."""

    days: Ints  # the distinct handover days
    handover: Ints  # (V,)
    capacity_row: Ints  # (V,)
    limit_row: Ints  # (V, D)
    arrival: Ints  # (V, I)
    days_late: Floats  # (V, I) by which the arrival misses the promise


@compiled
def schedule_offers(
    offers: Offers, timetable: Timetable, clock: Ints, minutes: Ints, promised: int, holders: Ints
) -> OfferSchedule:
    """`minutes` has the time of the decision on each clock, and `clock` says which of them each location is on.

    `holders` (K, D) are those whose daily limits each service counts toward, as in `DailyLimits`.
    """
    numbers, shape = np.empty((3, len(offers.carrier)), np.int64), offers.transit.shape
    limit_row = np.empty((len(offers.carrier), holders.shape[1]), np.int64)
    found = OfferSchedule(numbers[0], numbers[1], numbers[2], limit_row, np.zeros(shape, np.int64), np.zeros(shape))
    carriers = len(timetable.pickup_days)
    handovers, arrivals = np.full((carriers, 2, 3), -1), np.full((carriers, _TRANSITS_KEPT, 2), NEVER)
    days = _fill(offers, timetable, clock, minutes, promised, holders, holders.max() + 1, handovers, arrivals, found)
    return OfferSchedule(found.days[:days], found[1], found[2], found[3], found[4], found[5])


@inlined
def _fill(
    offers: Offers,
    timetable: Timetable,
    clock: Ints,
    minutes: Ints,
    promised: int,
    holders: Ints,
    holder_count: int,
    handovers: Ints,
    arrivals: Ints,
    found: OfferSchedule,
) -> int:
    """Returns the number of days. `handovers` and `arrivals` keep each carrier's latest answers, as most repeat."""
    days, locations = 0, len(timetable.open_days) - 1
    for option in range(len(offers.carrier)):
        location, carrier = offers.location[option], offers.carrier[option]
        minute = minutes[clock[location]]
        cutoff = min(timetable.carrier_cutoff[carrier], timetable.location_cutoff[location])
        ready = (minute + MINUTES_A_DAY - cutoff) // MINUTES_A_DAY
        question, known = ready * 128 + timetable.open_days[location], handovers[carrier, ready % 2]
        if known[0] != question:
            day, index = handover_day(timetable, carrier, location, minute), 0
            while index < days and found.days[index] != day:
                index += 1
            found.days[index], days = day, max(days, index + 1)
            known[0], known[1], known[2] = question, day, index
        handover = found.handover[option] = known[1]
        found.capacity_row[option] = known[2] * locations + location
        for column in range(holders.shape[1]):
            found.limit_row[option, column] = known[2] * holder_count + holders[carrier, column]
        for sku in range(offers.transit.shape[1] * (handover != NEVER)):
            if offers.price[option, sku] < np.inf:
                transit = int(np.ceil(min(offers.transit[option, sku], MAX_TRANSIT_DAYS)))
                question, kept = (
                    handover * (MAX_TRANSIT_DAYS + 1) + transit,
                    arrivals[carrier, (2 * transit + handover % 2) % _TRANSITS_KEPT],
                )
                if kept[0] != question:
                    kept[0], kept[1] = question, arrival_day(timetable, carrier, handover, transit)
                found.arrival[option, sku], found.days_late[option, sku] = kept[1], max(kept[1] - promised, 0)
    return days
