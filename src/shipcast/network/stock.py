"""The stock that an order can draw on. Shapes are in L locations and I SKUs. Days are counted from 1970."""

from numbers import Number
from typing import NamedTuple

import numpy as np

from shipcast.arrays import Ints
from shipcast.domain.notes import Note
from shipcast.domain.priced_order import BEFORE, DAY, LOCATION, NO_INBOUND, SKU, UNLIMITED
from shipcast.errors import ShipcastError
from shipcast.network.gaps import some_of
from shipcast.network.network import Network
from shipcast.network.orders import ResolvedOrder
from shipcast.network.state import NetworkState, Stock
from shipcast.network.waiting import handover_days_of


class OrderStock(NamedTuple):
    """What the locations have of an order's SKUs, less what earlier plans have drawn."""

    on_hand: Ints  # (L, I) today, with the safety stock
    available: Ints  # (L, I) with all that is inbound
    inbound: Ints  # as in a `Supply`
    newest: Ints | None  # (L, I) available in the newest snapshots; None if those are the ones in use
    notes: list[Note]


def stock_for(order: ResolvedOrder, state: NetworkState, products: Ints, today: tuple[int, ...]) -> OrderStock:
    """`today` is the day of the decision on each of the locations' clocks."""
    network, notes, newest, inbound = state.network, list(state.notes), None, NO_INBOUND
    if state.stock is None:
        days = state.stock_days or today
        if state.held is not None:  # An older snapshot would still list the units that the ledger has let go.
            days = tuple(map(max, days, state.held.stock_days))
        snapshots = network.inventory.in_force(days)
        stock = network.inventory.stock(products, snapshots.days)
        if network.inventory.has_inbound:
            inbound = _inbound(state, products, snapshots.days, min(today), stock[0])
        if snapshots.some_are_later:
            notes.append(
                Note(
                    "stock_snapshot",
                    "a location has no stock snapshot up to the decision, so its first stock snapshot is used",
                )
            )
        if snapshots.some_are_superseded:
            newest = network.inventory.stock(products, network.inventory.newest)
            state.deduct_drawn(newest, products.tolist())
    else:
        on_hand, unknown = _given_stock(network, order, state.stock)
        if unknown:
            notes.append(
                Note(
                    "unknown_name",
                    f"the stock at {some_of(unknown)} is ignored, as the locations table does not list that name",
                )
            )
        stock = np.maximum([on_hand, on_hand * network.active[:, None]], 0)
    listed = None if state.held is None else stock[1].sum(axis=0)
    state.deduct_drawn(stock, products.tolist())
    if listed is not None:
        notes += _held_notes(order, listed.tolist(), stock[1].sum(axis=0).tolist())
    return OrderStock(stock[0], stock[1], inbound, None if newest is None else newest[1], notes)


def _held_notes(order: ResolvedOrder, listed: list[int], left: list[int]) -> list[Note]:
    """Says so if stock that is `listed` is not `left` for an order that needs it."""
    lines = zip(order.lines.items(), listed, left, strict=True)
    skus = [sku for (sku, units), before, after in lines if after < min(units, before)]
    text = f"the ledger holds stock of {some_of(skus)} for other orders, or counts it as gone since a rejection"
    return [Note("held_stock", text)] if skus else []


def _inbound(state: NetworkState, products: Ints, snapshots: Ints, today: int, on_hand: Ints) -> Ints:
    """The deliveries that cannot leave by `today`. Their units are taken out of `on_hand`, in place."""
    arrivals = state.network.inventory.arrivals(products, snapshots)
    if not len(arrivals):
        return NO_INBOUND
    arrivals[:, DAY] = handover_days_of(arrivals, state.network.calendars.timetable)
    arrivals = arrivals[arrivals[:, DAY] > today]
    np.minimum.at(on_hand, (arrivals[:, LOCATION], arrivals[:, SKU]), arrivals[:, -1])
    inbound = arrivals[:, :-1].copy()
    for row, (location, sku, day, units) in enumerate(inbound.tolist() if state.drawn_on or state.held else ()):
        if drawn := state.taken_on(products.item(sku), location):
            inbound[row, BEFORE] = max(units - sum(count for then, count in drawn.items() if then < day), 0)
    return inbound


def _given_stock(network: Network, order: ResolvedOrder, stock: Stock) -> tuple[Ints, list[str]]:
    """(L, I) the units that a caller says may ship, and the locations that it names and the network lacks."""
    units, unknown = np.zeros((len(network.capacity), len(order.lines)), np.int64), []
    for column, sku in enumerate(order.lines):
        for location, held in stock.get(sku, {}).items():
            if not isinstance(held, Number) or held != held:  # Only NaN differs from itself.
                raise ShipcastError(f"stock has {held!r} for {sku!r} at {location!r}. Give a number of units.")
            if location in network.location_index:
                units[network.location_index[location], column] = min(max(held, 0), UNLIMITED)
            else:
                unknown.append(location)
    return units, unknown
