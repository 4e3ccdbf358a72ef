"""A method's problems on some of an order's options, and the rounds that find out which options matter."""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from shipcast.arrays import Ints
from shipcast.domain.deviations import Deviations
from shipcast.domain.priced_order import PricedOrder
from shipcast.optimisation.cost import Cost
from shipcast.optimisation.methods import RECIPES
from shipcast.optimisation.problem import Problem
from shipcast.optimisation.solvers.branch_and_bound import TIE_BREAK
from shipcast.optimisation.solvers.partition import option_floors
from shipcast.optimisation.solvers.solution import Solution
from shipcast.optimisation.solvers.subproblem import Task
from shipcast.settings import Routing

FIRST_ROUND = 8
"""Options a SKU. Rounds double from there. Where each must draw samples they start at twice that, and grow fivefold."""


class Attempt(NamedTuple):
    """`order` holds only `options`, of the whole order's. Each task has the solution of its first try."""

    options: Ints
    order: PricedOrder
    tasks: list[Task]
    solutions: list[Solution]

    @classmethod
    def on(cls, options: Ints, of: int, order: PricedOrder, problem: Problem, terms: Routing) -> "Attempt":
        precedence = (options + 1) / of
        tasks = [
            Task(problem, objective, precedence, terms) for objective in RECIPES[terms.method].objectives(order, terms)
        ]
        return cls(options, order, tasks, [task.start() for task in tasks])

    def ceiling(self) -> float:
        """What an option's plans must be able to undercut to matter to any of the tasks."""
        highest = max(
            np.inf if solution.allocation is None else task.objective.of(solution.allocation)
            for task, solution in zip(self.tasks, self.solutions, strict=True)
        )
        return highest * (1 + 1e-12) + 4 * TIE_BREAK * self.tasks[0].problem.units_due


def widen(order: PricedOrder, problem: Problem, terms: Routing) -> Generator[Ints, Deviations, Attempt]:
    """Asks for forecasts in rounds, most promising options first, until none of the rest could be in a better plan.

    Penalties are never negative, so an option without a forecast costs at least its freight.
    """
    freight = Cost.fulfilment(order, terms)
    floors = option_floors(problem, freight)
    first, growth = (2 * FIRST_ROUND, 5) if RECIPES[terms.method].samples else (FIRST_ROUND, 2)
    asked, answers, size = np.zeros(0, np.int64), [], first * len(order.skus)
    wanted = np.flatnonzero(floors < np.inf) if floors.min() < np.inf else np.zeros(1, np.int64)
    while True:
        if len(wanted) > 1.5 * size:
            wanted = wanted[np.argpartition(floors[wanted], size)[:size]]
        answers.append((yield wanted))
        asked = np.concatenate([asked, wanted])
        rank = np.argsort(asked)
        known = asked[rank]
        forecasts = Deviations(answers[0].days, np.concatenate([answer.probabilities for answer in answers])[rank])
        attempt = Attempt.on(known, len(order), order.take(known, forecasts), problem.take(known), terms)

        ceiling, floors[known] = attempt.ceiling(), np.inf
        if problem.units_due > 1 and np.count_nonzero(floors < ceiling) > first:
            # The penalties now known raise the cost of the rest of any plan, and with it the floors.
            per_unit = freight.per_unit.copy()
            per_unit[known] = np.min(
                [task.objective.floor(problem.units_due).per_unit for task in attempt.tasks], axis=0
            )
            floors = np.maximum(floors, option_floors(problem, freight._replace(per_unit=per_unit)))
        wanted, size = np.flatnonzero(floors < ceiling), size * growth
        if not len(wanted):
            return attempt
