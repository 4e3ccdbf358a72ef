"""Boxes the units that a plan has already given to each option, as cheaply as can be."""

import time

import numpy as np

from shipcast.compiling.timer import Timer
from shipcast.domain.priced_order import Allocation, PricedOrder
from shipcast.domain.tariff import BY_UNIT
from shipcast.optimisation.cost import Cost, Objective
from shipcast.optimisation.problem import Problem
from shipcast.optimisation.solvers.partition import with_packings
from shipcast.optimisation.solvers.subproblem import Subproblem, Turn
from shipcast.settings import Routing


def box_cheaply(
    order: PricedOrder, routing: Routing, allocation: Allocation, deadline: float
) -> tuple[Allocation | None, bool]:
    """Returns the boxes, or None if none were found, and whether they are proven to be the cheapest.

    Each option is boxed on its own, unless they compete for `max_parcels`. The effort follows from the time limit in
    `routing`, and ends at `deadline`, a reading of `time.perf_counter`.
    """
    options, units = allocation.by_option()
    if not ((order.tariff.row[options] != BY_UNIT) & (units.sum(axis=1) > 1)).any():
        return allocation, True
    compete = routing.max_parcels is not None and routing.max_parcels < units.sum()
    groups = [np.arange(len(options))] if compete else list(np.arange(len(options))[:, None])
    parts, proven = [], True
    timer = Timer(min(deadline - time.perf_counter(), routing.time_limit))
    for done, group in enumerate(groups):
        skus = np.flatnonzero(units[group].any(axis=0))
        held = units[np.ix_(group, skus)]
        part = order.take(options[group]).with_skus(skus, held.sum(axis=0))
        cost = Cost.fulfilment(part, routing)
        with timer:
            problem = Problem.of(part, routing.max_parcels, cost.tariff, timer.deadline)._replace(max_units=held.copy())
            subproblem = Subproblem(with_packings(problem, routing), Objective(cost), np.zeros(len(group)), routing)
            solution = subproblem.quick_search()
            if not solution.proven:
                solution = subproblem.solve(solution, Turn(done, len(groups)), 0.0)
        if solution.allocation is None:
            return None, solution.proven
        boxes = np.zeros((len(solution.allocation.options), len(order.skus)), np.int64)
        boxes[:, skus] = solution.allocation.units
        parts.append(Allocation(options[group][solution.allocation.options], boxes))
        proven &= solution.proven
    return Allocation.joined(parts), proven
