"""Training data as it stood at a cut in time, with the parcels then in flight."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from shipcast.arrays import Bools, Floats, Ints
from shipcast.forecast.features import Rows
from shipcast.forecast.outcomes import Outcomes

MATURE_SHARE = 0.8
_MIN_MATURE_SHARE = 0.25


class Labelled(NamedTuple):
    rows: Rows
    deviation: Ints  # within the support


@dataclass(frozen=True)
class TrainingSet:
    """Parcels in time order. `days_to_delivery` counts from the order, and is -1 if still in flight at `cut`."""

    rows: Rows
    days_to_delivery: Ints
    cut: int
    days: Ints  # the support of the deviation
    holidays: Ints
    fold_edges: Ints  # order days, descending, the same for every carrier

    def __len__(self) -> int:
        return len(self.days_to_delivery)

    def take(self, rows: Ints | Bools | slice) -> "TrainingSet":
        return replace(self, rows=self.rows.take(rows), days_to_delivery=self.days_to_delivery[rows])

    def thinned(self, most: int) -> "TrainingSet":
        """At most so many parcels, evenly spread over time."""
        return self if len(self) <= most else self.take(np.linspace(0, len(self) - 1, most).astype(np.int64))

    def before(self, day: int) -> "TrainingSet":
        """What was known when `day` began."""
        days_to_delivery = np.where(self.rows.day + self.days_to_delivery < day, self.days_to_delivery, -1)
        return replace(self, days_to_delivery=days_to_delivery, cut=day).take(self.rows.day < day)

    @property
    def outcomes(self) -> Outcomes:
        return Outcomes.of(self.rows.day, self.rows.lead, self.days_to_delivery, self.cut)

    @cached_property
    def labelled(self) -> Labelled:
        """For models that need every outcome. Keeping only what has arrived would keep the fast parcels.

        So this keeps the parcels, arrived or not, whose promise is old enough for MATURE_SHARE of such parcels to be
        in. Those still in flight get a day drawn from the tail of the Kaplan-Meier estimate.
        """
        outcomes = self.outcomes
        first, survival = kaplan_meier(outcomes)
        mature = outcomes.censored_at > first + np.argmax(np.append(survival, 0) <= 1 - MATURE_SHARE)
        if mature.mean() < _MIN_MATURE_SHARE:
            mature = outcomes.censored_at >= np.quantile(outcomes.censored_at, 1 - _MIN_MATURE_SHARE)

        deviation, pending = outcomes.deviation.copy(), ~outcomes.arrived
        so_far = np.append(1.0, survival)[deviation[pending] - first]
        drawn = np.random.default_rng(0).random(len(so_far)) * so_far
        tail = np.maximum(drawn, survival[-1])  # what outlasts the estimate falls on its last delivery
        deviation[pending] = np.maximum(deviation[pending], first + np.searchsorted(-survival, -tail))
        return Labelled(self.rows.take(mature), np.clip(deviation[mature], self.days[0], self.days[-1]))

    def histogram(self) -> Floats:
        """(D,) how many of the labelled parcels fell on each day."""
        return np.bincount(self.labelled.deviation - self.days[0], minlength=len(self.days)).astype(float)


def kaplan_meier(outcomes: Outcomes) -> tuple[int, Floats]:
    """The first day, and for each day from it the chance of not having arrived by its end."""
    first = int(outcomes.deviation.min())
    day, size = outcomes.deviation - first, int(outcomes.deviation.max()) - first + 1
    arrivals, lost_sight = (np.bincount(day[rows], minlength=size) for rows in (outcomes.arrived, ~outcomes.arrived))
    at_risk = np.cumsum((arrivals + lost_sight)[::-1])[::-1] - lost_sight
    return first, np.cumprod(1 - arrivals / np.maximum(at_risk, 1))
