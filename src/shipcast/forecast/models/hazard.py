"""The daily hazard model: the chance of delivery k days after the order, given no delivery before."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from shipcast.arrays import Floats, Ints, compiled, inlined
from shipcast.calendars.timetable import is_among, is_holiday
from shipcast.forecast.features import QUOTED, SLACK, Rows
from shipcast.forecast.models.leaf_masks import LeafMasks, find_leaves, sum_of_leaves
from shipcast.forecast.models.levels import NO_LEVELS, Levels, calendar_level, find_levels, phase_of
from shipcast.forecast.models.trees import Trees

DAY_FEATURES = (
    *("days_since_order", "days_past_promise", "days_past_quote", "weekday", "holiday", "week"),
    *("days_since_handover", "can_deliver", "delivery_days_past_due"),
)
"""Stored trees refer to these by position. Only the trees of format 1 use `week`."""
CAN_DELIVER, PAST_DUE = DAY_FEATURES.index("can_deliver"), DAY_FEATURES.index("delivery_days_past_due")

_ADDED = len(DAY_FEATURES)
_DAYS_AT_ONCE = 8
_NEGLIGIBLE = 2e-3
_JOURNEYS_KEPT = 16


@dataclass(frozen=True)
class Hazard:
    """The log-odds of delivery are the sum of the trees, which know the usual, and of the levels.

    Levels apply only on the days on which the calendar allows a delivery.
    """

    trees: Trees  # over a parcel's features, then DAY_FEATURES
    holidays: Ints  # as `Calendars` keeps them
    cut: int
    levels: Levels = NO_LEVELS
    disrupted: dict[str, list[int]] = field(default_factory=dict)  # the carriers and locations, as `Rows` numbers them

    def probabilities(self, rows: Rows, days: Ints) -> Floats:
        arrays = self.as_arrays(rows.features.shape[1])
        return weighted_probabilities(arrays, rows, np.ones(len(rows.day)), days[0], len(days))

    def as_arrays(self, features: int) -> "HazardArrays":
        """For parcels with so many features, which the trees do not record."""
        return HazardArrays(LeafMasks.of(self.trees, features + _ADDED), self.levels, self.holidays, self.cut)


class HazardArrays(NamedTuple):
    trees: LeafMasks
    levels: Levels
    holidays: Ints
    cut: int


@inlined
def _write_day(rows: Rows, row: int, day: int, holidays: Ints, cut: int, out: Floats) -> None:
    """Writes the DAY_FEATURES of one parcel, `day` days after its order.

    A parcel is due on the promised date, or on the quoted one if that is later.
    """
    lead, quoted, weekdays = rows.lead[row], rows.features[row, QUOTED], rows.delivery_days[row]
    has_quote = quoted + rows.features[row, SLACK] == lead  # Otherwise both are medians.
    due = _delivery_days_until(weekdays, rows.day[row] + (max(lead, int(quoted)) if has_quote else lead))
    date = rows.day[row] + day
    holiday = is_holiday(holidays, rows.holiday_list[row], date)
    out[0] = day
    out[1] = day - lead
    out[2] = day - quoted
    out[3] = (date + 3) % 7
    out[4] = holiday
    out[5] = (date - cut) // 7
    out[6] = day - rows.wait[row]
    out[CAN_DELIVER] = day >= rows.wait[row] and is_among(weekdays, date) and not holiday
    out[PAST_DUE] = _delivery_days_until(weekdays, date) - due


@inlined
def _delivery_days_until(weekdays: int, date: int) -> int:
    """Counts from a Monday before 1970 up to and including `date`."""
    weeks, weekday = divmod(date + 3, 7)
    count = 0
    for bit in range(7):
        count += ((weekdays >> bit) & 1) * (weeks + (bit <= weekday))
    return count


@compiled
def expand(rows: Rows, days_seen: Ints, holidays: Ints, cut: int) -> Floats:
    """A row for each parcel on each of the first `days_seen` days from its order."""
    width = rows.features.shape[1]
    expanded, at = np.empty((days_seen.sum(), width + _ADDED), np.float32), 0
    for row, days in enumerate(days_seen):
        for day in range(days):
            for feature in range(width):
                expanded[at, feature] = rows.features[row, feature]
            _write_day(rows, row, day, holidays, cut, expanded[at, width:])
            at += 1
    return expanded


@compiled
def phases(expanded: Floats, lead: Ints) -> Ints:
    """The phase of each row that `expand` gives. `lead` has an entry for each."""
    width, phase = expanded.shape[1] - _ADDED, np.empty(len(lead), np.int64)
    for at in range(len(lead)):
        phase[at] = phase_of(expanded[at, width], lead[at], expanded[at, width + PAST_DUE])
    return phase


class _Journeys(NamedTuple):
    """The days of a few recent rows. An order's options differ in much else, but have only a few journeys."""

    row: Ints  # (_JOURNEYS_KEPT,) or -1
    days_known: Ints
    features: Floats  # (_JOURNEYS_KEPT, days, DAY_FEATURES)
    leaves: Ints  # (_JOURNEYS_KEPT, days, words)


@compiled
def weighted_probabilities(model: HazardArrays, rows: Rows, weights: Floats, first: int, days: int) -> Floats:
    """(n, days) from the deviation `first` on. Each row is multiplied by its weight."""
    trees, levels, holidays, cut = model
    probabilities, (count, width), words = np.zeros((len(rows.day), days)), rows.features.shape, len(trees.values)
    longest = 0
    for lead in rows.lead:
        longest = max(longest, days + lead + first)
    kept = min(_JOURNEYS_KEPT, count)
    journeys = _Journeys(
        np.full(kept, -1),
        np.zeros(kept, np.int64),
        np.empty((kept, longest, _ADDED), np.float32),
        np.empty((kept, longest, words), np.uint64),
    )
    leaves, hazard, starts = np.empty(words, np.uint64), np.zeros(_DAYS_AT_ONCE), np.empty(len(levels.clocks), np.int64)
    oldest, is_negligible, latest = 0, False, 0.0
    for row in range(count):
        if not weights[row]:
            continue
        journey = _find_journey(journeys, rows, row)
        if journey < 0:
            journey, oldest = oldest, (oldest + 1) % kept
            journeys.row[journey], journeys.days_known[journey] = row, 0
        find_leaves(trees, 0, rows.features[row], leaves)
        level = find_levels(levels, rows, row, starts)
        under_way, start = 1.0, -rows.lead[row] - first  # the column of the order's own day
        for day in range(days - 1 - start):
            step = day % _DAYS_AT_ONCE
            if step == 0:
                is_negligible = under_way <= _NEGLIGIBLE
                latest = (hazard[-4] + hazard[-3] + hazard[-2] + hazard[-1]) / 4
            if is_negligible:  # The latest hazards carry on.
                hazard[step] = latest
            else:
                today = journeys.features[journey, day]
                if day == journeys.days_known[journey]:
                    _write_day(rows, row, day, holidays, cut, today)
                    find_leaves(trees, width, today, journeys.leaves[journey, day])
                    journeys.days_known[journey] += 1
                log_odds = sum_of_leaves(trees, leaves, journeys.leaves[journey, day])
                if today[CAN_DELIVER]:
                    loading = levels.loadings[phase_of(day, rows.lead[row], today[PAST_DUE])]
                    log_odds += loading * level + calendar_level(levels, starts, rows.day[row] + day)
                hazard[step] = 1 / (1 + np.exp(-log_odds))
            arriving = under_way * hazard[step]
            probabilities[row, max(start + day, 0)] += weights[row] * arriving
            under_way -= arriving
        probabilities[row, days - 1] += weights[row] * under_way
    return probabilities


@inlined
def _find_journey(journeys: _Journeys, rows: Rows, row: int) -> int:
    """One with the same DAY_FEATURES as the row's, or -1."""
    for journey, other in enumerate(journeys.row):
        if (
            other >= 0
            and rows.features[other, QUOTED] == rows.features[row, QUOTED]
            and rows.features[other, SLACK] == rows.features[row, SLACK]
            and (rows.day[other], rows.lead[other], rows.wait[other]) == (rows.day[row], rows.lead[row], rows.wait[row])
            and rows.delivery_days[other] == rows.delivery_days[row]
            and rows.holiday_list[other] == rows.holiday_list[row]
        ):
            return journey
    return -1
