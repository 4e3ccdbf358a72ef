"""What a plan costs. Engines only propose plans: every reported figure comes from here."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from shipcast.arrays import Floats, Ints, compiled
from shipcast.domain.priced_order import PricedOrder
from shipcast.optimisation.problem import Allocation
from shipcast.settings import Routing


def penalty(days: Floats | Ints, routing: Routing) -> Floats:
    """What one unit costs for arriving `days` after the promised date."""
    return np.where(days > 0, routing.late_penalty * days, -routing.early_penalty * days)


class Cost(NamedTuple):
    """A cost that is a sum over parcels."""

    shipping: Floats  # (V, I) a unit, before discount
    paid: Floats  # (V, T) the share of it paid in each tier
    tier_from: Ints  # (T,)
    per_unit: Floats  # (V,)
    per_parcel: Floats  # (V,)

    @classmethod
    def fulfilment(cls, order: PricedOrder, routing: Routing) -> "Cost":
        """Fixed cost, discounted shipping and fees."""
        carriers = order.carriers
        fees = (carriers.parcel_fee + routing.parcel_fee)[order.carrier]
        fixed = order.locations.fixed_cost[order.location]
        return cls(order.ship_cost, carriers.paid[order.carrier], carriers.tier_from, fixed, fees)

    @classmethod
    def plain(cls, per_sku_unit: Floats, per_parcel: Floats | float = 0.0) -> "Cost":
        """So much for each unit of each SKU (V, I), and so much a parcel."""
        zeros = np.zeros(len(per_sku_unit))
        return cls(per_sku_unit, np.ones((len(zeros), 1)), np.ones(1, np.int64), zeros, zeros + per_parcel)

    def plus(self, per_unit: Floats) -> "Cost":
        return self._replace(per_unit=self.per_unit + per_unit)

    def undiscounted(self) -> "Cost":
        return self._replace(paid=np.ones((len(self.paid), 1)), tier_from=np.ones(1, np.int64))

    def take(self, options: Ints) -> "Cost":
        return Cost(
            self.shipping[options], self.paid[options], self.tier_from, self.per_unit[options], self.per_parcel[options]
        )

    def of(self, allocation: Allocation) -> float:
        return _total(self, *allocation)


@compiled
def parcel_cost(cost: Cost, option: int, undiscounted_shipping: float, units: int) -> float:
    tier = 0
    while tier + 1 < len(cost.tier_from) and cost.tier_from[tier + 1] <= units:
        tier += 1
    shipping = undiscounted_shipping * cost.paid[option, tier]
    total: float = shipping + units * cost.per_unit[option] + cost.per_parcel[option]
    return total


@compiled
def _total(cost: Cost, options: Ints, units: Ints) -> float:
    total = 0.0
    for parcel, option in enumerate(options):
        shipping = 0.0
        for sku in range(units.shape[1]):
            if units[parcel, sku]:
                shipping += units[parcel, sku] * cost.shipping[option, sku]
        total += parcel_cost(cost, option, shipping, units[parcel].sum())
    return total


def components(cost: Cost, allocation: Allocation) -> dict[str, float]:
    """A fulfilment cost in parts that add up to it. The discount is negative."""
    fixed = float(allocation.units.sum(axis=1) @ cost.per_unit[allocation.options])
    fees = float(cost.per_parcel[allocation.options].sum())
    undiscounted = cost.undiscounted().of(allocation)
    return {
        "fixed": fixed,
        "shipping": undiscounted - fixed - fees,
        "discount": cost.of(allocation) - undiscounted,
        "fees": fees,
    }


class Risk(NamedTuple):
    """A cost that is no sum over parcels: `share` of the `worst` largest exposures, where `worst` may be fractional.

    An exposure is the penalty of the whole plan in one scenario or, if `by_parcel`, that of one parcel.
    """

    penalties: Floats  # (V, N) never negative, a unit; N is 1 if `by_parcel`
    worst: float
    share: float
    by_parcel: bool

    def take(self, options: Ints) -> "Risk":
        return self._replace(penalties=self.penalties[options])

    def of(self, allocation: Allocation) -> float:
        exposures = self.penalties[allocation.options] * allocation.units.sum(axis=1, keepdims=True)
        totals = exposures[:, 0].copy() if self.by_parcel else exposures.sum(axis=0)
        return self.share * sum_of_worst(totals, self.worst, 0.0, np.empty(len(totals)))[0]

    def lower_bound(self, parcels: int) -> Floats:
        """Costs a unit (V,) that add up to no more than the risk of any plan of up to `parcels` parcels."""
        exposures = parcels if self.by_parcel else self.penalties.shape[1]
        lower_bound: Floats = self.share * min(1.0, self.worst / max(exposures, 1)) * self.penalties.sum(axis=1)
        return lower_bound


@compiled
def sum_of_worst(exposures: Floats, worst: float, threshold: float, scratch: Floats) -> tuple[float, float]:
    """The sum of the `worst` largest, the last of them in part, and that last one.

    It must be known that the last is at least `threshold`; 0 always is.
    """
    count, needed = 0, int(np.ceil(worst))
    for exposure in exposures:
        scratch[count] = exposure
        count += exposure > threshold
    if count >= needed > 0:  # quickselect, until the largest stand first
        low, high = 0, count - 1
        while low < high:
            threshold, left, right = scratch[needed - 1], low, high
            while left <= right:
                while scratch[left] > threshold:
                    left += 1
                while scratch[right] < threshold:
                    right -= 1
                if left <= right:
                    scratch[left], scratch[right] = scratch[right], scratch[left]
                    left, right = left + 1, right - 1
            low, high = (left if right < needed - 1 else low), (right if needed - 1 < left else high)
        threshold = scratch[needed - 1]
    total = worst * threshold
    for index in range(min(count, needed)):
        total += scratch[index] - threshold
    return total, threshold


@dataclass(frozen=True)
class Objective:
    """Minimise each of the whole-numbered costs `first` in turn, then `cost` plus `risk`."""

    cost: Cost
    risk: Risk | None = None
    first: tuple[Cost, ...] = ()

    def take(self, options: Ints) -> "Objective":
        risk = None if self.risk is None else self.risk.take(options)
        return Objective(self.cost.take(options), risk, tuple(cost.take(options) for cost in self.first))

    def of(self, allocation: Allocation) -> float:
        return self.cost.of(allocation) + (0.0 if self.risk is None else self.risk.of(allocation))

    def rank(self, allocation: Allocation) -> tuple[float, ...]:
        """Lower is better."""
        return (*(cost.of(allocation) for cost in self.first), self.of(allocation))

    def lower_bound(self, parcels: int) -> Cost:
        """A sum over parcels that is never above `of`."""
        return self.cost if self.risk is None else self.cost.plus(self.risk.lower_bound(parcels))
