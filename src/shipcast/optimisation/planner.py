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
from shipcast.optimisation.lazy_forecasts import RestrictedProblem, forecast_until_bounded
from shipcast.optimisation.methods import METHOD_SPECS, MethodSpec
from shipcast.optimisation.problem import Allocation, Problem
from shipcast.optimisation.shortage import Shortage, evident_shortage, joint_shortage
from shipcast.optimisation.solvers.partition import is_searchable
from shipcast.settings import Routing

MAX_LINES = 500
MAX_UNITS = 1_000_000
MAX_CELLS = 2_000_000


class PlanResult(NamedTuple):
    """A plan, and its parcels as indices into the order's options."""

    plan: Plan
    allocation: Allocation | None = None


Steps = Generator[Ints, Deviations, PlanResult]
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
    routing: Routing

    @property
    def view(self) -> View | None:
        """The forecast that the method needs, if any."""
        return self._spec.view

    @property
    def _spec(self) -> MethodSpec:
        return METHOD_SPECS[self.routing.method]

    def plan(self, order: PricedOrder) -> PlanResult:
        """For an order that carries the forecasts that the method needs."""
        started = time.perf_counter()
        steps = self.steps(order)
        try:
            wanted = next(steps)
            while order.deviations is not None:
                wanted = steps.send(order.deviations[wanted])
        except StopIteration as done:
            plan, allocation = done.value
            return PlanResult(replace(plan, seconds=time.perf_counter() - started), allocation)
        reason = f"the method {self.routing.method} needs a forecast. Give every option a `deviation`."
        return PlanResult(Plan(order.order_id, "invalid", reason=reason))

    def steps(self, order: PricedOrder) -> Steps:
        """Plans the order, asking for forecasts only of the options that can still win."""
        if reason := too_large(len(order.skus), int(order.quantity.sum()), len(order)):
            return PlanResult(Plan(order.order_id, "invalid", reason=reason))
        routing = self.routing
        if routing.method == "robust-budget" and routing.budget is None:
            pairs = np.count_nonzero(np.bincount(order.carrier)) * np.count_nonzero(np.bincount(order.location))
            routing = routing.model_copy(update={"budget": routing.budget_share * pairs})
        problem = Problem.of(order, routing.max_parcels)
        result = yield from self._whole(order, problem, routing)
        if result is not None:
            return result

        shortage = evident_shortage(order, problem)
        if shortage is None or (routing.partial and shortage.units):
            joint = joint_shortage(order, problem, time.perf_counter() + max(routing.time_limit, 30))
            shortage = shortage if shortage is not None and shortage.units == joint.units else joint
        if routing.partial and shortage.units:
            result = yield from self._whole(order, problem._replace(units_due=shortage.units), routing)
            if result is not None:
                return _as_partial(result, order, shortage)
        return PlanResult(Plan(order.order_id, "unroutable", reason=shortage.reason, shortfall=shortage.shortfall))

    def _whole(
        self, order: PricedOrder, problem: Problem, routing: Routing
    ) -> Generator[Ints, Deviations, PlanResult | None]:
        """None if it is proven that no plan exists."""
        if not problem.has_enough_supply():
            return None
        everything = np.arange(len(order))
        at_hand = order.scenarios is not None or (order.deviations is not None and not self._spec.samples)
        if self.view is not None and not at_hand:
            if routing.engine == "auto" and is_searchable(problem):
                return self._conclude((yield from forecast_until_bounded(order, problem, routing)), routing)
            order = replace(order, deviations=(yield everything))
        return self._conclude(RestrictedProblem.on(everything, len(order), order, problem, routing), routing)

    def _conclude(self, restricted: RestrictedProblem, routing: Routing) -> PlanResult | None:
        options, order, subproblems, first_tries = restricted
        deadline = time.perf_counter() + routing.time_limit
        plans: list[Allocation] = []
        gaps, notes = [], []
        for subproblem, solution in zip(subproblems, first_tries, strict=True):
            if not solution.proven:
                now = time.perf_counter()
                solution = subproblem.finish(solution, now + (deadline - now) / (len(subproblems) - len(plans)))
            if solution.allocation is None:
                reason = "no plan was found within the time limit, though one may exist. Raise `routing.time_limit`."
                return None if solution.proven else PlanResult(Plan(order.order_id, "invalid", reason=reason))
            if not solution.proven:
                gaps.append(max(0.0, 1 - solution.bound / max(subproblem.objective.of(solution.allocation), 1e-12)))
            plans.append(solution.allocation)
            notes.append(solution.note)

        choice, value, bounds = self._spec.select(
            order, routing, [subproblem.objective for subproblem in subproblems], plans
        )
        allocation, note = plans[choice], notes[choice]
        if not subproblems[0].problem.allows(allocation):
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
        return PlanResult(plan, allocation.within(options))


def _parcels(order: PricedOrder, allocation: Allocation) -> tuple[Parcel, ...]:
    return tuple(
        Parcel(
            order.locations.names[order.location[option]],
            order.carriers.names[order.carrier[option]],
            {sku: count for sku, count in zip(order.skus, units, strict=True) if count},
        )
        for option, units in zip(allocation.options.tolist(), allocation.units.tolist(), strict=True)
    )


def _as_partial(result: PlanResult, order: PricedOrder, shortage: Shortage) -> PlanResult:
    if result.allocation is None:
        return result
    left = order.quantity - result.allocation.units.sum(axis=0)
    shortfall = {sku: units for sku, units in zip(order.skus, left.tolist(), strict=True) if units}
    cause = shortage.reason if shortfall == shortage.shortfall else "the SKUs compete for capacity or for parcels"
    return result._replace(plan=replace(result.plan, shortfall=shortfall, reason=f"partial shipment: {cause}"))
