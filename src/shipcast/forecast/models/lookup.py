"""The lookup table: past deviations by carrier and quoted slack or, for a carrier without quotes, by weekday.

It is the forecast that an analyst would build, and so the one that the models must beat. Shapes are in K carriers,
C cells and the D days of the support.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from shipcast.arrays import Bools, Floats, Ints, compiled, inlined
from shipcast.forecast.features import CARRIER, SLACK, WEEKDAY, Rows
from shipcast.forecast.training_set import TrainingSet

PRIOR_PARCELS = 20
"""A cell is smoothed toward its carrier, and a carrier toward all of them, as if by so many more parcels."""
_QUOTED_SHARE = 0.8
_LEAST_SLACK, _MOST_SLACK = -2, 10
_CELLS = _MOST_SLACK - _LEAST_SLACK + 1


@dataclass(frozen=True)
class Lookup:
    """The table holds each deviation less the days by which the quote already missed the promise.

    So a slack that the history never had still gets a sensible forecast. The last carrier stands for all new ones.
    """

    table: Floats  # (K + 1, C, D)
    has_quotes: Bools  # (K + 1,)

    @classmethod
    def fit(cls, sample: TrainingSet) -> Self:
        """A parcel in flight counts for the days on which it is known not to have arrived."""
        rows, days, outcomes = sample.rows, sample.days, sample.outcomes
        carrier = rows.column("carrier").astype(np.int64)
        carriers = int(carrier.max()) + 1
        # Without a quote, the slack and the quoted days are medians, and do not add up to the promise.
        adds_up = rows.column("slack_days") + rows.column("quoted_days") == rows.lead
        has_quotes = np.bincount(carrier, adds_up) > _QUOTED_SHARE * np.bincount(carrier)
        has_quotes = np.append(has_quotes, has_quotes.any())

        def counts(group: Ints, groups: int, missed_by: Ints) -> tuple[Floats, Floats]:
            day = np.clip(outcomes.deviation - missed_by - days[0], 0, len(days) - 1)
            arrived, ended = np.zeros((2, groups, len(days)))
            np.add.at(arrived, (group[outcomes.arrived], day[outcomes.arrived]), 1)
            np.add.at(ended, (group, day), 1)
            return arrived, _from_each_day_on(ended) - (ended - arrived)

        cell, missed_by = _cells(np.ascontiguousarray(rows.features), has_quotes[carrier])
        spread = 1 / (1 + np.abs(days)) ** 2
        overall = _posterior(*counts(np.zeros_like(carrier), 1, missed_by), spread / spread.sum(), 1)
        by_carrier = _posterior(*counts(carrier, carriers + 1, missed_by), overall, PRIOR_PARCELS)
        by_cell = counts(carrier * _CELLS + cell, (carriers + 1) * _CELLS, missed_by)
        table = _posterior(*by_cell, np.repeat(by_carrier, _CELLS, axis=0), PRIOR_PARCELS)
        return cls(table.reshape(carriers + 1, _CELLS, len(days)), has_quotes)

    def probabilities(self, rows: Rows, days: Ints) -> Floats:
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


@compiled
def _cells(features: Floats, has_quote: Bools) -> tuple[Ints, Ints]:
    cell, missed_by = np.empty(len(features), np.int64), np.empty(len(features), np.int64)
    for row in range(len(features)):
        cell[row], missed_by[row] = _cell(features, row, has_quote[row])
    return cell, missed_by


@inlined
def _cell(features: Floats, row: int, has_quote: bool) -> tuple[int, int]:
    """A row's cell, and the days by which its quote misses the promise."""
    if not has_quote:
        return int(features[row, WEEKDAY]), 0
    slack = int(np.rint(features[row, SLACK]))
    return min(max(slack, _LEAST_SLACK), _MOST_SLACK) - _LEAST_SLACK, max(-slack, 0)


def _from_each_day_on(amounts: Floats) -> Floats:
    totals: Floats = np.cumsum(amounts[..., ::-1], axis=-1)[..., ::-1]
    return totals


def _posterior(arrived: Floats, at_risk: Floats, prior: Floats, weight: float) -> Floats:
    """The Kaplan-Meier distribution of each group, with `weight` more parcels that follow `prior`.

    With no parcel in flight, that is (arrived + weight × prior) ÷ (parcels + weight).
    """
    hazard = (arrived + weight * prior) / np.maximum(at_risk + weight * _from_each_day_on(prior), 1e-300)
    hazard[:, -1] = 1.0
    survival = np.cumprod(1 - hazard, axis=1)
    shares: Floats = hazard * np.column_stack([np.ones(len(hazard)), survival[:, :-1]])
    return shares
