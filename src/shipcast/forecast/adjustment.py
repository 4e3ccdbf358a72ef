"""Adjusts a forecast to a recent change in a carrier's deliveries. `training/recent_change.py` finds such changes."""

import numpy as np
from scipy.special import expit, logit

from shipcast.arrays import Floats, Ints
from shipcast.domain.deviations import Deviations

REACH_DAYS = 2
STAGES = 2 * REACH_DAYS + 1
"""Each deviation within REACH_DAYS has its own offset. Those beyond share the outermost ones."""

_LEAST_HAZARD = 5e-3
"""A model that is all but certain could not be moved by any reasonable offset."""


def stage(days: Ints) -> Ints:
    stages: Ints = np.clip(days, -REACH_DAYS, REACH_DAYS) + REACH_DAYS
    return stages


def hazard_log_odds(forecast: Deviations) -> Floats:
    log_odds: Floats = logit(np.clip(forecast.hazards(), _LEAST_HAZARD, 1 - _LEAST_HAZARD))
    return log_odds


def adjust(forecast: Deviations, offsets: Floats) -> tuple[Floats, Floats]:
    """Adds `offsets` (rows, STAGES) to the log-odds of each day's delivery. Returns probabilities and overflow."""
    hazards = expit(hazard_log_odds(forecast) + offsets[:, stage(forecast.days)])
    hazards[forecast.probabilities == 0] = 0.0
    hazards[:, -1] = 1.0
    probabilities = hazards
    probabilities[:, 1:] *= np.cumprod(1 - hazards[:, :-1], axis=1)
    tail_growth = probabilities[:, -1] / np.maximum(forecast.probabilities[:, -1], 1e-300)
    return probabilities, tail_growth * (0.0 if forecast.overflow is None else forecast.overflow)
