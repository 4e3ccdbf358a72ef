"""The mixed-integer programs of several orders as one, in CVXPY and SCIP. It proves a small wave's optimum."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from shipcast.domain.priced_order import Allocation
from shipcast.optimisation.cost import Cost
from shipcast.optimisation.problem import Problem
from shipcast.optimisation.solvers.milp import Formulation
from shipcast.optimisation.solvers.scip import NO_PLAN, run_scip


class JointOrder(NamedTuple):
    problem: Problem  # with at least one option that can carry a unit
    cost: Cost
    usage: Callable[[int, int], Mapping[Any, int]]  # of one unit of a SKU on an option, given the option and the SKU


class JointSolution(NamedTuple):
    allocations: list[Allocation | None]
    bound: float  # on the cost of shipping as many orders
    proven: bool


def solve_jointly(
    orders: Sequence[JointOrder],
    limits: Mapping[Any, int],
    overrun_costs: Mapping[Any, float],
    least_shipped: int,
    deadline: float,
) -> JointSolution | None:
    """Ships the most orders, and at least so many, at the least cost. Returns None if it found no plan in time."""
    rows: dict[Hashable, int] = {key: row for row, key in enumerate(limits)}
    ships, overruns = cp.Variable(len(orders), boolean=True), cp.Variable(len(rows), nonneg=True)
    models, constraints, used = [], [], []
    for at, (problem, cost, usage) in enumerate(orders):
        if (model := Formulation.build(problem._replace(units_due=0), cost.tier_from, deadline)) is None:
            return None
        matrix = sparse.lil_array((len(rows), len(model.cell_sku)))
        for cell, pair in enumerate(
            zip(model.slot_option[model.cell_slot].tolist(), model.cell_sku.tolist(), strict=True)
        ):
            for key, units in usage(*pair).items():
                matrix[rows[key], cell] = units
        constraints += [*model.constraints, cp.sum(model.units) == problem.units_due * ships[at]]
        models.append(model)
        used.append(matrix)
    may_overrun = np.array([float(key in overrun_costs) for key in rows])
    total_used = sparse.hstack(used, format="csr") @ cp.hstack([model.units for model in models])
    constraints.append(total_used - cp.multiply(may_overrun, overruns) <= np.array(list(limits.values())))

    is_most = least_shipped == len(orders)
    if not is_most:
        status, _ = run_scip(cp.Problem(cp.Minimize(-cp.sum(ships)), constraints), deadline, 0.0)
        if status != NO_PLAN and ships.value is not None:
            least_shipped, is_most = max(least_shipped, round(ships.value.sum())), status == "optimal"
    costs = [model.cost(order.cost) for model, order in zip(models, orders, strict=True)]
    total = cp.sum(cp.hstack(costs)) + np.array([overrun_costs.get(key, 0.0) for key in rows]) @ overruns
    program = cp.Problem(cp.Minimize(total), [*constraints, cp.sum(ships) >= least_shipped])
    status, bound = run_scip(program, deadline, 0.0)
    if status == NO_PLAN or ships.value is None:
        return None
    allocations = [
        model.allocation() if shipped > 0.5 else None for model, shipped in zip(models, ships.value, strict=True)
    ]
    return JointSolution(allocations, bound, is_most and status == "optimal")
