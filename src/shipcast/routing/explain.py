"""Why a plan is what it is."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from shipcast.arrays import Ints
from shipcast.domain.deviations import Deviations
from shipcast.domain.priced_order import PricedOrder
from shipcast.optimisation.cost import Cost, components
from shipcast.optimisation.methods import METHOD_SPECS
from shipcast.optimisation.planner import PlanResult
from shipcast.settings import Routing

_LOSSES = {
    "fixed": "a higher fixed cost",
    "shipping": "dearer shipping",
    "discount": "less discount",
    "fees": "more in parcel fees",
    "late": "more expected lateness",
    "early": "more expected earliness",
}


def explain(
    order: PricedOrder,
    result: PlanResult,
    routing: Routing,
    plan: Callable[[PricedOrder, Routing], PlanResult],
    forecast: Callable[[Ints], Deviations | None],
) -> dict[str, Any]:
    """The plan's costs, the runner-up and today's practice. `forecast` gives None where there is no model.

    The runner-up is the best plan that does without one of the chosen pairs of location and carrier.
    """

    def account(chosen: PlanResult) -> dict[str, Any]:
        assert chosen.allocation is not None
        cost = components(Cost.fulfilment(order, routing), chosen.allocation)
        parcels = [parcel.to_json() for parcel in chosen.plan.parcels]
        if (deviations := forecast(chosen.allocation.options)) is not None:
            units, days = chosen.allocation.units.sum(axis=1), deviations.days
            cost["late"] = routing.late_penalty * float(units @ deviations.expect(np.maximum(days, 0)))
            cost["early"] = routing.early_penalty * float(units @ deviations.expect(np.maximum(-days, 0)))
            parcels = [
                parcel | {"p_on_time": round(1 - late, 4)}
                for parcel, late in zip(parcels, deviations.late().tolist(), strict=True)
            ]
        return {
            "cost": {name: round(value, 6) for name, value in (cost | {"total": sum(cost.values())}).items()},
            "parcels": parcels,
        }

    assert result.allocation is not None
    others = (plan(_without(order, option), routing) for option in result.allocation.options)
    rivals = [rival for rival in others if rival.allocation is not None and _short(rival) == _short(result)]
    ours, runner_up = account(result), None
    if rivals:
        second = min(rivals, key=lambda rival: _standing(order, rival, routing))
        runner_up = {"objective": second.plan.objective, **account(second)}
        runner_up["why"] = _why(
            ours["cost"],
            runner_up["cost"],
            _standing(order, result, routing),
            _standing(order, second, routing),
            routing,
        )
    today = plan(order, routing.with_overrides(method="on-time-greedy"))
    return ours | {"runner_up": runner_up, "todays_practice": None if today.allocation is None else account(today)}


def _without(order: PricedOrder, option: int) -> PricedOrder:
    ship_cost = order.ship_cost.copy()
    ship_cost[option] = np.inf
    return replace(order, ship_cost=ship_cost)


def _short(result: PlanResult) -> int:
    return sum(result.plan.shortfall.values())


def _standing(order: PricedOrder, result: PlanResult, routing: Routing) -> tuple[float, ...]:
    """The method's priorities, if it has any, then its cost."""
    assert result.allocation is not None
    assert result.plan.objective is not None
    spec = METHOD_SPECS[routing.method]
    return spec.objectives(order, routing)[0].rank(result.allocation) if spec.view is None else (result.plan.objective,)


def _why(
    ours: dict[str, float],
    theirs: dict[str, float],
    best: tuple[float, ...],
    second: tuple[float, ...],
    routing: Routing,
) -> str:
    priorities = {"on-time-greedy": ["a later quoted arrival"], "fewest-parcels": ["more parcels", "a longer distance"]}
    for name, mine, other in zip(priorities.get(routing.method, []), best[:-1], second[:-1], strict=False):
        if other > mine:
            return f"it has {name}"
    if (margin := second[-1] - best[-1]) < 1e-6:
        return "it ties, and the option listed first wins" if margin > -1e-6 else "no sampled problem proposed it"
    name = max((name for name in _LOSSES if name in ours), key=lambda name: theirs[name] - ours[name])
    excess = theirs[name] - ours[name]
    cause = (
        f"chiefly {_LOSSES[name]} ({excess:+.2f})"
        if excess > 0 and theirs["total"] > ours["total"]
        else "by how the method weighs risk"
    )
    return f"it is {margin:.2f} worse by the objective of {routing.method}, {cause}"
