"""One interface for every method: a priced order goes in, and a checked plan comes out."""

import time
from collections.abc import Generator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from shipcast.arrays import Ints
from shipcast.deviations import Deviations, View
from shipcast.routing.cost import Cost, Objective
from shipcast.routing.methods import RECIPES, Recipe
from shipcast.routing.order import PricedOrder
from shipcast.routing.partition import option_floors, within_reach
from shipcast.routing.plan import Parcel, Plan
from shipcast.routing.problem import Allocation, Problem
from shipcast.routing.search import TIE_BREAK, search
from shipcast.routing.shortage import Shortage, evident_shortage, joint_shortage
from shipcast.routing.solution import Solution
from shipcast.settings import Routing

MAX_LINES = 500
MAX_UNITS = 1_000_000
MAX_CELLS = 2_000_000

FIRST_ROUND = 24
"""So many options are forecast first; each further round may take four times as many."""


class Outcome(NamedTuple):
    """A plan, and its parcels as indices into the order's options."""

    plan: Plan
    allocation: Allocation | None = None


Steps = Generator[Ints, Deviations, Outcome]
"""Yields the options whose forecasts it needs, is sent those, and returns the outcome."""


class _Attempt(NamedTuple):
    """A method's problems on some of an order's options, and how far the search got with each."""

    options: Ints
    order: PricedOrder
    problem: Problem
    objectives: list[Objective]
    solutions: list[Solution]


def too_large(lines: int, units: int, options: int = 0) -> str | None:
    """Why an order is refused for its size, if it is."""
    for size, most, what in (
        (lines, MAX_LINES, "SKUs"),
        (units, MAX_UNITS, "units"),
        (lines * options, MAX_CELLS, "pairs of SKU and option"),
    ):
        if size > most:
            return f"too large: {size:,} {what}, and the most is {most:,}. Split the order."
    return None


@dataclass(frozen=True)
class Policy:
    terms: Routing

    @property
    def view(self) -> View | None:
        """The forecast that the method needs, if any."""
        return self._recipe.view

    @property
    def _recipe(self) -> Recipe:
        return RECIPES[self.terms.method]

    def plan(self, order: PricedOrder) -> Outcome:
        """For an order that carries the forecasts that the method needs."""
        started = time.perf_counter()
        steps = self.steps(order)
        try:
            wanted = next(steps)
            while order.deviations is not None:
                wanted = steps.send(order.deviations[wanted])
        except StopIteration as done:
            plan, allocation = done.value
            return Outcome(replace(plan, seconds=time.perf_counter() - started), allocation)
        reason = f"the method {self.terms.method} needs a forecast. Give every option a `deviation`."
        return Outcome(Plan(order.order_id, "invalid", reason=reason))

    def steps(self, order: PricedOrder) -> Steps:
        """Plans the order, asking for forecasts only of the options that can still win."""
        if reason := too_large(len(order.skus), int(order.quantity.sum()), len(order)):
            return Outcome(Plan(order.order_id, "invalid", reason=reason))
        terms = self.terms
        if terms.method == "robust-budget" and terms.budget is None:
            pairs = np.count_nonzero(np.bincount(order.carrier)) * np.count_nonzero(np.bincount(order.location))
            terms = terms.model_copy(update={"budget": terms.budget_share * pairs})
        problem = Problem.of(order, terms.max_parcels)
        outcome = yield from self._whole(order, problem, terms)
        if outcome is not None:
            return outcome

        shortage = evident_shortage(order, problem)
        if shortage is None or (terms.partial and shortage.units):
            joint = joint_shortage(order, problem, time.perf_counter() + max(terms.time_limit, 30))
            shortage = shortage if shortage is not None and shortage.units == joint.units else joint
        if terms.partial and shortage.units:
            outcome = yield from self._whole(order, problem._replace(units_due=shortage.units), terms)
            if outcome is not None:
                return _as_partial(outcome, order, shortage)
        return Outcome(Plan(order.order_id, "unroutable", reason=shortage.reason, shortfall=shortage.shortfall))

    def _whole(
        self, order: PricedOrder, problem: Problem, terms: Routing
    ) -> Generator[Ints, Deviations, Outcome | None]:
        """None if it is proven that no plan exists."""
        if not problem.has_enough():
            return None
        searchable = terms.engine == "auto" and within_reach(problem)
        everything = np.arange(len(order))
        if (
            self.view is None
            or order.scenarios is not None
            or (order.deviations is not None and not self._recipe.samples)
        ):
            attempt = self._attempt(everything, order, problem, order, terms, searchable)
        elif searchable:
            attempt = yield from self._widen(order, problem, terms)
        else:
            attempt = self._attempt(
                everything, order.take(everything, (yield everything)), problem, order, terms, False
            )
        return self._conclude(attempt, terms)

    def _attempt(
        self, options: Ints, part: PricedOrder, problem: Problem, order: PricedOrder, terms: Routing, searchable: bool
    ) -> _Attempt:
        objectives = self._recipe.objectives(part, terms)
        precedence = (options + 1) / len(order)
        solutions = [
            search(problem, objective, precedence) if searchable else Solution(None, 0.0, proven=False)
            for objective in objectives
        ]
        return _Attempt(options, part, problem, objectives, solutions)

    def _widen(self, order: PricedOrder, problem: Problem, terms: Routing) -> Generator[Ints, Deviations, _Attempt]:
        """Forecasts options in rounds, most promising first, until none of the rest could be in a better plan.

        Penalties are never negative, so an option without a forecast costs at least its freight.
        """
        freight = Cost.fulfilment(order, terms)
        floors = option_floors(problem, freight)
        wanted = np.argsort(floors, kind="stable")[:FIRST_ROUND]
        asked, answers, size = wanted, [], FIRST_ROUND
        while True:
            answers.append((yield wanted))
            rank = np.argsort(asked)
            known = asked[rank]
            forecasts = Deviations(answers[0].days, np.concatenate([answer.probabilities for answer in answers])[rank])
            attempt = self._attempt(known, order.take(known, forecasts), problem.take(known), order, terms, True)
            ceiling = max(
                np.inf if solution.allocation is None else objective.of(solution.allocation)
                for objective, solution in zip(attempt.objectives, attempt.solutions, strict=True)
            )
            ceiling += 4 * TIE_BREAK * problem.units_due + 1e-12 * ceiling
            floors[known] = np.inf
            if len(order.skus) > 1 and (floors < ceiling).sum() > FIRST_ROUND:
                # What is now known of the other SKUs' penalties raises the floors.
                per_unit = freight.per_unit.copy()
                per_unit[known] = np.min(
                    [each.floor(problem.units_due).per_unit for each in attempt.objectives], axis=0
                )
                floors = np.maximum(floors, option_floors(problem, freight._replace(per_unit=per_unit)))
            wanted = np.flatnonzero(floors < ceiling)
            if not len(wanted):
                return attempt
            size *= 4
            wanted = wanted[np.argsort(floors[wanted], kind="stable")[:size]]
            asked = np.concatenate([asked, wanted])

    def _conclude(self, attempt: _Attempt, terms: Routing) -> Outcome | None:
        options, order, problem, objectives, searched = attempt
        deadline = time.perf_counter() + terms.time_limit
        solutions, plans = [], []
        for objective, solution in zip(objectives, searched, strict=True):
            if not solution.proven:
                from shipcast.routing.engine import finish  # CVXPY takes a second to load

                now = time.perf_counter()
                solution = finish(
                    problem, objective, solution, terms, now + (deadline - now) / (len(searched) - len(plans))
                )
            if solution.allocation is None:
                reason = "no plan was found within the time limit, though one may exist. Raise `routing.time_limit`."
                return None if solution.proven else Outcome(Plan(order.order_id, "invalid", reason=reason))
            solutions.append(solution)
            plans.append(solution.allocation)

        verdict = self._recipe.judge(order, terms, objectives, plans)
        allocation = plans[verdict.choice]
        if not problem.allows(allocation):
            raise RuntimeError(f"The plan for order {order.order_id!r} breaks a constraint: {allocation}")
        gaps = [
            max(0.0, 1 - solution.bound / max(objective.of(plan), 1e-12))
            for objective, solution, plan in zip(objectives, solutions, plans, strict=True)
            if not solution.proven
        ]
        note = solutions[verdict.choice].note
        plan = Plan(
            order.order_id,
            "feasible" if gaps else "optimal",
            verdict.objective,
            parcels=_parcels(order, allocation),
            gap=max(gaps, default=None),
            bounds=verdict.bounds,
            notes=(note,) if note else (),
        )
        return Outcome(plan, allocation.within(options))


def _parcels(order: PricedOrder, allocation: Allocation) -> tuple[Parcel, ...]:
    return tuple(
        Parcel(
            order.locations.names[order.location[option]],
            order.carriers.names[order.carrier[option]],
            {sku: count for sku, count in zip(order.skus, units, strict=True) if count},
        )
        for option, units in zip(allocation.options.tolist(), allocation.units.tolist(), strict=True)
    )


def _as_partial(outcome: Outcome, order: PricedOrder, shortage: Shortage) -> Outcome:
    if outcome.allocation is None:
        return outcome
    left = order.quantity - outcome.allocation.units.sum(axis=0)
    shortfall = {sku: units for sku, units in zip(order.skus, left.tolist(), strict=True) if units}
    cause = shortage.reason if shortfall == shortage.shortfall else "the SKUs compete for capacity or for parcels"
    return outcome._replace(plan=replace(outcome.plan, shortfall=shortfall, reason=f"partial shipment: {cause}"))
