"""The ledger as one process sees it: the journal's claims, added up for one export of the tables."""

import heapq
import logging
import threading
import time
from collections.abc import Callable
from itertools import takewhile
from typing import NamedTuple

from shipcast.domain.priced_order import UNLIMITED
from shipcast.ledger.entries import Claim, Reservation
from shipcast.ledger.journal import PAGE, Entry, Journal
from shipcast.network.held import Held, Hold, Use
from shipcast.network.stock_times import handover_ends
from shipcast.routing.loading import LoadedNetwork
from shipcast.settings import LedgerSettings

_HOUR, _DAY = 3_600, 86_400

log = logging.getLogger(__name__)


class Sight(NamedTuple):
    """An order's reservation, if it has one, as it was after so many `changes` of the ledger."""

    order_id: str
    reservation: Reservation | None
    changes: int


class _Open(NamedTuple):
    """The latest claim of an order that holds something."""

    claim: Claim
    use: Use


class Ledger:
    """What all orders hold of one network. Threads can share it. Methods that use the journal raise LedgerAway.

    Attributes:
        reserved: The number of orders in that state.
        read_at: When it last had every entry, in seconds since 1970. None if it never had.
        turn: Whoever has it is the only thread of this process that writes.
    """

    def __init__(self, journal: Journal, tables: LoadedNetwork, settings: LedgerSettings) -> None:
        assert tables.stock_times is not None
        self.journal, self.times = journal, tables.stock_times
        self._network, self._settings = tables.network, settings
        self.read_at: float | None = None
        self.turn = threading.RLock()
        self._lock = threading.RLock()
        self._changes = 0
        self._pruned_to = 0
        self._clear()

    def _clear(self) -> None:
        self._held = Held(self._network, self.times.days)
        self._open: dict[str, _Open] = {}
        self._due: list[tuple[float, str]] = []  # a heap of when orders expire
        self._last: Entry | None = None
        self._changes += 1
        self.reserved = 0

    def catch_up(self) -> None:
        """Reads what other processes have written."""
        self.journal.database.require_there()
        with self._lock:
            if self.read_at is None:
                self._load()
            while True:
                page = self.journal.page_from(self._last.number if self._last else 0)
                if self._last and page[:1] != [self._last]:
                    log.warning("The ledger no longer has the last entry that was read, so all of it is read again.")
                    self._load()
                    continue
                for entry in page[bool(self._last) :]:
                    self._enter(entry)
                if len(page) < PAGE:
                    break
            self.read_at = time.time()

    def _load(self) -> None:
        self.read_at = None
        self._clear()
        first, last = self.journal.ends()
        since = self.times.oldest - 60 * self._settings.inventory_lag_minutes
        for entry in (*self.journal.in_force(first, last, time.time(), since), *self.journal.page_from(last)):
            self._enter(entry)

    def held(self, free: str | None = None, at: str | None = None) -> Held:
        """What is held, but for the reservation of the order `free`, or for its part `at` one location."""
        with self._lock:
            own = self._open.get(free) if free else None
            if own is None or own.claim.state != "reserved":
                return self._held
            holds = tuple(hold for hold in own.claim.holds if at in (None, hold.location))
            return self._held.without(Use(holds, holds))

    def look_up(self, order_id: str) -> Sight:
        """Catches up, and then reads one order."""
        self.catch_up()
        changes = self._changes
        return Sight(order_id, self.journal.latest(order_id), changes)

    def is_current(self, sight: Sight) -> bool:
        """Whether none of the entries that have been read since `sight` is about its order."""
        if sight.changes == self._changes:
            return True
        before, now = sight.reservation, self.journal.latest(sight.order_id)
        return (before and before.claim) == (now and now.claim)

    def write(
        self, sight: Sight, make: Callable[[], Reservation], fits: Callable[[], bool] = lambda: True
    ) -> Reservation | None:
        """Enters and returns what `make` gives, unless the order has changed since `sight` or no longer `fits`.

        `fits` is asked only if the ledger has changed, and `make` is called at most once.
        """
        reservation = None
        with self.turn, self._lock:
            while sight.changes == self._changes or (self.is_current(sight) and fits()):
                reservation = reservation or make()
                number = self._last.number + 1 if self._last else 1
                if self.journal.append(number, reservation):
                    self._enter(Entry(number, reservation.claim))
                    return reservation
                sight = sight._replace(changes=self._changes)
                self.catch_up()
        return None

    def expiry(self, holds: tuple[Hold, ...]) -> float:
        """When a reservation that is made now expires: `hold_hours` after its last handover day, or after now."""
        return max([time.time(), *handover_ends(self._network, holds)]) + self._settings.hold_hours * _HOUR

    def tend(self) -> None:
        """Tries a database that has failed, lets abandoned holds expire, and forgets a page of old entries."""
        self.journal.database.reconnect()
        self.catch_up()
        while self._due and self._due[0][0] <= time.time():
            self._expire_first()
        self._prune()

    def _expire_first(self) -> None:
        """An expiry is an entry too, so that processes whose clocks differ agree on it."""
        with self.turn, self._lock:
            if not self._due or self._due[0][0] > time.time():
                return
            due, order_id = self._due[0]
            own = self._open.get(order_id)
            is_due = own is not None and own.claim.expires_at == due
            if own and is_due and own.claim.state == "reserved":
                self._expire(own.claim)
                return
            heapq.heappop(self._due)
            if own and is_due and not own.use.of_stock:  # Its days are over, and the inventory has dropped it.
                self._held.exchange(self._open.pop(order_id).use, Use())

    def _expire(self, claim: Claim) -> None:
        sight = self.look_up(claim.order_id)
        if (found := sight.reservation) is not None and found.claim == claim:
            if self.write(sight, lambda: found.turned("expired")):
                log.warning("The order %r has not shipped in time, so its reservation has expired.", claim.order_id)
            return
        self.catch_up()
        if (own := self._open.get(claim.order_id)) and own.claim == claim:  # Somebody has deleted its entry.
            self.read_at = None
            self.catch_up()

    def _prune(self) -> None:
        """Deletes the entries that are older than `keep_days`, of orders that hold nothing. The last entry stays."""
        oldest, last = time.time() - self._settings.keep_days * _DAY, self._last.number if self._last else 0

        def is_old(entry: Entry) -> bool:
            return entry.claim.written_at < oldest and entry.number < last

        if not any(map(is_old, self.journal.page_from(self._pruned_to, 1))):
            return
        if old := list(takewhile(is_old, self.journal.page_from(self._pruned_to))):
            self._pruned_to = old[-1].number + 1
            closed = {entry.claim.order_id for entry in old if entry.claim.order_id not in self._open}
            self.journal.delete(closed, before=self._pruned_to)

    def _enter(self, entry: Entry) -> None:
        claim, use = entry.claim, self._use_of(entry.claim)
        before = self._open.pop(claim.order_id, None)
        self._held.exchange(before.use if before else Use(), use)
        if claim.state == "reserved" or any(use):
            self._open[claim.order_id] = _Open(claim, use)
            heapq.heappush(self._due, (claim.expires_at, claim.order_id))
        self.reserved += (claim.state == "reserved") - bool(before and before.claim.state == "reserved")
        self._last = entry
        self._changes += 1

    def _use_of(self, claim: Claim) -> Use:
        """A rejected SKU counts as out of stock by holding all of it."""
        gone = tuple(
            self._unknown_at(Hold(location, "", 0, dict.fromkeys(skus, UNLIMITED)), at)
            for location, skus, at in claim.rejections
        )
        holds = claim.holds if claim.state in ("reserved", "shipped") else ()
        of_stock = [self._unknown_at(hold, claim.written_at) for hold in holds] if claim.state == "shipped" else holds
        return Use(tuple(hold for hold in (*of_stock, *gone) if hold.units), holds)

    def _unknown_at(self, hold: Hold, happened_at: float) -> Hold:
        """The units of a `hold` whose figures in the inventory are too old to know of what happened to them."""
        known_from = happened_at + 60 * self._settings.inventory_lag_minutes
        units = {sku: count for sku, count in hold.units.items() if self.times.of(sku, hold.location) <= known_from}
        return hold._replace(units=units)
