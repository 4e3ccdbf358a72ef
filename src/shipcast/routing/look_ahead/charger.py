"""Follows orders through their days, and charges each one at the prices of its moment."""

import logging
from collections import deque
from collections.abc import Iterable
from datetime import date, datetime, time
from itertools import pairwise

from shipcast.calendars.timetable import EPOCH, MINUTES_A_DAY
from shipcast.domain.notes import Note
from shipcast.domain.records import changed
from shipcast.network.quote import Quote
from shipcast.network.state import NetworkState
from shipcast.routing.look_ahead.day_pricer import DayPricer
from shipcast.routing.look_ahead.demand import DAYS_AHEAD, DemandModel
from shipcast.routing.look_ahead.history import DAYS
from shipcast.routing.look_ahead.prices import OrderPrices

log = logging.getLogger(__name__)

_CLOCKS_APART = 4 * 60
"""The minutes by which a customer's clock may differ from the mean of all."""
_UNCHARGED = "so nothing is charged for later orders"
_BACKLOG = Note(
    "look_ahead_backlog",
    "some options are full until after the days that were looked at, so no room is kept for later orders",
)


def last_day(times: Iterable[datetime]) -> date:
    """The day of the last order. Those beyond a long gap, as mistyped dates are, do not count."""
    days = sorted(each.date() for each in times)
    for before, after in pairwise(days[len(days) // 2 :]):
        if (after - before).days > DAYS:
            return before
    return days[-1] if days else date.min


class LookAhead:
    """The charger for orders that are routed in turn in `state`, which it only reads. None comes after `last_day`.

    Without `last_day` it charges a lone order, whose state has not seen the day's other orders. A limit then has the
    price of a usual day, unless the state was told what is left of it.

    Attributes:
        prices: Those of the latest order, or None if it had none.
        state: With a ledger, each order brings a new one.
    """

    def __init__(self, model: DemandModel, state: NetworkState, last_day: date | None = None) -> None:
        self.prices: OrderPrices | None = None
        self._model = model
        self.state = state
        self._until = None if last_day is None else last_day.toordinal() - EPOCH
        self._history_end: date | None = None  # the history's last day before the first order
        self._notes: tuple[Note, ...] | None = None  # on the history, once the first order has chosen it
        self._pricers: dict[int, DayPricer | None] = {}  # by day
        self._recent: deque[int] = deque()  # the minutes of the latest orders
        self._recent_sum = 0
        self._latest = 0  # the latest minute of any order
        self._has_warned = False

    def charged(self, quote: Quote) -> Quote:
        """The quote with its charges, and with a note if the history is lacking or a backlog keeps them off."""
        self.prices = None
        placed = quote.order.ordered_at
        if self._notes is None:
            self._notes = self._choose_history(placed.date())
        notes = self._notes
        if self._history_end is not None and len(quote.priced):
            minute = self._clock(placed)
            pricer = self._pricer(minute // MINUTES_A_DAY, self._history_end)
            if pricer is None:
                notes = (
                    Note(
                        "look_ahead_history",
                        f"no order of the recent history could be shipped from this network, {_UNCHARGED}",
                    ),
                )
            else:
                self.prices = pricer.prices(quote, self.state, minute)
                quote = self.prices.charged()
                if self.prices.meets_backlog:
                    notes = (*notes, _BACKLOG)
        if not notes:
            return quote
        return changed(quote, order=changed(quote.order, notes=(*quote.order.notes, *notes)))

    def _choose_history(self, today: date) -> tuple[Note, ...]:
        """Takes the history before `today`, and returns any notes on it."""
        self._history_end = self._model.history.last_day_before(today)
        if self._history_end is None:
            return (Note("look_ahead_history", f"the history has no orders before {today}, {_UNCHARGED}"),)
        if (today - self._history_end).days > DAYS:
            return (
                Note(
                    "look_ahead_history",
                    f"later orders are expected to be like those up to {self._history_end}, where the history ends",
                ),
            )
        return ()

    def _clock(self, placed: datetime) -> int:
        """The present minute, since 1970.

        Orders are on their destinations' clocks, so it is the mean over the last hundredth of a day's orders.
        """
        minute = (placed.toordinal() - EPOCH) * MINUTES_A_DAY + 60 * placed.hour + placed.minute
        if minute < self._latest - 2 * _CLOCKS_APART and not self._has_warned:
            log.warning("The orders are not in time order, so looking ahead misjudges what is to come. Sort them.")
            self._has_warned = True
        pricer = self._pricers.get(self._latest // MINUTES_A_DAY)
        window = 1 if pricer is None or placed.time() == time() else 1 + pricer.orders // 100
        self._latest = max(self._latest, minute)
        self._recent.append(minute)
        self._recent_sum += minute
        while len(self._recent) > window:
            self._recent_sum -= self._recent.popleft()
        mean = self._recent_sum // len(self._recent)
        return min(max(mean, minute - _CLOCKS_APART), minute + _CLOCKS_APART)

    def _pricer(self, day: int, last: date) -> DayPricer | None:
        if day not in self._pricers:
            if len(self._pricers) > DAYS + DAYS_AHEAD:
                del self._pricers[min(self._pricers)]
            self._pricers[day] = self._new_pricer(day, last)
        return self._pricers[day]

    def _new_pricer(self, day: int, last: date) -> DayPricer | None:
        """The pricer of `day`, or None if no order of the history up to `last` could ship then."""
        model = self._model
        stock_lasts_until = max(self._until or day, day + model.router.routing.stock_cover_days - 1)
        later_orders = model.orders_between(day + 1, stock_lasts_until, last)
        if self._until is None:
            usual = model.usual(day, last)
            return None if usual is None else DayPricer(usual.forecast, day, later_orders, usual.solution)
        forecast = model.forecast(day, last, day, self._until)
        return None if forecast is None else DayPricer(forecast, day, later_orders)
