"""The constraints on a plan. Shapes are in V options, I SKUs, L locations and P parcels."""

from typing import NamedTuple

import numpy as np

from shipcast.arrays import Ints, compiled
from shipcast.domain.priced_order import ANY_SKU, UNLIMITED, Allocation, PricedOrder


class Problem(NamedTuple):
    """The constraints as arrays that compiled code can read. `PricedOrder` describes the fields of the same name."""

    quantity: Ints  # (I,)
    max_units: Ints  # (V, I) the most units of each SKU that an option could carry on its own
    location: Ints  # (V,)
    carrier: Ints  # (V,)
    capacity_row: Ints  # (V,)
    limit_row: Ints  # (V,)
    lead_sku: Ints  # (V,)
    stock: Ints  # (L, I)
    capacity: Ints
    carrier_limit: Ints
    max_parcels: int
    units_due: int  # less than the sum of `quantity` only in a partial shipment

    @classmethod
    def of(cls, order: PricedOrder, max_parcels: int | None = None) -> "Problem":
        problem = cls(
            order.quantity,
            np.isfinite(order.ship_cost).astype(np.int64),
            order.location,
            order.carrier,
            order.capacity_row,
            order.limit_row,
            order.lead_sku,
            *order.supply,
            max_parcels=max_parcels or UNLIMITED,
            units_due=int(order.quantity.sum()),
        )
        _fill_max_units(problem)
        return problem

    def take(self, options: Ints) -> "Problem":
        """The same problem with only `options`."""
        names = ("max_units", "location", "carrier", "capacity_row", "limit_row", "lead_sku")
        return self._replace(**{name: getattr(self, name)[options] for name in names})

    def pairs(self) -> Ints:
        """(V,) numbers the distinct pairs of location and carrier. A plan has at most one parcel on each pair."""
        return np.unique(self.location * (self.carrier.max(initial=0) + 1) + self.carrier, return_inverse=True)[1]

    def has_enough_supply(self) -> bool:
        """A quick, necessary condition for a plan. It ignores that options compete for stock and capacity."""
        return _reachable_units(self.max_units, self.quantity) >= max(self.units_due, 1)

    def allows(self, allocation: Allocation) -> bool:
        """Whether `allocation` keeps every constraint. No plan is returned without passing this check."""
        return _allows(self, *allocation)


@compiled
def room(problem: Problem, option: int) -> int:
    """The units that an option's location and carrier can still take on its handover day."""
    return int(min(problem.capacity[problem.capacity_row[option]], problem.carrier_limit[problem.limit_row[option]]))


@compiled
def _fill_max_units(problem: Problem) -> None:
    """Replaces each 1 in `max_units`, which marks an eligible SKU, by the units that stock and capacity allow."""
    max_units = problem.max_units
    for option, location in enumerate(problem.location):
        left = room(problem, option)
        for sku, quantity in enumerate(problem.quantity):
            max_units[option, sku] *= max(0, min(quantity, problem.stock[location, sku], left))
        if problem.lead_sku[option] != ANY_SKU and not max_units[option, problem.lead_sku[option]]:
            max_units[option] = 0


@compiled
def _reachable_units(max_units: Ints, quantity: Ints) -> int:
    reachable = 0
    for sku in range(len(quantity)):
        reachable += min(quantity[sku], max_units[:, sku].sum())
    return reachable


@compiled
def _allows(problem: Problem, options: Ints, units: Ints) -> bool:
    if len(options) > problem.max_parcels or units.sum() != problem.units_due:
        return False
    for parcel, option in enumerate(options):
        if units[parcel].sum() < 1 or (parcel > 0 and option <= options[parcel - 1]):
            return False
        if problem.lead_sku[option] != ANY_SKU and units[parcel, problem.lead_sku[option]] < 1:
            return False
        location = problem.location[option]
        loaded = carried = 0
        for other, its_option in enumerate(options):
            same_pair = (
                problem.location[its_option] == location and problem.carrier[its_option] == problem.carrier[option]
            )
            if same_pair and other != parcel:
                return False
            if problem.capacity_row[its_option] == problem.capacity_row[option]:
                loaded += units[other].sum()
            if problem.limit_row[its_option] == problem.limit_row[option]:
                carried += units[other].sum()
        if loaded > problem.capacity[problem.capacity_row[option]]:
            return False
        if carried > problem.carrier_limit[problem.limit_row[option]]:
            return False
        for sku, quantity in enumerate(problem.quantity):
            drawn = 0
            for other, its_option in enumerate(options):
                if problem.location[its_option] == location:
                    drawn += units[other, sku]
            if not 0 <= units[parcel, sku] <= problem.max_units[option, sku]:
                return False
            if units[:, sku].sum() > quantity or drawn > problem.stock[location, sku]:
                return False
    return True
