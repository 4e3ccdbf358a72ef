"""Takes over where the search stops: SCIP on what is left of the problem, then the fallbacks."""

import time

import numpy as np

from shipcast.arrays import Bools
from shipcast.routing.cost import Objective
from shipcast.routing.milp import affordable_cells, most_units, solve_milp
from shipcast.routing.partition import option_floors, within_reach
from shipcast.routing.problem import Allocation, Problem
from shipcast.routing.shrink import first_fit, relax, undominated, unit_floors
from shipcast.routing.solution import Solution
from shipcast.settings import Routing

CORE_CELLS = 600
"""A larger problem is first solved on this many of its likeliest pairs of option and SKU, for a plan to prune with."""

GRACE_SECONDS = 30.0
"""How long past the time limit we try to learn whether any plan exists, when none was found."""

_SLACK = 1e-6
_FALLBACK = (
    "fallback: the solver found no plan within the time limit, so this one is only known to keep the constraints"
)


def finish(problem: Problem, objective: Objective, start: Solution, terms: Routing, deadline: float) -> Solution:
    """Improves on `start`, the search's plan and bound, until it is proven or `deadline` has come."""
    floors = unit_floors(problem, objective)
    relaxed, surcharge = relax(problem, floors)
    best = start._replace(bound=0.0 if objective.first else max(start.bound, relaxed))
    fitted = Solution(first_fit(problem, floors), 0.0, proven=False, note=_FALLBACK)
    best = _better(objective, best, fitted)

    if terms.engine == "milp":
        best = _better(objective, best, _solve_within(problem, objective, problem.most > 0, terms, deadline))
    else:
        cells = (problem.most > 0) & undominated(problem, objective)[:, None]
        size = CORE_CELLS
        while not best.proven and time.perf_counter() < deadline:
            if best.allocation is not None and not objective.first:
                value = objective.of(best.allocation)
                if value - best.bound <= max(terms.gap * value, 1e-9):
                    return best._replace(proven=value - best.bound <= 1e-9, note=None)
                cells &= surcharge <= value - relaxed + _SLACK
                if within_reach(problem):
                    cells &= (option_floors(problem, objective.floor(problem.units_due)) <= value + _SLACK)[:, None]
            if cells.sum() <= 2 * size and cells.sum() <= affordable_cells(objective, deadline):
                best = _better(objective, best, _solve_within(problem, objective, cells, terms, deadline))
                break
            size = min(size, affordable_cells(objective, deadline))
            core = cells & (surcharge <= np.partition(surcharge[cells], size)[size])
            core[core] = np.argsort(np.argsort(surcharge[core], kind="stable")) <= size
            if best.allocation is not None:
                core[best.allocation.options] |= best.allocation.units > 0
            found = _solve_within(problem, objective, core, terms, (time.perf_counter() + deadline) / 2)
            best = _better(objective, best, Solution(found.allocation, 0.0, proven=False))
            if not found.proven and cells.sum() > affordable_cells(objective, deadline):
                break
            size = int(cells.sum())

    if best.allocation is None and not best.proven:
        most = most_units(problem, time.perf_counter() + GRACE_SECONDS)
        if most.allocation is not None and problem.allows(most.allocation):
            return Solution(most.allocation, best.bound, proven=False, note=_FALLBACK)
        return Solution(None, best.bound, most.proven)
    return best


def _solve_within(problem: Problem, objective: Objective, cells: Bools, terms: Routing, deadline: float) -> Solution:
    options = np.flatnonzero(cells.any(axis=1))
    smaller = problem._replace(most=problem.most * cells).take(options)
    found = solve_milp(smaller, objective.take(options), deadline, terms.gap)
    return found if found.allocation is None else found._replace(allocation=found.allocation.within(options))


def _better(objective: Objective, old: Solution, new: Solution) -> Solution:
    """The better plan, with the better bound."""

    def rank(allocation: Allocation | None) -> tuple[float, ...]:
        return (np.inf,) if allocation is None else objective.rank(allocation)

    if new.allocation is None:
        return new if new.proven and old.allocation is None else old
    winner = new if new.proven or rank(new.allocation) < rank(old.allocation) else old
    note = winner.note if old.note == new.note or winner is new or old.allocation is None else None
    return winner._replace(bound=max(old.bound, new.bound), note=note)
