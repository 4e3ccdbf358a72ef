"""Quotes an order: finds its options in the network's present state, and prices and schedules each.

Shapes are in V options, I SKUs and L locations. Days are counted from 1970.
"""

from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from numbers import Number

import numpy as np

from shipcast.arrays import Bools, Floats, Ints
from shipcast.calendars.timetable import EPOCH, MINUTES_A_DAY, NEVER
from shipcast.domain.priced_order import ANY_SKU, UNLIMITED, Allocation, PricedOrder, Supply
from shipcast.domain.records import changed
from shipcast.domain.tariff import Tariff
from shipcast.errors import ShipcastError
from shipcast.geography.places import may_be_mistyped, minutes_on_clocks, why_unplaced
from shipcast.network.distances import distances_km
from shipcast.network.gaps import some_of
from shipcast.network.network import Network
from shipcast.network.orders import ResolvedOrder, on_destination_clock, time_between
from shipcast.network.rates import Offers, find_offers
from shipcast.network.schedule import schedule_offers
from shipcast.network.state import Draw, NetworkState, Stock
from shipcast.network.tariffs import price_offers


class UnknownName(Exception):
    """The network does not know something that the order names."""


@dataclass(frozen=True, kw_only=True)
class Quote:
    """An order's priced options, and what else describes them, as they stood when it was quoted."""

    network: Network
    order: ResolvedOrder  # as if placed at the time of the decision, from which everything counts
    has_waited: bool  # whether it was really placed earlier
    priced: PricedOrder
    offers: Offers
    products: Ints  # (I,) into the network's
    days: list[int]  # the distinct handover days, in the order of the supply's rows
    handover: Ints  # (V,)
    arrival: Ints  # (V, I) as quoted
    is_load_known: Bools  # for each row of the supply's capacity
    on_hand: Ints  # (L, I) with the safety stock
    newest_stock: Ints | None  # (L, I) available in the newest snapshots; None if those are the ones in use
    unknown_skus: dict[str, int]  # the lines that were left out

    def promised_for(self, day: date) -> "Quote":
        """The quote that the order would have got with another promised date."""
        late = np.maximum(self.arrival - (day.toordinal() - EPOCH), 0.0)
        return changed(
            self, order=changed(self.order, promised_date=day), priced=changed(self.priced, quoted_late=late)
        )

    def uncharged(self) -> "Quote":
        """The quote without what looking ahead charges for later orders."""
        return changed(self, priced=changed(self.priced, charges=None))

    def same_as(self, allocation: Allocation, other: "Quote") -> Allocation:
        """An allocation on the `other` quote of this order, moved to this one, which must have its options."""
        ours, theirs = self.offers, other.offers
        options = [
            np.flatnonzero(
                (ours.location == theirs.location[option])
                & (ours.carrier == theirs.carrier[option])
                & (ours.card == theirs.card[option])
            )[0]
            for option in allocation.options
        ]
        return Allocation(np.array(options), allocation.units)

    def draws(self, allocation: Allocation) -> list[Draw]:
        """What each of a plan's parcels takes from the network."""
        return [
            Draw(
                self.offers.location.item(option),
                self.offers.carrier.item(option),
                self.handover.item(option),
                {product: count for product, count in zip(self.products.tolist(), units, strict=True) if count},
            )
            for option, units in zip(allocation.options.tolist(), allocation.units.tolist(), strict=True)
        ]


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
    order, has_waited = _at_decision_time(order, state.decided_at)
    zones, clock = network.calendars.timezones
    if state.today is None:
        moment = on_destination_clock(state.decided_at or order.ordered_at, order.timezone)
        state.today = (minutes_on_clocks(*moment, zones) // MINUTES_A_DAY)[clock[:-1]]
    minutes = minutes_on_clocks(order.ordered_at, order.timezone, zones)
    today = tuple(minute // MINUTES_A_DAY for minute in minutes.tolist())
    products = np.array([network.product_index[sku] for sku in order.lines])
    on_hand, available, newest_stock, notes = _stock(order, state, products, today)
    if not order.has_destination:
        notes.append(f"{unknown_destination(order)}. Only rates without a limit on distance apply")

    distance = distances(network, order, available)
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
    calendar = (network.calendars.timetable, clock, minutes, order.promised_date.toordinal() - EPOCH)
    schedule = schedule_offers(offers, *calendar, network.daily_limits.holders)
    if NEVER in (days := schedule.days.tolist()):
        offers = _only(offers, schedule.handover != NEVER)
        schedule = schedule_offers(offers, *calendar, network.daily_limits.holders)
        days = schedule.days.tolist()
    if network.has_boxes:
        tariff, price = price_offers(
            network.cards,
            network.surcharges,
            offers,
            schedule.handover,
            goods.sizes,
            destination,
            bool(order.residential),
        )
        offers = offers._replace(price=price)
    else:
        tariff = Tariff.by_unit(len(offers.zone), goods.sizes)

    capacity, is_known, carrier_limit = map(np.concatenate, zip(*map(state.room, days or today[:1]), strict=True))
    priced = PricedOrder(
        order_id=order.order_id,
        skus=tuple(order.lines),
        quantity=np.array(list(order.lines.values())),
        locations=network.locations,
        carriers=network.carriers,
        supply=Supply(available, capacity, carrier_limit),
        location=offers.location,
        carrier=offers.carrier,
        capacity_row=schedule.capacity_row,
        limit_row=schedule.limit_row,
        lead_sku=np.full(len(offers.zone), ANY_SKU),
        ship_cost=offers.price,
        tariff=tariff,
        distance_km=distance.take(offers.location),
        quoted_late=schedule.days_late,
    )
    return Quote(
        network=network,
        order=replace(order, notes=(*order.notes, *notes)) if notes else order,
        has_waited=has_waited,
        priced=priced,
        offers=offers,
        products=products,
        days=days,
        handover=schedule.handover,
        arrival=schedule.arrival,
        is_load_known=is_known,
        on_hand=on_hand,
        newest_stock=newest_stock,
        unknown_skus=unknown,
    )


def _stock(
    order: ResolvedOrder, state: NetworkState, products: Ints, today: tuple[int, ...]
) -> tuple[Ints, Ints, Ints | None, list[str]]:
    """The units on hand, those available, and those available in any newer snapshots. Also notes on them."""
    network, notes, newest = state.network, [], None
    if state.stock is None:
        snapshots = network.inventory.in_force(state.stock_days or today)
        stock = network.inventory.stock(products, snapshots.days)
        if snapshots.some_are_later:
            notes.append("a location has no stock snapshot up to the decision, so its first stock snapshot is used")
        if snapshots.some_are_superseded:
            newest = network.inventory.stock(products, network.inventory.newest)
            state.deduct_drawn(newest, products.tolist())
    else:
        on_hand, unknown = _given_stock(network, order, state.stock)
        if unknown:
            notes.append(f"the stock at {some_of(unknown)} is ignored, as the locations table does not list that name")
        stock = np.maximum([on_hand, on_hand * network.active[:, None]], 0)
    state.deduct_drawn(stock, products.tolist())
    return stock[0], stock[1], None if newest is None else newest[1], notes


def decision_days(order: ResolvedOrder, state: NetworkState) -> tuple[int, ...]:
    """The day of an order's decision on each of the locations' clocks."""
    order, _ = _at_decision_time(order, state.decided_at)
    zones, _ = state.network.calendars.timezones
    return tuple((minutes_on_clocks(order.ordered_at, order.timezone, zones) // MINUTES_A_DAY).tolist())


def _only(offers: Offers, wanted: Bools) -> Offers:
    return Offers._make(each[wanted] for each in offers)


def _at_decision_time(order: ResolvedOrder, decided_at: datetime | None) -> tuple[ResolvedOrder, bool]:
    """The order as if placed at the time of the decision, from which everything counts, and whether it has waited."""
    if decided_at is None:
        return order, False
    local, timezone = on_destination_clock(decided_at, order.timezone)
    waited = time_between(order.ordered_at, order.timezone, local, timezone)
    if waited <= -timedelta(seconds=1):  # Less than that means that both are "now".
        note = "the order was placed after the decision time, so it is decided at its own time"
        return replace(order, notes=(*order.notes, note)), False
    if waited < timedelta():
        return order, False
    return replace(order, ordered_at=local, timezone=timezone), waited > timedelta()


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


def distances(network: Network, order: ResolvedOrder, stock: Ints) -> Floats:
    """(L,) from the locations with `stock`. A recorded distance may be by road, so it is used only if no other is."""
    distance = distances_km(network.points, stock, float(order.destination_lat), float(order.destination_lon))
    for location, km in order.recorded_km.items():
        if (at := network.location_index.get(location)) is not None and np.isnan(distance[at]):
            distance[at] = km
    return distance
