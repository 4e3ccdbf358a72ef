"""The daily hazard model: the chance of delivery k days after the order, given no delivery before."""

from dataclasses import dataclass, field

import numpy as np

from shipcast.arrays import Floats, Ints, compiled
from shipcast.data.calendars import is_among, is_holiday
from shipcast.forecast.features import NAMES, Rows
from shipcast.forecast.models.levels import NO_LEVELS, Levels, calendar_level, find_levels, phase_of
from shipcast.forecast.models.trees import Trees, add_sums

DAY_FEATURES = (
    *("days_since_order", "days_past_promise", "days_past_quote", "weekday", "holiday", "week"),
    *("days_since_handover", "can_deliver", "delivery_days_past_due"),
)
"""Stored trees refer to these by position. Only the trees of format 1 use `week`."""
CAN_DELIVER, PAST_DUE = DAY_FEATURES.index("can_deliver"), DAY_FEATURES.index("delivery_days_past_due")

_QUOTED, _SLACK = NAMES.index("quoted_days"), NAMES.index("slack_days")
_ADDED = len(DAY_FEATURES)
_DAYS_AT_ONCE = 8
_NEGLIGIBLE = 2e-3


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
        return _deviations(self.trees, self.levels, rows, self.holidays, self.cut, days[0], len(days))


@compiled
def write_days(rows: Rows, row: int, first: int, holidays: Ints, cut: int, out: Floats) -> None:
    """Fills `out` with one parcel's features for each day from `first` days after its order.

    A parcel is due on the promised date, or on the quoted one if that is later.
    """
    width, lead, quoted = rows.features.shape[1], rows.lead[row], rows.features[row, _QUOTED]
    has_quote = quoted + rows.features[row, _SLACK] == lead  # Otherwise both are medians.
    weekdays = rows.delivery_days[row]
    due = _delivery_days_until(weekdays, rows.day[row] + (max(lead, int(quoted)) if has_quote else lead))
    for step in range(len(out)):
        for feature in range(width):
            out[step, feature] = rows.features[row, feature]
        day = first + step
        date = rows.day[row] + day
        holiday = is_holiday(holidays, rows.holiday_list[row], date)
        out[step, width] = day
        out[step, width + 1] = day - lead
        out[step, width + 2] = day - quoted
        out[step, width + 3] = (date + 3) % 7
        out[step, width + 4] = holiday
        out[step, width + 5] = (date - cut) // 7
        out[step, width + 6] = day - rows.wait[row]
        out[step, width + CAN_DELIVER] = day >= rows.wait[row] and is_among(weekdays, date) and not holiday
        out[step, width + PAST_DUE] = _delivery_days_until(weekdays, date) - due


@compiled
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
    expanded, at = np.empty((days_seen.sum(), rows.features.shape[1] + _ADDED), np.float32), 0
    for row, days in enumerate(days_seen):
        write_days(rows, row, 0, holidays, cut, expanded[at : at + days])
        at += days
    return expanded


@compiled
def phases(expanded: Floats, lead: Ints) -> Ints:
    """The phase of each row that `expand` gives. `lead` has an entry for each."""
    width, phase = expanded.shape[1] - _ADDED, np.empty(len(lead), np.int64)
    for at in range(len(lead)):
        phase[at] = phase_of(expanded[at, width], lead[at], expanded[at, width + PAST_DUE])
    return phase


@compiled
def _deviations(trees: Trees, levels: Levels, rows: Rows, holidays: Ints, cut: int, first: int, days: int) -> Floats:
    probabilities = np.zeros((len(rows.day), days))
    width = rows.features.shape[1]
    block = np.empty((_DAYS_AT_ONCE, width + _ADDED), np.float32)
    nodes, margins, hazard = np.empty(_DAYS_AT_ONCE, np.uint32), np.empty((_DAYS_AT_ONCE, 1)), np.empty(_DAYS_AT_ONCE)
    starts = np.empty(len(levels.clocks), np.int64)
    for row in range(len(rows.day)):
        under_way, start = 1.0, -rows.lead[row] - first  # the column of the order's own day
        level = find_levels(levels, rows, row, starts)
        for day in range(days - 1 - start):
            if day % _DAYS_AT_ONCE == 0 and under_way > _NEGLIGIBLE:  # otherwise the latest hazards carry on
                write_days(rows, row, day, holidays, cut, block)
                add_sums(trees, block, nodes, margins)
                for step in range(_DAYS_AT_ONCE):
                    loading = levels.loadings[phase_of(day + step, rows.lead[row], block[step, width + PAST_DUE])]
                    offset = loading * level + calendar_level(levels, starts, rows.day[row] + day + step)
                    hazard[step] = 1 / (1 + np.exp(-margins[step, 0] - offset * block[step, width + CAN_DELIVER]))
            elif day % _DAYS_AT_ONCE == 0:
                hazard[:] = hazard[_DAYS_AT_ONCE // 2 :].mean()
            arriving = under_way * hazard[day % _DAYS_AT_ONCE]
            probabilities[row, max(start + day, 0)] += arriving
            under_way -= arriving
        probabilities[row, days - 1] += under_way
    return probabilities
