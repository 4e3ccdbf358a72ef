"""Turns a model's slips into a forecast: it adds caution for untried options, dates them, and subtracts the promise."""

from typing import NamedTuple

import numpy as np

from shipcast.arrays import Floats, Ints, compiled, inlined
from shipcast.calendars.counting import move, next_working
from shipcast.forecast.features import Rows, delivery_days_of, earliest_arrival
from shipcast.forecast.flags import Flag
from shipcast.forecast.models.predictors import SMOOTHING

MAX_DEVIATION = 200
"""A forecast's first and last day hold all that lies further than this from the promise."""
TRANSITS = 16
"""Experience is counted for each quote up to so many days."""

_HALVING_PARCELS = 10
"""The weight of the cautious prior halves with every so many parcels that the history has."""
_DELAYED, _DELAYED_AGAIN = 0.2, 0.4
"""By that prior, a parcel never beats its quote, and takes a day more one time in five, and so on two times in five."""
_UNSUPPORTED, _OUTDATED = int(Flag.UNSUPPORTED), int(Flag.OUTDATED)


class Experience(NamedTuple):
    """The parcels that the history has of K carriers and L locations. The last of each stands for new ones."""

    by_carrier: Floats  # (K + 1, TRANSITS + 1) for each quote, and last in all
    by_location: Floats  # (L + 1,)


class Finishing(NamedTuple):
    """What turns the chances of D slips into a forecast."""

    first_slip: int
    tail_days: int  # by how many days the parcels of the last slip are past it, on average
    outdated_after: int  # a day since 1970
    experience: Experience
    prior: Floats  # (D,) to smooth toward; empty for a point forecast
    carrier_flags: Ints  # (K + 1,)
    location_flags: Ints  # (L + 1,)


@compiled
def finish(finishing: Finishing, rows: Rows, probabilities: Floats) -> Ints:
    """Changes `probabilities` (n, D) and the flags in place. Returns the day (n, D) of each slip."""
    dates = np.empty(probabilities.shape, np.int64)
    for row in range(len(probabilities)):
        _finish_row(finishing, rows, row, probabilities[row], dates[row])
    return dates


@inlined
def _finish_row(finishing: Finishing, rows: Rows, row: int, probabilities: Floats, dates: Ints) -> None:
    carrier, location, due = rows.carrier[row], rows.location[row], -finishing.first_slip
    for column in range(len(finishing.prior)):
        probabilities[column] += SMOOTHING * (finishing.prior[column] - probabilities[column])
    quote = min(rows.transit[row], TRANSITS - 1) if rows.is_quoted[row] else TRANSITS
    parcels = min(finishing.experience.by_carrier[carrier, quote], finishing.experience.by_location[location])
    caution = 0.5 ** (parcels / _HALVING_PARCELS)
    if caution > SMOOTHING:
        _mix_in_prior(probabilities, caution, due if rows.is_quoted[row] else 0)
    rows.flags[row] |= (
        finishing.carrier_flags[carrier]
        | finishing.location_flags[location]
        | _UNSUPPORTED * (caution > 0.5)
        | _OUTDATED * (rows.day[row] > finishing.outdated_after)
    )

    days, earliest = delivery_days_of(rows, row), earliest_arrival(rows, row, rows.handover[row])
    dates[due] = max(rows.due[row], earliest)
    for column in range(due + 1, len(dates)):
        dates[column] = next_working(days, dates[column - 1] + 1, 1)
    dates[-1] = move(days, dates[-1], finishing.tail_days)
    for column in range(due - 1, -1, -1):  # A slip that the handover rules out counts as the earliest arrival.
        dates[column] = earliest if dates[column + 1] == earliest else next_working(days, dates[column + 1] - 1, -1)


@inlined
def _mix_in_prior(probabilities: Floats, weight: float, soonest: int) -> None:
    """The prior is the forecast itself, no sooner than the column `soonest`, and then delayed."""
    early = delayed = 0.0
    for column in range(len(probabilities)):
        own = probabilities[column]
        cautious = 0.0
        if column < soonest:
            early += own
        else:
            cautious = (1 - _DELAYED) * (own + early) + (1 - _DELAYED_AGAIN) * delayed
            delayed, early = _DELAYED * (own + early) + _DELAYED_AGAIN * delayed, 0.0
        probabilities[column] = (1 - weight) * own + weight * cautious
    probabilities[-1] += weight * delayed


@compiled
def against_promises(probabilities: Floats, dates: Ints, promised: Ints) -> tuple[Ints, Floats, Floats]:
    """The days, the probabilities and the overflow of `Deviations` that reach as far as these parcels need."""
    first, last = 0, 1
    for row in range(len(dates)):
        first, last = min(first, dates[row, 0] - promised[row]), max(last, dates[row, -1] - promised[row])
    first, last = max(first, -MAX_DEVIATION), min(last, MAX_DEVIATION)
    by_day, overflow = np.zeros((len(dates), last - first + 1)), np.zeros(len(dates))
    for row in range(len(dates)):
        for column, chance in enumerate(probabilities[row]):
            deviation = dates[row, column] - promised[row]
            by_day[row, min(max(deviation, first), last) - first] += chance
            overflow[row] += chance * max(deviation - last, 0)
    return np.arange(first, last + 1), by_day, overflow


@inlined
def expected_days(probabilities: Floats, dates: Ints, promised: int) -> tuple[float, float, float]:
    """One parcel's expected days late and early, and its chance of being in by the day `promised`."""
    late = early = on_time = 0.0
    for column, chance in enumerate(probabilities):
        deviation = dates[column] - promised
        late += chance * max(deviation, 0)
        early += chance * min(max(-deviation, 0), MAX_DEVIATION)
        on_time += chance * (deviation <= 0)
    return late, early, on_time
