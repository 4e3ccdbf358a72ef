"""Lays a history out for the hazard model: an entry for each parcel on each working day on which a leg could end."""

from typing import NamedTuple

import numpy as np

from shipcast.arrays import Bools, Floats, Ints, compiled
from shipcast.calendars.counting import count_between, move, next_working, slip_of
from shipcast.forecast.features import Rows, delivery_days_of, due_day, earliest_arrival, pickup_days_of
from shipcast.forecast.models.hazard import DAY_FEATURES, prior_log_odds, write_day
from shipcast.forecast.models.levels import phase_of
from shipcast.forecast.outcomes import NOT_YET
from shipcast.forecast.training_set import TrainingSet

_ADDED = len(DAY_FEATURES)


class ParcelDays(NamedTuple):
    """The days of one leg. A parcel that is still on it has its days so far, and no end."""

    rows: Rows  # of the parcels
    parcel: Ints
    start: Ints  # the day on which the leg began
    date: Ints
    slip: Ints
    phase: Ints
    ended: Floats  # 0 or 1
    features: Floats  # (entries, DAY_FEATURES)
    prior: Floats  # log-odds


def handover_days(sample: TrainingSet) -> ParcelDays:
    """The leg up to the handover, of the parcels that have two."""
    is_shipped = sample.scans.shipped != NOT_YET
    sample = sample.take(sample.rows.has_two_legs.astype(bool) & (is_shipped | _is_waiting(sample)))
    return _lay_out(sample, sample.rows.handover, sample.scans.shipped, True)


def delivery_days(sample: TrainingSet) -> ParcelDays:
    """The leg from the handover: the real one where there are two legs, and otherwise the earliest."""
    sample = sample.take((sample.rows.has_two_legs == 0) | (sample.scans.shipped != NOT_YET))
    start = np.where(sample.rows.has_two_legs, sample.scans.shipped, sample.rows.handover)
    return _lay_out(sample, start, sample.scans.delivered, False)


def _is_waiting(sample: TrainingSet) -> Bools:
    """The open parcels without a handover scan, less as many as have probably left without one.

    A carrier that misses some scans would otherwise make every location look jammed at the cut. Its delivered parcels
    show how many it misses, and the scanned ones of the same day show how many are in transit.
    """
    rows, is_shipped, is_open = sample.rows, sample.scans.shipped != NOT_YET, sample.scans.delivered == NOT_YET
    is_closed = ~is_open & (rows.has_two_legs > 0)
    unscanned, closed = (np.bincount(rows.carrier, each) for each in (is_closed & ~is_shipped, is_closed))
    missed = (unscanned / np.maximum(closed, 1))[rows.carrier]
    group = np.unique(rows.carrier * 2**32 + rows.handover, return_inverse=True)[1]
    is_open &= rows.has_two_legs > 0
    blank, in_transit = (np.bincount(group, is_open & each)[group] for each in (~is_shipped, is_shipped))
    share = 1 - missed * (1 + in_transit / np.maximum(blank, 1))
    is_waiting: Bools = is_open & ~is_shipped & (np.random.default_rng(0).random(len(sample)) < share)
    return is_waiting


def _lay_out(sample: TrainingSet, start: Ints, end: Ints, is_handover: bool) -> ParcelDays:
    first, last = int(sample.days[0]), int(sample.days[-1])
    entries = _entries(sample.rows, start, end, sample.observed_until, first, last, is_handover)
    (parcel, date, slip, phase), ended, features, prior = entries
    return ParcelDays(sample.rows, parcel, start[parcel], date, slip, phase, ended, features, prior)


@compiled
def _entries(
    rows: Rows, start: Ints, end: Ints, until: Ints, first: int, last: int, is_handover: bool
) -> tuple[Ints, Floats, Floats, Floats]:
    """A leg that ended before the calendars allow counts as ending on the first day that they do."""
    due, lowest, counts = np.empty(len(start), np.int64), np.empty(len(start), np.int64), np.zeros(len(start), np.int64)
    has_ended = np.zeros(len(start), np.bool_)
    for row in range(len(start)):
        days = pickup_days_of(rows, row) if is_handover else delivery_days_of(rows, row)
        due[row] = rows.release[row] if is_handover else due_day(rows, row, start[row])
        earliest = start[row] if is_handover else earliest_arrival(rows, row, start[row])
        lowest[row] = max(slip_of(days, due[row], earliest), first)
        beyond = min(slip_of(days, due[row], until[row]), last)
        if end[row] != NOT_YET:
            slip = max(slip_of(days, due[row], end[row]), lowest[row])
            has_ended[row], beyond = slip < beyond, min(slip + 1, beyond)
        counts[row] = max(beyond - lowest[row], 0)

    total, at = counts.sum(), 0
    numbers = np.empty((4, total), np.int64)
    parcel, dates, slips, phases = numbers[0], numbers[1], numbers[2], numbers[3]
    ended, features, prior = np.zeros(total, np.float32), np.empty((total, _ADDED), np.float32), np.empty(total)
    for row in range(len(start)):
        days = pickup_days_of(rows, row) if is_handover else delivery_days_of(rows, row)
        planned_days = count_between(days, start[row], due[row]) if is_handover else rows.transit[row]
        day = move(days, due[row], lowest[row])
        for slip in range(lowest[row], lowest[row] + counts[row]):
            parcel[at], dates[at], slips[at], prior[at] = row, day, slip, prior_log_odds(slip)
            phases[at] = phase_of(slip, planned_days)
            write_day(slip, planned_days, features[at])
            day, at = next_working(days, day + 1, 1), at + 1
        if has_ended[row]:
            ended[at - 1] = 1.0
    return numbers, ended, features, prior
