"""Follows orders through their days, and charges each one at the prices of its moment."""

import logging
from collections import deque
from collections.abc import Iterable
from datetime import date, datetime, time
from itertools import pairwise

from shipcast.calendars.timetable import EPOCH, MINUTES_A_DAY
from shipcast.domain.records import changed
from shipcast.network.quote import Quote
from shipcast.network.state import NetworkState
from shipcast.routing.look_ahead.day_pricer import DayPricer
from shipcast.routing.look_ahead.demand import DAYS_AHEAD, DemandModel
from shipcast.routing.look_ahead.history import DAYS
from shipcast.routing.look_ahead.prices import OrderPrices

log = logging.getLogger(__name__)

_CLOCKS_APART = 4 * 60
_UNCHARGED = "so nothing is charged for later orders"


def last_day(times: Iterable[datetime]) -> date:
    """The day of the last order. Those beyond a long gap, as mistyped dates are, do not count."""
    days = sorted(each.date() for each in times)
    for before, after in pairwise(days[len(days) // 2 :]):
        if (after - before).days > DAYS:
            return before
    return days[-1] if days else date.min


class LookAhead:
    """Charges orders that are routed in turn in `state`, which it only reads. None is expected after `last_day`.

    Without `last_day` it charges a lone order, whose state has not seen the day's other orders. A limit then has the
    price of a usual day, unless the state was told what is left of it.
    """

    def __init__(self, model: DemandModel, state: NetworkState, last_day: date | None = None) -> None:
        self.prices: OrderPrices | None = None  # for the latest order
        self._model, self._state = model, state
        self._until = None if last_day is None else last_day.toordinal() - EPOCH
        self._last: date | None = None  # of the history before the first order
        self._notes: tuple[str, ...] | None = None
        self._days: dict[int, DayPricer | None] = {}
        self._recent: deque[int] = deque()  # the minutes of the latest orders
        self._recent_sum = self._latest = 0
        self._has_warned = False

    def charged(self, quote: Quote) -> Quote:
        placed, self.prices = quote.order.ordered_at, None
        if self._notes is None:
            self._notes = self._choose_history(placed.date())
        notes = self._notes
        if self._last is not None and len(quote.priced):
            minute = self._clock(placed)
            if (today := self._today(minute // MINUTES_A_DAY, self._last)) is None:
                notes = (f"no order of the recent history could be shipped from this network, {_UNCHARGED}",)
            else:
                self.prices = today.prices(quote, self._state, minute)
                quote = self.prices.charged()
        return changed(quote, order=changed(quote.order, notes=(*quote.order.notes, *notes))) if notes else quote

    def _choose_history(self, today: date) -> tuple[str, ...]:
        self._last = self._model.history.last_day_before(today)
        if self._last is None:
            return (f"the history has no orders before {today}, {_UNCHARGED}",)
        if (today - self._last).days > DAYS:
            return (f"later orders are expected to be like those up to {self._last}, where the history ends",)
        return ()

    def _clock(self, placed: datetime) -> int:
        """Orders are on their destinations' clocks, so the time is the mean over the last hundredth of a day's."""
        minute = (placed.toordinal() - EPOCH) * MINUTES_A_DAY + 60 * placed.hour + placed.minute
        if minute < self._latest - 2 * _CLOCKS_APART and not self._has_warned:
            log.warning("The orders are not in time order, so looking ahead misjudges what is to come. Sort them.")
            self._has_warned = True
        today = self._days.get(self._latest // MINUTES_A_DAY)
        self._latest, self._recent_sum = max(self._latest, minute), self._recent_sum + minute
        self._recent.append(minute)
        while len(self._recent) > (1 if today is None or placed.time() == time() else 1 + today.orders // 100):
            self._recent_sum -= self._recent.popleft()
        return min(max(self._recent_sum // len(self._recent), minute - _CLOCKS_APART), minute + _CLOCKS_APART)

    def _today(self, day: int, last: date) -> DayPricer | None:
        if day not in self._days:
            if len(self._days) > DAYS + DAYS_AHEAD:
                del self._days[min(self._days)]
            model = self._model
            if self._until is None:
                forecast, usual = model.usual(day, last) or (None, None)
            else:
                forecast, usual = model.forecast(day, last, day, self._until), None
            until = max(self._until or day, day + model.router.routing.stock_cover_days - 1)
            self._days[day] = (
                None
                if forecast is None
                else DayPricer(forecast, day, model.orders_between(day + 1, until, last), usual)
            )
        return self._days[day]
