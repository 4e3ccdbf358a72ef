"""Options that are listed once for each lead SKU, and limits that differ by handover day, against enumeration."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from shipcast.domain.priced_order import ANY_SKU, Allocation, Supply
from shipcast.optimisation.jsonl import read_order
from shipcast.optimisation.methods import METHOD_SPECS
from shipcast.optimisation.planner import plan_priced_order
from shipcast.optimisation.solvers import subproblem
from shipcast.optimisation.solvers.solution import UNSOLVED
from shipcast.settings import Routing
from tests.optimisation.orders import random_order


def with_leads_and_days(seed):
    """A random order in which SKU 0 leads over SKU 1 and so on, and each option is handed over on one of two days."""
    rng = np.random.default_rng(seed)
    given = random_order(seed, [[1, 1, 1], [2, 1], [1, 2, 1]][seed % 3], locations=2, stock=4) | {"partial": None}
    order, routing, _ = read_order(given, Routing(method="saa", cvar_level=0.7))
    day = rng.integers(2, size=len(order))
    order = replace(
        order,
        supply=Supply(order.supply.stock, rng.integers(1, 5, 4), rng.integers(1, 7, 4)),
        capacity_row=2 * day + order.location,
        limit_row=(2 * day + order.carrier)[:, None],
    )
    eligible = np.isfinite(order.ship_cost)
    option, lead = np.nonzero(eligible)
    split = replace(
        order.take(option),
        ship_cost=np.where(np.arange(len(order.skus)) >= lead[:, None], order.ship_cost[option], np.inf),
        lead_sku=np.where(eligible.sum(axis=1)[option] > 1, lead, ANY_SKU),
        scenarios=rng.choice([-1, 0, 0, 0, 1, 2], (len(option), 8)),
    )
    return order, split, {pair: at for at, pair in enumerate(zip(option.tolist(), lead.tolist(), strict=True))}, routing


def feasible_plans(order, max_parcels):
    """Each way to put the units on the unsplit options, as units (V, I)."""
    choices = [
        itertools.combinations_with_replacement(np.flatnonzero(np.isfinite(order.ship_cost[:, sku])), quantity)
        for sku, quantity in enumerate(order.quantity)
    ]
    for picks in itertools.product(*choices):
        units = np.column_stack([np.bincount(pick, minlength=len(order)) for pick in picks])
        sizes = units.sum(axis=1)
        if (
            all((units[order.location == at].sum(axis=0) <= stock).all() for at, stock in enumerate(order.supply.stock))
            and (np.bincount(order.capacity_row, sizes, 4) <= order.supply.capacity).all()
            and (np.bincount(order.limit_row[:, 0], sizes, 4) <= order.supply.carrier_limit).all()
            and np.count_nonzero(sizes) <= (max_parcels or 99)
        ):
            yield units


@pytest.mark.parametrize(
    ("solver", "seeds"), [("search", range(80)), ("presolve", range(80, 110)), ("milp", range(15))]
)
def test_every_solver_matches_enumeration(solver, seeds, monkeypatch):
    if solver == "presolve":
        monkeypatch.setattr(subproblem, "search", lambda *_: UNSOLVED)
    routed = 0
    for seed, method in itertools.product(seeds, ("saa", "cvar")):
        order, split, listed, routing = with_leads_and_days(seed)
        routing = routing.with_overrides(method=method, engine="milp" if solver == "milp" else "auto")
        plan, allocation = plan_priced_order(split, routing)
        costs = []
        for units in feasible_plans(order, routing.max_parcels):
            dense = np.zeros(split.ship_cost.shape, np.int64)
            for option in np.flatnonzero(units.any(axis=1)):
                dense[listed[option, np.flatnonzero(units[option])[0]]] = units[option]
            costs.append(METHOD_SPECS[method].objectives(split, routing)[0].of(Allocation.from_dense(dense)))
        assert plan.status == ("optimal" if costs else "unroutable"), (seed, method)
        if costs:
            assert plan.objective == pytest.approx(min(costs)), (seed, method)
            assert len({(parcel.location, parcel.carrier) for parcel in plan.parcels}) == len(allocation.options)
            routed += 1
    assert routed > len(seeds) / 2
