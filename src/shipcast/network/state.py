"""The state of a network when a decision is made. Every caller of the router passes one."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from copy import copy, deepcopy
from datetime import datetime
from typing import NamedTuple, Self

import numpy as np

from shipcast.arrays import Bools, Ints, compiled
from shipcast.domain.notes import Note
from shipcast.errors import ShipcastError
from shipcast.network.held import Held
from shipcast.network.network import Network
from shipcast.network.orders import ResolvedOrder

Stock = Mapping[str, Mapping[str, int]]
"""Units that may be shipped, by SKU and then location."""

_NOT_GIVEN = -1


class Draw(NamedTuple):
    """What one parcel takes from the network."""

    location: int
    carrier: int
    handover_day: int
    units: Mapping[int, int]  # by product


class Room(NamedTuple):
    """The units that can still be handed over on one day."""

    capacity: Ints  # (L,)
    is_known: Bools  # (L,) otherwise it is an upper bound: orders that this state has not seen may have used some of it
    carrier_limit: Ints  # (H,) for each holder of `DailyLimits`


class Contention(NamedTuple):
    """What the other orders of a wave may need of the room that an order sees. A day that they contend for is no sure
    one, so the order's options include the next.
    """

    units: int = 0  # that they may take of any limits
    priced: Collection[tuple[int, int]] = ()  # the day and the number of each daily limit that has a price
    is_for_stock: bool = False

    def __bool__(self) -> bool:
        return bool(self.units or self.priced or self.is_for_stock)


EVERY_DAY = Contention(2**60, is_for_stock=True)
"""Under this, an option is listed on every day for which it may wait."""


class NetworkState:
    """What is known beyond the network's tables: the time, the stock and the load, and what earlier plans have taken.

    Args:
        decided_at: When the decisions are made. By default each is made at its order's own time.
        stock: Replaces the inventory table.
        open_capacity: The units that each of some locations can still ship today, on its own clock.
        carrier_volume: The units that each of some carriers or services has been given today. They count toward
            daily limits and minimums.

    Today is the day of `decided_at`, or else of the first order.
    """

    def __init__(
        self,
        network: Network,
        *,
        decided_at: datetime | None = None,
        stock: Stock | None = None,
        open_capacity: Mapping[str, int] | None = None,
        carrier_volume: Mapping[str, int] | None = None,
    ) -> None:
        self.network = network
        self.decided_at = decided_at
        self.stock = stock and {network.skus.find(sku): held for sku, held in stock.items()}
        self._open_capacity = _by_position(open_capacity, network.location_index, "open_capacity", "locations")
        self._carrier_volume = _by_holder(carrier_volume or {}, network)
        self.today: Ints | None = None  # (L,) the day at each location when the state was first used
        self.stock_days: tuple[int, ...] | None = None  # on each clock, if all orders must see one day's snapshots
        # Stock is counted by product and location, so a unit that two snapshots list is still only one unit.
        self.drawn: dict[int, Counter[int]] = defaultdict(Counter)
        # By product and location, and then by handover day. It is kept only if the inventory has inbound units.
        self.drawn_on: dict[tuple[int, int], Counter[int]] = defaultdict(Counter)
        self.contention = Contention()
        self.held: Held | None = None  # what a ledger holds, besides what is taken out of this state
        self.notes: tuple[Note, ...] = ()  # for every order that meets this state
        self._room: dict[int, Room] = {}  # by handover day, since 1970

    def copy(self) -> Self:
        """A state that changes apart from this one."""
        twin = copy(self)
        twin.drawn, twin.drawn_on, twin._room = deepcopy((self.drawn, self.drawn_on, self._room))
        return twin

    def beside(self, held: Held, notes: Sequence[Note] = ()) -> Self:
        """The same conditions with nothing taken out, in a network of which a ledger has `held` some."""
        twin = copy(self)
        twin.held, twin.notes = held, tuple(notes)
        twin.drawn, twin.drawn_on, twin._room = defaultdict(Counter), defaultdict(Counter), {}
        return twin

    def at(self, decided_at: datetime, stock: Stock | None = None) -> Self:
        """A state that has not been used yet, with another time for its decisions, and `stock` if it has none."""
        twin = copy(self)
        twin.decided_at, twin.stock = decided_at, stock if self.stock is None else self.stock
        return twin

    def under(self, contention: Contention) -> Self:
        """A view of this state, in which orders meet `contention`. Nothing may be taken out of it."""
        view = copy(self)
        view.contention = contention
        return view

    def advance_to(self, order: ResolvedOrder) -> None:
        """Called before each order is quoted, so that a backtest's state can catch up with the history."""

    def taken(self, product: int) -> Mapping[int, int] | None:
        """The units of a product that are drawn or held, by location."""
        drawn = self.drawn.get(product)
        return drawn if self.held is None else _together(drawn, self.held.drawn.get(product))

    def taken_on(self, product: int, location: int) -> Mapping[int, int] | None:
        """The same at one location, by handover day, if the inventory has inbound units."""
        drawn = self.drawn_on.get((product, location))
        return drawn if self.held is None else _together(drawn, self.held.drawn_on.get((product, location)))

    def deduct_drawn(self, stock: Ints, products: Sequence[int]) -> None:
        """Takes the units that earlier plans have drawn out of `stock` (n, L, I), in place."""
        for column, product in enumerate(products):
            if taken := self.taken(product):
                _deduct(stock, column, np.fromiter(taken, np.int64), np.fromiter(taken.values(), np.int64))

    def room(self, day: int) -> Room:
        """What is left for one handover day. It changes in place as parcels are taken out."""
        if (room := self._room.get(day)) is None:
            is_known = (self._open_capacity != _NOT_GIVEN) & (self.today == day)
            is_today = self.today is not None and day == self.today.min()
            volume = self._carrier_volume * is_today
            usual, limits = self.network.capacity, self.network.daily_limits
            whole, carrier_limit = limits.on(day, usual)
            capacity = np.where(is_known, self._open_capacity, whole)
            if limits.changes:  # The caller may not know of an event.
                capacity = np.where(whole < usual, np.minimum(capacity, whole), capacity)
            held = None if self.held is None else self.held.days.get(day)
            if held is not None and held.any():  # The caller's own figures may count the same orders.
                capacity = np.minimum(capacity, whole - held[: len(whole)])
                volume, is_known = np.maximum(volume, held[len(whole) :]), np.ones_like(is_known)
            room = self._room[day] = Room(capacity, is_known, carrier_limit - volume)
        return room

    def rooms(self, days: Iterable[int]) -> Room:
        """A copy of the room of several days, one after another."""
        capacity, is_known, carrier_limit = zip(*map(self.room, days), strict=True)
        return Room(np.concatenate(capacity), np.concatenate(is_known), np.concatenate(carrier_limit))

    def put_back(self, draws: Iterable[Draw]) -> None:
        """Undoes `take_out`."""
        self.take_out(each._replace(units={product: -count for product, count in each.units.items()}) for each in draws)

    def take_out(self, draws: Iterable[Draw]) -> None:
        """Takes parcels out of the stock and the limits."""
        for location, carrier, day, units in draws:
            for product, count in units.items():
                self.drawn[product][location] += count
                if self.network.inventory.has_inbound:
                    self.drawn_on[product, location][day] += count
            room, count = self.room(day), sum(units.values())
            room.capacity[location] -= count
            for holder in self.network.daily_limits.holders[carrier].tolist():
                room.carrier_limit[holder] -= count


def _together(drawn: Counter[int] | None, held: Mapping[int, int] | None) -> Mapping[int, int] | None:
    if not (drawn and held):
        return drawn or held
    return {key: drawn[key] + held.get(key, 0) for key in {*drawn, *held}}


@compiled
def _deduct(stock: Ints, column: int, locations: Ints, units: Ints) -> None:
    for layer in range(len(stock)):
        for at, location in enumerate(locations):
            stock[layer, location, column] = max(stock[layer, location, column] - units[at], 0)


def _by_holder(volume: Mapping[str, int], network: Network) -> Ints:
    """(H,) the units given to each holder of a daily limit. A carrier has at least those given for its services."""
    daily, services = network.daily_limits, network.carriers.services
    units = np.zeros(len(daily.holder_names), np.int64)
    if not volume:
        return units
    by_service = _by_position(_by_service(volume, network), network.carrier_index, "carrier_volume", "carriers")
    units[: len(services)] = np.maximum(by_service, 0)
    for holder, carrier in enumerate(daily.holder_names[len(services) :], len(services)):
        its_services = np.flatnonzero(daily.holders[:, -1] == holder)
        of_services = sum(volume.get(daily.holder_names[service], 0) for service in its_services)
        units[holder] = max(volume.get(carrier, 0), of_services)
    return units


def _by_service(volume: Mapping[str, int], network: Network) -> dict[str, int]:
    """The volume of a carrier with several services counts toward each that is not given its own."""
    services = zip(network.carriers.names, network.carriers.services, strict=True)
    carrier_of = {name: carrier for name, (carrier, level) in services if level and carrier in volume}
    own = {name: units for name, units in volume.items() if name not in carrier_of.values()}
    return {name: volume[carrier] for name, carrier in carrier_of.items()} | own


def _by_position(units: Mapping[str, int] | None, index: Mapping[str, int], field: str, table: str) -> Ints:
    values = np.full(len(index), _NOT_GIVEN)
    for name, count in (units or {}).items():
        if name not in index:
            raise ShipcastError(f"{field} names {name!r}, which the {table} table does not list. Check the spelling.")
        values[index[name]] = count
    return values
