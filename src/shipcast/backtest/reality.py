"""Sets the simulators and the forecast beside the real deliveries of the held-out week."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from shipcast.backtest.arms import Row
from shipcast.domain.deviations import Deviations
from shipcast.forecast import scores
from shipcast.forecast.evaluation.evaluation_set import EvaluationSet
from shipcast.forecast.holdout import Holdout
from shipcast.forecast.oracle import Forecaster
from shipcast.history.workspace import Workspace

REAL = "real"
EXAMPLE_CARRIERS = 3
_TAIL_SHARE = 0.005


def against_reality(
    workspace: Workspace, holdout: Holdout, forecasters: Mapping[str, Forecaster]
) -> tuple[list[Row], list[Row]]:
    """Returns a row of lateness for each source, and each one's distribution overall and for the largest carriers."""
    week = EvaluationSet.since(holdout.start, holdout.of(workspace.parcels()), workspace.cut)
    forecasts = {name: each.forecast(week.columns).deviations for name, each in forecasters.items()}
    return _lateness(week, forecasts), _distributions(week, forecasts)


def _lateness(week: EvaluationSet, forecasts: Mapping[str, Deviations]) -> list[Row]:
    outcomes = week.outcomes
    due = outcomes.censored_at > 0

    def row(source: str, late: Any, days: Any, crps: float | None) -> Row:
        share = float(late[due].mean()) if due.any() else None
        return {
            "source": source,
            "parcels": len(due),
            "late_share": share,
            "days_late": float(days.mean()),
            "crps": crps,
        }

    rows = [row(REAL, outcomes.deviation > 0, np.maximum(outcomes.deviation, 0), None)]
    for name, forecast in forecasts.items():
        seen = np.maximum(np.minimum(forecast.days, outcomes.censored_at[:, None]), 0)
        rows.append(row(name, forecast.late(), forecast.expect(seen), float(scores.crps(forecast, outcomes).mean())))
    return rows


def _distributions(week: EvaluationSet, forecasts: Mapping[str, Deviations]) -> list[Row]:
    """The rarest days are folded into the ends. A parcel in flight, and its forecasts, are censored at the cut."""
    deviation = week.outcomes.deviation
    first, last = np.quantile(deviation, [_TAIL_SHARE, 1 - _TAIL_SHARE], method="nearest").tolist()
    days = np.arange(min(first, -2), max(last, 2) + 1)
    censored = {name: (each.days, scores.censored(each, week.outcomes)[0]) for name, each in forecasts.items()}
    examples = list(week.by_carrier.items())[:EXAMPLE_CARRIERS] if len(week.by_carrier) > 1 else []
    rows = []
    for carrier, at in [(None, np.arange(len(deviation))), *examples]:
        weights = {REAL: (deviation[at], None)} | {
            name: (own, p[at].sum(axis=0)) for name, (own, p) in censored.items()
        }
        for source, (own, weight) in weights.items():
            shares = np.bincount(np.clip(own, days[0], days[-1]) - days[0], weight, len(days)) / len(at)
            rows.append({"carrier": carrier, "source": source, "days": days.tolist(), "shares": shares.tolist()})
    return rows
