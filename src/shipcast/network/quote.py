"""Quotes an order: finds its options in the network's present state, and prices and schedules each.

Shapes are in V options, I SKUs and L locations. Days are counted from 1970.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from typing import NamedTuple

import numpy as np

from shipcast.arrays import Bools, Floats, Ints
from shipcast.calendars.timetable import EPOCH, MINUTES_A_DAY, NEVER
from shipcast.domain.notes import Note
from shipcast.domain.priced_order import ANY_SKU, Allocation, PricedOrder, Supply
from shipcast.domain.records import changed
from shipcast.domain.service_names import is_meant
from shipcast.domain.tariff import BY_UNIT
from shipcast.geography.places import may_be_mistyped, minutes_on_clocks, why_unplaced
from shipcast.network.distances import distances_km
from shipcast.network.events import EventLines
from shipcast.network.gaps import some_of
from shipcast.network.held import Hold
from shipcast.network.network import Network
from shipcast.network.options import OptionFinder
from shipcast.network.orders import ResolvedOrder, on_destination_clock, time_between
from shipcast.network.periods import Period
from shipcast.network.rates import Offers
from shipcast.network.schedule import Disturbance
from shipcast.network.state import Draw, NetworkState
from shipcast.network.stock import stock_for
from shipcast.network.waiting import Demand


class UnknownName(Exception):
    """The network does not know something that the order names."""


class Placement(NamedTuple):
    """A plan's P parcels, in terms that hold on any quote of its order."""

    options: Ints  # (P, 4) the location, the service, the card and the handover day
    units: Ints  # (P, I)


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
    allowed: Bools | None  # for each service, whether the order's terms allow it; None if they name none
    disturbance: Disturbance
    events: EventLines  # those that are not over, and that concern the destination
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

    def charged(self, charges: Floats) -> "Quote":
        """The quote with further `charges` (V, I)."""
        before = self.priced.charges
        return changed(self, priced=changed(self.priced, charges=charges if before is None else before + charges))

    def uncharged(self) -> "Quote":
        """The quote without any charges."""
        return changed(self, priced=changed(self.priced, charges=None))

    def placement(self, allocation: Allocation) -> Placement:
        return Placement(self._identities()[allocation.options], allocation.units)

    def allocation(self, placement: Placement) -> Allocation | None:
        """A plan from another quote of this order, on this one's options. None if it lacks any of them."""
        is_same = (placement.options[:, None] == self._identities()).all(axis=2)
        if not is_same.any(axis=1).all():
            return None
        return Allocation.joined([Allocation(is_same.argmax(axis=1), placement.units)])

    def brought_forward(self, placement: Placement) -> Allocation | None:
        """A plan from another quote of this order, with each parcel on the last of this one's days up to its own."""
        identities, parts = self._identities(), []
        for (location, carrier, card, day), units in zip(placement.options, placement.units, strict=True):
            could = (identities[:, :3] == (location, carrier, card)).all(axis=1) & (self.handover <= day)
            if not could.any():
                return None
            parts.append(Allocation(np.where(could, self.handover, NEVER).argmax(axis=0, keepdims=True), units[None]))
        allocation = Allocation.joined(parts)
        return allocation if (self.priced.tariff.row[allocation.options] != BY_UNIT).any() else allocation.by_option()

    def _identities(self) -> Ints:
        return np.column_stack([self.offers.location, self.offers.carrier, self.offers.card, self.handover])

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

    def holds(self, allocation: Allocation) -> tuple[Hold, ...]:
        """The `draws` by their names."""
        locations, services = self.network.locations.names, self.network.carriers.names
        skus = dict(zip(self.products.tolist(), self.priced.skus, strict=True))
        return tuple(
            Hold(
                locations[location], services[carrier], day, {skus[product]: count for product, count in units.items()}
            )
            for location, carrier, day, units in self.draws(allocation)
        )


def as_listed(order: ResolvedOrder, network: Network) -> ResolvedOrder:
    """The order with its SKUs spelt as the tables do, its kits as their components, and nothing that never ships."""
    if network.ships_as_listed.issuperset(order.lines):
        return order
    lines: dict[str, int] = {}
    notes = list(order.notes)
    for given, units in order.lines.items():
        if (sku := network.skus.find(given)) != given:
            notes.append(
                Note(
                    "sku_respelt",
                    f"the SKU {given!r} is read as {sku!r}, from which it differs only in case or spacing",
                )
            )
        if parts := network.kits.get(sku):
            listed = ", ".join(f"{count} × {part}" for part, count in parts.items())
            notes.append(Note("kit", f"{sku} is a kit, and each ships as {listed}"))
        for part, count in (parts or {sku: 1}).items():
            if part in network.never_shipped:
                notes.append(Note("never_ships", f"{part} never ships, and is left out"))
            else:
                lines[part] = lines.get(part, 0) + units * count
    return replace(order, lines=lines, notes=tuple(notes))


def unknown_destination(order: ResolvedOrder) -> str:
    """Says why an order has no coordinates."""
    if order.destination_zip is None:
        return "unknown destination: the order has no destination_zip and no coordinates"
    return f"unknown destination: {order.destination_zip!r} {why_unplaced(order.destination_country)}"


def quote_order(
    order: ResolvedOrder, state: NetworkState, skip_unknown_skus: bool = False, max_wait_days: int = 0
) -> Quote:
    """Raises UnknownName. With `skip_unknown_skus`, those are left out if the order has others.

    An option may wait `max_wait_days` past its first handover day, for room or for stock.
    """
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
    on_hand, available, inbound, newest_stock, notes = stock_for(order, state, products, today)
    if order.terms.excluded_locations:
        available[_excluded_locations(order, network, notes)] = 0
    allowed = _allowed_services(order, network, notes) if order.terms.services else None
    needs_zone = False
    if not order.has_destination:
        notes.append(
            Note("unknown_destination", f"{unknown_destination(order)}. Only rates without a limit on distance apply")
        )
        needs_zone = bool(order.destination_zip and may_be_mistyped(order.destination_zip, order.destination_country))

    demand = Demand(np.array(list(order.lines.values())), available, inbound)
    distance = distances(network, order, available)
    finder = OptionFinder(order, state, products, demand, distance, minutes, allowed, needs_zone, max_wait_days)
    offers, edition, schedule, disturbance, tariff, room, events, periods = finder.find()
    if needs_zone and not len(edition):
        raise UnknownName(unknown_destination(order))
    if len(network.periods.all) > 1:
        notes += _lapsed_notes(periods, schedule.days.max(initial=max(today)))
    priced = PricedOrder(
        order_id=order.order_id,
        skus=tuple(order.lines),
        quantity=demand.quantity,
        locations=network.locations,
        carriers=network.editions,
        supply=Supply(available, room.capacity, room.carrier_limit, inbound),
        location=offers.location,
        carrier=edition,
        capacity_row=schedule.capacity_row,
        limit_row=schedule.limit_row,
        lead_sku=np.full(len(edition), ANY_SKU),
        ship_cost=offers.price,
        tariff=tariff,
        distance_km=distance.take(offers.location),
        quoted_late=schedule.days_late,
        handover=schedule.handover if len(inbound) else None,
        waits=_waits(schedule.handover, disturbance.first_open),
    )
    return Quote(
        network=network,
        order=replace(order, notes=(*order.notes, *notes)) if notes else order,
        has_waited=has_waited,
        priced=priced,
        offers=offers,
        products=products,
        days=schedule.days.tolist(),
        handover=schedule.handover,
        arrival=schedule.arrival,
        allowed=allowed,
        disturbance=disturbance,
        events=events,
        is_load_known=room.is_known,
        on_hand=on_hand,
        newest_stock=newest_stock,
        unknown_skus=unknown,
    )


def _waits(handover: Ints, first_open: Ints) -> Ints | None:
    return waits if len(first_open) and np.count_nonzero(waits := handover - first_open) else None


def _excluded_locations(order: ResolvedOrder, network: Network, notes: list[Note]) -> list[int]:
    """The locations that the order's terms exclude. A name that is not known adds to `notes`."""
    names = _each_name(order.terms.excluded_locations, lambda name: network.find_location(name) is not None)
    found = {name: network.find_location(name) for name in names}
    if unknown := [name for name, at in found.items() if at is None]:
        notes.append(
            Note(
                "unknown_name", f"excluded_locations names {some_of(unknown)}, which the locations table does not list"
            )
        )
    return [at for at in found.values() if at is not None]


def _allowed_services(order: ResolvedOrder, network: Network, notes: list[Note]) -> Bools:
    """(K,) the services that the order's terms allow. A name that is not known adds to `notes`."""
    names = _each_name(order.terms.services, lambda name: any(is_meant(each, name) for each in network.services))
    meant = {name: [is_meant(service, name) for service in network.services] for name in names}
    if unknown := [name for name, services in meant.items() if not any(services)]:
        text = f"`services` names {some_of(unknown)}, and the network has only {some_of(network.carriers.names)}"
        if len(unknown) == len(meant):
            raise UnknownName(text)
        notes.append(Note("unknown_name", text))
    allowed: Bools = np.any(list(meant.values()), axis=0)
    return allowed


def _each_name(names: Iterable[str], is_known: Callable[[str], bool]) -> list[str]:
    """Splits a name that is not known at its commas, as a list may be written with those."""
    parts = (part for name in names for part in ([name] if is_known(name) else name.split(",")))
    return [part.strip() for part in parts]


def _lapsed_notes(periods: Iterable[Period], last_day: int) -> list[Note]:
    """Names the services whose rows have run out by the last of the options' days."""
    lapsed = {name: table for each in periods if each.first_day <= last_day for name, table in each.lapsed.items()}
    return [
        Note("rates_ended", f"the rows of {table} for {name!r} have ended by the handover")
        for name, table in lapsed.items()
    ]


def decision_days(order: ResolvedOrder, state: NetworkState) -> tuple[int, ...]:
    """The day of an order's decision on each of the locations' clocks."""
    order, _ = _at_decision_time(order, state.decided_at)
    zones, _ = state.network.calendars.timezones
    return tuple((minutes_on_clocks(order.ordered_at, order.timezone, zones) // MINUTES_A_DAY).tolist())


def _at_decision_time(order: ResolvedOrder, decided_at: datetime | None) -> tuple[ResolvedOrder, bool]:
    """The order as if placed at the time of the decision, from which everything counts, and whether it has waited."""
    if decided_at is None:
        return order, False
    local, timezone = on_destination_clock(decided_at, order.timezone)
    waited = time_between(order.ordered_at, order.timezone, local, timezone)
    if waited <= -timedelta(seconds=1):  # Less than that means that both are "now".
        note = Note(
            "placed_after_decision", "the order was placed after the decision time, so it is decided at its own time"
        )
        return replace(order, notes=(*order.notes, note)), False
    if waited < timedelta():
        return order, False
    return replace(order, ordered_at=local, timezone=timezone), waited > timedelta()


def distances(network: Network, order: ResolvedOrder, stock: Ints) -> Floats:
    """(L,) from the locations with `stock`. A recorded distance may be by road, so it is used only if no other is."""
    distance = distances_km(network.points, stock, float(order.destination_lat), float(order.destination_lon))
    for location, km in order.recorded_km.items():
        if (at := network.location_index.get(location)) is not None and np.isnan(distance[at]):
            distance[at] = km
    return distance
