"""Adjusts a forecast to a recent change in a carrier's deliveries."""

import numpy as np

from shipcast.arrays import Floats, inlined

REACH_DAYS = 2
STAGES = 2 * REACH_DAYS + 1
"""Each deviation within REACH_DAYS has its own offset. Those beyond share the outermost ones."""

_LEAST_HAZARD = 5e-3
"""A model that is all but certain could not be moved by any reasonable offset."""


@inlined
def adjust(probabilities: Floats, overflow: float, first_day: int, offsets: Floats) -> float:
    """Adds `offsets` (STAGES,) to the log-odds of each day's delivery, in place. Returns the new overflow."""
    last, under_way = len(probabilities) - 1, 0.0
    tail = probabilities[last]
    for column in range(last, -1, -1):
        under_way += probabilities[column]
        if probabilities[column]:
            hazard = min(max(probabilities[column] / under_way, _LEAST_HAZARD), 1 - _LEAST_HAZARD)
            offset = offsets[min(max(first_day + column, -REACH_DAYS), REACH_DAYS) + REACH_DAYS]
            probabilities[column] = 1 / (1 + (1 / hazard - 1) * np.exp(-offset))
    under_way = 1.0
    for column in range(last):
        hazard = probabilities[column]
        probabilities[column] = under_way * hazard
        under_way *= 1 - hazard
    probabilities[last] = under_way
    return float(overflow * under_way / max(tail, 1e-300))
