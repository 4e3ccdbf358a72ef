"""The constraints on a plan."""

from typing import NamedTuple

import numpy as np

from shipcast.arrays import Floats, Ints, compiled
from shipcast.domain.priced_order import UNLIMITED, PricedOrder


class Allocation(NamedTuple):
    """P parcels: each one's option, ascending, and its units of each SKU."""

    options: Ints  # (P,)
    units: Ints  # (P, I)

    @classmethod
    def from_dense(cls, units: Ints) -> "Allocation":
        options = np.flatnonzero(units.any(axis=1))
        return cls(options, units[options])

    def within(self, options: Ints) -> "Allocation":
        """The same parcels, numbered as in the whole problem from which `options` were taken."""
        return Allocation(options[self.options], self.units)


class Problem(NamedTuple):
    quantity: Ints  # (I,)
    max_units: Ints  # (V, I) the most units of each SKU that an option could carry
    location: Ints  # (V,)
    carrier: Ints  # (V,)
    stock: Ints  # (L, I)
    capacity: Ints  # (L,)
    carrier_limit: Ints  # (K,)
    max_parcels: int
    units_due: int  # below the sum of `quantity` only in a partial shipment

    @classmethod
    def of(cls, order: PricedOrder, max_parcels: int | None = None) -> "Problem":
        max_units = _max_units(order.quantity, order.ship_cost, order.location, order.carrier, *order.supply)
        due = int(order.quantity.sum())
        return cls(
            order.quantity, max_units, order.location, order.carrier, *order.supply, max_parcels or UNLIMITED, due
        )

    def take(self, options: Ints) -> "Problem":
        return self._replace(
            max_units=self.max_units[options], location=self.location[options], carrier=self.carrier[options]
        )

    def has_enough_supply(self) -> bool:
        """False if the options cannot carry the order even with stock and room to themselves."""
        return _reach(self.max_units, self.quantity) >= max(self.units_due, 1)

    def allows(self, allocation: Allocation) -> bool:
        """Whether `allocation` keeps every constraint. No plan is returned without passing this."""
        return _allows(self, *allocation)


@compiled
def _max_units(
    quantity: Ints, ship_cost: Floats, location: Ints, carrier: Ints, stock: Ints, capacity: Ints, limit: Ints
) -> Ints:
    max_units = np.zeros(ship_cost.shape, np.int64)
    for option in range(len(location)):
        room = min(capacity[location[option]], limit[carrier[option]])
        for sku in range(len(quantity)):
            if ship_cost[option, sku] < np.inf:
                max_units[option, sku] = max(0, min(quantity[sku], stock[location[option], sku], room))
    return max_units


@compiled
def _reach(max_units: Ints, quantity: Ints) -> int:
    reach = 0
    for sku in range(len(quantity)):
        reach += min(quantity[sku], max_units[:, sku].sum())
    return reach


@compiled
def _allows(problem: Problem, options: Ints, units: Ints) -> bool:
    if len(options) > problem.max_parcels or units.sum() != problem.units_due:
        return False
    for parcel, option in enumerate(options):
        location, carrier = problem.location[option], problem.carrier[option]
        if units[parcel].sum() < 1 or (parcel > 0 and option <= options[parcel - 1]):
            return False
        from_location = by_carrier = 0
        for sku in range(len(problem.quantity)):
            drawn = sent = 0
            for other in range(len(options)):
                sent += units[other, sku]
                drawn += units[other, sku] * (problem.location[options[other]] == location)
                by_carrier += units[other, sku] * (problem.carrier[options[other]] == carrier)
            from_location += drawn
            if not 0 <= units[parcel, sku] <= problem.max_units[option, sku]:
                return False
            if sent > problem.quantity[sku] or drawn > problem.stock[location, sku]:
                return False
        if from_location > problem.capacity[location] or by_carrier > problem.carrier_limit[carrier]:
            return False
    return True
