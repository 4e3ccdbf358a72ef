"""The hazard model: the chance that a leg ends on each working day, given that it has not ended before.

A parcel with a handover scan has two legs: the location's, up to the handover, and then the carrier's. Its arrival is
their convolution. Any other has one leg, from its earliest handover. A slip counts working days past a leg's due day.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from shipcast.arrays import Floats, Ints, compiled, inlined, spliced
from shipcast.calendars.counting import count_between, move, next_working, slip_of
from shipcast.forecast.departures import Departures
from shipcast.forecast.features import Rows, delivery_days_of, due_day, earliest_arrival, pickup_days_of
from shipcast.forecast.models.levels import Levels, find_levels, level_on, phase_of
from shipcast.forecast.models.trees import Trees, write_sums

DAY_FEATURES = ("days_past_due", "days_since_start", "share_of_planned_days")
"""Stored trees refer to these by position, after a parcel's own features."""

_ADDED = len(DAY_FEATURES)
_DAYS_AT_ONCE = 4
_PRIOR_LOG_ODDS = (-4.0, 0.85, -0.4)
"""Before anything is learned, the hazard is 2% on a day before the due day, 70% on that day, and 40% after it."""
_NEGLIGIBLE, _LAST_HAZARD = 1e-3, 1 / 3
"""The last so much of a parcel's chance is not worth the trees' time, and arrives at this rate."""


class Leg(NamedTuple):
    """The log-odds that it ends are the sum of a prior, the trees and the levels."""

    trees: Trees  # over a parcel's features, then DAY_FEATURES
    levels: Levels


@dataclass(frozen=True)
class Hazard:
    """The lookup table is one of these too, with no trees and with levels that do not change with time."""

    handover: Leg
    delivery: Leg
    disrupted: dict[str, list[int]] = field(default_factory=dict)  # the carriers and locations, as `Rows` numbers them

    def probabilities(self, rows: Rows, days: Ints) -> Floats:
        return slip_probabilities(self.handover, self.delivery, rows, int(days[0]), len(days))

    def probabilities_from(self, rows: Rows, days: Ints, departures: Departures) -> Floats:
        """As `probabilities`, given the `departures`. The rows' due days are those of a handover on their days."""
        return _probabilities_from(self.handover, self.delivery, rows, int(days[0]), len(days), departures)

    def still_waiting(self, rows: Rows, days: Ints, departures: Departures) -> Floats:
        """(n,) the chance that each parcel had of not leaving before its departure. It is 1 with one leg."""
        return _still_waiting(self.handover, rows, int(days[0]), len(days), departures)


class _Workings(NamedTuple):
    """What is kept of one leg while a parcel is forecast."""

    block: Floats  # (_DAYS_AT_ONCE, features)
    nodes: Ints
    sums: Floats
    usual: Floats  # the log-odds without the levels, for each slip; NaN until they are needed
    starts: Ints  # for `level_on`


@inlined
def prior_log_odds(slip: int) -> float:
    return _PRIOR_LOG_ODDS[min(max(slip, -1), 1) + 1]


@inlined
def write_day(slip: int, planned_days: int, out: Floats) -> None:
    """Writes the DAY_FEATURES of a leg that is due after so many working days."""
    out[0] = slip
    out[1] = slip + planned_days
    out[2] = (slip + planned_days + 1) / (planned_days + 1)


@compiled
def slip_probabilities(handover: Leg, delivery: Leg, rows: Rows, first: int, count: int) -> Floats:
    """(n, count) the chance of each arrival, as a slip from `first` on against the planned due day."""
    probabilities = np.zeros((len(rows.day), count))
    at_location, in_transit = _workings_for(handover, delivery, rows, count)
    for row in range(len(rows.day)):
        start, out = rows.handover[row], probabilities[row]
        _forecast_row(handover, at_location, delivery, in_transit, rows, row, first, start, 0.0, out)
    return probabilities


@compiled
def _probabilities_from(handover: Leg, delivery: Leg, rows: Rows, first: int, count: int, given: Departures) -> Floats:
    probabilities = np.zeros((len(rows.day), count))
    at_location, in_transit = _workings_for(handover, delivery, rows, count)
    for row, day in enumerate(given.day):
        out = probabilities[row]
        if given.is_known[row]:
            _begin(delivery, in_transit, rows, row)
            _add_arrivals(delivery, in_transit, rows, row, first, day, 1.0, out)
        else:
            _forecast_row(handover, at_location, delivery, in_transit, rows, row, first, day, given.gone[row], out)
    return probabilities


@compiled
def _still_waiting(leg: Leg, rows: Rows, first: int, count: int, given: Departures) -> Floats:
    waiting, (workings, _) = np.ones(len(rows.day)), _workings_for(leg, leg, rows, count)
    for row in range(len(waiting)):
        if not rows.has_two_legs[row]:
            continue
        _begin(leg, workings, rows, row)
        days, start = pickup_days_of(rows, row), rows.handover[row]
        planned_days = count_between(days, start, rows.release[row])
        for slip in range(max(-planned_days, first), first + count - 1):
            day = move(days, rows.release[row], slip)
            if day > given.day[row]:
                break
            share = given.gone[row] if day == given.day[row] else 1.0
            waiting[row] *= 1 - share * _hazard(leg, workings, planned_days, first, slip, start, day)
    return waiting


@spliced
def _workings_for(handover: Leg, delivery: Leg, rows: Rows, count: int) -> tuple[_Workings, _Workings]:
    width = rows.features.shape[1] + _ADDED
    nodes, sums = np.empty(_DAYS_AT_ONCE, np.uint32), np.empty((_DAYS_AT_ONCE, 1))
    blocks, usual = np.empty((2, _DAYS_AT_ONCE, width), np.float32), np.empty((2, count + _DAYS_AT_ONCE))
    return (
        _Workings(blocks[0], nodes, sums, usual[0], np.empty(len(handover.levels.clocks), np.int64)),
        _Workings(blocks[1], nodes, sums, usual[1], np.empty(len(delivery.levels.clocks), np.int64)),
    )


@inlined
def _forecast_row(
    handover: Leg,
    at_location: _Workings,
    delivery: Leg,
    in_transit: _Workings,
    rows: Rows,
    row: int,
    first: int,
    soonest: int,
    gone: float,
    out: Floats,
) -> None:
    """Adds to `out` the arrivals of a parcel that leaves no sooner than the share `gone` into the day `soonest`."""
    _begin(delivery, in_transit, rows, row)
    days, start, waiting = pickup_days_of(rows, row), rows.handover[row], 1.0
    day, slip, planned_days = soonest, 0, 0
    if rows.has_two_legs[row]:
        _begin(handover, at_location, rows, row)
        planned_days = count_between(days, start, rows.release[row])
        slip = max(-planned_days if soonest == start else count_between(days, rows.release[row], soonest), first)
        day = move(days, rows.release[row], slip)
    while waiting:
        leaving = waiting
        if rows.has_two_legs[row] and waiting > _NEGLIGIBLE and slip < first + len(out) - 1:
            leaving *= _hazard(handover, at_location, planned_days, first, slip, start, day)
            if gone and day == soonest:
                leaving *= (1 - gone) / (1 - gone * leaving)
        _add_arrivals(delivery, in_transit, rows, row, first, day, leaving, out)
        waiting -= leaving
        day, slip = next_working(days, day + 1, 1), slip + 1


@inlined
def _add_arrivals(
    leg: Leg, workings: _Workings, rows: Rows, row: int, first: int, start: int, under_way: float, out: Floats
) -> None:
    """Adds to `out` the arrivals of a parcel that is handed over on the day `start` with the chance `under_way`."""
    days, due, last = delivery_days_of(rows, row), due_day(rows, row, start), len(out) - 1
    slip = max(slip_of(days, due, earliest_arrival(rows, row, start)), first)
    day = move(days, due, slip)
    for column in range(count_between(days, rows.due[row], due) + slip - first, last):
        hazard = _LAST_HAZARD
        if under_way > _NEGLIGIBLE or slip <= 0:
            hazard = _hazard(leg, workings, rows.transit[row], first, slip, start, day)
            day = next_working(days, day + 1, 1)
        out[column] += under_way * hazard
        under_way *= 1 - hazard
        slip += 1
    out[last] += under_way


@inlined
def _begin(leg: Leg, workings: _Workings, rows: Rows, row: int) -> None:
    find_levels(leg.levels, rows, row, workings.starts)
    for at in range(len(workings.usual)):
        workings.usual[at] = np.nan
    for at in range(_DAYS_AT_ONCE):
        for feature in range(rows.features.shape[1]):
            workings.block[at, feature] = rows.features[row, feature]


@inlined
def _hazard(leg: Leg, workings: _Workings, planned_days: int, first: int, slip: int, start: int, day: int) -> float:
    """The trees know no date, so what they say of a slip serves every day on which the leg may begin."""
    if np.isnan(workings.usual[slip - first]):
        for at in range(_DAYS_AT_ONCE):
            write_day(slip + at, planned_days, workings.block[at, -_ADDED:])
        write_sums(leg.trees, workings.block, workings.nodes, workings.sums)
        for at in range(_DAYS_AT_ONCE):
            workings.usual[slip - first + at] = prior_log_odds(slip + at) + workings.sums[at, 0]
    level = level_on(leg.levels, workings.starts, start, day, slip, phase_of(slip, planned_days))
    return float(1 / (1 + np.exp(-workings.usual[slip - first] - level)))
