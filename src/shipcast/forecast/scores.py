"""Scores of forecasts against outcomes. Lower is better, but for coverage.

Forecast and outcome are cut off at the same day, the first that cannot be seen yet. So a parcel in flight counts for
as long as it has been under way, and no forecast gains by the slow parcels being absent.
"""

import numpy as np

from shipcast.arrays import Floats
from shipcast.domain.deviations import Deviations
from shipcast.forecast.outcomes import Outcomes

LEVELS = (0.025, 0.05, 0.5, 0.95, 0.975)
BINS = 10


def crps(forecast: Deviations, outcomes: Outcomes) -> Floats:
    """Each row's continuous ranked probability score in days, exactly. The forecast's days must be consecutive."""
    days, deviation = forecast.days, outcomes.deviation
    errors = (forecast.cumulative() - (days >= deviation[:, None])) ** 2
    outside = np.maximum(np.minimum(days[0], outcomes.censored_at) - deviation, 0) + np.maximum(
        deviation - days[-1] - 1, 0
    )
    score: Floats = (errors * (days < outcomes.censored_at[:, None])).sum(axis=1) + outside
    return score


def log_loss(forecast: Deviations, outcomes: Outcomes) -> Floats:
    seen, happened = _as_seen(forecast, outcomes)
    loss: Floats = -np.log(np.maximum((seen * happened).sum(axis=1), 1e-12))
    return loss


def squared_error(forecast: Deviations, outcomes: Outcomes) -> Floats:
    """Of each row's mean."""
    mean = (forecast.probabilities * np.minimum(forecast.days, outcomes.censored_at[:, None])).sum(axis=1)
    error: Floats = (mean - outcomes.deviation) ** 2
    return error


LOSSES = {"crps": crps, "log_loss": log_loss, "mse": squared_error}


def reliability(forecast: Deviations, outcomes: Outcomes) -> tuple[Floats, Floats, Floats]:
    """Over the promises that fell due, in equally full bins of the chance of lateness: forecast, observed, rows."""
    due = outcomes.censored_at > 0
    chance, late = forecast[due].late(), outcomes.deviation[due] > 0
    edges = np.unique(np.quantile(chance, np.arange(1, BINS) / BINS)) if due.any() else np.zeros(0)
    bins = np.searchsorted(edges, chance)
    rows = np.bincount(bins).astype(float)
    full = rows > 0
    return np.bincount(bins, chance)[full] / rows[full], np.bincount(bins, late)[full] / rows[full], rows[full]


def summarise(forecast: Deviations, outcomes: Outcomes) -> dict[str, float]:
    """The mean of each score. Brier is summed over the days of the support, so it lies within 0 to 2."""
    seen, happened = _as_seen(forecast, outcomes)
    deviation, limit = outcomes.deviation, outcomes.censored_at
    quantiles = {level: np.minimum(forecast.quantile(level), limit) for level in LEVELS}
    low, high = quantiles[LEVELS[0]], quantiles[LEVELS[-1]]
    scores = {
        **{name: loss(forecast, outcomes) for name, loss in LOSSES.items()},
        "brier": ((seen - happened) ** 2).sum(axis=1),
        **{
            f"pinball_{q}": np.maximum(q * (deviation - day), (1 - q) * (day - deviation))
            for q, day in quantiles.items()
        },
        "coverage": (low <= deviation) & (deviation <= high),
        "width": high - low,
    }
    summary = {name: float(np.mean(values)) for name, values in scores.items()}
    forecast_late, observed_late, rows = reliability(forecast, outcomes)
    if len(rows):
        summary["late_calibration_error"] = float(np.average(np.abs(forecast_late - observed_late), weights=rows))
    return summary


def _as_seen(forecast: Deviations, outcomes: Outcomes) -> tuple[Floats, Floats]:
    """(rows, D) the forecast with all unseen days on the first of them, and the outcome as ones and zeros."""
    days = forecast.days
    cumulative = np.where(days >= outcomes.censored_at[:, None], 1.0, forecast.cumulative())
    happened = days == np.clip(outcomes.deviation, days[0], days[-1])[:, None]
    return np.diff(cumulative, axis=1, prepend=0.0), happened.astype(float)
