"""How far a day has come, beside what its outlook expected."""

import numpy as np

from shipcast.arrays import Floats
from shipcast.data.calendars import MINUTES_A_DAY
from shipcast.network.quote import Quote
from shipcast.network.state import NetworkState
from shipcast.routing.look_ahead.outlook import Outlook, Progress, Solution

SOLVES_A_DAY = 12
PRIOR_ORDERS = 44
"""A day's volume is taken to vary by 15%, so the history counts for as much as this many of the day's own orders."""
MOST_VOLUME = 3.0


class Today:
    def __init__(self, outlook: Outlook, day: int, later_orders: float, usual: Solution | None = None) -> None:
        """`later_orders` come after `day`, and need the same stock. A `usual` solution is never solved again."""
        self.outlook, self._later_orders = outlook, later_orders
        first, self._end = outlook.between(day * MINUTES_A_DAY, is_dated_only=True)
        self.orders = outlook.orders_before[self._end] - outlook.orders_before[first]
        self._solution, self._is_usual = usual, usual is not None
        self._seen, self._missed = 0, -1.0  # the orders so far, and those that were expected before the first
        self._next_solve = (0.0, 0.0)  # in orders seen, and in orders expected
        self._stock: Floats = np.zeros(0)
        self._stock_left: Floats = np.zeros(0)
        self._changed_products: set[int] = set()

    def advance(self, minute: int, is_dated_only: bool, counts: bool) -> Progress:
        """To an order at `minute`. It `counts` toward the day's volume unless it has been waiting for its decision."""
        before, (earliest, latest) = self.outlook.orders_before, self.outlook.between(minute, is_dated_only)
        if self._missed < 0:
            self._missed = before[earliest]
        self._seen += counts
        # Among orders with the same time, the count says how far the day has come.
        start = min(max(int(before.searchsorted(self._missed + self._seen - 1e-9)), earliest), latest)
        volume = (self._seen + PRIOR_ORDERS) / (max(before[start] - self._missed, 0) + PRIOR_ORDERS)
        covered = before[self._end] - before[start] + self._later_orders
        return Progress(start, float(min(volume, MOST_VOLUME)), max(float(covered), 0.0))

    def solution(self, quote: Quote, state: NetworkState, progress: Progress) -> Solution:
        """Solves again whenever a further part of the day's orders has come, or should have."""
        expected, solution = self.outlook.orders_before[progress.start], self._solution
        if solution is None:
            self._stock = self.outlook.stock.units_in(state)
            self._stock_left, self._changed_products = self._stock.copy(), set(state.drawn)
        is_due = not self._is_usual and (self._seen >= self._next_solve[0] or expected >= self._next_solve[1])
        if solution is None or is_due:
            self.outlook.stock.deduct_drawn(self._stock_left, self._stock, state, self._changed_products)
            self._changed_products.clear()
            guess = None if solution is None else solution.duals
            solution = self._solution = self.outlook.solve(state, self._stock_left, progress, guess)
            self._next_solve = self._seen + self.orders / SOLVES_A_DAY, expected + self.orders / SOLVES_A_DAY
        self._changed_products.update(quote.products.tolist())
        return solution
