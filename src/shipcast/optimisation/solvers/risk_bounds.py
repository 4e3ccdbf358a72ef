"""Lower bounds on a risk, for the search.

A plan is at least as risky as its riskiest parcel on its own. So parcels are sorted into a few levels by that risk,
and each level gets its own table of cheapest partitions. For a budget on parcels the levels are the thresholds of
Bertsimas and Sim, and with a level for each the bound is exact.
"""

from typing import NamedTuple

import numpy as np

from shipcast.arrays import Floats, Ints, compiled
from shipcast.optimisation.cost import Risk, sum_of_worst
from shipcast.optimisation.problem import Problem
from shipcast.optimisation.solvers.partition import cheapest_partitions, partition_steps

MAX_LEVELS = 24
_STEPS = 3e6


class Levels(NamedTuple):
    """Level g holds the parcel risks from `low[g]` to `high[g]`."""

    low: Floats
    high: Floats
    cheapest: Floats  # (parcels spent, basket, level)


@compiled
def own_risks(risk: Risk) -> Floats:
    """(V,) the risk of one unit alone on each option; under a budget on parcels, its exposure."""
    own, scratch = np.empty(len(risk.penalties)), np.empty(risk.penalties.shape[1])
    for option in range(len(own)):
        penalties = risk.penalties[option]
        own[option] = (
            penalties[0] if risk.by_parcel else risk.share * sum_of_worst(penalties, risk.worst, 0.0, scratch)[0]
        )
    return own


@compiled
def tabulate(problem: Problem, risk: Risk, baskets: Ints, costs: Floats, own: Floats) -> Levels:
    """Over the parcels given by their `baskets`, `costs` and `own` risks."""
    bins, top = max(1, min(MAX_LEVELS, int(_STEPS / partition_steps(problem)))), 1e-9
    for value in own:
        top = max(top, value)
    low, high = np.full(bins, np.inf), np.zeros(bins)
    low[0] = 0.0
    for value in own:
        level = int(value / top * (bins - 1) + 0.5)
        low[level], high[level] = min(low[level], value), max(high[level], value)
    filled = np.flatnonzero(low < np.inf)
    low, high = low[filled], high[filled]

    cheapest, charged = np.empty((0, 0, 0)), np.empty(len(own))
    for level in range(len(low)):
        for parcel in range(len(own)):
            excess = max(0.0, own[parcel] - high[level])
            charged[parcel] = costs[parcel] + (risk.share * excess if risk.by_parcel or not excess else np.inf)
        table = cheapest_partitions(problem, baskets, charged)
        if level == 0:
            cheapest = np.empty((table.shape[0], table.shape[1], len(low)))
        for spent in range(table.shape[0]):
            for basket in range(table.shape[1]):
                cheapest[spent, basket, level] = table[spent, basket]
    return Levels(low, high, cheapest)


@compiled
def remaining_lower_bound(levels: Levels, risk: Risk, spent: int, rest: int, own: Floats, so_far: float) -> float:
    """A lower bound on the cost of the basket `rest` plus the whole plan's risk.

    The parcels chosen have the `own` risks, and together at least the risk `so_far`.
    """
    least, row = np.inf, min(spent, len(levels.cheapest) - 1)
    for level in range(len(levels.low)):
        tail = max(levels.low[level], so_far)
        if risk.by_parcel:
            tail = risk.worst * levels.low[level]
            for exposure in own:
                tail += max(0.0, exposure - levels.high[level])
            tail *= risk.share
        least = min(least, levels.cheapest[row, rest, level] + tail)
    return least
