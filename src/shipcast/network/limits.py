"""The limits that orders share, and the shadow prices on them."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple, Protocol

import numpy as np

from shipcast.arrays import Floats
from shipcast.domain.priced_order import UNLIMITED
from shipcast.domain.records import changed
from shipcast.network.network import Network
from shipcast.network.quote import Quote
from shipcast.network.state import Draw, NetworkState


class Limit(NamedTuple):
    """A bound on the units of all orders together. A commitment bounds their negative, so that all are upper bounds."""

    kind: Literal["stock", "capacity", "daily_limit", "daily_minimum"]
    of: int  # the product for stock, and otherwise the handover day
    at: int  # the location or the carrier


def usage(draws: Iterable[Draw], network: Network) -> dict[Limit, int]:
    """What some parcels count toward each limit that the network has."""
    used: Counter[Limit] = Counter()
    for location, carrier, day, units in draws:
        for product, count in units.items():
            used[Limit("stock", product, location)] += count
            used[Limit("capacity", day, location)] += count
            if network.carrier_limit[carrier] < UNLIMITED:
                used[Limit("daily_limit", day, carrier)] += count
            if network.daily_minimum[carrier] and network.shortfall_cost[carrier]:
                used[Limit("daily_minimum", day, carrier)] -= count
    return used


def units_left(limit: Limit, quote: Quote, state: NetworkState) -> int:
    """`quote` was made in `state`, and names the product if the limit is on stock."""
    if limit.kind == "stock":
        return int(quote.priced.supply.stock[limit.at, quote.products.tolist().index(limit.of)])
    room, network = state.room(limit.of), state.network
    if limit.kind == "daily_minimum":
        given = network.carrier_limit[limit.at] - room.carrier_limit[limit.at]
        return -max(int(network.daily_minimum[limit.at] - given), 0)
    return max(int((room.capacity if limit.kind == "capacity" else room.carrier_limit)[limit.at]), 0)


def commitments(quote: Quote) -> list[Limit]:
    """Those that an order's options could count toward."""
    network = quote.network
    is_committed = (network.daily_minimum > 0) & (network.shortfall_cost > 0)
    rows = np.unique(quote.priced.limit_row[is_committed[quote.priced.carrier]]).tolist() if is_committed.any() else []
    return [Limit("daily_minimum", quote.days[row // len(is_committed)], row % len(is_committed)) for row in rows]


class Charger(Protocol):
    def charged(self, quote: Quote) -> Quote:
        """The quote with a charge for each unit on each option. Plans weigh the charges, and report none."""


class ShadowPrices:
    """What a unit of each limit is worth to the other orders. No price is negative."""

    def __init__(self, prices: Mapping[Limit, float], network: Network) -> None:
        self.by_limit = prices
        locations, carriers = len(network.capacity), len(network.carrier_limit)
        self._capacity: dict[int, Floats] = defaultdict(lambda: np.zeros(locations))
        self._carrier: dict[int, Floats] = defaultdict(lambda: np.zeros(carriers))
        self._stock: dict[int, dict[int, float]] = {}
        for (kind, of, at), price in prices.items():
            if kind == "stock":
                self._stock.setdefault(of, {})[at] = price
            elif kind == "capacity":
                self._capacity[of][at] = price
            else:
                self._carrier[of][at] += price if kind == "daily_limit" else -price
        # A commitment rewards a unit. The solvers take no negative cost, so every unit pays the greatest reward too.
        self.shift = max([0.0, *(-each.min() for each in self._carrier.values())])

    def of(self, used: Mapping[Limit, int]) -> float:
        return sum(self.by_limit.get(limit, 0.0) * units for limit, units in used.items())

    def charged(self, quote: Quote) -> Quote:
        priced = quote.priced
        if not self.by_limit or not len(priced):
            return quote
        capacity = np.concatenate([self._capacity[day] for day in quote.days])
        carrier = np.concatenate([self._carrier[day] for day in quote.days]) + self.shift
        by_option = capacity.take(priced.capacity_row) + carrier.take(priced.limit_row)
        charges = by_option[:, None].repeat(len(priced.skus), 1)
        for column, product in enumerate(quote.products.tolist()):
            if prices := self._stock.get(product):
                by_location = np.zeros(len(priced.supply.stock))
                by_location[list(prices)] = list(prices.values())
                charges[:, column] += by_location.take(priced.location)
        return changed(quote, priced=changed(priced, charges=charges))
