"""Scores of forecasts against censored outcomes. Lower is better, except for coverage.

Each forecast is censored on the same day as its outcome. A parcel in flight therefore counts for the days that have
been observed, and an optimistic forecast gains nothing from slow parcels not having arrived yet.
"""

import numpy as np

from shipcast.arrays import Floats
from shipcast.domain.deviations import Deviations
from shipcast.forecast.outcomes import Outcomes

LEVELS = (0.025, 0.05, 0.5, 0.95, 0.975)
BINS = 10


def crps(forecast: Deviations, outcomes: Outcomes) -> Floats:
    """Returns each row's exact continuous ranked probability score, in days. The support must be consecutive."""
    days = forecast.days
    deviation = outcomes.deviation
    errors = (forecast.cumulative() - (days >= deviation[:, None])) ** 2
    below_support = np.maximum(np.minimum(days[0], outcomes.censored_at) - deviation, 0)
    above_support = np.maximum(deviation - days[-1] - 1, 0)
    score: Floats = (errors * (days < outcomes.censored_at[:, None])).sum(axis=1) + (below_support + above_support)
    return score


def log_loss(forecast: Deviations, outcomes: Outcomes) -> Floats:
    """Returns each row's negative log-likelihood."""
    probabilities, one_hot = censored(forecast, outcomes)
    loss: Floats = -np.log(np.maximum((probabilities * one_hot).sum(axis=1), 1e-12))
    return loss


def squared_error(forecast: Deviations, outcomes: Outcomes) -> Floats:
    """Returns the squared error of each row's forecast mean, in days squared."""
    mean = (forecast.probabilities * np.minimum(forecast.days, outcomes.censored_at[:, None])).sum(axis=1)
    error: Floats = (mean - outcomes.deviation) ** 2
    return error


LOSSES = {"crps": crps, "log_loss": log_loss, "mse": squared_error}


def reliability(forecast: Deviations, outcomes: Outcomes) -> tuple[Floats, Floats, Floats]:
    """Returns a reliability diagram of lateness, over the parcels whose promised date has passed.

    Rows are grouped into quantile bins of the forecast probability of being late. The three arrays hold each bin's mean
    forecast, observed share of late parcels, and number of rows.
    """
    due = outcomes.censored_at > 0
    p_late = forecast[due].late()
    late = outcomes.deviation[due] > 0
    edges = np.unique(np.quantile(p_late, np.arange(1, BINS) / BINS)) if due.any() else np.zeros(0)
    bins = np.searchsorted(edges, p_late)
    rows = np.bincount(bins).astype(float)
    nonempty = rows > 0
    return (
        np.bincount(bins, p_late)[nonempty] / rows[nonempty],
        np.bincount(bins, late)[nonempty] / rows[nonempty],
        rows[nonempty],
    )


def summarise(forecast: Deviations, outcomes: Outcomes) -> dict[str, float]:
    """Returns the mean of each score. The Brier score is summed over the support, so it lies between 0 and 2."""
    probabilities, one_hot = censored(forecast, outcomes)
    deviation = outcomes.deviation
    quantiles = {level: np.minimum(forecast.quantile(level), outcomes.censored_at) for level in LEVELS}
    low, high = quantiles[LEVELS[0]], quantiles[LEVELS[-1]]
    scores = {
        **{name: loss(forecast, outcomes) for name, loss in LOSSES.items()},
        "brier": ((probabilities - one_hot) ** 2).sum(axis=1),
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


def censored(forecast: Deviations, outcomes: Outcomes) -> tuple[Floats, Floats]:
    """Returns the censored forecast and the one-hot outcome, both (rows, D).

    The probability of all days that could not be observed is moved onto the first of them.
    """
    days = forecast.days
    cumulative = np.where(days >= outcomes.censored_at[:, None], 1.0, forecast.cumulative())
    one_hot = days == np.clip(outcomes.deviation, days[0], days[-1])[:, None]
    return np.diff(cumulative, axis=1, prepend=0.0), one_hot.astype(float)
