"""The guard against options that history never tried.

The history holds only the options that were chosen, and trees forecast an option outside it as if it were at its edge.
An optimiser finds such options, because they are cheap. So a forecast far outside its carrier's history is shrunk
toward a cautious prior: the quoted arrival, plus the days by which the carrier overran its quotes when time was
tightest, plus one more day half of the time. The guard only ever makes a forecast later.

A promise that is too tight for a familiar quote needs no prior, because it does not slow a parcel. The parcel is
forecast as if it had the least slack that the carrier was seen with, and is then that much later against its promise.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shipcast.arrays import Floats, compiled, inlined
from shipcast.forecast.legacy.features import DISTANCE, LEAD, QUOTED, SLACK, WEIGHT, Encoded, PromiseRows

# The multiples of the carrier's usual greatest value at which shrinkage starts, and at which it is complete.
_DISTANCE_STRETCH, _WEIGHT_STRETCH = (1.25, 2.0), (1.5, 4.0)
_NO_LINE = (np.nan, np.nan)
_EDGES = np.dtype(
    [
        ("is_set", "i8"),
        *((name, "f8") for name in ("days_nearby", "days_a_km", "least_slack", "slack_scale")),
        *((name, "f4") for name in ("greatest_km", "greatest_kg")),
        *(
            (name, "i8")
            for name in ("first_overrun", "longest_quote", "longest_lead", "overrun_start", "overrun_count")
        ),
    ]
)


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


class Guards(NamedTuple):
    """The guards of K carriers, as arrays."""

    edges: NDArray[np.void]  # (K,) of _EDGES
    overruns: Floats

    @classmethod
    def of(cls, guards: Sequence[ExtrapolationGuard | None]) -> "Guards":
        edges, overruns = np.zeros(len(guards), _EDGES), [0.0]
        for at, guard in enumerate(guards):
            if guard is not None:
                edges[at] = (
                    True,
                    *(guard.quote_line or _NO_LINE),
                    *(guard.least_slack, guard.slack_scale, guard.greatest["distance_km"], guard.greatest["weight_kg"]),
                    *(guard.first_overrun, guard.longest_quote, guard.longest_lead, len(overruns), len(guard.overruns)),
                )
                overruns += guard.overruns.tolist()
        return cls(edges, np.array(overruns))


@compiled
def extend_tight_promises(guards: Guards, encoded: Encoded) -> None:
    """Extends each promise that leaves less slack than the history had, and adds those days to its shift."""
    rows = encoded.rows
    for row, carrier in enumerate(rows.carrier):
        edges = guards.edges[carrier]
        quote = _quote_of(edges["days_nearby"], edges["days_a_km"], rows.features, row)
        lead = quote + int(edges["least_slack"])
        if edges["is_set"] and quote <= edges["longest_quote"] and rows.lead[row] < lead <= edges["longest_lead"]:
            added = lead - rows.lead[row]
            rows.features[row, LEAD] += added
            rows.features[row, SLACK] += added
            rows.lead[row] += added
            encoded.shift[row] += added


@inlined
def shrinkage_of(guards: Guards, rows: PromiseRows, row: int) -> float:
    """The weight of the prior, from 0 within the carrier's history to 1 far outside it."""
    edges = guards.edges[rows.carrier[row]]
    if not edges["is_set"]:
        return 0.0
    slack = rows.lead[row] - _quote_of(edges["days_nearby"], edges["days_a_km"], rows.features, row)
    shrinkage = max(
        (edges["least_slack"] - slack) / edges["slack_scale"],
        _stretched(rows.features[row, DISTANCE], edges["greatest_km"], _DISTANCE_STRETCH),
        _stretched(rows.features[row, WEIGHT], edges["greatest_kg"], _WEIGHT_STRETCH),
    )
    return float(min(max(shrinkage, 0.0), 1.0))


@inlined
def _stretched(value: np.float32, greatest: np.float32, stretch: tuple[float, float]) -> float:
    start, whole = np.float32(stretch[0]), np.float32(stretch[1])
    return float(np.float64((value / greatest - start) / (whole - start))) if greatest > 0 else 0.0


@inlined
def shrink(
    guards: Guards, encoded: Encoded, row: int, shrinkage: float, first_day: int, probabilities: Floats, overflow: float
) -> float:
    """Shrinks one row's `probabilities` (D,) toward the prior. Returns its expected days past the last."""
    rows, last = encoded.rows, len(probabilities) - 1
    edges = guards.edges[rows.carrier[row]]
    overruns = guards.overruns[edges["overrun_start"] : edges["overrun_start"] + edges["overrun_count"]]
    quote = _quote_of(edges["days_nearby"], edges["days_a_km"], rows.features, row)
    start = (
        quote - (rows.lead[row] - encoded.shift[row]) + edges["first_overrun"] - first_day
    )  # the prior's first column
    cumulative = previous = 0.0
    for column in range(last + 1):
        cumulative += probabilities[column]
        prior = 0.0 if column < start else overruns[min(column - start, len(overruns) - 1)]
        shrunk = 1.0 if column == last else cumulative - shrinkage * max(cumulative - prior, 0.0)
        probabilities[column], previous = max(shrunk - previous, 0.0), shrunk
    prior_overflow = 0.0
    for overrun in range(max(last - start, 0), len(overruns)):
        prior_overflow += (start + overrun - last) * (overruns[overrun] - (overruns[overrun - 1] if overrun else 0.0))
    return overflow + shrinkage * max(prior_overflow - overflow, 0.0)


@inlined
def _quote_of(days_nearby: float, days_a_km: float, features: Floats, row: int) -> int:
    days = features[row, QUOTED] if np.isnan(days_nearby) else days_nearby + days_a_km * features[row, DISTANCE]
    return int(np.rint(min(max(days, 0.0), 1e6)))
