"""Makes and keeps the forecasts of one history, network and router."""

import threading
from datetime import date
from functools import lru_cache

import numpy as np

from shipcast.calendars.timetable import EPOCH, date_of
from shipcast.network.network import Network
from shipcast.network.state import NetworkState
from shipcast.routing.look_ahead.demand_forecast import DemandForecast, DualSolution, ExpectedDay, RemainingDemand
from shipcast.routing.look_ahead.history import OrderHistory
from shipcast.routing.look_ahead.sample import ParcelSample
from shipcast.routing.router import Router

DAYS_AHEAD = 3
"""Later days compete for today's handover days, as a weekend does for Monday. At most so many are looked at."""
_DAYS_KEPT = 14


class DemandModel:
    """Threads can share it. Days are counted from 1970, and `last` is the last day of the history that may be used."""

    def __init__(self, history: OrderHistory, network: Network, router: Router) -> None:
        self.history, self.network, self.router = history, network, router
        self._sample = lru_cache(maxsize=_DAYS_KEPT)(self._make_sample)
        self._usual: dict[int, tuple[DemandForecast, DualSolution] | None] = {}
        self._lock = threading.Lock()

    def _make_sample(self, day: int, last: date) -> ParcelSample | None:
        state = NetworkState(self.network)
        state.stock_days = (day,) * len(self.network.calendars.timezones[0])
        return ParcelSample.of(self.router, self.history.sample(date_of(day), last), state)

    def forecast(self, day: int, last: date, since: int, until: int) -> DemandForecast | None:
        """From `since`, up to the last handover that is usual for the orders of `day`, but not beyond `until`."""
        if (today := self._sample(day, last)) is None:
            return None
        first_choices = today.handover[np.cumsum(today.options) - today.options]
        until = min(until, day + DAYS_AHEAD, int(np.quantile(first_choices, 0.9)))
        days = []
        for each in range(since, max(until, day) + 1):
            orders = self.history.volume(date_of(each), last, has_orders=each == day)
            if orders and (sample := self._sample(each, last)):
                days.append(ExpectedDay(each, sample, orders))
        rate = np.zeros(len(self.network.product_index))
        for sku, units in self.history.units_an_order(last).items():
            if (product := self.network.product_index.get(self.network.skus.find(sku))) is not None:
                rate[product] += units
        return DemandForecast(days, rate, self.network, day)

    def orders_between(self, first: int, until: int, last: date) -> float:
        """The orders that the days from `first` to `until` are expected to bring."""
        weeks, days = divmod(max(until - first + 1, 0), 7)
        return sum(
            (weeks + (at < days)) * self.history.volume(date_of(first + at), last) for at in range(7 if weeks else days)
        )

    def usual(self, day: int, last: date) -> tuple[DemandForecast, DualSolution] | None:
        """The prices of a day that goes as expected, with what the day before leaves for it."""
        if day in (known := self._usual):
            return known[day]
        with self._lock:
            if day not in self._usual:
                self._usual = dict([*self._usual.items()][-_DAYS_KEPT:]) | {day: self._solve_usual(day, last)}
            return self._usual[day]

    def prepare(self, day: date) -> None:
        """Learns a usual day ahead of time, so that no order has to wait for that."""
        if (last := self.history.last_day_before(day)) is not None:
            self.usual(day.toordinal() - EPOCH, last)

    def _solve_usual(self, day: int, last: date) -> tuple[DemandForecast, DualSolution] | None:
        if (forecast := self.forecast(day, last, day - 1, day + DAYS_AHEAD)) is None:
            return None
        state, days = NetworkState(self.network), self.router.routing.stock_cover_days
        covered = self.history.volume(date_of(day), last, True) + self.orders_between(day + 1, day + days - 1, last)
        remaining = RemainingDemand(0, 1.0, covered)
        return forecast, forecast.solve(state, forecast.stock.units_in(state), remaining)
