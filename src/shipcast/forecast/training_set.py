"""Training data as it was known at a cut, including the parcels that were still in flight."""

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
    """Parcels that each have an observed or imputed deviation."""

    rows: Rows
    deviation: Ints  # in days, clipped to the support


@dataclass(frozen=True)
class TrainingSet:
    """Encoded parcels, sorted by order time.

    `days_to_delivery` counts from the order day, and is -1 for a parcel still in flight at `cut`. Dates are day numbers
    since 1970.
    """

    rows: Rows
    days_to_delivery: Ints
    cut: int
    observed_until: Ints  # the cut, or an earlier day where a carrier's tracking is behind
    days: Ints  # the support of the deviation
    holidays: Ints
    fold_edges: Ints  # order days, descending, the same for every carrier

    def __len__(self) -> int:
        return len(self.days_to_delivery)

    def take(self, rows: Ints | Bools | slice) -> "TrainingSet":
        return replace(
            self,
            rows=self.rows.take(rows),
            days_to_delivery=self.days_to_delivery[rows],
            observed_until=self.observed_until[rows],
        )

    def thinned(self, max_parcels: int) -> "TrainingSet":
        """Returns at most `max_parcels` parcels, evenly spaced in order of time."""
        return (
            self if len(self) <= max_parcels else self.take(np.linspace(0, len(self) - 1, max_parcels).astype(np.int64))
        )

    def before(self, day: int) -> "TrainingSet":
        """Returns the training set as it was known before `day`. Later deliveries become censored."""
        days_to_delivery = np.where(self.rows.day + self.days_to_delivery < day, self.days_to_delivery, -1)
        until = np.minimum(self.observed_until, day)
        return replace(self, days_to_delivery=days_to_delivery, cut=day, observed_until=until).take(self.rows.day < day)

    @property
    def outcomes(self) -> Outcomes:
        return Outcomes.of(self.rows.day, self.rows.lead, self.days_to_delivery, self.observed_until)

    @cached_property
    def labelled(self) -> Labelled:
        """The parcels and labels for models that cannot handle censoring.

        Keeping only delivered parcels would favour the fast ones. Instead this keeps every parcel, delivered or not,
        whose promised date is old enough for MATURE_SHARE of such parcels to have arrived. Those still in flight get a
        deviation drawn from the tail of the Kaplan-Meier estimate.
        """
        outcomes = self.outcomes
        first, survival = kaplan_meier(outcomes)
        mature = outcomes.censored_at > first + np.argmax(np.append(survival, 0) <= 1 - MATURE_SHARE)
        if mature.mean() < _MIN_MATURE_SHARE:
            mature = outcomes.censored_at >= np.quantile(outcomes.censored_at, 1 - _MIN_MATURE_SHARE)

        deviation = outcomes.deviation.copy()
        in_flight = ~outcomes.arrived
        survival_at_cut = np.append(1.0, survival)[deviation[in_flight] - first]
        drawn = np.random.default_rng(0).random(len(survival_at_cut)) * survival_at_cut
        tail = np.maximum(drawn, survival[-1])  # Draws beyond the estimate fall on its last delivery day.
        deviation[in_flight] = np.maximum(deviation[in_flight], first + np.searchsorted(-survival, -tail))
        return Labelled(self.rows.take(mature), np.clip(deviation[mature], self.days[0], self.days[-1]))

    def histogram(self) -> Floats:
        """Returns the (D,) number of labelled parcels on each day of the support."""
        return np.bincount(self.labelled.deviation - self.days[0], minlength=len(self.days)).astype(float)


def kaplan_meier(outcomes: Outcomes) -> tuple[int, Floats]:
    """Estimates the survival function of the deviation.

    Returns the smallest deviation and, for each day from it on, the probability of not having arrived by the end of
    that day.
    """
    first = int(outcomes.deviation.min())
    day = outcomes.deviation - first
    size = int(outcomes.deviation.max()) - first + 1
    arrivals, censored = (np.bincount(day[rows], minlength=size) for rows in (outcomes.arrived, ~outcomes.arrived))
    at_risk = np.cumsum((arrivals + censored)[::-1])[::-1] - censored
    return first, np.cumprod(1 - arrivals / np.maximum(at_risk, 1))
