"""Makes a problem smaller for SCIP, and finds a first plan without it."""

import numpy as np

from shipcast.arrays import Bools, Floats, Ints
from shipcast.optimisation.cost import Objective
from shipcast.optimisation.problem import Allocation, Problem


def unit_lower_bounds(problem: Problem, objective: Objective) -> Floats:
    """(V, I) the least that a unit can cost on each option; infinite where it cannot go."""
    cost = objective.lower_bound(min(problem.units_due, problem.max_parcels))
    deepest = (problem.max_units.sum(axis=1)[:, None] >= cost.tier_from[1:]).sum(axis=1)
    paid = cost.paid[np.arange(len(deepest)), deepest]
    possible = problem.max_units > 0
    return np.where(possible, np.where(possible, cost.shipping, 0.0) * paid[:, None] + cost.per_unit[:, None], np.inf)


def relax(problem: Problem, lower_bounds: Floats) -> tuple[float, Floats]:
    """Ships each SKU on its own from the locations with the lowest `lower_bounds`.

    Returns a lower bound on the objective, and (V, I) what a unit on each option adds to that bound at least.
    """
    if problem.units_due < problem.quantity.sum():
        return 0.0, lower_bounds
    bound, marginal = 0.0, np.zeros(len(problem.quantity))
    for sku, quantity in enumerate(problem.quantity):
        options = np.flatnonzero(problem.max_units[:, sku])
        options = options[np.argsort(lower_bounds[options, sku], kind="stable")]
        options = options[np.sort(np.unique(problem.location[options], return_index=True)[1])]
        filled = np.minimum(np.cumsum(problem.stock[problem.location[options], sku]), quantity)
        units = np.diff(filled, prepend=0)
        bound += float(units @ lower_bounds[options, sku])
        marginal[sku] = lower_bounds[options[units > 0], sku].max(initial=0.0)
    return bound, lower_bounds - marginal


def undominated(problem: Problem, objective: Objective) -> Bools:
    """(V,) False where another carrier from the same location is as good in every way and has no daily limit near."""
    keep: Bools = problem.max_units.sum(axis=1) > 0
    if objective.risk is not None and objective.risk.by_parcel:  # there, merging two parcels can cost more
        return keep
    traits: list[Floats | Ints] = [-problem.max_units]
    for cost in (objective.cost, *objective.first):
        shipping = np.where(problem.max_units > 0, cost.shipping, 0.0)
        traits += [
            np.where(problem.max_units > 0, shipping * paid[:, None] + cost.per_unit[:, None], np.inf)
            for paid in cost.paid.T
        ]
        traits.append(cost.per_parcel[:, None])
    if objective.risk is not None:
        traits.append(objective.risk.penalties)
    table = np.hstack(traits)
    unlimited = problem.carrier_limit[problem.carrier] >= problem.units_due
    order = np.argsort(problem.location, kind="stable")
    for options in np.split(order, np.flatnonzero(np.diff(problem.location[order])) + 1):
        for option in options[::-1]:
            rivals = options[keep[options] & unlimited[options] & (options != option)]
            keep[option] &= not (table[rivals] <= table[option]).all(axis=1).any()
    return keep


def cheapest_cells(cells: Bools, reduced_cost: Floats, count: int, plan: Allocation | None) -> Bools:
    """About `count` of `cells`, as many for each SKU, with those of `plan` so that one solution is among them."""
    rank = np.argsort(np.argsort(np.where(cells, reduced_cost, np.inf), axis=0, kind="stable"), axis=0)
    core: Bools = cells & (rank < max(1, count // cells.shape[1]))
    if plan is not None:
        core[plan.options] |= plan.units > 0
    return core


def first_fit(problem: Problem, lower_bounds: Floats) -> Allocation | None:
    """Gives each SKU, scarcest first, its cheapest options that still have room. It can miss a plan that exists."""
    stock, capacity, limit = problem.stock.copy(), problem.capacity.copy(), problem.carrier_limit.copy()
    units = np.zeros(problem.max_units.shape, np.int64)
    used: set[int] = set()
    for sku in np.argsort(problem.max_units.sum(axis=0) / problem.quantity, kind="stable"):
        wanted = problem.quantity[sku]
        options = np.flatnonzero(problem.max_units[:, sku])
        for option in options[np.argsort(lower_bounds[options, sku], kind="stable")].tolist():
            location, carrier = problem.location[option], problem.carrier[option]
            taken = min(
                wanted, problem.max_units[option, sku], stock[location, sku], capacity[location], limit[carrier]
            )
            if taken > 0 and (option in used or len(used) < problem.max_parcels):
                used.add(option)
                units[option, sku] = taken
                stock[location, sku] -= taken
                capacity[location] -= taken
                limit[carrier] -= taken
                wanted -= taken
            if not wanted:
                break
    allocation = Allocation.from_dense(units)
    return allocation if problem.allows(allocation) else None
