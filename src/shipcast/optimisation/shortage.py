"""Finds out why an order cannot be shipped whole."""

from typing import NamedTuple

import numpy as np

from shipcast.arrays import Ints
from shipcast.domain.priced_order import UNLIMITED, PricedOrder
from shipcast.optimisation.problem import Problem


class Shortage(NamedTuple):
    reason: str
    shortfall: dict[str, int]  # the units of each SKU that cannot ship
    shippable_units: int


def evident_shortage(order: PricedOrder, problem: Problem) -> Shortage | None:
    """The SKUs that fall short even when each is shipped on its own."""
    causes, shortfall, in_time = [], {}, _stock_in_time(problem)
    for index, (sku, quantity) in enumerate(zip(order.skus, order.quantity.tolist(), strict=True)):
        stock = np.maximum(in_time[:, index], 0)
        eligible = np.isfinite(order.ship_cost[:, index])
        served = np.unique(order.location[eligible])
        rows, first = np.unique(problem.capacity_row[eligible], return_index=True)
        capacity = np.bincount(order.location[eligible][first], np.maximum(problem.capacity[rows], 0), len(stock))
        with_room = np.minimum(stock, capacity)[served]
        carried = np.bincount(order.location, problem.max_units[:, index], len(stock))[served]
        by_carrier = _carriers_room(problem, problem.limit_row[problem.max_units[:, index] > 0])
        possible = {
            "no stock": stock.sum(),
            "no carrier": stock[served].sum(),
            "no capacity": with_room.sum(),
            "no carrier under its daily limit": min(np.minimum(with_room, carried).sum(), by_carrier),
        }
        if (least := int(min(possible.values()))) < quantity:
            shortfall[sku] = quantity - least
            cause = next(cause for cause, units in possible.items() if units == least)
            causes.append(f"{cause} for {sku}: shortfall of {shortfall[sku]} ({quantity} ordered, {least} can ship)")
    units = int(order.quantity.sum()) - sum(shortfall.values())
    return Shortage("; ".join(causes), shortfall, units) if causes else None


def _stock_in_time(problem: Problem) -> Ints:
    """(L, I) the stock without the inbound units for which no option waits."""
    stock = problem.stock.copy()
    for (location, sku, _, before), is_early in zip(problem.inbound, problem.before_inbound(), strict=True):
        if is_early[problem.location == location].all():
            stock[location, sku] = min(stock[location, sku], before)
    return stock


def _carriers_room(problem: Problem, limit_rows: Ints) -> int:
    """The units that the services with `limit_rows` (n, D) can take between them, within their carriers' limits."""
    rows, limit = np.unique(limit_rows, axis=0), np.maximum(problem.carrier_limit, 0)
    by_carrier = np.bincount(rows[:, -1], limit[rows[:, 0]], len(limit))
    return int(np.minimum(by_carrier, limit).sum())


def joint_shortage(order: PricedOrder, problem: Problem, deadline: float) -> Shortage:
    """What a plan that ships the most units leaves behind, where SKUs compete for capacity or for parcels."""
    from shipcast.optimisation.solvers.milp import maximise_units

    def shipped(constraints: Problem) -> tuple[list[int], bool]:
        allocation, _, proven, _ = maximise_units(constraints, deadline)
        return [0] * len(order.skus) if allocation is None else allocation.units.sum(axis=0).tolist(), proven

    units, proven = shipped(problem)
    shortfall = {sku: int(n) for sku, n in zip(order.skus, order.quantity - units, strict=True) if n}
    cause = "no capacity at the locations, or under the carriers' daily limits,"
    if problem.max_parcels < UNLIMITED and sum(shipped(problem._replace(max_parcels=UNLIMITED))[0]) > sum(units):
        cause = f"no plan within the limit of {problem.max_parcels} parcel(s)"
    elif problem.tariff.has_boxes and sum(shipped(problem.without_boxes())[0]) > sum(units):
        cause = "no carrier prices a box"
    short = ", ".join(f"{sku}: shortfall of {n}" for sku, n in shortfall.items())
    doubt = "" if proven else " (the time limit was reached, so the shortfall may be smaller)"
    return Shortage(f"{cause} for {short}{doubt}", shortfall, sum(units))
