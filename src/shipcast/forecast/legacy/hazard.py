"""The daily hazard model: the chance of delivery k days after the order, given no delivery before."""

from dataclasses import dataclass, field

import numpy as np

from shipcast.arrays import Floats, Ints, compiled, inlined
from shipcast.calendars.timetable import is_among, is_holiday
from shipcast.forecast.legacy.features import QUOTED, SLACK, PromiseRows
from shipcast.forecast.legacy.levels import NO_LEVELS, PromiseLevels, calendar_level, find_levels, phase_of
from shipcast.forecast.models.trees import Trees, write_sums

DAY_FEATURES = (
    *("days_since_order", "days_past_promise", "days_past_quote", "weekday", "holiday", "week"),
    *("days_since_handover", "can_deliver", "delivery_days_past_due"),
)
"""Stored trees refer to these by position. Only the trees of format 1 use `week`."""
CAN_DELIVER, PAST_DUE = DAY_FEATURES.index("can_deliver"), DAY_FEATURES.index("delivery_days_past_due")

_ADDED = len(DAY_FEATURES)
_DAYS_AT_ONCE = 8
_NEGLIGIBLE = 2e-3


@dataclass(frozen=True)
class PromiseHazard:
    """The log-odds of delivery are the sum of the trees, which know the usual, and of the levels.

    Levels apply only on the days on which the calendar allows a delivery.
    """

    trees: Trees  # over a parcel's features, then DAY_FEATURES
    holidays: Ints  # as `Calendars` keeps them
    cut: int
    levels: PromiseLevels = NO_LEVELS
    disrupted: dict[str, list[int]] = field(
        default_factory=dict
    )  # the carriers and locations, as `PromiseRows` numbers them

    def probabilities(self, rows: PromiseRows, days: Ints) -> Floats:
        return _probabilities(self.trees, self.levels, self.holidays, self.cut, rows, days[0], len(days))


@inlined
def _write_day(rows: PromiseRows, row: int, day: int, holidays: Ints, cut: int, out: Floats) -> None:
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
def _probabilities(
    trees: Trees, levels: PromiseLevels, holidays: Ints, cut: int, rows: PromiseRows, first: int, days: int
) -> Floats:
    """(n, days) from the deviation `first` on."""
    probabilities, (count, width) = np.zeros((len(rows.day), days)), rows.features.shape
    block = np.empty((_DAYS_AT_ONCE, width + _ADDED), np.float32)
    nodes, sums = np.empty(_DAYS_AT_ONCE, np.uint32), np.empty((_DAYS_AT_ONCE, 1))
    hazard, starts = np.zeros(_DAYS_AT_ONCE), np.empty(len(levels.clocks), np.int64)
    for row in range(count):
        level = find_levels(levels, rows, row, starts)
        for step in range(_DAYS_AT_ONCE):
            for feature in range(width):
                block[step, feature] = rows.features[row, feature]
        under_way, start = 1.0, -rows.lead[row] - first  # the column of the order's own day
        for day in range(days - 1 - start):
            if day % _DAYS_AT_ONCE == 0 and under_way <= _NEGLIGIBLE:  # The latest hazards carry on.
                hazard[:] = (hazard[-4] + hazard[-3] + hazard[-2] + hazard[-1]) / 4
            elif day % _DAYS_AT_ONCE == 0:
                for step in range(_DAYS_AT_ONCE):
                    _write_day(rows, row, day + step, holidays, cut, block[step, width:])
                write_sums(trees, block, nodes, sums)
                for step in range(_DAYS_AT_ONCE):
                    log_odds, today = sums[step, 0], block[step, width:]
                    if today[CAN_DELIVER]:
                        loading = levels.loadings[phase_of(day + step, rows.lead[row], today[PAST_DUE])]
                        log_odds += loading * level + calendar_level(levels, starts, rows.day[row] + day + step)
                    hazard[step] = 1 / (1 + np.exp(-log_odds))
            arriving = under_way * hazard[day % _DAYS_AT_ONCE]
            probabilities[row, max(start + day, 0)] += arriving
            under_way -= arriving
        probabilities[row, days - 1] += under_way
    return probabilities
