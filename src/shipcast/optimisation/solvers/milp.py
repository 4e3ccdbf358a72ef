"""The CVXPY formulation, solved by SCIP.

Each option has a binary for every discount tier that it can reach, and each such tier an integer for every SKU that it
can carry. So the discount needs no big-M row.
"""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from shipcast.arrays import Ints
from shipcast.optimisation.cost import Cost, Objective, Risk
from shipcast.optimisation.problem import Allocation, Problem
from shipcast.optimisation.solvers.solution import UNSOLVED, Solution

Expression = Any


def _sum_by(group: Ints, groups: int) -> Any:
    """The sparse matrix that adds up a vector by `group`."""
    return sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group)))), shape=(groups, len(group)))


@dataclass(frozen=True)
class Formulation:
    """A slot is an option in a tier, and a cell a SKU in a slot."""

    problem: Problem
    slot_option: Ints
    slot_tier: Ints
    cell_slot: Ints
    cell_sku: Ints
    used: cp.Variable
    units: cp.Variable
    constraints: list[Any]

    @classmethod
    def build(cls, problem: Problem, tier_from: Ints) -> "Formulation":
        reach = problem.max_units.sum(axis=1)
        option, tier = np.nonzero(reach[:, None] >= tier_from)
        slot, sku = np.nonzero(problem.max_units[option])
        tier_to = np.minimum(np.append(tier_from[1:] - 1, problem.quantity.sum())[tier], reach[option])
        max_units = np.minimum(problem.max_units[option[slot], sku], tier_to[slot])
        used, units = cp.Variable(len(option), boolean=True), cp.Variable(len(slot), integer=True, nonneg=True)
        size = _sum_by(slot, len(option)) @ units
        shipped = _sum_by(sku, len(problem.quantity)) @ units
        constraints = [
            units <= cp.multiply(max_units, _sum_by(slot, len(option)).T @ used),
            size >= cp.multiply(tier_from[tier], used),
            size <= cp.multiply(tier_to, used),
        ]
        if problem.units_due == problem.quantity.sum():
            constraints.append(shipped == problem.quantity)
        else:
            constraints += [shipped <= problem.quantity, cp.sum(units) >= problem.units_due]

        location, carrier = problem.location[option[slot]], problem.carrier[option[slot]]
        stock = np.where(problem.stock < problem.quantity, problem.stock, np.inf).ravel()
        for variable, group, limit, reachable in (
            (used, option, np.ones(len(reach)), 1.0),
            (used, np.zeros_like(option), np.array([problem.max_parcels]), 1.0),
            (units, location * len(problem.quantity) + sku, stock, max_units),
            (units, location, np.where(problem.capacity < problem.quantity.sum(), problem.capacity, np.inf), max_units),
            (units, carrier, problem.carrier_limit, max_units),
        ):
            rows = _sum_by(group, len(limit))
            binding = np.flatnonzero(rows @ np.broadcast_to(reachable, group.shape) > limit)
            if len(binding):
                constraints.append(rows[binding] @ variable <= limit[binding])
        return cls(problem, option, tier, slot, sku, used, units, constraints)

    def cost(self, cost: Cost) -> Expression:
        option = self.slot_option[self.cell_slot]
        tier = np.minimum(self.slot_tier[self.cell_slot], cost.paid.shape[1] - 1)
        per_unit = cost.shipping[option, self.cell_sku] * cost.paid[option, tier] + cost.per_unit[option]
        return per_unit @ self.units + cost.per_parcel[self.slot_option] @ self.used

    def risk(self, risk: Risk) -> tuple[Expression, list[Any]]:
        """The dual of "the sum of the worst": a threshold, and each exposure's excess over it."""
        size = cp.Variable(len(self.problem.max_units))
        carried = _sum_by(self.slot_option[self.cell_slot], len(self.problem.max_units)) @ self.units
        matrix = sparse.diags_array(risk.penalties[:, 0]) if risk.by_parcel else sparse.csr_array(risk.penalties.T)
        threshold, excess = cp.Variable(nonneg=True), cp.Variable(matrix.shape[0], nonneg=True)
        rows = [size == carried, threshold + excess >= matrix @ size]
        return risk.share * (risk.worst * threshold + cp.sum(excess)), rows

    def allocation(self) -> Allocation | None:
        """The solver's values, rounded; None unless they keep every constraint."""
        if self.units.value is None:
            return None
        units = np.zeros(self.problem.max_units.shape, np.int64)
        np.add.at(units, (self.slot_option[self.cell_slot], self.cell_sku), np.rint(self.units.value).astype(np.int64))
        allocation = Allocation.from_dense(units)
        shipped = max(self.problem.units_due, int(units.sum()))
        return allocation if self.problem._replace(units_due=shipped).allows(allocation) else None


def _seconds_a_cell(objective: Objective) -> float:
    """A generous estimate of the time to load a pair of option and SKU into SCIP, which its time limit leaves out."""
    return 1e-4 * len(objective.cost.tier_from)


def affordable_cells(objective: Objective, deadline: float) -> int:
    """How many pairs of option and SKU load in a third of the time left."""
    return max(0, int((deadline - time.perf_counter()) / 3 / _seconds_a_cell(objective)))


def solve_milp(problem: Problem, objective: Objective, deadline: float, gap: float) -> Solution:
    """`deadline` is a reading of `time.perf_counter`."""
    if not problem.has_enough_supply():  # CVXPY drops a row without variables, and would call such an order solved
        return Solution(None, np.inf, proven=True)
    loading = _seconds_a_cell(objective) * np.count_nonzero(problem.max_units)
    model = Formulation.build(problem, objective.cost.tier_from)
    levels: list[tuple[Expression, list[Any], Callable[[Allocation], float]]] = [
        (model.cost(priority), [], priority.of) for priority in objective.first
    ]
    risk, rows = (0.0, []) if objective.risk is None else model.risk(objective.risk)
    total = model.cost(objective.cost) + risk
    levels.append((total, rows, objective.of))

    constraints, found = list(model.constraints), UNSOLVED
    for expression, rows, value in levels:
        last = expression is total
        program = cp.Problem(cp.Minimize(expression), constraints + rows)
        status, bound = _run(program, deadline - loading, gap if last else 0.0)
        if status in ("infeasible", "inforunbd") and found.allocation is None:
            return Solution(None, np.inf, proven=True)
        allocation = model.allocation() if status != "no plan" else None
        if allocation is None:
            return Solution(found.allocation, 0.0, proven=False)
        # The plan must really cost what SCIP says: its tolerances can hide a fraction of a huge quantity.
        proven = value(allocation) <= bound + 1e-6 * max(1.0, abs(bound))
        found = Solution(allocation, max(0.0, bound) if last else 0.0, proven)
        if not proven:
            break
        constraints.append(expression <= value(allocation) + 0.5)
    return found


def most_units(problem: Problem, deadline: float) -> Solution:
    """A plan that ships as many units as can be."""
    problem = problem._replace(units_due=0)
    if not problem.max_units.any():
        return Solution(Allocation.from_dense(problem.max_units), 0.0, proven=True)
    model = Formulation.build(problem, np.ones(1, np.int64))
    status, _ = _run(cp.Problem(cp.Minimize(-cp.sum(model.units)), model.constraints), deadline, 0.0)
    return Solution(model.allocation() if status != "no plan" else None, 0.0, proven=status == "optimal")


def _run(program: cp.Problem, deadline: float, gap: float) -> tuple[str, float]:
    """SCIP's own status, or "no plan", and its lower bound."""
    seconds = deadline - time.perf_counter()
    if seconds <= 0:
        return "no plan", 0.0
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # CVXPY warns of every stop at a limit
            program.solve(solver=cp.SCIP, scip_params={"limits/time": seconds, "limits/gap": gap})
    except cp.SolverError:
        return "no plan", 0.0
    details: Any = program.solver_stats.extra_stats
    return details["scip_status"], details["model"].getDualbound()
