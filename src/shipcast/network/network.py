"""A retailer's network as arrays, and the options that it offers an order."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import TypeGuard

import numpy as np
import polars as pl

from shipcast.arrays import Columns, Floats, Ints
from shipcast.data.calendars import Calendars
from shipcast.data.dataset import Tables
from shipcast.data.places import haversine_km
from shipcast.data.reader import phrases
from shipcast.domain.priced_order import Carriers, Locations, PricedOrder, Supply, discount_tiers
from shipcast.errors import ShipcastError
from shipcast.network.indexing import floats, limits, zip3
from shipcast.network.inventory import Inventory
from shipcast.network.orders import ResolvedOrder
from shipcast.network.rates import Offers, find_offers, index_rates
from shipcast.network.state import Ledger
from shipcast.network.transit import Transit
from shipcast.optimisation.problem import Allocation

Stock = Mapping[str, Mapping[str, int]]
"""Units that may be shipped, by SKU and then location."""


class Unroutable(Exception):
    """The network does not know something that the order names."""


@dataclass(frozen=True)
class Quote:
    """An order, its priced options, and what else describes them."""

    order: ResolvedOrder
    priced: PricedOrder
    offers: Offers
    distance_km: Floats  # (V,)
    products: Ints  # (I,)
    stock_rows: Ints  # (L, I) into the inventory
    on_hand: Ints  # (L, I) with the safety stock
    unknown: Mapping[str, int]  # lines that were left out
    notes: tuple[str, ...]


class Network:
    """Built from all six network tables; `infer.complete_network` supplies those that a retailer lacks."""

    def __init__(self, tables: Tables, holidays: Sequence[date | str] = ()) -> None:
        places, products, carriers = tables["locations"], tables["products"], tables["carriers"]
        self.locations = Locations(places["location"].to_list(), floats(places["fixed_cost"], 0.0))
        self.carriers = _carrier_discounts(carriers)
        self.capacity, self.carrier_limit = limits(places["capacity"]), limits(carriers["daily_limit"])
        self.active = places["active"].fill_null(True).to_numpy()
        self.lat, self.lon, self.zip3 = floats(places["lat"]), floats(places["lon"]), zip3(places["zip"])
        self.weight, self.length = floats(products["weight_kg"]), floats(products["length_cm"])
        self.inventory = Inventory(tables["inventory"], products["sku"], places["location"], self.active)
        self.cards, zones = index_rates(tables["rates"], tables["zones"], carriers, places["location"])
        longest = self.cards.band_transit.max(initial=0)
        self.transit = Transit(Calendars.of(tables, holidays), self.carriers.names, self.locations.names, longest)
        self.product_index = {sku: index for index, sku in enumerate(products["sku"])}
        self.location_index = {name: index for index, name in enumerate(self.locations.names)}

        # What a forecast may know of each location, carrier, product and zone, under the names of `shipments`.
        self.traits = {
            "location": _arrays(places.select("location", "location_type", origin_lat="lat", origin_lon="lon")),
            "carrier": _arrays(carriers.select("carrier", "service_level")),
            "product": _arrays(products.select("weight_kg", "length_cm", "width_cm", "height_cm", "sku_type")),
            "zone": {"zone": np.array([*zones, None], object)},
        }

    def new_ledger(self) -> Ledger:
        return Ledger(len(self.inventory.location), len(self.capacity), len(self.carrier_limit))

    def quote(
        self, order: ResolvedOrder, ledger: Ledger | None = None, stock: Stock | None = None, known_only: bool = False
    ) -> Quote:
        """The order's options with what `ledger` has left. Raises Unroutable.

        `stock` replaces the inventory. With `known_only`, unknown SKUs are left out if the order has others.
        """
        if unknown := {sku: units for sku, units in order.lines.items() if sku not in self.product_index}:
            if not known_only or len(unknown) == len(order.lines):
                raise Unroutable(f"unknown SKU {', '.join(unknown)}: no usable row in the products table")
            order = replace(order, lines={sku: units for sku, units in order.lines.items() if sku not in unknown})
        if order.destination_zip and math.isnan(order.destination_lat + order.destination_lon):
            raise Unroutable(f"unknown destination: {order.destination_zip!r} is no US ZIP code; give coordinates")
        day = order.ordered_at.date()
        products = np.array([self.product_index[sku] for sku in order.lines])
        stock_rows, on_hand, available = (
            self._stock(products, day, ledger) if stock is None else self._given(order, stock)
        )
        supply = Supply(available, self.capacity, self.carrier_limit)
        if ledger is not None:
            supply = Supply(available, self.capacity - ledger.loaded[day], self.carrier_limit - ledger.carried[day])

        distance = self._distances(order)
        destination = int(order.destination_zip[:3]) if _is_zip(order.destination_zip) else -1
        offers = find_offers(
            self.cards, available, distance, self.zip3, destination, self.weight[products], self.length[products]
        )
        priced = PricedOrder(
            order.order_id,
            tuple(order.lines),
            np.array(list(order.lines.values())),
            self.locations,
            self.carriers,
            supply,
            offers.location,
            offers.carrier,
            offers.price,
            distance_km=distance[offers.location],
            quoted_late=self.transit.days_late(offers, order.ordered_at, order.promised_date),
        )
        notes = order.notes
        if stock is None and self.inventory.is_ahead(day):
            notes += ("the order is older than a location's first stock snapshot, which stands in",)
        if not order.has_destination:
            notes += ("unknown destination, so only rates without a limit on distance apply",)
        return Quote(order, priced, offers, distance[offers.location], products, stock_rows, on_hand, unknown, notes)

    def take(self, quote: Quote, allocation: Allocation, ledger: Ledger) -> None:
        """Draw a plan's stock, capacity and carrier limits down in `ledger`."""
        day = quote.order.ordered_at.date()
        for option, units in zip(allocation.options, allocation.units, strict=True):
            location = quote.offers.location[option]
            ledger.drawn[quote.stock_rows[location, units > 0]] += units[units > 0]
            ledger.loaded[day][location] += units.sum()
            ledger.carried[day][quote.offers.carrier[option]] += units.sum()

    def _stock(self, products: Ints, day: date, ledger: Ledger | None) -> tuple[Ints, Ints, Ints]:
        stock_rows, on_hand, available = np.zeros((3, len(self.capacity), len(products)), np.int64)
        for column, product in enumerate(products):
            rows = self.inventory.rows(product, day)
            places, drawn = self.inventory.location[rows], 0 if ledger is None else ledger.drawn[rows]
            stock_rows[places, column] = rows
            on_hand[places, column] = self.inventory.on_hand[rows] - drawn
            available[places, column] = self.inventory.available[rows] - drawn
        return stock_rows, on_hand, available

    def _given(self, order: ResolvedOrder, stock: Stock) -> tuple[Ints, Ints, Ints]:
        units = np.zeros((len(self.capacity), len(order.lines)), np.int64)
        for column, sku in enumerate(order.lines):
            for location, held in stock.get(sku, {}).items():
                if location not in self.location_index:
                    raise Unroutable(f"unknown location {location}: not in the locations table")
                units[self.location_index[location], column] = held
        return np.zeros_like(units), units, units * self.active[:, None]

    def _distances(self, order: ResolvedOrder) -> Floats:
        distance = haversine_km(self.lat, self.lon, order.destination_lat, order.destination_lon)
        for location, km in order.known_km.items():
            if location in self.location_index:
                distance[self.location_index[location]] = km
        return distance


def _is_zip(code: str | None) -> TypeGuard[str]:
    return code is not None and len(code) == 5 and code.isdecimal()


def _arrays(frame: pl.DataFrame) -> Columns:
    return {column.name: column.to_numpy() for column in frame}


def _carrier_discounts(carriers: pl.DataFrame) -> Carriers:
    tiers = []
    for name, from_two, phrase in carriers.select("carrier", "consolidation_discount", "discount_tiers").rows():
        try:
            tiers.append(discount_tiers(from_two, phrases.tiers(phrase or "") or {}))
        except ValueError as error:
            raise ShipcastError(f"carriers: {name}: {error}. Mend consolidation_discount or discount_tiers.") from error
    return Carriers.with_tiers(carriers["carrier"].to_list(), tiers, floats(carriers["parcel_fee"], 0.0))
