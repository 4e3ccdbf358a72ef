"""Finds an order's options, each with its card and its transit days, from the rates, zones and carriers' limits.

Shapes are in L locations, K services, I SKUs and V options.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from shipcast.arrays import Bools, Floats, Ints, compiled
from shipcast.data.reader.zone_names import members
from shipcast.data.schema import NO_PRICE
from shipcast.domain.tariff import LENGTH, VOLUME, WEIGHT, Terms, find_band
from shipcast.network.cards import ANY_ZONE, Lane, SheetBuilder, Sheets
from shipcast.network.indexing import floats, positions, starts
from shipcast.network.zone_charts import ZoneCharts, exceptions_for, find_zone, index_charts


class RateCards(NamedTuple):
    """The rates as arrays that compiled code can search. A pair is a location and a service that has rates for it."""

    pair_start: Ints  # (L + 1,) the index of each location's first pair
    pair_carrier: Ints
    pair_sheet: Ints
    sheets: Sheets
    zones: ZoneCharts
    terms: Terms  # (K,) without bands; under unit billing only the limits are set
    by_parcel: Bools  # (K,)
    max_distance: Floats  # (K,)


class Goods(NamedTuple):
    """An order's SKUs, as carriers see them."""

    sizes: Floats  # (I, 3) as in a `Tariff`
    barred: Bools  # (I, K)


class Offers(NamedTuple):
    """The V options that can carry at least one of an order's SKUs."""

    location: Ints  # (V,)
    carrier: Ints  # (V,)
    zone: Ints  # (V,) -1 if there is none
    card: Ints  # (V,)
    price: Floats  # (V, I) of one unit on its own; infinite if the option cannot ship the SKU
    transit: Floats  # (V, I) days


def each_zone(table: pl.DataFrame) -> pl.DataFrame:
    """Repeats a row of several zones for each of them, after the rows that name a single zone."""
    several = {zone: parts[1:] for zone in table["zone"].drop_nulls().unique() if len(parts := members(zone)) > 1}
    if not several:
        return table
    listed = pl.col("zone").replace_strict(several, return_dtype=pl.List(pl.String))
    return pl.concat([table, table.filter(pl.col("zone").is_in(list(several))).with_columns(listed).explode("zone")])


def index_rates(
    rates: pl.DataFrame, zones: pl.DataFrame, carriers: pl.DataFrame, locations: pl.Series, terms: Terms
) -> tuple[RateCards, list[str]]:
    """Builds the arrays, and returns them with the zone names that their zone numbers refer to."""
    rates = each_zone(rates)
    zone_names = pl.concat([rates["zone"], zones["zone"]]).drop_nulls().unique().sort()
    key = ["location_index", "carrier_index", "zone_index", "reach"]
    bands = (
        rates.with_columns(
            carrier_index=positions(rates["carrier"], carriers["carrier"]),
            location_index=positions(rates["location"], locations),
            zone_index=positions(rates["zone"], zone_names),
            reach=pl.col("max_distance_km").fill_null(np.inf),
            price=pl.col("price").replace(NO_PRICE, np.inf),
        )
        .filter((pl.col("carrier_index") >= 0) & (pl.col("location").is_null() | (pl.col("location_index") >= 0)))
        .sort(*key[:2], "reach", -pl.col("zone_index"), "max_weight_kg", maintain_order=True)
    )
    columns = ("max_weight_kg", "price", "transit_days", "step_kg", "step_price")
    values = np.column_stack([floats(bands[name], -1.0) for name in columns])
    lanes: dict[tuple[int, int], list[Lane]] = {}
    extents = bands.with_row_index("at").group_by(key, maintain_order=True).agg(pl.col("at").first(), pl.len())
    for location, carrier, zone, reach, first, count in extents.rows():
        lanes.setdefault((location, carrier), []).append(Lane(zone, reach, values[first : first + count].tobytes()))

    builder, by_parcel = SheetBuilder(), (carriers["billing"] == "parcel").fill_null(False).to_numpy(writable=True)
    sheet = np.full((len(locations), carriers.height), -1)
    for (location, carrier), own in lanes.items():  # The general lanes come first.
        general = lanes.get((-1, carrier), []) if location >= 0 else []
        sheet[location if location >= 0 else slice(None), carrier] = builder.add(own, general, by_parcel[carrier])
    pair_location, pair_carrier = np.nonzero(sheet >= 0)
    cards = RateCards(
        starts(pair_location, len(locations)),
        pair_carrier.copy(),
        sheet[pair_location, pair_carrier],
        builder.build(),
        index_charts(zones, carriers["carrier"], zone_names),
        terms,
        by_parcel,
        floats(carriers["max_distance_km"], np.inf),
    )
    return cards, zone_names.to_list()


@compiled
def find_entries(sheets: Sheets, sheet: int, zone: int, km: float) -> tuple[int, int]:
    """The range of a sheet's entries that apply. It is empty if none does, and longer than 1 only by transit times."""
    zones, reaches = sheets.entry_zone, sheets.entry_reach
    first, end = sheets.entry_start[sheet], sheets.entry_start[sheet + 1]
    while first < end and not (km <= reaches[first] and zones[first] in (zone, ANY_ZONE)):
        first += 1
    last = first
    while last < end and zones[last] == zones[first] and reaches[last] == reaches[first]:
        last += 1
    return first, last


@compiled
def unit_band(cards: RateCards, carrier: int, card: int, sizes: Floats, terms: Terms) -> int:
    """The band of one unit of `sizes` (3,), or -1 if it cannot go. `terms` (1,) is scratch space.

    A unit that is too light for the priced bands may still go in a box with others, so it gets the first of those.
    """
    sheets = cards.sheets
    terms[0] = cards.terms[carrier]
    terms[0]["first_band"], terms[0]["end_band"] = sheets.card_start[card], sheets.card_start[card + 1]
    band = find_band(terms[0], sheets.band_weight, sizes[WEIGHT], sizes[VOLUME], sizes[LENGTH])
    while band >= 0 and cards.by_parcel[carrier] and sheets.band_price[band] == np.inf:
        band += 1  # The last band of such a card has a price.
    return band


@compiled
def find_offers(
    cards: RateCards, stock: Ints, distance: Floats, origins: Ints, destination: int, goods: Goods
) -> Offers:
    """Finds each service that takes one of the SKUs from each location that has it in stock, at its list price.

    `stock` is (L, I) units and `distance` (L,) km. `origins` (L,) and `destination` are postcodes' numbers. An
    unknown distance exceeds every finite limit, and an unknown length is always accepted.
    """
    pair_start, pair_carrier, pair_sheet, sheets = cards[:4]
    skus, exceptions, terms = len(goods.sizes), exceptions_for(cards.zones, destination), cards.terms[:1].copy()
    found = [(0, 0, 0, 0) for _ in range(0)]
    for location in range(len(stock)):
        stocked = False
        for sku in range(skus):
            stocked |= stock[location, sku] > 0
        km = np.inf if np.isnan(distance[location]) else distance[location]
        for pair in range(pair_start[location], pair_start[location + 1] * stocked):
            carrier = pair_carrier[pair]
            if km <= cards.max_distance[carrier]:
                zone = find_zone(cards.zones, exceptions, carrier, origins[location], destination)
                first, end = find_entries(sheets, pair_sheet[pair], zone, km)
                for entry in range(first, end):
                    found.append((location, carrier, zone, sheets.entry_card[entry]))

    numbers = np.empty((4, len(found)), np.int64)
    price, transit = np.full((len(found), skus), np.inf), np.zeros((len(found), skus))
    # Many options share a service and a card, so each SKU's band on it is looked up once.
    known: dict[int, int] = {-1: 0}
    bands, count = np.empty((len(found), skus), np.int64), 0
    for location, carrier, zone, card in found:
        key = card * len(cards.terms) + carrier
        if key not in known:
            known[key] = len(known) - 1
            for sku in range(skus):
                barred = goods.barred[sku, carrier]
                bands[known[key], sku] = -1 if barred else unit_band(cards, carrier, card, goods.sizes[sku], terms)
        offered, row = False, known[key]
        for sku in range(skus):
            band = bands[row, sku]
            if band >= 0 and stock[location, sku] > 0 and sheets.band_price[band] < np.inf:
                price[count, sku], transit[count, sku] = sheets.band_price[band], sheets.band_transit[band]
                offered = True
        numbers[0, count], numbers[1, count], numbers[2, count], numbers[3, count] = location, carrier, zone, card
        count += offered
    return Offers(
        numbers[0, :count].copy(),
        numbers[1, :count].copy(),
        numbers[2, :count].copy(),
        numbers[3, :count].copy(),
        price[:count].copy(),
        transit[:count].copy(),
    )
