"""Training data as it stood at a cut in time, with the parcels then in flight."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from shipcast.arrays import Bools, Floats, Ints
from shipcast.forecast.features import Rows
from shipcast.forecast.outcomes import Outcomes

MATURE_SHARE = 0.8
_FEWEST_MATURE = 0.25


class Labelled(NamedTuple):
    rows: Rows
    deviation: Ints  # within the support


@dataclass(frozen=True)
class Sample:
    """Parcels in time order. `journey` is days from order to delivery, or -1 if that had not happened before `cut`."""

    rows: Rows
    journey: Ints
    cut: int
    days: Ints  # the support of the deviation
    holidays: Ints
    fold_edges: Ints  # order days, descending, the same for every carrier

    def __len__(self) -> int:
        return len(self.journey)

    def take(self, rows: Ints | Bools | slice) -> "Sample":
        return replace(self, rows=self.rows.take(rows), journey=self.journey[rows])

    def thinned(self, most: int) -> "Sample":
        """At most so many parcels, evenly spread over time."""
        return self if len(self) <= most else self.take(np.linspace(0, len(self) - 1, most).astype(np.int64))

    def before(self, day: int) -> "Sample":
        """What was known when `day` began."""
        journey = np.where(self.rows.day + self.journey < day, self.journey, -1)
        return replace(self, journey=journey, cut=day).take(self.rows.day < day)

    @property
    def outcomes(self) -> Outcomes:
        return Outcomes.of(self.rows.day, self.rows.lead, self.journey, self.cut)

    @cached_property
    def labelled(self) -> Labelled:
        """For models that need every outcome. Keeping only what has arrived would keep the fast parcels.

        So this keeps the parcels, arrived or not, whose promise is old enough for MATURE_SHARE of such parcels to be
        in. Those still in flight get a day drawn from the tail of the Kaplan-Meier estimate.
        """
        outcomes = self.outcomes
        first, survival = kaplan_meier(outcomes)
        mature = outcomes.unseen_from > first + np.argmax(np.append(survival, 0) <= 1 - MATURE_SHARE)
        if mature.mean() < _FEWEST_MATURE:
            mature = outcomes.unseen_from >= np.quantile(outcomes.unseen_from, 1 - _FEWEST_MATURE)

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
