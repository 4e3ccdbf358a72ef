"""The guard against options that history never tried.

History holds only what was chosen, and trees forecast an option beyond it as if it were at its edge. An optimiser
finds such options, as they are cheap. So a forecast far outside what its carrier was seen to do is pulled toward a
cautious prior: the quoted journey, plus what the carrier added to its quotes when time was tightest, plus a day half
of the time. The guard only ever makes a forecast later.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from shipcast.arrays import Floats, Ints
from shipcast.forecast.features import Rows
from shipcast.forecast.training_set import TrainingSet

EDGE_SHARE = 0.002
EDGE_PARCELS = 5
TIGHTEST_SHARE = 0.3

# How many times the carrier's usual greatest value an option may have before the pull starts, and where it is whole.
_STRETCH = {"distance_km": (1.25, 2.0), "weight_kg": (1.5, 4.0)}


@dataclass(frozen=True)
class ExtrapolationGuard:
    quote_line: list[float] | None  # where history has no quotes: days at no distance, and a km
    least_slack: float
    slack_scale: float
    greatest: dict[str, float]
    first_overrun: int
    overruns: Floats  # the chance that the journey exceeds the quote by at most first_overrun, + 1, ... days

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
        return cls(
            line, -usual_greatest(-slack), max(1.0, float(slack.std()) / 2), greatest, int(overrun.min()), cumulative
        )

    def shrinkage(self, rows: Rows) -> Floats:
        """(rows,) from 0 within the carrier's history to 1 far outside it."""
        shrinkage = (self.least_slack - (rows.lead - _quote(self.quote_line, rows))) / self.slack_scale
        for name, (start, whole) in _STRETCH.items():
            if self.greatest[name] > 0:
                shrinkage = np.maximum(shrinkage, (rows.column(name) / self.greatest[name] - start) / (whole - start))
        return np.clip(shrinkage, 0.0, 1.0)

    def apply(self, probabilities: Floats, rows: Rows, shrinkage: Floats, days: Ints) -> Floats:
        overrun = days + (rows.lead - _quote(self.quote_line, rows))[:, None] - self.first_overrun
        prior = np.where(overrun < 0, 0.0, self.overruns[np.clip(overrun, 0, len(self.overruns) - 1)])
        cumulative = np.cumsum(probabilities, axis=1)
        cumulative -= shrinkage[:, None] * np.maximum(cumulative - prior, 0.0)
        cumulative[:, -1] = 1.0
        return np.maximum(np.diff(cumulative, axis=1, prepend=0.0), 0.0)


def usual_greatest(values: Floats | Ints) -> float:
    """The greatest, once the rarest few are left out."""
    rare = min(max(int(EDGE_SHARE * len(values)), EDGE_PARCELS - 1), len(values) // 10)
    return float(np.sort(values)[-1 - rare])


def _quote(line: list[float] | None, rows: Rows) -> Ints:
    days = rows.column("quoted_days") if line is None else line[0] + line[1] * rows.column("distance_km").astype(float)
    return np.rint(np.clip(days, 0, 1e6)).astype(np.int64)
