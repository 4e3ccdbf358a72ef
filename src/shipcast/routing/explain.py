"""Why a plan is what it is."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from shipcast.arrays import Ints
from shipcast.domain.deviations import Deviations
from shipcast.domain.priced_order import PricedOrder
from shipcast.optimisation.cost import Cost, components
from shipcast.optimisation.methods import RECIPES
from shipcast.optimisation.planner import Outcome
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
    outcome: Outcome,
    terms: Routing,
    plan: Callable[[PricedOrder, Routing], Outcome],
    forecast: Callable[[Ints], Deviations | None],
) -> dict[str, Any]:
    """The plan's costs, the runner-up and today's practice. `forecast` gives None where there is no model.

    The runner-up is the best plan that does without one of the chosen pairs of location and carrier.
    """

    def account(chosen: Outcome) -> dict[str, Any]:
        assert chosen.allocation is not None
        cost = components(Cost.fulfilment(order, terms), chosen.allocation)
        parcels = [parcel.to_json() for parcel in chosen.plan.parcels]
        if (deviations := forecast(chosen.allocation.options)) is not None:
            units, days = chosen.allocation.units.sum(axis=1), deviations.days
            cost["late"] = terms.late_penalty * float(units @ deviations.expect(np.maximum(days, 0)))
            cost["early"] = terms.early_penalty * float(units @ deviations.expect(np.maximum(-days, 0)))
            parcels = [
                parcel | {"p_on_time": round(1 - late, 4)}
                for parcel, late in zip(parcels, deviations.late().tolist(), strict=True)
            ]
        return {
            "cost": {name: round(value, 6) for name, value in (cost | {"total": sum(cost.values())}).items()},
            "parcels": parcels,
        }

    assert outcome.allocation is not None
    others = (plan(_without(order, option), terms) for option in outcome.allocation.options)
    rivals = [rival for rival in others if rival.allocation is not None and _short(rival) == _short(outcome)]
    ours, runner_up = account(outcome), None
    if rivals:
        second = min(rivals, key=lambda rival: _standing(order, rival, terms))
        runner_up = {"objective": second.plan.objective, **account(second)}
        runner_up["why"] = _why(
            ours["cost"], runner_up["cost"], _standing(order, outcome, terms), _standing(order, second, terms), terms
        )
    today = plan(order, terms.but(method="on-time-greedy"))
    return ours | {"runner_up": runner_up, "todays_practice": None if today.allocation is None else account(today)}


def _without(order: PricedOrder, option: int) -> PricedOrder:
    ship_cost = order.ship_cost.copy()
    ship_cost[option] = np.inf
    return replace(order, ship_cost=ship_cost)


def _short(outcome: Outcome) -> int:
    return sum(outcome.plan.shortfall.values())


def _standing(order: PricedOrder, outcome: Outcome, terms: Routing) -> tuple[float, ...]:
    """The method's priorities, if it has any, then its cost."""
    assert outcome.allocation is not None
    assert outcome.plan.objective is not None
    recipe = RECIPES[terms.method]
    return (
        recipe.objectives(order, terms)[0].rank(outcome.allocation)
        if recipe.view is None
        else (outcome.plan.objective,)
    )


def _why(
    ours: dict[str, float], theirs: dict[str, float], best: tuple[float, ...], second: tuple[float, ...], terms: Routing
) -> str:
    priorities = {"on-time-greedy": ["a later quoted arrival"], "fewest-parcels": ["more parcels", "a longer distance"]}
    for name, mine, other in zip(priorities.get(terms.method, []), best[:-1], second[:-1], strict=False):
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
    return f"it is {margin:.2f} worse by the objective of {terms.method}, {cause}"
