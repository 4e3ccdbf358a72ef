"""The limits that orders share, and how their prices become charges on a quote.

Shapes are in V options, I SKUs, L locations and the R limits of a day, as `daily_limits.py` numbers them.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple, Protocol

import numpy as np

from shipcast.arrays import Floats, Ints, compiled
from shipcast.domain.records import changed
from shipcast.network.daily_limits import DailyKind
from shipcast.network.network import Network
from shipcast.network.quote import Quote
from shipcast.network.state import Draw


class Limit(NamedTuple):
    """An upper bound on the units of all orders together: a product's stock at a location, or a limit of one day."""

    kind: Literal["stock"] | DailyKind
    of: int  # the product for stock, and otherwise the handover day
    at: int  # the location for stock, and otherwise its number among the day's limits


def usage(draws: Iterable[Draw], network: Network) -> dict[Limit, int]:
    """The units that some parcels count toward each limit. They are negative toward a commitment."""
    daily = network.daily_limits
    used: Counter[Limit] = Counter()
    for location, carrier, day, units in draws:
        for product, count in units.items():
            used[Limit("stock", product, location)] += count
            used[Limit("capacity", day, location)] += count
            for number, sign in daily.of_service[carrier]:
                used[Limit(daily.kinds[number], day, number)] += sign * count
    return used


def units_left(limits: Iterable[Limit], quote: Quote) -> dict[Limit, int]:
    """What was left of some limits when an order was quoted. They must be of its products and its handover days."""
    stock, capacity, carrier_limit = quote.priced.supply
    daily, products = quote.network.daily_limits.left(capacity, carrier_limit), quote.products.tolist()
    left = {}
    for limit in limits:
        if limit.kind == "stock":
            left[limit] = stock.item(limit.at, products.index(limit.of))
        else:
            left[limit] = daily.item(quote.days.index(limit.of), limit.at)
    return left


def commitments(quote: Quote) -> list[Limit]:
    """The commitments that an order's options could count toward."""
    daily = quote.network.daily_limits
    is_committed = daily.overrun_cost[daily.first_commitment :] > 0
    if not is_committed.any():
        return []
    rows = (divmod(row, len(is_committed)) for row in np.unique(quote.priced.limit_row).tolist())
    return [
        Limit("daily_minimum", quote.days[day], daily.first_commitment + holder)
        for day, holder in rows
        if is_committed[holder]
    ]


class Charger(Protocol):
    """Whatever puts a price on the limits that an order could use."""

    def charged(self, quote: Quote) -> Quote:
        """The quote with a charge for each unit on each option. Plans weigh the charges, and report none."""


def charge(quote: Quote, daily: Floats, stock: Floats, shift: float) -> Quote:
    """The quote with charges: each unit pays the prices of the limits that it uses, and earns those of commitments.

    Args:
        quote: An order with at least one option.
        daily: (days, R) the price of a unit of each limit, on each of the quote's days.
        stock: (L, I) the price of a unit of stock.
        shift: What every unit pays besides, as the solvers take no negative cost. At least the `greatest_reward`.
    """
    priced = quote.priced
    charges = _charges(daily, stock, shift, priced.location, priced.capacity_row, priced.limit_row)
    return changed(quote, priced=changed(priced, charges=charges)) if len(charges) else quote


def greatest_reward(daily: Floats, network: Network) -> float:
    """The most that a unit can earn from commitments, at the prices `daily` (days, R)."""
    return _greatest_reward(daily, network.daily_limits.first_commitment, network.daily_limits.holders)


class ShadowPrices:
    """A fixed price for a unit of each limit: what it is worth to a wave's other orders. No price is negative."""

    def __init__(self, prices: Mapping[Limit, float], network: Network) -> None:
        self.by_limit = prices
        days = sorted({limit.of for limit in prices if limit.kind != "stock"})
        self._day_row = {day: row for row, day in enumerate(days)}
        self._daily = np.zeros((len(days) + 1, len(network.daily_limits)))  # The last row is for any other day.
        self._stock: dict[int, dict[int, float]] = {}  # by product and location
        for (kind, of, at), price in prices.items():
            if kind == "stock":
                self._stock.setdefault(of, {})[at] = price
            else:
                self._daily[self._day_row[of], at] = price
        self.shift = greatest_reward(self._daily, network)

    def of(self, used: Mapping[Limit, int]) -> float:
        """The charge for a plan's `usage`, without the shift."""
        return sum(self.by_limit.get(limit, 0.0) * units for limit, units in used.items())

    def charged(self, quote: Quote) -> Quote:
        if not self.by_limit or not len(quote.priced):
            return quote
        daily = self._daily.take([self._day_row.get(day, -1) for day in quote.days], 0)
        stock = np.zeros(quote.priced.supply.stock.shape)
        for column, product in enumerate(quote.products.tolist()):
            if prices := self._stock.get(product):
                stock[list(prices), column] = list(prices.values())
        return charge(quote, daily, stock, self.shift)


@compiled
def _charges(daily: Floats, stock: Floats, shift: float, location: Ints, capacity_row: Ints, limit_row: Ints) -> Floats:
    """(V, I), or empty if nothing is charged."""
    locations, skus = stock.shape
    holders = (daily.shape[1] - locations) // 2
    charges, is_charged = np.empty((len(location), skus)), False
    for option in range(len(location)):
        day = capacity_row[option] // locations
        price, reward = daily[day, location[option]], 0.0
        for column in range(limit_row.shape[1]):
            holder = limit_row[option, column] - day * holders
            price += daily[day, locations + holder]
            reward += daily[day, locations + holders + holder]
        for sku in range(skus):
            charges[option, sku] = price + (shift - reward) + stock[location[option], sku]
            is_charged |= charges[option, sku] > 0
    return charges if is_charged else charges[:0]


@compiled
def _greatest_reward(daily: Floats, first_commitment: int, holders: Ints) -> float:
    greatest = 0.0
    for day in range(len(daily)):
        for service in range(len(holders)):
            reward = 0.0
            for column in range(holders.shape[1]):
                reward += daily[day, first_commitment + holders[service, column]]
            greatest = max(greatest, reward)
    return greatest
