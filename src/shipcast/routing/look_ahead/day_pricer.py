"""Follows one day's orders beside its forecast, and prices each of them."""

from datetime import time

import numpy as np

from shipcast.arrays import Floats
from shipcast.calendars.timetable import MINUTES_A_DAY
from shipcast.network.quote import Quote
from shipcast.network.state import NetworkState
from shipcast.routing.look_ahead.demand_forecast import DemandForecast, DualSolution, RemainingDemand
from shipcast.routing.look_ahead.prices import OrderPrices, PriceBasis

SOLVES_A_DAY = 12
"""How often the dual is solved."""
UPDATES_A_DAY = 300
"""How often the time and the volume are brought up to date. What is left of the limits always is."""
PRIOR_ORDERS = 44
"""A day's volume is taken to vary by 15%, so the history counts for as much as this many of the day's own orders."""
MOST_VOLUME = 3.0
"""The most that a day is taken to bring, as a multiple of its forecast."""


class DayPricer:
    """The prices of one day, which change as its orders come.

    Args:
        forecast: The demand of the day, and of those that compete with it.
        day: Since 1970.
        later_orders: The orders that are expected after `day`, and need the same stock.
        usual: For a lone order, the solution of a usual day. It is never solved again.

    Attributes:
        orders: The orders that are expected on `day`.
    """

    def __init__(
        self, forecast: DemandForecast, day: int, later_orders: float, usual: DualSolution | None = None
    ) -> None:
        self._forecast = forecast
        self._later_orders = later_orders
        first, self._end = forecast.between(day * MINUTES_A_DAY, is_dated_only=True)
        self.orders = forecast.orders_before[self._end] - forecast.orders_before[first]

        self._seen = 0  # the day's orders so far
        self._missed: float | None = None  # the orders that were expected before the first one came
        self._basis: PriceBasis
        self._orders_until_update = 0.0

        self._solution = usual
        self._is_lone = usual is not None
        self._solve_at_seen = 0.0
        self._solve_at_expected = 0.0

        self._stock: Floats = np.zeros(0)  # of each of the forecast's pairs, before any is drawn
        self._stock_left: Floats = np.zeros(0)
        self._changed_products: set[int] = set()  # since `_stock_left` was brought up to date

    def prices(self, quote: Quote, state: NetworkState, minute: int) -> OrderPrices:
        """The prices for the next order, which comes at `minute` since 1970."""
        if not quote.has_waited:  # An order that has been waiting says nothing of the day's volume.
            self._seen += 1
        self._orders_until_update -= 1
        if self._orders_until_update < 0:
            self._orders_until_update = self.orders // UPDATES_A_DAY
            remaining = self._remaining(minute, is_dated_only=quote.order.ordered_at.time() == time())
            solution = self._solve_if_due(state, remaining)
            self._basis = PriceBasis.of(self._forecast, solution, remaining, self._is_lone)
        self._changed_products.update(quote.products.tolist())
        return OrderPrices.of(quote, self._basis)

    def _remaining(self, minute: int, is_dated_only: bool) -> RemainingDemand:
        before = self._forecast.orders_before
        earliest, latest = self._forecast.between(minute, is_dated_only)
        if self._missed is None:
            self._missed = float(before[earliest])
        # Among orders with the same time, the count says how far the day has come.
        by_count = int(before.searchsorted(self._missed + self._seen - 1e-9))
        start = min(max(by_count, earliest), latest)
        expected_so_far = max(before[start] - self._missed, 0)
        volume = (self._seen + PRIOR_ORDERS) / (expected_so_far + PRIOR_ORDERS)
        stock_orders = before[self._end] - before[start] + self._later_orders
        return RemainingDemand(start, float(min(volume, MOST_VOLUME)), max(float(stock_orders), 0.0))

    def _solve_if_due(self, state: NetworkState, remaining: RemainingDemand) -> DualSolution:
        """The latest solution. It is solved again when a further part of the day's orders has come, or should have."""
        forecast = self._forecast
        expected = forecast.orders_before[remaining.start]
        if self._solution is None:
            self._stock = forecast.stock.units_in(state)
            self._stock_left = self._stock.copy()
            self._changed_products = {*state.drawn, *(state.held.drawn if state.held else ())}
        elif self._is_lone or (self._seen < self._solve_at_seen and expected < self._solve_at_expected):
            return self._solution
        forecast.stock.deduct_drawn(self._stock_left, self._stock, state, self._changed_products)
        self._changed_products.clear()
        guess = None if self._solution is None else self._solution.duals
        self._solution = forecast.solve(state, self._stock_left, remaining, guess)
        self._solve_at_seen = self._seen + self.orders / SOLVES_A_DAY
        self._solve_at_expected = expected + self.orders / SOLVES_A_DAY
        return self._solution
