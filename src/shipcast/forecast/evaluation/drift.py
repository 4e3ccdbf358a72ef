"""Detects carriers whose deliveries no longer match the champion's forecasts."""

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
from shipcast.tables.packed import Packed

MIN_STANDARD_ERRORS = 3.0
"""A difference counts as drift only beyond this many standard errors."""

CRPS_ERROR, LATE_ERROR = 0.15, 0.1
"""The relative errors of the champion's own expectations, beyond sampling error, as in clean synthetic weeks."""

MIN_LATE_SHIFT = 0.03


def measure_drift(champion: Oracle, parcels: pl.DataFrame | Packed, cut: date) -> list[dict[str, Any]]:
    """Compares each carrier's CRPS and late share since the champion's cut with what the champion expected.

    Parcels that were in flight at that cut are included, with forecasts conditioned on not having arrived by then.
    Otherwise a carrier that takes longer than a week could never be assessed.
    """
    recent = EvaluationSet.since(champion.preprocessing.cut, parcels, cut, include_in_flight=True)
    if not recent.is_enough:
        return []
    outcomes = recent.outcomes
    forecast = recent.forecast(champion)
    first_new_day = Outcomes.of_parcels(recent.parcels, champion.preprocessing.cut).censored_at
    conditional = forecast.probabilities * (forecast.days >= np.minimum(first_new_day, forecast.days[-1])[:, None])
    forecast = Deviations(forecast.days, conditional / conditional.sum(axis=1, keepdims=True))

    cumulative = forecast.cumulative()
    in_support = first_new_day <= forecast.days[-1]
    crps = scores.crps(forecast, outcomes) * in_support
    expected = (cumulative * (1 - cumulative) * (forecast.days < outcomes.censored_at[:, None])).sum(axis=1)
    due = (first_new_day <= 0) & (outcomes.censored_at > 0)
    late = outcomes.deviation > 0
    p_late = forecast.late()
    return [
        {
            "carrier": carrier,
            **_test_carrier(crps[rows], expected[rows], late[rows[due[rows]]], p_late[rows[due[rows]]]),
        }
        for carrier, rows in recent.by_carrier.items()
        if len(rows) >= MIN_PARCELS
    ]


def _test_carrier(crps: Floats, expected: Floats, late: Bools, p_late: Floats) -> dict[str, Any]:
    """Summarises one carrier. It has `moved` if its CRPS is too high or its number of late parcels is off.

    The difference must exceed both MIN_STANDARD_ERRORS and a fixed size below which it would not matter.
    """
    excess = crps - expected
    late_difference = abs(late.sum() - p_late.sum())
    crps_error = np.hypot(excess.std() / len(crps) ** 0.5, CRPS_ERROR * expected.mean())
    late_error = np.hypot((p_late * (1 - p_late)).sum() ** 0.5, LATE_ERROR * p_late.sum())
    worse = excess.mean() > max(MIN_STANDARD_ERRORS * crps_error, 0.02)
    shifted = late_difference > max(MIN_STANDARD_ERRORS * late_error, MIN_LATE_SHIFT * len(late), 3)
    return {
        "parcels": len(crps),
        "crps": float(crps.mean()),
        "expected_crps": float(expected.mean()),
        "late_share": float(late.mean()) if len(late) else None,
        "expected_late_share": float(p_late.mean()) if len(late) else None,
        "moved": bool(worse or shifted),
    }
