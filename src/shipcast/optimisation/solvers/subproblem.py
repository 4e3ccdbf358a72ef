"""The engines: the search where it serves, then SCIP on what is left of the problem, then the fallbacks."""

import time
from dataclasses import dataclass

import numpy as np

from shipcast.arrays import Bools, Floats
from shipcast.optimisation.cost import Objective
from shipcast.optimisation.problem import Problem
from shipcast.optimisation.solvers.branch_and_bound import search
from shipcast.optimisation.solvers.partition import is_searchable, option_lower_bounds
from shipcast.optimisation.solvers.presolve import cheapest_cells, first_fit, relax, undominated, unit_lower_bounds
from shipcast.optimisation.solvers.solution import UNSOLVED, Solution
from shipcast.settings import Routing

QUICK_SECONDS = 0.08
"""The search's first try. Where stock binds for longer than this, SCIP is the better tool."""

PATIENT_UNITS = 20
SECONDS_AN_OUTCOME = 5e-4
"""Under a risk SCIP's bounds are weak, and it slows with every option and scenario. So for an order of few units the
search goes on for this long for each of those, or until SEARCH_SHARE of the time limit is gone.
"""
SEARCH_SHARE = 0.75

CORE_CELLS = 600
"""A larger problem is first solved on this many of its likeliest pairs of option and SKU, for a plan to prune with."""

GRACE_SECONDS = 30.0
"""How long past the time limit we try to learn whether any plan exists, when none was found."""

FALLBACK = "fallback: the solver found no plan within the time limit, so this one only keeps the constraints"

_SLACK = 1e-6


@dataclass(frozen=True)
class Subproblem:
    """One problem to minimise. `precedence` (V,), within 0..1, decides ties in the search: lowest first."""

    problem: Problem
    objective: Objective
    precedence: Floats
    routing: Routing

    def start(self) -> Solution:
        """The search's first try, which settles nearly every order."""
        if self.routing.engine != "auto" or not is_searchable(self.problem):
            return UNSOLVED
        return search(self.problem, self.objective, self.precedence, min(QUICK_SECONDS, self.routing.time_limit))

    def finish(self, best: Solution, deadline: float) -> Solution:
        """Improves on `best` until it is proven or `deadline`, a reading of `time.perf_counter`, has come."""
        problem, objective, auto = self.problem, self.objective, self.routing.engine == "auto"
        if auto and objective.risk is not None and problem.units_due <= PATIENT_UNITS and is_searchable(problem):
            patience, allowed = (
                SECONDS_AN_OUTCOME * objective.risk.penalties.size,
                SEARCH_SHARE * self.routing.time_limit,
            )
            best = self._better(best, search(problem, objective, self.precedence, min(patience, allowed)))
            if best.proven or (best.allocation is not None and patience > allowed):
                return best

        lower_bounds = unit_lower_bounds(problem, objective)
        relaxed, reduced_cost = relax(problem, lower_bounds)
        best = self._better(
            best, Solution(first_fit(problem, lower_bounds), 0.0 if objective.first else relaxed, False, FALLBACK)
        )
        if auto:
            best = self._on_what_can_win(best, relaxed, reduced_cost, deadline)
        else:
            best = self._better(best, self._scip(problem.max_units > 0, deadline))
        return self._any_plan(best) if best.allocation is None and not best.proven else best

    def _on_what_can_win(self, best: Solution, relaxed: float, reduced_cost: Floats, deadline: float) -> Solution:
        """SCIP on the cells that could be in a better plan; first on growing cores of them, if they are many."""
        from shipcast.optimisation.solvers.milp import affordable_cells

        objective = self.objective
        possible = (self.problem.max_units > 0) & undominated(self.problem, objective)[:, None]
        cells = self._able_to_beat(best, possible, relaxed, reduced_cost)
        size = min(CORE_CELLS, affordable_cells(objective, deadline))
        while 0 < size < cells.sum() / 2 and size <= affordable_cells(objective, deadline):
            core = cheapest_cells(cells, reduced_cost, size, best.allocation)
            found = self._scip(core, (time.perf_counter() + deadline) / 2)
            best = self._better(best, Solution(found.allocation, 0.0, proven=False))
            cells, size = self._able_to_beat(best, cells, relaxed, reduced_cost), size * 4
        if best.allocation is not None and not objective.first and objective.of(best.allocation) <= best.bound + 1e-9:
            return best._replace(proven=True, note=None)
        if cells.sum() > affordable_cells(objective, deadline):
            return best
        return self._better(best, self._scip(cells, deadline))

    def _able_to_beat(self, best: Solution, cells: Bools, relaxed: float, reduced_cost: Floats) -> Bools:
        if best.allocation is None or self.objective.first:
            return cells
        value = self.objective.of(best.allocation) * (1 + 1e-12) + _SLACK
        cells = cells & (reduced_cost <= value - relaxed)
        if is_searchable(self.problem):
            cells &= (option_lower_bounds(self.problem, self.objective.lower_bound(self.problem.units_due)) <= value)[
                :, None
            ]
        return cells

    def _scip(self, cells: Bools, deadline: float) -> Solution:
        from shipcast.optimisation.solvers.milp import solve_milp  # CVXPY takes a second to load

        options = np.flatnonzero(cells.any(axis=1))
        smaller = self.problem._replace(max_units=self.problem.max_units * cells).take(options)
        found = solve_milp(smaller, self.objective.take(options), deadline, self.routing.gap)
        return found if found.allocation is None else found._replace(allocation=found.allocation.within(options))

    def _any_plan(self, best: Solution) -> Solution:
        from shipcast.optimisation.solvers.milp import most_units

        max_units = most_units(self.problem, time.perf_counter() + GRACE_SECONDS)
        if max_units.allocation is not None and self.problem.allows(max_units.allocation):
            return Solution(max_units.allocation, best.bound, proven=False, note=FALLBACK)
        return Solution(None, best.bound, max_units.proven)

    def _better(self, old: Solution, new: Solution) -> Solution:
        """The better plan, with the better bound. A fallback counts only where nothing else is as good."""
        if new.allocation is None and new.proven:
            return new if old.allocation is None else old
        rivals = [(self.objective.rank(each.allocation), each) for each in (old, new) if each.allocation is not None]
        winner = new if new.proven else min(rivals, key=lambda rival: rival[0], default=((), old))[1]
        alone = all(each.note for _, each in rivals)
        return winner._replace(bound=max(old.bound, new.bound), note=winner.note if alone else None)
