"""One interface for every method: a priced order goes in, and a checked plan comes out."""

import time
from collections.abc import Generator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from shipcast.arrays import Ints
from shipcast.domain.deviations import Deviations, View
from shipcast.domain.plan import Parcel, Plan
from shipcast.domain.priced_order import PricedOrder
from shipcast.optimisation.lazy_forecasts import Attempt, widen
from shipcast.optimisation.methods import RECIPES, Recipe
from shipcast.optimisation.problem import Allocation, Problem
from shipcast.optimisation.shortage import Shortage, evident_shortage, joint_shortage
from shipcast.optimisation.solvers.partition import within_reach
from shipcast.settings import Routing

MAX_LINES = 500
MAX_UNITS = 1_000_000
MAX_CELLS = 2_000_000


class Outcome(NamedTuple):
    """A plan, and its parcels as indices into the order's options."""

    plan: Plan
    allocation: Allocation | None = None


Steps = Generator[Ints, Deviations, Outcome]
"""Yields the options whose forecasts it needs, is sent those, and returns the outcome."""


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
        everything = np.arange(len(order))
        at_hand = order.scenarios is not None or (order.deviations is not None and not self._recipe.samples)
        if self.view is not None and not at_hand:
            if terms.engine == "auto" and within_reach(problem):
                return self._conclude((yield from widen(order, problem, terms)), terms)
            order = replace(order, deviations=(yield everything))
        return self._conclude(Attempt.on(everything, len(order), order, problem, terms), terms)

    def _conclude(self, attempt: Attempt, terms: Routing) -> Outcome | None:
        options, order, tasks, first_tries = attempt
        deadline = time.perf_counter() + terms.time_limit
        plans: list[Allocation] = []
        gaps, notes = [], []
        for task, solution in zip(tasks, first_tries, strict=True):
            if not solution.proven:
                now = time.perf_counter()
                solution = task.finish(solution, now + (deadline - now) / (len(tasks) - len(plans)))
            if solution.allocation is None:
                reason = "no plan was found within the time limit, though one may exist. Raise `routing.time_limit`."
                return None if solution.proven else Outcome(Plan(order.order_id, "invalid", reason=reason))
            if not solution.proven:
                gaps.append(max(0.0, 1 - solution.bound / max(task.objective.of(solution.allocation), 1e-12)))
            plans.append(solution.allocation)
            notes.append(solution.note)

        choice, value, bounds = self._recipe.judge(order, terms, [task.objective for task in tasks], plans)
        allocation, note = plans[choice], notes[choice]
        if not tasks[0].problem.allows(allocation):
            raise RuntimeError(f"The plan for order {order.order_id!r} breaks a constraint: {allocation}")
        plan = Plan(
            order.order_id,
            "feasible" if gaps else "optimal",
            value,
            parcels=_parcels(order, allocation),
            gap=max(gaps, default=None),
            bounds=bounds,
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
