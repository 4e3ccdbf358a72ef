"""Exact, compiled branch and bound over parcels, on the bounds of `partition`."""

from typing import NamedTuple

import numpy as np

from shipcast.arrays import Floats, Ints, compiled
from shipcast.routing.cost import Cost, Objective, Risk, sum_of_worst
from shipcast.routing.partition import cheapest_partitions, list_parcels, strides
from shipcast.routing.problem import Allocation, Problem
from shipcast.routing.solution import Solution

MAX_WORK = 30_000_000
"""Elementary steps, about a tenth of a second, after which SCIP is the better tool."""

TIE_BREAK = 1e-7
"""At most twice this is added a unit, least for the earliest option, so that one plan wins whatever was pruned."""

_NO_RISK = Risk(np.zeros((0, 0)), 0.0, 0.0, False)
_ROUNDING = 4e-15
_EXACT_UP_TO = 1e11


class _Candidates(NamedTuple):
    """Parcels by first SKU, then basket, then floor."""

    option: Ints
    basket: Ints
    units: Ints  # (C, I)
    cost: Floats  # without risk
    floor: Floats  # with a lower bound on risk
    basket_end: Ints  # the next candidate with another basket
    sku_start: Ints  # (I + 1,) the first candidate that begins with each SKU


def search(problem: Problem, objective: Objective, precedence: Floats) -> Solution:
    """`problem` must be `within_reach`. `precedence` (V,), within 0..1, decides ties: lowest first."""
    cost = _in_one(problem, objective)
    if cost is None:
        return Solution(None, 0.0, proven=False)
    risk = objective.risk
    risk_floor = np.zeros(len(precedence)) if risk is None else risk.floor(min(problem.units_due, problem.max_parcels))
    options, units, bound, proven = _search(
        problem, cost, risk or _NO_RISK, risk_floor, TIE_BREAK * precedence, MAX_WORK
    )
    bound = 0.0 if objective.first else max(0.0, bound - 2 * TIE_BREAK * problem.units_due)
    return Solution(Allocation(options, units) if len(options) else None, bound, proven)


def _in_one(problem: Problem, objective: Objective) -> Cost | None:
    """One cost in which a step of each priority outweighs all below it; None if floats cannot hold that to the cent."""
    cost = objective.cost
    for priority in reversed(objective.first):
        shipping = np.where(problem.most > 0, cost.shipping, 0.0)
        weight = np.ceil(problem.units_due * np.max(shipping.max(axis=1) + cost.per_unit + cost.per_parcel) + 1)
        if weight * problem.units_due * (priority.shipping.max() + priority.per_parcel.max()) > _EXACT_UP_TO:
            return None
        assert not priority.shipping.any() or (cost.paid == 1).all(), "a priority must not be discounted"
        cost = cost._replace(
            shipping=shipping + weight * priority.shipping, per_parcel=cost.per_parcel + weight * priority.per_parcel
        )
    return cost


@compiled
def _search(
    problem: Problem, cost: Cost, risk: Risk, risk_floor: Floats, tie_break: Floats, work: int
) -> tuple[Ints, Ints, float, bool]:
    """Searches the plans whose floor is under a ceiling, and raises the ceiling until the best plan is under it too."""
    parcels = list_parcels(problem, cost, tie_break)
    floors = parcels.cost
    by_cost = by_floor = cheapest_partitions(problem, parcels.basket, floors)
    own_risk = np.zeros(len(tie_break))
    if len(risk.outcomes):
        floors = parcels.cost + parcels.units * risk_floor[parcels.option]
        by_floor = cheapest_partitions(problem, parcels.basket, floors)
        for option in range(len(own_risk)):
            own_risk[option] = risk.share * sum_of_worst(risk.outcomes[option].copy(), risk.worst)

    whole, second = by_floor.shape[1] - 1, min(1, len(by_floor) - 1)
    bounds = np.empty(len(floors))  # on any plan that holds the parcel
    for parcel in range(len(floors)):
        rest = whole - parcels.basket[parcel]
        alone = parcels.cost[parcel] + parcels.units[parcel] * own_risk[parcels.option[parcel]]
        bounds[parcel] = max(floors[parcel] + by_floor[second, rest], alone + by_cost[second, rest])

    best_options, best_units = np.zeros(0, np.int64), np.zeros((0, len(problem.quantity)), np.int64)
    best, bound = np.inf, by_floor[0, whole]
    lowest, step = bound, 0.02 * bound + 1e-6
    ceiling = bound * (1 + 1e-14)
    while bound < np.inf:
        kept = np.flatnonzero(bounds <= ceiling * (1 + 1e-14))
        candidates = _arrange(problem, parcels.option[kept], parcels.basket[kept], parcels.cost[kept], floors[kept])
        chosen, best, beyond, work = _descend(problem, candidates, risk, by_floor, by_cost, ceiling, best, work)
        if len(chosen):
            chosen = chosen[_order_by(candidates.option[chosen].astype(np.float64))]
            best_options, best_units = candidates.option[chosen], candidates.units[chosen]
        if work <= 0:
            return best_options, best_units, bound, False
        for parcel in range(len(bounds)):
            if ceiling * (1 + 1e-14) < bounds[parcel] < beyond:
                beyond = bounds[parcel]
        bound = beyond  # every plan not yet seen costs this much
        if best <= bound:
            break
        ceiling, step = min(best, max(bound, lowest + step)), step * 3
    return best_options, best_units, best, True


@compiled
def _order_by(keys: Floats) -> Ints:
    return np.argsort(keys, kind="mergesort")


@compiled
def _arrange(problem: Problem, options: Ints, baskets: Ints, costs: Floats, floors: Floats) -> _Candidates:
    stride, skus, count = strides(problem.quantity), len(problem.quantity), len(options)
    units, keys = np.empty((count, skus), np.int64), np.empty(count)
    sku_start = np.zeros(skus + 1, np.int64)
    for parcel in range(count):
        first = 0
        for sku in range(skus - 1, -1, -1):
            units[parcel, sku] = baskets[parcel] // stride[sku] % (problem.quantity[sku] + 1)
            first = sku if units[parcel, sku] else first
        keys[parcel] = first * stride[-1] - baskets[parcel]
        for later in range(first + 1, skus + 1):
            sku_start[later] += 1
    order = _order_by(floors)
    order = order[_order_by(keys[order])]
    baskets = baskets[order]
    basket_end = np.full(count, count)
    for parcel in range(count - 2, -1, -1):
        basket_end[parcel] = basket_end[parcel + 1] if baskets[parcel] == baskets[parcel + 1] else parcel + 1
    return _Candidates(options[order], baskets, units[order], costs[order], floors[order], basket_end, sku_start)


@compiled
def _descend(
    problem: Problem,
    candidates: _Candidates,
    risk: Risk,
    by_floor: Floats,
    by_cost: Floats,
    ceiling: float,
    best: float,
    work: int,
) -> tuple[Ints, float, float, int]:
    """Depth first; each level adds a parcel that holds the first SKU still open.

    Returns the parcels of any plan that beat `best`, the best cost, the least bound that `ceiling` cut, and work left.
    """
    levels, skus = problem.units_due + 1, len(problem.quantity)
    path, cursor, end = np.zeros(levels, np.int64), np.zeros(levels, np.int64), np.zeros(levels, np.int64)
    rest, left = np.zeros(levels, np.int64), np.zeros((levels, skus), np.int64)
    cost, floor = np.zeros(levels), np.zeros(levels)
    exposures = np.zeros((levels, levels if risk.by_parcel else risk.outcomes.shape[1]))
    scratch = np.empty(exposures.shape[1])
    rest[0], end[0] = by_floor.shape[1] - 1, candidates.sku_start[1]
    for sku in range(skus):
        left[0, sku] = problem.quantity[sku]
    chosen, beyond, level = path[:0].copy(), np.inf, 0

    while level >= 0 and work > 0:
        parcel = cursor[level]
        if parcel >= end[level]:
            level -= 1
            continue
        work -= skus
        cursor[level] = candidates.basket_end[parcel]  # unless this parcel, the basket's cheapest left, is promising
        first, units = skus, 0
        for sku in range(skus - 1, -1, -1):
            left[level + 1, sku] = left[level, sku] - candidates.units[parcel, sku]
            first = sku if left[level + 1, sku] else first
            units = units + candidates.units[parcel, sku] if left[level + 1, sku] >= 0 and units >= 0 else -1
        if units < 0:
            continue
        remaining, row = rest[level] - candidates.basket[parcel], min(level + 1, len(by_floor) - 1)
        bound = floor[level] + candidates.floor[parcel] + by_floor[row, remaining]
        if bound >= best * (1 - _ROUNDING):
            continue
        if bound > ceiling * (1 + 1e-14):
            beyond = min(beyond, bound)
            continue

        cursor[level], path[level] = parcel + 1, parcel
        work -= skus * level
        if not _fits(problem, candidates, path, level):
            continue
        total = cost[level] + candidates.cost[parcel]
        if len(risk.outcomes):
            outcomes = risk.outcomes[candidates.option[parcel]]
            for index in range(len(scratch)):
                added = outcomes[0] * (index == level) if risk.by_parcel else outcomes[index]
                scratch[index] = exposures[level + 1, index] = exposures[level, index] + units * added
            work -= int(len(scratch) * (1 + risk.worst) / 8)
            total += risk.share * sum_of_worst(scratch, risk.worst)
        if total + by_cost[row, remaining] >= best * (1 - _ROUNDING):
            continue
        if remaining == 0:
            best, chosen = total, path[: level + 1].copy()
            continue

        level += 1
        cost[level] = cost[level - 1] + candidates.cost[parcel]
        floor[level] = floor[level - 1] + candidates.floor[parcel]
        rest[level], end[level] = remaining, candidates.sku_start[first + 1]
        cursor[level] = max(candidates.sku_start[first], parcel + 1)  # each set of parcels is met in one order only
    return chosen, best, beyond, work


@compiled
def _fits(problem: Problem, candidates: _Candidates, path: Ints, level: int) -> bool:
    """Whether the parcel at `level` has an option of its own, and stock and room beside the parcels before it."""
    option = candidates.option[path[level]]
    location, carrier = problem.location[option], problem.carrier[option]
    from_location = by_carrier = 0
    for sku in range(len(problem.quantity)):
        drawn = 0
        for above in range(level + 1):
            other, units = candidates.option[path[above]], candidates.units[path[above], sku]
            if other == option and above < level:
                return False
            drawn += units * (problem.location[other] == location)
            by_carrier += units * (problem.carrier[other] == carrier)
        if drawn > problem.stock[location, sku]:
            return False
        from_location += drawn
    return bool(from_location <= problem.capacity[location] and by_carrier <= problem.carrier_limit[carrier])
