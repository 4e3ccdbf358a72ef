"""The lookup table: past deviations by carrier and quoted slack or, for a carrier without quotes, by weekday.

Shapes are in K carriers, C cells and the D days of the support.
"""

from dataclasses import dataclass

import numpy as np

from shipcast.arrays import Bools, Floats, Ints, compiled, inlined
from shipcast.forecast.legacy.features import CARRIER, SLACK, WEEKDAY, PromiseRows

_LEAST_SLACK, _MOST_SLACK = -2, 10


@dataclass(frozen=True)
class Lookup:
    """The table holds each deviation less the days by which the quote already missed the promise.

    So a slack that the history never had still gets a sensible forecast. The last carrier stands for all new ones.
    """

    table: Floats  # (K + 1, C, D)
    has_quotes: Bools  # (K + 1,)

    def probabilities(self, rows: PromiseRows, days: Ints) -> Floats:
        return _look_up(self.table, self.has_quotes, np.ascontiguousarray(rows.features))


@compiled
def _look_up(table: Floats, has_quotes: Bools, features: Floats) -> Floats:
    probabilities, last = np.zeros((len(features), table.shape[2])), table.shape[2] - 1
    for row in range(len(features)):
        carrier = min(int(features[row, CARRIER]), len(table) - 1)
        cell, missed_by = _cell(features, row, has_quotes[carrier])
        for day in range(last + 1):
            probabilities[row, min(day + missed_by, last)] += table[carrier, cell, day]
    return probabilities


@inlined
def _cell(features: Floats, row: int, has_quote: bool) -> tuple[int, int]:
    """A row's cell, and the days by which its quote misses the promise."""
    if not has_quote:
        return int(features[row, WEEKDAY]), 0
    slack = int(np.rint(features[row, SLACK]))
    return min(max(slack, _LEAST_SLACK), _MOST_SLACK) - _LEAST_SLACK, max(-slack, 0)
