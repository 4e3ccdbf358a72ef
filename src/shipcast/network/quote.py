"""Quotes an order: finds its options in the network's present state, and prices and schedules each.

Shapes are in V options, I SKUs and L locations. Days are counted from 1970.
"""

from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from shipcast.arrays import Bools, Floats, Ints, compiled
from shipcast.data.calendars import MINUTES_A_DAY, NEVER, Timetable, arrival_day, handover_day
from shipcast.data.places import haversine_km, local_minutes, may_be_mistyped, why_unplaced
from shipcast.domain.priced_order import ANY_SKU, UNLIMITED, Allocation, PricedOrder, Supply
from shipcast.domain.tariff import Tariff
from shipcast.network.network import Network
from shipcast.network.orders import ResolvedOrder, on_destination_clock
from shipcast.network.rates import Offers, find_offers
from shipcast.network.state import NetworkState, Stock
from shipcast.network.tariffs import price_offers


class UnknownName(Exception):
    """The network does not know something that the order names."""


@dataclass(frozen=True, kw_only=True)
class Quote:
    """An order's priced options, and what else describes them, as they stood when it was quoted."""

    network: Network
    order: ResolvedOrder  # as if placed at the time of the decision, from which everything counts
    priced: PricedOrder
    offers: Offers
    products: Ints  # (I,) into the network's
    handover: Ints  # (V,)
    arrival: Ints  # (V, I) as quoted
    open_capacity: Floats  # (V,) on the handover day; NaN where it is not known, or there is no limit
    on_hand: Ints  # (L, I) with the safety stock
    newest_stock: Ints | None  # (L, I) available in the newest snapshots; None if those are the ones in use
    unknown_skus: dict[str, int]  # the lines that were left out

    def draw_down(self, state: NetworkState, allocation: Allocation) -> None:
        """Takes a plan's stock, capacity and carrier volume out of `state`."""
        for option, units in zip(allocation.options.tolist(), allocation.units.tolist(), strict=True):
            held = {product: count for product, count in zip(self.products.tolist(), units, strict=True) if count}
            location, carrier = int(self.offers.location[option]), int(self.offers.carrier[option])
            state.record_parcel(location, carrier, int(self.handover[option]), held)


def as_listed(order: ResolvedOrder, network: Network) -> ResolvedOrder:
    """The order with its SKUs spelt as the products table does, and without those that never ship."""
    if all(sku in network.product_index for sku in order.lines) and network.never_shipped.isdisjoint(order.lines):
        return order
    lines: dict[str, int] = {}
    notes = list(order.notes)
    for given, units in order.lines.items():
        if (sku := network.skus.find(given)) != given:
            notes.append(f"the SKU {given!r} is read as {sku!r}, from which it differs only in case or spacing")
        if sku in network.never_shipped:
            notes.append(f"{sku} never ships, and is left out")
        else:
            lines[sku] = lines.get(sku, 0) + units
    return replace(order, lines=lines, notes=tuple(notes))


def unknown_destination(order: ResolvedOrder) -> str:
    """Says why an order has no coordinates."""
    if order.destination_zip is None:
        return "unknown destination: the order has no destination_zip and no coordinates"
    return f"unknown destination: {order.destination_zip!r} {why_unplaced(order.destination_country)}"


def quote_order(order: ResolvedOrder, state: NetworkState, skip_unknown_skus: bool = False) -> Quote:
    """Raises UnknownName. With `skip_unknown_skus`, those are left out if the order has others."""
    network = state.network
    unknown = {sku: units for sku, units in order.lines.items() if sku not in network.product_index}
    if unknown:
        if not skip_unknown_skus or len(unknown) == len(order.lines):
            raise UnknownName(f"unknown SKU {', '.join(unknown)}: no usable row in the products table")
        order = replace(order, lines={sku: units for sku, units in order.lines.items() if sku not in unknown})
    order = _at_decision_time(order, state.decided_at)
    if state.today is None:
        moment = on_destination_clock(state.decided_at or order.ordered_at, order.timezone)
        state.today = _minutes_at_locations(network, *moment) // MINUTES_A_DAY
    minutes = _minutes_at_locations(network, order.ordered_at, order.timezone)
    today = minutes // MINUTES_A_DAY
    products = np.array([network.product_index[sku] for sku in order.lines])

    notes = list(order.notes)
    newest_stock = None
    drawn = state.stock_drawn(products)
    if state.stock is None:
        snapshots = network.inventory.snapshots(today)
        on_hand, available = network.inventory.stock(products, snapshots)
        if (snapshots > today).any():
            notes.append("a location has no stock snapshot up to the decision, so its first stock snapshot is used")
        if (snapshots < network.inventory.newest).any():
            newest_stock = network.inventory.stock(products, network.inventory.newest)[1] - drawn
    else:
        on_hand = _given_stock(network, order, state.stock)
        available = on_hand * network.active[:, None]
    available = np.maximum(available - drawn, 0)
    if not order.has_destination:
        notes.append(f"{unknown_destination(order)}. Only rates without a limit on distance apply")

    distance = distances(network, order)
    goods, destination = network.goods(products), order.postcode_number
    offers = find_offers(network.cards, available, distance, network.zip, destination, goods)
    if (
        order.destination_zip
        and not order.has_destination
        and may_be_mistyped(order.destination_zip, order.destination_country)
    ):
        # Only a zone chart that covers such a postcode can vouch for it.
        offers = _only(offers, offers.zone >= 0)
        if not len(offers.zone):
            raise UnknownName(unknown_destination(order))
    handover, arrival = _schedule(network.calendars.timetable, offers, minutes)
    if not (collected := handover != NEVER).all():
        offers = _only(offers, collected)
        handover, arrival = handover[collected], arrival[collected]
    tariff = Tariff.by_unit(len(handover), goods.sizes)
    if network.has_boxes:
        tariff, price = price_offers(
            network.cards, network.surcharges, offers, handover, goods.sizes, destination, bool(order.residential)
        )
        offers = offers._replace(price=price)

    # Capacity and carriers' limits are daily, and two options of one location may be handed over on different days.
    days = np.unique(handover).tolist() or [int(today.max())]
    day_index = np.searchsorted(days, handover)
    capacity, known = map(np.concatenate, zip(*(state.capacity_left(day) for day in days), strict=True))
    carrier_limit = np.concatenate([state.carrier_limit_left(day) for day in days])
    capacity_row = day_index * len(network.capacity) + offers.location
    priced = PricedOrder(
        order_id=order.order_id,
        skus=tuple(order.lines),
        quantity=np.array(list(order.lines.values())),
        locations=network.locations,
        carriers=network.carriers,
        supply=Supply(available, capacity, carrier_limit),
        location=offers.location,
        carrier=offers.carrier,
        capacity_row=capacity_row,
        limit_row=day_index * len(network.carrier_limit) + offers.carrier,
        lead_sku=np.full(len(handover), ANY_SKU),
        ship_cost=offers.price,
        tariff=tariff,
        distance_km=distance[offers.location],
        quoted_late=np.maximum(arrival - np.datetime64(order.promised_date).astype(np.int64), 0).astype(float),
    )
    return Quote(
        network=network,
        order=replace(order, notes=tuple(notes)),
        priced=priced,
        offers=offers,
        products=products,
        handover=handover,
        arrival=arrival,
        open_capacity=np.where(known & (capacity < UNLIMITED // 2), capacity, np.nan)[capacity_row],
        on_hand=np.maximum(on_hand - drawn, 0),
        newest_stock=newest_stock,
        unknown_skus=unknown,
    )


def _only(offers: Offers, wanted: Bools) -> Offers:
    return Offers._make(each[wanted] for each in offers)


def _at_decision_time(order: ResolvedOrder, decided_at: datetime | None) -> ResolvedOrder:
    """The order as if it had been placed at the time of the decision, from which everything counts."""
    if decided_at is None:
        return order
    local, timezone = on_destination_clock(decided_at, order.timezone)
    if local < order.ordered_at:
        note = "the order was placed after the decision time, so it is decided at its own time"
        return replace(order, notes=(*order.notes, note))
    return replace(order, ordered_at=local, timezone=timezone)


def _minutes_at_locations(network: Network, moment: datetime, timezone: str | None) -> Ints:
    """(L,) a time that is given in `timezone`, on each location's clock, in minutes since 1970."""
    zones, zone = network.calendars.timezones
    times = np.full(len(zones), np.datetime64(moment, "us"))
    return local_minutes(times, np.full(len(zones), timezone, object), zones, np.arange(len(zones)))[zone[:-1]]


def _given_stock(network: Network, order: ResolvedOrder, stock: Stock) -> Ints:
    units = np.zeros((len(network.capacity), len(order.lines)), np.int64)
    for column, sku in enumerate(order.lines):
        for location, held in stock.get(sku, {}).items():
            if location not in network.location_index:
                raise UnknownName(f"unknown location {location}: not in the locations table")
            units[network.location_index[location], column] = held
    return units


def distances(network: Network, order: ResolvedOrder) -> Floats:
    """(L,) great-circle distances. A recorded one may be by road, so it is used only where there is no other."""
    distance = haversine_km(network.lat, network.lon, order.destination_lat, order.destination_lon)
    for location, km in order.recorded_km.items():
        if (at := network.location_index.get(location)) is not None and np.isnan(distance[at]):
            distance[at] = km
    return distance


@compiled
def _schedule(timetable: Timetable, offers: Offers, minutes: Ints) -> tuple[Ints, Ints]:
    """Each option's handover day, and the quoted arrival of each SKU on it."""
    handover = np.empty(len(offers.carrier), np.int64)
    arrival = np.zeros(offers.transit.shape, np.int64)
    for option, carrier in enumerate(offers.carrier):
        location = offers.location[option]
        handover[option] = handover_day(timetable, carrier, location, minutes[location])
        for sku in range(offers.transit.shape[1]):
            if handover[option] != NEVER and offers.price[option, sku] < np.inf:
                arrival[option, sku] = arrival_day(timetable, carrier, handover[option], offers.transit[option, sku])
    return handover, arrival
