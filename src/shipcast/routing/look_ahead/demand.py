"""Makes and keeps the forecasts of demand for one history, network and router."""

from datetime import date
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from shipcast.arrays import Floats
from shipcast.calendars.timetable import EPOCH, date_of
from shipcast.network.network import Network
from shipcast.network.state import NetworkState
from shipcast.routing.look_ahead.demand_forecast import DemandForecast, DualSolution, ExpectedDay, RemainingDemand
from shipcast.routing.look_ahead.history import OrderHistory
from shipcast.routing.look_ahead.kept_days import KeptDays
from shipcast.routing.look_ahead.sample import ParcelSample
from shipcast.routing.router import Router

DAYS_AHEAD = 3
"""Later days compete for today's handover days, as a weekend does for Monday. At most so many are looked at."""
_SAMPLES_KEPT = 2 * (DAYS_AHEAD + 2)
"""Those of two forecasts, which reach from the day before to DAYS_AHEAD. Neighbouring days share most of theirs."""


class UsualDay(NamedTuple):
    """A day that goes as expected, with what the day before leaves for it. It prices lone orders."""

    forecast: DemandForecast
    solution: DualSolution


class DemandModel:
    """The demand that a history leads one to expect on any day, as `router` would ship it. Threads can share it.

    Days are counted from 1970, and `last` is the last day of the history that may be used.
    """

    def __init__(self, history: OrderHistory, network: Network, router: Router) -> None:
        self.history = history
        self.network = network
        self.router = router
        self._sample = lru_cache(maxsize=_SAMPLES_KEPT)(self._make_sample)
        self._usual: KeptDays[UsualDay | None] = KeptDays()

    def forecast(self, day: int, last: date, since: int, until: int) -> DemandForecast | None:
        """The demand that competes with the orders of `day`, or None if no order of the history could ship then.

        It runs from `since` to the last handover that is usual for those orders, but not beyond `until`.
        """
        today = self._sample(day, last)
        if today is None:
            return None
        first_choices = today.handover[np.cumsum(today.options) - today.options]
        until = min(until, day + DAYS_AHEAD, int(np.quantile(first_choices, 0.9)))
        days = []
        for each in range(since, max(until, day) + 1):
            orders = self.history.volume(date_of(each), last, has_orders=each == day)
            sample = self._sample(each, last) if orders else None
            if sample is not None:
                days.append(ExpectedDay(each, sample, orders))
        return DemandForecast(days, self._units_an_order(last), self.network, day)

    def orders_between(self, first: int, until: int, last: date) -> float:
        """The orders that the days from `first` to `until` are expected to bring."""
        weeks, odd_days = divmod(max(until - first + 1, 0), 7)
        orders = 0.0
        for offset in range(7 if weeks else odd_days):
            times = weeks + (offset < odd_days)
            orders += times * self.history.volume(date_of(first + offset), last)
        return orders

    def usual(self, day: int, last: date) -> UsualDay | None:
        """The usual course of `day`, which is learnt on first use. None if no order of the history could ship then."""
        return self._usual.get(day, partial(self._learn_usual, day, last))

    def prepare(self, day: date) -> None:
        """Learns a usual day ahead of time, so that no order has to wait for that, and takes it for the present.

        Orders for other days do not displace the days around the present.
        """
        number = day.toordinal() - EPOCH
        self._usual.present = number
        last = self.history.last_day_before(day)
        if last is not None:
            self.usual(number, last)

    def _make_sample(self, day: int, last: date) -> ParcelSample | None:
        state = NetworkState(self.network)
        state.stock_days = (day,) * len(self.network.calendars.timezones[0])
        return ParcelSample.of(self.router, self.history.sample(date_of(day), last), state)

    def _units_an_order(self, last: date) -> Floats:
        """The mean for each of the network's products."""
        rate = np.zeros(len(self.network.product_index))
        for sku, units in self.history.units_an_order(last).items():
            product = self.network.product_index.get(self.network.skus.find(sku))
            if product is not None:
                rate[product] += units
        return rate

    def _learn_usual(self, day: int, last: date) -> UsualDay | None:
        forecast = self.forecast(day, last, day - 1, day + DAYS_AHEAD)
        if forecast is None:
            return None
        stock_orders = self.history.volume(date_of(day), last, has_orders=True)
        stock_orders += self.orders_between(day + 1, day + self.router.routing.stock_cover_days - 1, last)
        state = NetworkState(self.network)
        solution = forecast.solve(state, forecast.stock.units_in(state), RemainingDemand(0, 1.0, stock_orders))
        return UsualDay(forecast, solution)
