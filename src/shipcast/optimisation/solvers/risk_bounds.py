"""Lower bounds on cost plus risk, for branch and bound.

A plan's risk is at least the standalone risk of its riskiest parcel. Candidate parcels are therefore binned into a few
levels by standalone risk, and each level gets its own table of cheapest partitions (see partition.py). The lower bound
is the minimum over the levels.

Under an uncertainty budget on parcels (`risk.by_parcel`), the levels are the thresholds of Bertsimas and Sim. The bound
is then exact if every distinct threshold has its own level.

A basket is a subset of the order's units, and V is the number of options.
"""

from typing import NamedTuple

import numpy as np

from shipcast.arrays import Floats, Ints, compiled, inlined
from shipcast.optimisation.cost import Risk, sum_of_worst
from shipcast.optimisation.problem import Problem
from shipcast.optimisation.solvers.partition import cheapest_partitions, partition_steps

MAX_LEVELS = 24
_MAX_TABLE_STEPS = 3e6  # limits the number of levels, as each needs its own partition table


class RiskLevels(NamedTuple):
    """The risk levels and their partition tables. Level g covers standalone risks from `low[g]` to `high[g]`."""

    low: Floats  # (levels,)
    high: Floats  # (levels,)
    cheapest: Floats  # (parcels already used, baskets, levels) the minimum cost of shipping each basket


@compiled
def own_risks(risk: Risk) -> Floats:
    """Returns (V,) the standalone risk of one unit on each option.

    Under a budget on parcels it is the unit's exposure: the penalty that it adds if its option goes wrong.
    """
    risks = np.empty(len(risk.penalties))
    scratch = np.empty(risk.penalties.shape[1])
    for option in range(len(risks)):
        penalties = risk.penalties[option]
        risks[option] = (
            penalties[0] if risk.by_parcel else risk.share * sum_of_worst(penalties, risk.worst, 0.0, scratch)[0]
        )
    return risks


@compiled
def tabulate(problem: Problem, risk: Risk, baskets: Ints, costs: Floats, own: Floats) -> RiskLevels:
    """Bins the candidate parcels into risk levels, and computes each level's table of cheapest partitions.

    `baskets`, `costs` and `own` (the standalone risks) have one entry per parcel. A parcel that is riskier than a
    level's upper end is excluded from that level. Under a budget on parcels it is charged for the excess instead.
    """
    bins = max(1, min(MAX_LEVELS, int(_MAX_TABLE_STEPS / partition_steps(problem))))
    max_risk = 1e-9
    for parcel_risk in own:
        max_risk = max(max_risk, parcel_risk)
    low, high = np.full(bins, np.inf), np.zeros(bins)
    low[0] = 0.0
    for parcel_risk in own:
        level = int(parcel_risk / max_risk * (bins - 1) + 0.5)
        low[level], high[level] = min(low[level], parcel_risk), max(high[level], parcel_risk)
    occupied = np.flatnonzero(low < np.inf)
    low, high = low[occupied], high[occupied]

    cheapest = np.empty((0, 0, 0))
    level_costs = np.empty(len(own))
    for level in range(len(low)):
        for parcel in range(len(own)):
            excess = max(0.0, own[parcel] - high[level])
            level_costs[parcel] = costs[parcel] + (risk.share * excess if risk.by_parcel or not excess else np.inf)
        table = cheapest_partitions(problem, baskets, level_costs)
        if level == 0:
            cheapest = np.empty((table.shape[0], table.shape[1], len(low)))
        for parcels_used in range(table.shape[0]):
            for basket in range(table.shape[1]):
                cheapest[parcels_used, basket, level] = table[parcels_used, basket]
    return RiskLevels(low, high, cheapest)


@inlined
def remaining_lower_bound(levels: RiskLevels, risk: Risk, spent: int, rest: int, own: Floats, so_far: float) -> float:
    """Returns a lower bound on the cost of shipping the basket `rest` plus the risk of the whole plan.

    `spent` parcels have been chosen already. `own` holds their standalone risks, and `so_far` is a lower bound on their
    joint risk.
    """
    lower_bound = np.inf
    row = min(spent, len(levels.cheapest) - 1)
    for level in range(len(levels.low)):
        risk_bound = max(levels.low[level], so_far)
        if risk.by_parcel:
            risk_bound = risk.worst * levels.low[level]
            for exposure in own:
                risk_bound += max(0.0, exposure - levels.high[level])
            risk_bound *= risk.share
        lower_bound = min(lower_bound, levels.cheapest[row, rest, level] + risk_bound)
    return lower_bound
