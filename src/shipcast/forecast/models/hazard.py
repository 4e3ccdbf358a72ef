"""The daily hazard model: the chance of delivery k days after the order, given no delivery before."""

from dataclasses import dataclass

import numpy as np

from shipcast.arrays import Floats, Ints, compiled
from shipcast.data.calendars import is_holiday
from shipcast.forecast.features import NAMES, Rows
from shipcast.forecast.models.trees import Trees, add_sums

DAY_FEATURES = ("days_since_order", "days_past_promise", "days_past_quote", "weekday", "holiday", "week")

_QUOTED = NAMES.index("quoted_days")
_ADDED = len(DAY_FEATURES)
_DAYS_AT_ONCE = 8
_NEGLIGIBLE = 2e-3


@dataclass(frozen=True)
class Hazard:
    trees: Trees  # over a parcel's features, then DAY_FEATURES; they sum to log-odds
    holidays: Ints  # as `Calendars` keeps them
    cut: int

    def probabilities(self, rows: Rows, days: Ints) -> Floats:
        return _deviations(self.trees, rows, self.holidays, self.cut, days[0], len(days))


@compiled
def write_days(rows: Rows, row: int, first: int, holidays: Ints, cut: int, out: Floats) -> None:
    """Fills `out` with one parcel's features for each day from `first` days after its order."""
    width = rows.features.shape[1]
    for step in range(len(out)):
        for feature in range(width):
            out[step, feature] = rows.features[row, feature]
        day = first + step
        date = rows.day[row] + day
        out[step, width] = day
        out[step, width + 1] = day - rows.lead[row]
        out[step, width + 2] = day - rows.features[row, _QUOTED]
        out[step, width + 3] = (date + 3) % 7
        out[step, width + 4] = is_holiday(holidays, rows.holiday_list[row], date)
        # A time trend. Trees cannot extrapolate, so all future dates behave like the last week of training.
        out[step, width + 5] = (date - cut) // 7


@compiled
def expand(rows: Rows, days_seen: Ints, holidays: Ints, cut: int) -> Floats:
    """A row for each parcel on each of the first `days_seen` days from its order."""
    expanded, at = np.empty((days_seen.sum(), rows.features.shape[1] + _ADDED), np.float32), 0
    for row, days in enumerate(days_seen):
        write_days(rows, row, 0, holidays, cut, expanded[at : at + days])
        at += days
    return expanded


@compiled
def _deviations(trees: Trees, rows: Rows, holidays: Ints, cut: int, first: int, days: int) -> Floats:
    probabilities = np.zeros((len(rows.day), days))
    block = np.empty((_DAYS_AT_ONCE, rows.features.shape[1] + _ADDED), np.float32)
    nodes, margins, hazard = np.empty(_DAYS_AT_ONCE, np.uint32), np.empty((_DAYS_AT_ONCE, 1)), np.empty(_DAYS_AT_ONCE)
    for row in range(len(rows.day)):
        under_way, start = 1.0, -rows.lead[row] - first  # the column of the order's own day
        for day in range(days - 1 - start):
            if day % _DAYS_AT_ONCE == 0 and under_way > _NEGLIGIBLE:  # otherwise the latest hazards carry on
                write_days(rows, row, day, holidays, cut, block)
                add_sums(trees, block, nodes, margins)
                for step in range(_DAYS_AT_ONCE):
                    hazard[step] = 1 / (1 + np.exp(-margins[step, 0]))
            elif day % _DAYS_AT_ONCE == 0:
                hazard[:] = hazard[_DAYS_AT_ONCE // 2 :].mean()
            arriving = under_way * hazard[day % _DAYS_AT_ONCE]
            probabilities[row, max(start + day, 0)] += arriving
            under_way -= arriving
        probabilities[row, days - 1] += under_way
    return probabilities
