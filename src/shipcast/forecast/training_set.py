"""Training data as it was known at a cut, including the parcels that were still in flight."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from shipcast.arrays import Bools, Floats, Ints
from shipcast.forecast.features import Rows, days_of, slips_of
from shipcast.forecast.outcomes import NOT_YET, Outcomes, Scans

MATURE_SHARE = 0.8
_MIN_MATURE_SHARE = 0.25


class Labelled(NamedTuple):
    """Parcels that each have an observed or imputed slip."""

    rows: Rows
    slip: Ints  # in delivery days past the due day, clipped to the support


@dataclass(frozen=True)
class TrainingSet:
    """Encoded parcels, sorted by order time. Days are counted from 1970."""

    rows: Rows
    scans: Scans
    cut: int
    observed_until: Ints  # the cut, or an earlier day where a carrier's tracking is behind
    days: Ints  # the support of the slip
    fold_edges: Ints  # order days, descending, the same for every carrier

    def __len__(self) -> int:
        return len(self.observed_until)

    @property
    def delivered(self) -> int:
        """How many of the parcels have arrived."""
        return int((self.scans.delivered != NOT_YET).sum())

    def take(self, rows: Ints | Bools | slice) -> "TrainingSet":
        return replace(
            self, rows=self.rows.take(rows), scans=self.scans.take(rows), observed_until=self.observed_until[rows]
        )

    def thinned(self, max_parcels: int) -> "TrainingSet":
        """Returns at most `max_parcels` parcels, evenly spaced in order of time."""
        return self if len(self) <= max_parcels else self.take(evenly(len(self), max_parcels))

    def before(self, day: int) -> "TrainingSet":
        """Returns the training set as it was known before `day`. Later handovers and deliveries are hidden."""
        until = np.minimum(self.observed_until, day)
        return replace(self, scans=self.scans.before(day), cut=day, observed_until=until).take(self.rows.day < day)

    @cached_property
    def outcomes(self) -> Outcomes:
        """Each parcel's slip, in place of its deviation."""
        censored_at, is_open = slips_of(self.rows, self.observed_until), self.scans.delivered == NOT_YET
        slip = slips_of(self.rows, np.where(is_open, self.observed_until, self.scans.delivered))
        return Outcomes(np.minimum(slip, censored_at), censored_at)

    @cached_property
    def labelled(self) -> Labelled:
        """The parcels and labels for models that cannot handle censoring."""
        is_mature, slip = impute(self.outcomes, self.days)
        return Labelled(self.rows.take(is_mature), slip)

    def completed(self) -> "TrainingSet":
        """The labelled parcels, as if each had been delivered as its label says, and long ago."""
        rows, slip = self.labelled
        delivered = days_of(rows, slip)
        return replace(self, rows=rows, scans=Scans(rows.handover, delivered), observed_until=rows.due + 10_000)

    def histogram(self) -> Floats:
        """Returns the (D,) number of labelled parcels with each slip of the support."""
        return np.bincount(impute(self.outcomes, self.days)[1] - self.days[0], minlength=len(self.days)).astype(float)


def evenly(count: int, most: int) -> Ints:
    """Up to `most` evenly spaced positions among `count`."""
    return np.arange(count) if count <= most else np.linspace(0, count - 1, most).astype(np.int64)


def impute(outcomes: Outcomes, days: Ints) -> tuple[Bools, Ints]:
    """Which parcels are mature, and an outcome within `days` for each of those.

    Keeping only delivered parcels would favour the fast ones. Instead this keeps every parcel, delivered or not, that
    is old enough for MATURE_SHARE of such parcels to have arrived. Those still in flight get an outcome drawn from the
    tail of the Kaplan-Meier estimate.
    """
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
    return mature, np.clip(deviation[mature], days[0], days[-1])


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
