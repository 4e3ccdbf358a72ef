"""The relaxation behind the search: an order is a partition into parcels, each on its cheapest option.

A basket is part of an order, numbered in mixed radix with a digit for each SKU, so that taking one basket from another
is subtraction. Only the stock and capacity shared between parcels are ignored, which makes every figure a lower bound.
"""

from typing import NamedTuple

import numpy as np

from shipcast.arrays import Floats, Ints, compiled
from shipcast.domain.priced_order import ANY_SKU
from shipcast.optimisation.cost import Cost, parcel_cost
from shipcast.optimisation.problem import Problem, room

MAX_STEPS = 2e8
MAX_CANDIDATE_PARCELS = 5e6

# The time that listing a parcel and running SCIP take, in steps of a partition table.
_STEPS_A_PARCEL = 30
_SCIP_STEPS = 1e7
_SCIP_STEPS_A_CELL = 1e5


class Parcels(NamedTuple):
    """Every parcel that keeps the constraints on its own."""

    option: Ints
    basket: Ints
    units: Ints
    cost: Floats


@compiled
def partition_steps(problem: Problem) -> float:
    """How many steps `cheapest_partitions` takes at most."""
    steps = float(problem.max_parcels if problem.max_parcels < problem.units_due else 1)
    for quantity in problem.quantity:
        steps *= (quantity + 1.0) * (quantity + 2.0) / 2
    return steps


@compiled
def is_searchable(problem: Problem) -> bool:
    """Whether branch and bound suits: its tables fit in memory, and are built sooner than SCIP would finish."""
    steps, parcels = partition_steps(problem), _count_parcels(problem.max_units)
    quick = steps + _STEPS_A_PARCEL * parcels <= _SCIP_STEPS + _SCIP_STEPS_A_CELL * np.count_nonzero(problem.max_units)
    whole = problem.units_due == problem.quantity.sum()
    return bool(whole and steps <= MAX_STEPS and parcels <= MAX_CANDIDATE_PARCELS and quick)


@compiled
def _count_parcels(max_units: Ints) -> float:
    count = 0.0
    for option in range(len(max_units)):
        baskets = 1.0
        for sku in range(max_units.shape[1]):
            baskets *= max_units[option, sku] + 1
        count += baskets - 1
    return count


@compiled
def strides(quantity: Ints) -> Ints:
    """(I + 1,) what one unit of each SKU adds to a basket's number; last, the number of baskets."""
    stride = np.ones(len(quantity) + 1, np.int64)
    for sku in range(len(quantity)):
        stride[sku + 1] = stride[sku] * (quantity[sku] + 1)
    return stride


@compiled
def list_parcels(problem: Problem, cost: Cost, tie_break: Floats) -> Parcels:
    """Lists and prices every basket on every option. `tie_break` (V,) is added to each unit, more for later SKUs."""
    stride, skus = strides(problem.quantity), len(problem.quantity)
    size = int(_count_parcels(problem.max_units)) + 1
    options, baskets, sizes = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size, np.int64)
    costs = np.empty(size)
    max_units, digits, count = problem.max_units, np.zeros(skus, np.int64), 0
    for option in range(len(max_units)):
        left, lead = room(problem, option), problem.lead_sku[option]
        sku = 0
        while sku < skus:
            if digits[sku] == max_units[option, sku]:
                digits[sku] = 0
                sku += 1
                continue
            digits[sku] += 1
            sku = basket = units = 0
            ties = 0.0
            for held in range(skus):
                basket += digits[held] * stride[held]
                units += digits[held]
                ties += digits[held] * (1 + held / skus)
            if units <= left and (lead == ANY_SKU or digits[lead]):
                options[count], baskets[count], sizes[count] = option, basket, units
                costs[count] = parcel_cost(cost, option, digits) + ties * tie_break[option]
                count += 1
    return Parcels(options[:count], baskets[:count], sizes[:count], costs[:count])


@compiled
def cheapest_partitions(problem: Problem, baskets: Ints, costs: Floats) -> Floats:
    """The least cost of each basket. Row p holds it with p parcels spent; without a binding limit there is one row."""
    stride, skus = strides(problem.quantity), len(problem.quantity)
    alone = np.full(stride[-1], np.inf)
    for parcel in range(len(baskets)):
        alone[baskets[parcel]] = min(alone[baskets[parcel]], costs[parcel])

    limited = problem.max_parcels < problem.units_due
    best = np.full((problem.max_parcels + 1 if limited else 1, stride[-1]), np.inf)
    best[:, 0] = 0.0
    spare, digits = np.zeros(skus, np.int64), np.zeros(skus, np.int64)
    for spent in range(problem.max_parcels - 1 if limited else 0, -1, -1):
        row, after = best[spent], best[spent + 1 if limited else 0]
        for whole in range(1, stride[-1]):
            first = 0
            for sku in range(skus - 1, -1, -1):
                spare[sku] = whole // stride[sku] % (problem.quantity[sku] + 1)
                first = sku if spare[sku] else first
            spare[first] -= 1  # some parcel holds a unit of the first SKU
            part, sku = stride[first], first
            least = alone[part] + after[whole - part]
            while sku < skus:
                if digits[sku] == spare[sku]:
                    part -= digits[sku] * stride[sku]
                    digits[sku] = 0
                    sku += 1
                else:
                    digits[sku] += 1
                    part += stride[sku]
                    sku = first
                    least = min(least, alone[part] + after[whole - part])
            row[whole] = least
    return best


@compiled
def option_lower_bounds(problem: Problem, cost: Cost) -> Floats:
    """(V,) a lower bound on the cost of any plan that uses each option."""
    parcels = list_parcels(problem, cost, np.zeros(len(problem.max_units)))
    best = cheapest_partitions(problem, parcels.basket, parcels.cost)
    rest = best[min(1, len(best) - 1)]
    lower_bounds = np.full(len(problem.max_units), np.inf)
    for parcel, option in enumerate(parcels.option):
        lower_bounds[option] = min(
            lower_bounds[option], parcels.cost[parcel] + rest[len(rest) - 1 - parcels.basket[parcel]]
        )
    return lower_bounds
