"""Why an order cannot be shipped whole."""

from typing import NamedTuple

import numpy as np

from shipcast.domain.priced_order import UNLIMITED, PricedOrder
from shipcast.optimisation.problem import Problem


class Shortage(NamedTuple):
    """`shortfall` holds the units of each SKU that cannot go, and `units` how many can in all."""

    reason: str
    shortfall: dict[str, int]
    units: int


def evident_shortage(order: PricedOrder, problem: Problem) -> Shortage | None:
    """The SKUs that fall short even when each is shipped on its own."""
    causes, shortfall = [], {}
    for index, (sku, quantity) in enumerate(zip(order.skus, order.quantity.tolist(), strict=True)):
        stock = np.maximum(problem.stock[:, index], 0)
        served = np.unique(order.location[np.isfinite(order.ship_cost[:, index])])
        with_room = np.minimum(stock, np.maximum(problem.capacity, 0))[served]
        carried = np.bincount(order.location, problem.max_units[:, index], len(stock))[served]
        by_carrier = np.maximum(problem.carrier_limit[np.unique(order.carrier[problem.max_units[:, index] > 0])], 0)
        possible = {
            "no stock": stock.sum(),
            "no carrier": stock[served].sum(),
            "no capacity": with_room.sum(),
            "no carrier under its daily limit": min(np.minimum(with_room, carried).sum(), by_carrier.sum()),
        }
        if (least := int(min(possible.values()))) < quantity:
            shortfall[sku] = quantity - least
            cause = next(cause for cause, units in possible.items() if units == least)
            causes.append(f"{cause} for {sku}: shortfall of {shortfall[sku]} ({quantity} ordered, {least} can ship)")
    units = int(order.quantity.sum()) - sum(shortfall.values())
    return Shortage("; ".join(causes), shortfall, units) if causes else None


def joint_shortage(order: PricedOrder, problem: Problem, deadline: float) -> Shortage:
    """What is left over by a plan that ships the most units, where SKUs compete for room or for parcels."""
    from shipcast.optimisation.solvers.milp import most_units

    def shipped(rules: Problem) -> list[int]:
        allocation = most_units(rules, deadline).allocation
        return [0] * len(order.skus) if allocation is None else list(allocation.units.sum(axis=0).tolist())

    units = shipped(problem)
    shortfall = {sku: int(n) for sku, n in zip(order.skus, order.quantity - units, strict=True) if n}
    cause = "no capacity at the locations, or under the carriers' daily limits,"
    if problem.max_parcels < UNLIMITED and sum(shipped(problem._replace(max_parcels=UNLIMITED))) > sum(units):
        cause = f"no plan within the limit of {problem.max_parcels} parcel(s)"
    short = ", ".join(f"{sku}: shortfall of {n}" for sku, n in shortfall.items())
    return Shortage(f"{cause} for {short}", shortfall, sum(units))
