"""Boxes the units that a plan has already given to each option, as cheaply as can be."""

import time

import numpy as np

from shipcast.domain.priced_order import Allocation, PricedOrder
from shipcast.domain.tariff import BY_UNIT
from shipcast.optimisation.cost import Cost, Objective
from shipcast.optimisation.problem import Problem
from shipcast.optimisation.solvers.partition import with_packings
from shipcast.optimisation.solvers.subproblem import Subproblem
from shipcast.settings import Routing


def box_cheaply(
    order: PricedOrder, routing: Routing, allocation: Allocation, deadline: float
) -> tuple[Allocation | None, bool]:
    """Returns the boxes, or None if none were found, and whether they are proven to be the cheapest.

    Each option is boxed on its own, unless they compete for `max_parcels`.
    """
    options, units = allocation.by_option()
    if not ((order.tariff.row[options] != BY_UNIT) & (units.sum(axis=1) > 1)).any():
        return allocation, True
    compete = routing.max_parcels is not None and routing.max_parcels < units.sum()
    groups = [np.arange(len(options))] if compete else list(np.arange(len(options))[:, None])
    parts, proven = [], True
    for done, group in enumerate(groups):
        skus = np.flatnonzero(units[group].any(axis=0))
        held = units[np.ix_(group, skus)]
        part = order.take(options[group]).with_skus(skus, held.sum(axis=0))
        cost = Cost.fulfilment(part, routing)
        problem = Problem.of(part, routing.max_parcels, cost.tariff)._replace(max_units=held.copy())
        subproblem = Subproblem(with_packings(problem, routing), Objective(cost), np.zeros(len(group)), routing)
        if not (solution := subproblem.quick_search()).proven:
            now = time.perf_counter()
            solution = subproblem.solve(solution, now + (deadline - now) / (len(groups) - done), 0.0)
        if solution.allocation is None:
            return None, solution.proven
        boxes = np.zeros((len(solution.allocation.options), len(order.skus)), np.int64)
        boxes[:, skus] = solution.allocation.units
        parts.append(Allocation(options[group][solution.allocation.options], boxes))
        proven &= solution.proven
    return Allocation.joined(parts), proven
