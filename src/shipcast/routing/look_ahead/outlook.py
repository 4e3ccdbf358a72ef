"""The parcels that a few days are expected to bring, and the limits that they compete for.

Limits are numbered: for each handover day the L capacities, the K daily limits and the K commitments, and after all
the days each pair of product and location that some parcel could draw on.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from shipcast.arrays import Floats, Ints
from shipcast.data.calendars import MINUTES_A_DAY
from shipcast.domain.priced_order import UNLIMITED
from shipcast.network.network import Network
from shipcast.network.state import NetworkState
from shipcast.optimisation.bid_prices import Expected, Regrets, find_regrets, open_costs, solve_dual
from shipcast.routing.look_ahead.scenario import Scenario


class Day(NamedTuple):
    day: int  # since 1970
    scenario: Scenario
    orders: float  # expected


class Progress(NamedTuple):
    start: int  # the first parcel that is still to come
    volume: float  # as a multiple of that expected
    cover: float  # the orders that stock must last for, as a multiple of those from `start` on


class Solution(NamedTuple):
    duals: Floats  # (R,)
    regrets: Regrets


class Outlook:
    """It never changes, so threads can share it."""

    def __init__(self, days: Sequence[Day], network: Network) -> None:
        def joined(name: str) -> Ints:
            return np.concatenate([getattr(each.scenario, name) for each in days])

        self.network, self.locations, self.carriers = network, len(network.capacity), len(network.carrier_limit)
        self.stride = self.locations + 2 * self.carriers
        self.minute = np.concatenate([each.day * MINUTES_A_DAY + each.scenario.minute for each in days])
        self._dated_only = {each.day for each in days if np.median(each.scenario.minute) == 0}
        weight = np.concatenate(
            [np.full(len(each.scenario.share), each.orders / each.scenario.orders) for each in days]
        )
        self.orders_before = np.append(0.0, np.cumsum(weight * joined("share")))  # (N + 1,)
        # Where a sampled order stands for many, its being there does not show that all of those want its SKU.
        self.spare_stock = max(float(weight.max()) - 1, 0.0)

        options, lines, location, carrier = map(joined, ("options", "lines", "location", "carrier"))
        handovers, day = np.unique(joined("handover"), return_inverse=True)
        self.first_limit = {handover: at * self.stride for at, handover in enumerate(handovers.tolist())}
        self.first_stock = len(handovers) * self.stride
        first_line, parcel = np.cumsum(lines) - lines, np.repeat(np.arange(len(options)), options)
        size = np.add.reduceat(joined("units"), first_line)[parcel]
        drawing = np.repeat(np.arange(len(parcel)), lines[parcel])
        line = first_line[parcel[drawing]] + np.arange(len(drawing)) - np.searchsorted(drawing, drawing)
        pairs, pair = np.unique(joined("product")[line] * self.locations + location[drawing], return_inverse=True)
        self.product, self.stock_location = np.divmod(pairs, self.locations)
        self.first_pair = np.searchsorted(self.product, np.arange(len(network.product_index) + 1))

        reward = np.where(network.daily_minimum > 0, network.shortfall_cost, 0.0)
        uses = [(drawing, self.first_stock + pair, joined("units")[line])]
        for has_limit, offset, units in (
            (size > 0, location, size),
            ((network.carrier_limit < UNLIMITED)[carrier], self.locations + carrier, size),
            ((reward > 0)[carrier], self.locations + self.carriers + carrier, -size),
        ):
            uses.append((np.flatnonzero(has_limit), (day * self.stride + offset)[has_limit], units[has_limit]))
        option, limit, units = map(np.concatenate, zip(*uses, strict=True))
        order = np.argsort(option, kind="stable")
        self.expected = Expected(
            weight,
            joined("fallback").astype(float),
            np.append(0, np.cumsum(options)),
            joined("cost").astype(float),
            np.searchsorted(option[order], np.arange(len(parcel) + 1)),
            limit[order],
            units[order].astype(float),
        )
        daily = np.append(np.full(self.locations + self.carriers, np.inf), reward)
        self._ceiling = np.append(np.tile(daily, len(handovers)), np.full(len(pairs), np.inf))

    def between(self, minute: int, is_dated_only: bool = False) -> tuple[int, int]:
        """The parcels that are expected at `minute`, or at any time of its day if either side has only dates."""
        day, first, last = minute // MINUTES_A_DAY, minute, minute
        if is_dated_only or day in self._dated_only:
            first, last = day * MINUTES_A_DAY, (day + 1) * MINUTES_A_DAY - 1
        return int(self.minute.searchsorted(first)), int(self.minute.searchsorted(last, "right"))

    def stock_in(self, state: NetworkState, day: int) -> Floats:
        """The units of each pair before any is drawn."""
        inventory, (zones, _) = self.network.inventory, self.network.calendars.timezones
        snapshots, stock = inventory.in_force((day,) * len(zones)).days, np.zeros(len(self.product))
        products, column = np.unique(self.product, return_inverse=True)
        for first in range(0, len(products), 512):
            pairs = slice(*column.searchsorted([first, first + 512]))
            held = inventory.stock(products[first : first + 512], snapshots)[1]
            stock[pairs] = held[self.stock_location[pairs], column[pairs] - first]
        for sku, given in (state.stock or {}).items():
            for pair in self._pairs(self.network.product_index.get(sku)):
                stock[pair] = given.get(self.network.locations.names[self.stock_location[pair]], 0)
        return stock

    def deduct_drawn(self, left: Floats, stock: Floats, state: NetworkState, products: Iterable[int]) -> None:
        """Brings the pairs of some products in `left` up to date, from their `stock` before any was drawn."""
        for product in products:
            if drawn := state.drawn.get(product):
                pairs = self._pairs(product)
                taken = [drawn.get(at, 0) for at in self.stock_location[pairs.start : pairs.stop].tolist()]
                left[pairs.start : pairs.stop] = np.maximum(stock[pairs.start : pairs.stop] - taken, 0)

    def _pairs(self, product: int | None) -> range:
        return range(0) if product is None else range(self.first_pair[product], self.first_pair[product + 1])

    def solve(self, state: NetworkState, stock: Floats, progress: Progress, guess: Floats | None = None) -> Solution:
        """`stock` is what is left of each pair, and `guess` the duals of an earlier solution."""
        (start, volume, cover), daily = progress, []
        for day in self.first_limit:
            capacity, _, carrier_limit = state.room(day)
            owed = self.network.daily_minimum - (self.network.carrier_limit - carrier_limit)
            daily += [np.maximum(capacity, 0), np.maximum(carrier_limit, 0), -np.maximum(owed, 0)]
        left = np.concatenate([*daily, stock]).astype(float)
        supply = np.append(left[: self.first_stock], (stock + self.spare_stock) / cover) / volume
        cost = open_costs(self.expected, left)
        guess = np.zeros(len(left)) if guess is None else guess
        duals = solve_dual(self.expected, start, supply, self._ceiling, guess, cost)
        return Solution(duals, find_regrets(self.expected, cost, duals))
