"""The parcels that a few days are expected to bring, and the limits that they compete for.

Limits are numbered: for each handover day the L capacities, the K daily limits and the K commitments, and after all
the days each pair of product and location that some parcel could draw on.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from shipcast.arrays import Floats, Ints
from shipcast.calendars.timetable import MINUTES_A_DAY
from shipcast.domain.priced_order import UNLIMITED
from shipcast.network.network import Network
from shipcast.network.state import NetworkState
from shipcast.optimisation.bid_prices import ExpectedParcels, Regrets, find_regrets, open_costs, solve_dual
from shipcast.routing.look_ahead.sample import ParcelSample
from shipcast.routing.look_ahead.stock import StockDemand


class ExpectedDay(NamedTuple):
    day: int  # since 1970
    sample: ParcelSample
    orders: float  # expected


class RemainingDemand(NamedTuple):
    start: int  # the first parcel that is still to come
    volume: float  # as a multiple of that expected
    stock_orders: float  # the expected orders that stock must last for


class DualSolution(NamedTuple):
    duals: Floats  # (R,)
    regrets: Regrets
    pooled: Regrets  # for the stock of each location


class DemandForecast:
    """It never changes, so threads can share it."""

    def __init__(self, days: Sequence[ExpectedDay], rate: Floats, network: Network, today: int) -> None:
        """`rate` has each product's units in an order."""

        def joined(name: str) -> Ints:
            return np.concatenate([getattr(each.sample, name) for each in days])

        self.network, self.locations, self.carriers = network, len(network.capacity), len(network.carrier_limit)
        self.stride = self.locations + 2 * self.carriers
        self.minute = np.concatenate([each.day * MINUTES_A_DAY + each.sample.minute for each in days])
        self._dated_only = {each.day for each in days if np.median(each.sample.minute) == 0}
        weight = np.concatenate([np.full(len(each.sample.share), each.orders / each.sample.orders) for each in days])
        self.orders_before = np.append(0.0, np.cumsum(weight * joined("share")))  # (N + 1,)

        options, lines, location, carrier = map(joined, ("options", "lines", "location", "carrier"))
        self._line_share = 1 / lines
        handovers, day = np.unique(joined("handover"), return_inverse=True)
        self.first_limit = {handover: at * self.stride for at, handover in enumerate(handovers.tolist())}
        self.first_stock = len(handovers) * self.stride
        first_line, parcel = np.cumsum(lines) - lines, np.repeat(np.arange(len(options)), options)
        size = np.add.reduceat(joined("units"), first_line)[parcel]
        drawing = np.repeat(np.arange(len(parcel)), lines[parcel])
        line = first_line[parcel[drawing]] + np.arange(len(drawing)) - np.searchsorted(drawing, drawing)
        pairs, pair = np.unique(joined("product")[line] * self.locations + location[drawing], return_inverse=True)
        count, sampled = (
            np.bincount(joined("product"), each, len(rate))
            for each in (None, np.repeat(weight, lines) * joined("units"))
        )
        self.stock = StockDemand(
            pairs, count, sampled.astype(float), rate, sum(each.orders for each in days), network, today
        )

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
        self.expected = ExpectedParcels(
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

    def cover(self, remaining: RemainingDemand) -> float:
        """The orders that stock must last for, as a multiple of those that are still to come here."""
        return max(remaining.stock_orders, 1e-6) / max(
            self.orders_before.item(-1) - self.orders_before.item(remaining.start), 1e-6
        )

    def solve(
        self, state: NetworkState, stock: Floats, remaining: RemainingDemand, guess: Floats | None = None
    ) -> DualSolution:
        """`stock` is what is left of each pair, and `guess` the duals of an earlier solution."""
        (start, volume, _), daily = remaining, []
        cover = self.cover(remaining)
        for day in self.first_limit:
            capacity, _, carrier_limit = state.room(day)
            owed = self.network.daily_minimum - (self.network.carrier_limit - carrier_limit)
            daily += [np.maximum(capacity, 0), np.maximum(carrier_limit, 0), -np.maximum(owed, 0)]
        left = np.concatenate([*daily, stock]).astype(float)
        supply = np.append(left[: self.first_stock], self.stock.supply(stock) / cover) / volume
        cost = open_costs(self.expected, left)
        guess = np.zeros(len(left)) if guess is None else guess
        duals = solve_dual(self.expected, start, supply, self._ceiling, guess, cost)
        regrets = find_regrets(self.expected, cost, duals, self.first_stock, self._line_share)
        return DualSolution(duals, regrets, self.stock.pool(regrets, self.first_stock, stock))
