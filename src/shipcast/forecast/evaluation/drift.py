"""Whether carriers still deliver as the champion expects."""

from datetime import date
from typing import Any

import numpy as np
import polars as pl

from shipcast.arrays import Bools, Floats
from shipcast.domain.deviations import Deviations
from shipcast.forecast import scores
from shipcast.forecast.evaluation.evaluation_set import MIN_PARCELS, EvaluationSet
from shipcast.forecast.oracle import Oracle
from shipcast.forecast.outcomes import Outcomes
from shipcast.settings import Training

SURE = 3.0
"""Standard errors."""

OWN_ERROR = 0.15
"""What the champion expects is itself uncertain, by about this share."""


def measure_drift(champion: Oracle, parcels: pl.DataFrame, cut: date, training: Training) -> list[dict[str, Any]]:
    """Each carrier's CRPS and missed promises since the champion's cut, beside what the champion expected of them.

    A parcel that was then in flight is judged on the rest of its journey, so carriers slower than a week are seen too.
    """
    since = EvaluationSet.since(champion.preprocessing.cut, parcels, cut, training, open_too=True)
    if not since.is_enough:
        return []
    outcomes, forecast = since.outcomes, since.forecast(champion)
    new_from = Outcomes.of_parcels(since.parcels, champion.preprocessing.cut).censored_at
    chances = forecast.probabilities * (forecast.days >= np.minimum(new_from, forecast.days[-1])[:, None])
    forecast = Deviations(forecast.days, chances / chances.sum(axis=1, keepdims=True))

    cumulative, within = forecast.cumulative(), new_from <= forecast.days[-1]
    crps = scores.crps(forecast, outcomes) * within
    expected = (cumulative * (1 - cumulative) * (forecast.days < outcomes.censored_at[:, None])).sum(axis=1)
    due = (new_from <= 0) & (outcomes.censored_at > 0)
    late, chance = outcomes.deviation > 0, forecast.late()
    return [
        {"carrier": carrier, **_judge(crps[at], expected[at], late[at[due[at]]], chance[at[due[at]]])}
        for carrier, at in since.by_carrier.items()
        if len(at) >= MIN_PARCELS
    ]


def _judge(crps: Floats, expected: Floats, late: Bools, chance: Floats) -> dict[str, Any]:
    """A carrier has `moved` if either figure is SURE to be off, and by enough to matter."""
    excess, missed = crps - expected, abs(late.sum() - chance.sum())
    crps_error = np.hypot(excess.std() / len(crps) ** 0.5, OWN_ERROR * expected.mean())
    late_error = np.hypot((chance * (1 - chance)).sum() ** 0.5, OWN_ERROR * chance.sum())
    worse = excess.mean() > max(SURE * crps_error, 0.02)
    shifted = missed > max(SURE * late_error, 0.05 * len(late), 3)
    return {
        "parcels": len(crps),
        "crps": float(crps.mean()),
        "expected_crps": float(expected.mean()),
        "late_share": float(late.mean()) if len(late) else None,
        "expected_late_share": float(chance.mean()) if len(late) else None,
        "moved": bool(worse or shifted),
    }
