"""Finds which of an order's options need a forecast, so that the others can go without one.

Penalties are never negative, so an option's fulfilment cost is a lower bound on what any plan with it costs. Options
are forecast in rounds, lowest bound first, until every bound left is above the best plan found.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from shipcast.arrays import Ints
from shipcast.domain.deviations import Deviations
from shipcast.domain.priced_order import PricedOrder
from shipcast.optimisation.cost import Cost, Objective
from shipcast.optimisation.methods import METHOD_SPECS
from shipcast.optimisation.problem import Problem
from shipcast.optimisation.solvers.branch_and_bound import TIE_BREAK
from shipcast.optimisation.solvers.partition import is_searchable, option_lower_bounds
from shipcast.optimisation.solvers.solution import SolverResult
from shipcast.optimisation.solvers.subproblem import Subproblem
from shipcast.settings import Routing

FIRST_ROUND = 8
"""Options for each SKU in the first round. Later rounds double. A method that draws samples pays more for each round,
so its first is twice as large and later ones grow fivefold.
"""
NO_OPTIONS: Ints = np.zeros(0, np.int64)


class RestrictedProblem(NamedTuple):
    """A method's subproblems on some of an order's options, each with the result of a quick search."""

    options: Ints  # positions in the whole order
    order: PricedOrder  # with those options only
    objectives: list[Objective]  # without the charges, which the subproblems have
    subproblems: list[Subproblem]
    incumbents: list[SolverResult]

    @classmethod
    def search(
        cls, order: PricedOrder, problem: Problem, routing: Routing, options: Ints, forecasts: Deviations | None = None
    ) -> "RestrictedProblem":
        """`options` ascend, and `forecasts` has a row for each of them."""
        precedence = (options + 1) / len(order)
        if forecasts is not None or len(options) < len(order):
            order, problem = (
                order.take(options, **({} if forecasts is None else {"deviations": forecasts})),
                problem.take(options),
            )
        objectives = METHOD_SPECS[routing.method].objectives(order, routing)
        charged = (replace(each, cost=each.cost.charged(order)) for each in objectives)
        subproblems = [Subproblem(problem, objective, precedence, routing) for objective in charged]
        return cls(options, order, objectives, subproblems, [subproblem.quick_search() for subproblem in subproblems])

    def cutoff(self) -> float:
        """The pruning cutoff: the largest incumbent objective over the subproblems."""
        largest = max(
            np.inf if incumbent.allocation is None else subproblem.objective.of(incumbent.allocation)
            for subproblem, incumbent in zip(self.subproblems, self.incumbents, strict=True)
        )
        return largest * (1 + 1e-12) + 4 * TIE_BREAK * self.subproblems[0].problem.units_due


class ForecastRounds:
    """Give `add` the forecasts of the options in `needed` until that is empty. `restricted` then holds an optimum."""

    restricted: RestrictedProblem

    def __init__(self, order: PricedOrder, problem: Problem, routing: Routing) -> None:
        self._order, self._problem, self._routing = order, problem, routing
        self._asked: list[Ints] = []
        self._answers: list[Deviations] = []
        spec = METHOD_SPECS[routing.method]
        has_forecasts = order.scenarios is not None or (order.deviations is not None and not spec.samples)
        self._lower_bounds = None
        if spec.view is None or has_forecasts:
            self.needed = NO_OPTIONS
            self.restricted = RestrictedProblem.search(order, problem, routing, np.arange(len(order)))
        elif routing.engine != "auto" or not is_searchable(problem):
            self.needed = np.arange(len(order))
        else:
            self._first, self._growth = (2 * FIRST_ROUND, 5) if spec.samples else (FIRST_ROUND, 2)
            self._round_size = self._first * len(order.skus)
            self._fulfilment = Cost.fulfilment(order, routing).charged(order)
            self._lower_bounds = option_lower_bounds(problem, self._fulfilment)
            # Where no option is part of any plan, one is forecast all the same, and the search proves that.
            self.needed = self._next_round(np.inf) if self._lower_bounds.min() < np.inf else np.zeros(1, np.int64)

    def add(self, forecasts: Deviations) -> None:
        """Takes a forecast for each option in `needed`, searches all options forecast so far, and updates `needed`."""
        self._asked.append(self.needed)
        self._answers.append(forecasts)
        asked = np.concatenate(self._asked)
        ascending = np.argsort(asked)
        known = asked[ascending]
        self.restricted = RestrictedProblem.search(
            self._order, self._problem, self._routing, known, Deviations.concatenate(self._answers)[ascending]
        )
        if self._lower_bounds is None:
            self.needed = NO_OPTIONS
            return
        cutoff = self.restricted.cutoff()
        self._lower_bounds[known] = np.inf
        units = self._problem.units_due
        if units > 1 and np.count_nonzero(self._lower_bounds < cutoff) > self._first:
            # The penalties now known raise the cost of the rest of any plan, and so tighten the other options' bounds.
            per_unit = self._fulfilment.per_unit.copy()
            per_unit[known] = np.min(
                [each.objective.lower_bound(units).per_unit for each in self.restricted.subproblems], axis=0
            )
            tighter = option_lower_bounds(self._problem, self._fulfilment._replace(per_unit=per_unit))
            self._lower_bounds = np.maximum(self._lower_bounds, tighter)
        is_easy = all(incumbent.proven for incumbent in self.restricted.incumbents)
        self._round_size *= self._growth if is_easy else len(self._order)  # A hard order cannot afford more rounds.
        self.needed = self._next_round(cutoff)

    def _next_round(self, cutoff: float) -> Ints:
        """The options with the lowest bounds, of those under `cutoff`."""
        assert self._lower_bounds is not None
        options = np.flatnonzero(self._lower_bounds < cutoff)
        if len(options) > 1.5 * self._round_size:
            options = options[np.argpartition(self._lower_bounds[options], self._round_size)[: self._round_size]]
        return options
