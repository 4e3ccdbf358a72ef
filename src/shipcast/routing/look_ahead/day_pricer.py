"""How far a day has come, beside what its forecast expected."""

from datetime import time

import numpy as np

from shipcast.arrays import Floats
from shipcast.calendars.timetable import MINUTES_A_DAY
from shipcast.network.quote import Quote
from shipcast.network.state import NetworkState
from shipcast.routing.look_ahead.demand_forecast import DemandForecast, DualSolution, RemainingDemand
from shipcast.routing.look_ahead.prices import OrderPrices, PriceBasis

SOLVES_A_DAY, UPDATES_A_DAY = 12, 300
"""How often the dual is solved, and the time and volume are brought up to date. What is left always is."""
PRIOR_ORDERS = 44
"""A day's volume is taken to vary by 15%, so the history counts for as much as this many of the day's own orders."""
MOST_VOLUME = 3.0


class DayPricer:
    def __init__(
        self, forecast: DemandForecast, day: int, later_orders: float, usual: DualSolution | None = None
    ) -> None:
        """`later_orders` come after `day`, and need the same stock. A `usual` solution is never solved again."""
        self.forecast, self._later_orders = forecast, later_orders
        first, self._end = forecast.between(day * MINUTES_A_DAY, is_dated_only=True)
        self.orders = forecast.orders_before[self._end] - forecast.orders_before[first]
        self._solution, self._is_usual = usual, usual is not None
        self._seen, self._missed = 0, -1.0  # the orders so far, and those that were expected before the first
        self._next_solve = (0.0, 0.0)  # in orders seen, and in orders expected
        self._stock: Floats = np.zeros(0)
        self._stock_left: Floats = np.zeros(0)
        self._changed_products: set[int] = set()
        self._until_update = 0.0
        self._basis: PriceBasis

    def prices(self, quote: Quote, state: NetworkState, minute: int) -> OrderPrices:
        """For the next order, which comes at `minute`. One that has been waiting says nothing of the day's volume."""
        self._seen += not quote.has_waited
        self._until_update -= 1
        if self._until_update < 0:
            self._until_update = self.orders // UPDATES_A_DAY
            remaining = self._remaining(minute, quote.order.ordered_at.time() == time())
            self._basis = PriceBasis.of(self.forecast, self._solve_if_due(state, remaining), remaining, self._is_usual)
        self._changed_products.update(quote.products.tolist())
        return OrderPrices.of(quote, self._basis)

    def _remaining(self, minute: int, is_dated_only: bool) -> RemainingDemand:
        before, (earliest, latest) = self.forecast.orders_before, self.forecast.between(minute, is_dated_only)
        if self._missed < 0:
            self._missed = before[earliest]
        # Among orders with the same time, the count says how far the day has come.
        start = min(max(int(before.searchsorted(self._missed + self._seen - 1e-9)), earliest), latest)
        volume = (self._seen + PRIOR_ORDERS) / (max(before[start] - self._missed, 0) + PRIOR_ORDERS)
        covered = before[self._end] - before[start] + self._later_orders
        return RemainingDemand(start, float(min(volume, MOST_VOLUME)), max(float(covered), 0.0))

    def _solve_if_due(self, state: NetworkState, remaining: RemainingDemand) -> DualSolution:
        """Solves again whenever a further part of the day's orders has come, or should have."""
        expected, solution = self.forecast.orders_before[remaining.start], self._solution
        if solution is None:
            self._stock = self.forecast.stock.units_in(state)
            self._stock_left, self._changed_products = self._stock.copy(), set(state.drawn)
        is_due = not self._is_usual and (self._seen >= self._next_solve[0] or expected >= self._next_solve[1])
        if solution is None or is_due:
            self.forecast.stock.deduct_drawn(self._stock_left, self._stock, state, self._changed_products)
            self._changed_products.clear()
            guess = None if solution is None else solution.duals
            solution = self._solution = self.forecast.solve(state, self._stock_left, remaining, guess)
            self._next_solve = self._seen + self.orders / SOLVES_A_DAY, expected + self.orders / SOLVES_A_DAY
        return solution
