"""The relaxation behind the search: an order is a partition into parcels, each on its cheapest option.

Here a parcel is all that one option carries, in however many boxes. Baskets are numbered as in domain/packing.py. Only
the stock, capacity and boxes that parcels compete for are ignored, which makes every figure a lower bound.
"""

from typing import NamedTuple

import numpy as np

from shipcast.arrays import Floats, Ints, compiled, inlined
from shipcast.deadlines import has_passed
from shipcast.domain.packing import BASKETS_A_LOOK, cheapest_split, next_basket, pack_baskets, split_count, strides
from shipcast.domain.priced_order import ANY_SKU
from shipcast.domain.tariff import BY_UNIT
from shipcast.optimisation.cost import Cost
from shipcast.optimisation.problem import Problem, most_by_row, room
from shipcast.settings import Routing

MAX_STEPS = 2e8
MAX_CANDIDATE_PARCELS = 5e6
_MAX_PACKINGS = 2e7
_STEPS_A_SECOND = 5e7
_PARCELS_WITHOUT_TIME = 2e4
"""So many parcels are searched even when the time is up, as any other way to a plan would take longer."""

# The time that listing a parcel and running SCIP take, in steps of a partition table.
_STEPS_A_PARCEL = 30
_SCIP_STEPS = 1e7
_SCIP_STEPS_A_CELL = 1e5


class Parcels(NamedTuple):
    """Every parcel that keeps the constraints on its own."""

    option: Ints
    basket: Ints
    units: Ints
    boxes: Ints  # counted only where `Problem.packed` has layers, and otherwise 1
    cost: Floats


def with_packings(problem: Problem, routing: Routing, count_boxes: bool = False) -> Problem:
    """Tabulates the cheapest boxes of each basket, if the search can then take the problem within its time limit.

    `count_boxes` says that the objective has a cost for each parcel beyond the tariff's.
    """
    if not problem.tariff.has_boxes or routing.engine != "auto":
        return problem
    return problem._replace(packed=tabulate_boxes(problem, count_boxes, float(routing.time_limit)))


@compiled
def tabulate_boxes(problem: Problem, count_boxes: bool, seconds: float) -> Floats:
    """`Problem.packed`, which is empty if it would take too long."""
    max_boxes, max_steps = min(problem.max_parcels, problem.units_due), min(MAX_STEPS, seconds * _STEPS_A_SECOND)
    max_boxes *= count_boxes or max_boxes < problem.units_due
    most = most_by_row(problem)
    steps, entries = 0.0, len(most) * max(max_boxes, 1) * np.prod(problem.quantity + 1.0)
    for row in most:
        steps += max(max_boxes, 1) * split_count(row)
    if max(steps, partition_steps(problem)) > max_steps or entries > _MAX_PACKINGS:
        return np.zeros((0, 0, 0))
    return pack_baskets(problem.tariff, problem.quantity, most, max_boxes, problem.deadline)


@compiled
def partition_steps(problem: Problem) -> float:
    """How many steps `cheapest_partitions` takes at most."""
    return (problem.max_parcels if problem.max_parcels < problem.units_due else 1) * split_count(problem.quantity)


@compiled
def is_searchable(problem: Problem) -> bool:
    """Whether branch and bound suits: its tables fit in memory, and are built sooner than SCIP would finish."""
    steps, parcels = partition_steps(problem), _count_parcels(problem.max_units)
    scip_steps = _SCIP_STEPS + _SCIP_STEPS_A_CELL * np.count_nonzero(problem.max_units)
    quick = bool(steps + _STEPS_A_PARCEL * parcels <= scip_steps)
    if len(problem.tariff.terms):  # SCIP is far slower on boxes
        quick, parcels = len(problem.packed) > 0, parcels * problem.packed.shape[1]
    if parcels > _PARCELS_WITHOUT_TIME and has_passed(problem.deadline):
        return False
    whole = problem.units_due == problem.quantity.sum()
    return bool(whole and steps <= MAX_STEPS and parcels <= MAX_CANDIDATE_PARCELS and quick)


@inlined
def _count_parcels(max_units: Ints) -> float:
    count = 0.0
    for option in range(len(max_units)):
        baskets = 1.0
        for sku in range(max_units.shape[1]):
            baskets *= max_units[option, sku] + 1
        count += baskets - 1
    return count


@compiled
def list_parcels(problem: Problem, cost: Cost, tie_break: Floats) -> Parcels:
    """Lists and prices every basket on every option. `tie_break` (V,) is added to each unit, more for later SKUs.

    Where boxes are counted, a basket is listed again for each further box that lowers its freight.
    """
    size = int(_count_parcels(problem.max_units)) * max(problem.packed.shape[1], 1) + 1
    numbers, digits = np.empty((4, size), np.int64), np.zeros(len(problem.quantity), np.int64)
    parcels = Parcels(numbers[0], numbers[1], numbers[2], numbers[3], np.empty(size))
    count = _fill_parcels(problem, cost, tie_break, strides(problem.quantity), digits, parcels)
    return Parcels(numbers[0, :count], numbers[1, :count], numbers[2, :count], numbers[3, :count], parcels.cost[:count])


@inlined
def _fill_parcels(problem: Problem, cost: Cost, tie_break: Floats, stride: Ints, digits: Ints, parcels: Parcels) -> int:
    """Returns how many there are. `digits` (I,) is scratch space, and is all zeros."""
    options, baskets, sizes, boxes, costs = parcels
    max_units, packed, skus, count = problem.max_units, problem.packed, len(problem.quantity), 0
    unit_shipping, unit_cost, tier_from, paid = cost.shipping, cost.per_unit, cost.tier_from, cost.paid
    for option in range(len(max_units)):
        left, lead, row = room(problem, option), problem.lead_sku[option], problem.tariff.row[option]
        is_billed, per_parcel = cost.tariff.row[option] != BY_UNIT, cost.per_parcel[option]
        # The digit of a lead SKU counts from 1.
        sku, is_first = 0, lead != ANY_SKU
        if is_first and not max_units[option, lead]:
            continue
        while sku < skus:
            if is_first:
                digits[lead], is_first = 1, False
            elif digits[sku] == max_units[option, sku]:
                digits[sku] = sku == lead
                sku += 1
                continue
            else:
                digits[sku] += 1
            sku = basket = units = tier = 0
            ties = shipping = per_unit = 0.0
            for held in range(skus):
                if digits[held]:
                    basket += digits[held] * stride[held]
                    units += digits[held]
                    ties += digits[held] * (1 + held / skus) if tie_break[option] else 0.0
                    shipping += digits[held] * unit_shipping[option, held]
                    per_unit += digits[held] * unit_cost[option, held]
            if units > left:
                continue
            while tier + 1 < len(tier_from) and tier_from[tier + 1] <= units:
                tier += 1
            fewer = np.inf
            for layer in range(1 if row == BY_UNIT else packed.shape[1]):
                freight = 0.0 if row == BY_UNIT else packed[row, layer, basket]
                if freight < fewer:
                    options[count], baskets[count], sizes[count], boxes[count] = option, basket, units, layer + 1
                    costs[count] = shipping * paid[option, tier] + per_unit + per_parcel * (layer + 1)
                    costs[count] += freight * is_billed + ties * tie_break[option]
                    count, fewer = count + 1, freight
        if lead != ANY_SKU:
            digits[lead] = 0
    return count


@compiled
def cheapest_partitions(problem: Problem, baskets: Ints, costs: Floats) -> Floats:
    """The least cost of each basket. Row p holds it with p parcels spent; without a binding limit there is one row.

    If the deadline passes first, the table is all zeros, which are lower bounds too.
    """
    stride, skus = strides(problem.quantity), len(problem.quantity)
    alone = np.full(stride[-1], np.inf)
    for parcel in range(len(baskets)):
        alone[baskets[parcel]] = min(alone[baskets[parcel]], costs[parcel])

    limited = problem.max_parcels < problem.units_due
    best = np.full((problem.max_parcels + 1 if limited else 1, stride[-1]), np.inf)
    best[:, 0] = 0.0
    units, digits = np.zeros(skus, np.int64), np.zeros(skus, np.int64)
    for spent in range(problem.max_parcels - 1 if limited else 0, -1, -1):
        row, after = best[spent], best[spent + 1 if limited else 0]
        whole = next_basket(units, problem.quantity, stride, 0)
        while whole:
            if whole % BASKETS_A_LOOK == 0 and has_passed(problem.deadline):
                return np.zeros(best.shape)
            row[whole], _ = cheapest_split(alone, after, whole, units, stride, digits)
            whole = next_basket(units, problem.quantity, stride, whole)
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
