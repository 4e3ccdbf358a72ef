"""A method's problems on some of an order's options, and the rounds that find out which options matter."""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from shipcast.arrays import Ints
from shipcast.domain.deviations import Deviations
from shipcast.domain.priced_order import PricedOrder
from shipcast.optimisation.cost import Cost
from shipcast.optimisation.methods import METHOD_SPECS
from shipcast.optimisation.problem import Problem
from shipcast.optimisation.solvers.branch_and_bound import TIE_BREAK
from shipcast.optimisation.solvers.partition import option_lower_bounds
from shipcast.optimisation.solvers.solution import Solution
from shipcast.optimisation.solvers.subproblem import Subproblem
from shipcast.settings import Routing

FIRST_ROUND = 8
"""Options a SKU. Rounds double from there. Where each must draw samples they start at twice that, and grow fivefold."""


class RestrictedProblem(NamedTuple):
    """`order` holds only `options`, of the whole order's. Each task has the solution of its first try."""

    options: Ints
    order: PricedOrder
    subproblems: list[Subproblem]
    solutions: list[Solution]

    @classmethod
    def on(cls, options: Ints, of: int, order: PricedOrder, problem: Problem, routing: Routing) -> "RestrictedProblem":
        precedence = (options + 1) / of
        subproblems = [
            Subproblem(problem, objective, precedence, routing)
            for objective in METHOD_SPECS[routing.method].objectives(order, routing)
        ]
        return cls(options, order, subproblems, [subproblem.start() for subproblem in subproblems])

    def cutoff(self) -> float:
        """What an option's plans must be able to undercut to matter to any of the tasks."""
        highest = max(
            np.inf if solution.allocation is None else subproblem.objective.of(solution.allocation)
            for subproblem, solution in zip(self.subproblems, self.solutions, strict=True)
        )
        return highest * (1 + 1e-12) + 4 * TIE_BREAK * self.subproblems[0].problem.units_due


def forecast_until_bounded(
    order: PricedOrder, problem: Problem, routing: Routing
) -> Generator[Ints, Deviations, RestrictedProblem]:
    """Asks for forecasts in rounds, most promising options first, until none of the rest could be in a better plan.

    Penalties are never negative, so an option without a forecast costs at least its freight.
    """
    freight = Cost.fulfilment(order, routing)
    lower_bounds = option_lower_bounds(problem, freight)
    first, growth = (2 * FIRST_ROUND, 5) if METHOD_SPECS[routing.method].samples else (FIRST_ROUND, 2)
    asked, answers, size = np.zeros(0, np.int64), [], first * len(order.skus)
    wanted = np.flatnonzero(lower_bounds < np.inf) if lower_bounds.min() < np.inf else np.zeros(1, np.int64)
    while True:
        if len(wanted) > 1.5 * size:
            wanted = wanted[np.argpartition(lower_bounds[wanted], size)[:size]]
        answers.append((yield wanted))
        asked = np.concatenate([asked, wanted])
        rank = np.argsort(asked)
        known = asked[rank]
        forecasts = Deviations(answers[0].days, np.concatenate([answer.probabilities for answer in answers])[rank])
        restricted = RestrictedProblem.on(known, len(order), order.take(known, forecasts), problem.take(known), routing)

        cutoff, lower_bounds[known] = restricted.cutoff(), np.inf
        if problem.units_due > 1 and np.count_nonzero(lower_bounds < cutoff) > first:
            # The penalties now known raise the cost of the rest of any plan, and with it the floors.
            per_unit = freight.per_unit.copy()
            per_unit[known] = np.min(
                [subproblem.objective.lower_bound(problem.units_due).per_unit for subproblem in restricted.subproblems],
                axis=0,
            )
            lower_bounds = np.maximum(lower_bounds, option_lower_bounds(problem, freight._replace(per_unit=per_unit)))
        wanted, size = np.flatnonzero(lower_bounds < cutoff), size * growth
        if not len(wanted):
            return restricted
