"""The guard against options that history never tried.

The history holds only the options that were chosen, and trees forecast an option outside it as if it were at its edge.
An optimiser finds such options, because they are cheap. So a forecast far outside its carrier's history is shrunk
toward a cautious prior: the quoted arrival, plus the days by which the carrier overran its quotes when time was
tightest, plus one more day half of the time. The guard only ever makes a forecast later.

A promise that is too tight for a familiar quote needs no prior, because it does not slow a parcel. The parcel is
forecast as if it had the least slack that the carrier was seen with, and is then that much later against its promise.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from shipcast.arrays import Floats, Ints
from shipcast.forecast.features import Rows
from shipcast.forecast.training_set import TrainingSet

EDGE_SHARE = 0.002
EDGE_PARCELS = 5
TIGHTEST_SHARE = 0.3

# The multiples of the carrier's usual greatest value at which shrinkage starts, and at which it is complete.
_STRETCH = {"distance_km": (1.25, 2.0), "weight_kg": (1.5, 4.0)}


@dataclass(frozen=True)
class ExtrapolationGuard:
    """The edges of one carrier's history, and its prior. Slack is the promised date minus the quoted arrival."""

    quote_line: list[float] | None  # for a history without quotes: the days at no distance, and for each km
    least_slack: float
    slack_scale: float
    greatest: dict[str, float]
    first_overrun: int
    overruns: Floats  # the chance that a delivery overruns the quote by at most first_overrun, + 1, ... days
    longest_quote: int = -1  # in days; a longer one is never shifted, nor is any in format 1 or without quotes
    longest_lead: int = -1

    @classmethod
    def fit(cls, sample: TrainingSet, quoted: bool) -> Self:
        rows, deviation = sample.labelled
        days_to_delivery, distance = deviation + rows.lead, rows.column("distance_km").astype(float)
        line = None
        if not quoted:
            slope = max(0.0, np.cov(distance, days_to_delivery)[0, 1] / distance.var()) if distance.std() > 1 else 0.0
            line = [float(np.median(days_to_delivery - slope * distance)), float(slope)]
        quote = _quote(line, rows)
        tight = rows.lead - quote <= np.quantile(rows.lead - quote, TIGHTEST_SHARE)
        overrun = (days_to_delivery - quote)[tight]
        counts = np.convolve(np.bincount(overrun - overrun.min()), [0.5, 0.5])

        slack = sample.rows.lead - _quote(line, sample.rows)
        greatest = {name: usual_greatest(sample.rows.column(name)) for name in _STRETCH}
        cumulative = np.cumsum(counts) / counts.sum()
        slack_scale = max(1.0, float(slack.std()) / 2)
        longest = [int(usual_greatest(each)) if quoted else -1 for each in (sample.rows.lead - slack, sample.rows.lead)]
        return cls(line, -usual_greatest(-slack), slack_scale, greatest, int(overrun.min()), cumulative, *longest)

    def without_caution(self) -> Self:
        """A guard that trusts its model. A quote beyond the history gets the usual overruns, with no day added."""
        from scipy.signal import lfilter

        plain = 2 * lfilter([1.0], [1.0, 1.0], self.overruns)  # undoes the mean of each day and the one before
        return replace(
            self,
            slack_scale=self.slack_scale if self.quote_line is None else np.inf,
            greatest=dict.fromkeys(self.greatest, 0.0),
            overruns=np.maximum.accumulate(np.clip(plain, 0.0, 1.0)),
        )

    def with_known_slack(self, rows: Rows) -> tuple[Rows, Ints]:
        """Extends each promise that leaves less slack than the history had. Also returns the days that were added."""
        quote = _quote(self.quote_line, rows)
        lead = quote + int(self.least_slack)
        added = np.maximum(lead - rows.lead, 0) * ((quote <= self.longest_quote) & (lead <= self.longest_lead))
        return rows.promised_later(added) if added.any() else rows, added

    def shrinkage(self, rows: Rows) -> Floats:
        """(rows,) the weight of the prior, from 0 within the carrier's history to 1 far outside it."""
        shrinkage = (self.least_slack - (rows.lead - _quote(self.quote_line, rows))) / self.slack_scale
        for name, (start, whole) in _STRETCH.items():
            if self.greatest[name] > 0:
                shrinkage = np.maximum(shrinkage, (rows.column(name) / self.greatest[name] - start) / (whole - start))
        return np.clip(shrinkage, 0.0, 1.0)

    def apply(
        self, probabilities: Floats, overflow: Floats, rows: Rows, shrinkage: Floats, days: Ints
    ) -> tuple[Floats, Floats]:
        """Shrinks the rows' `probabilities` on `days`, and their expected days past the last, toward the prior."""
        earliest = _quote(self.quote_line, rows) - rows.lead + self.first_overrun  # the prior's first deviation
        overrun = days - earliest[:, None]
        prior = np.where(overrun < 0, 0.0, self.overruns[np.clip(overrun, 0, len(self.overruns) - 1)])
        cumulative = np.cumsum(probabilities, axis=1)
        cumulative -= shrinkage[:, None] * np.maximum(cumulative - prior, 0.0)
        cumulative[:, -1] = 1.0
        past_the_end = np.maximum(earliest[:, None] + np.arange(len(self.overruns)) - days[-1], 0)
        prior_overflow = (past_the_end * np.diff(self.overruns, prepend=0.0)).sum(axis=1)
        overflow = overflow + shrinkage * np.maximum(prior_overflow - overflow, 0.0)
        return np.maximum(np.diff(cumulative, axis=1, prepend=0.0), 0.0), overflow


def usual_greatest(values: Floats | Ints) -> float:
    """The greatest value, once the few most extreme are left out."""
    rare = min(max(int(EDGE_SHARE * len(values)), EDGE_PARCELS - 1), len(values) // 10)
    return float(np.sort(values)[-1 - rare])


def _quote(line: list[float] | None, rows: Rows) -> Ints:
    days = rows.column("quoted_days") if line is None else line[0] + line[1] * rows.column("distance_km").astype(float)
    return np.rint(np.clip(days, 0, 1e6)).astype(np.int64)
