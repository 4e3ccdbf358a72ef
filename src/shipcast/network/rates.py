"""Finds each unit's shipping price and transit days from the rate cards, zone charts and carriers' size limits.

Prices here are per unit. Charges on a whole parcel, such as its fee and its consolidation discount, are added in
optimisation/cost.py. `index_rates` turns the tables into arrays once, and the compiled `find_offers` searches them for
each order.

Array shapes use L for locations, K for carriers, I for an order's SKUs and V for its options, where an option is a
location with a carrier. A ZIP3 is the first three digits of a ZIP code.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from shipcast.arrays import Floats, Ints, compiled
from shipcast.data.schema import NO_PRICE
from shipcast.network.indexing import floats, positions, starts


class RateCards(NamedTuple):
    """The rate cards as flat arrays that compiled code can search.

    A band is one row of the `rates` table. A lane is a group of a carrier's bands that differ only in weight. It
    belongs to one location, or is general and applies to all. A pair is a location and a carrier that has lanes for it.

    Each row of `pair_lanes` holds the start and end of the location's own lanes, the start and end of the general
    lanes, and 1 if all of these lanes need a zone.
    """

    pair_start: Ints  # (L + 1,) the index of each location's first pair
    pair_carrier: Ints  # (pairs,)
    pair_lanes: Ints  # (pairs, 5)
    lane_start: Ints  # (lanes + 1,) the index of each lane's first band; its bands are sorted by weight
    lane_zone: Ints  # (lanes,) -1 if the lane covers every zone
    lane_reach: Floats  # (lanes,) maximum distance in km
    band_weight: Floats  # (bands,) maximum weight in kg
    band_price: Floats  # (bands,) per unit; infinite if there is no service
    band_transit: Floats  # (bands,) days
    carrier_limits: Floats  # (K, 3) maximum weight in kg, length in cm and distance in km
    carrier_chart: Ints  # (K,) index into `charts`, or -1 if the carrier has no zone chart
    charts: Ints  # (charts, destination ZIP3, origin ZIP3) the zone, or -1 if there is none


class Offers(NamedTuple):
    """The V options that can carry at least one of an order's I SKUs."""

    location: Ints  # (V,)
    carrier: Ints  # (V,)
    zone: Ints  # (V,) -1 if there is none
    price: Floats  # (V, I) per unit; infinite if the option cannot ship the SKU
    transit: Floats  # (V, I) days


def index_rates(
    rates: pl.DataFrame, zones: pl.DataFrame, carriers: pl.DataFrame, locations: pl.Series
) -> tuple[RateCards, list[str]]:
    """Builds the rate cards' arrays, and returns them with the zone names that their zone numbers refer to."""
    zone_names = pl.concat([rates["zone"], zones["zone"]]).drop_nulls().unique().sort()
    bands = (
        rates.with_columns(
            carrier_index=positions(rates["carrier"], carriers["carrier"]),
            location_index=positions(rates["location"], locations),
            zone_index=positions(rates["zone"], zone_names),
            reach=pl.col("max_distance_km").fill_null(np.inf),
        )
        .filter((pl.col("carrier_index") >= 0) & (pl.col("location").is_null() | (pl.col("location_index") >= 0)))
        .sort("location_index", "carrier_index", "reach", -pl.col("zone_index"), "max_weight_kg")
    )
    lane_key = ["location_index", "carrier_index", "zone_index", "reach"]
    lanes = bands.with_row_index("first_band").unique(lane_key, keep="first", maintain_order=True)

    # A card is one carrier's lanes for one location. Cards form an (L + 1, K) grid, with the general cards in row 0.
    carrier_count = carriers.height
    card_of_lane = (lanes["location_index"].to_numpy() + 1) * carrier_count + lanes["carrier_index"].to_numpy()
    card_start = starts(card_of_lane, (len(locations) + 1) * carrier_count)
    first, end = card_start[:-1].reshape(-1, carrier_count), card_start[1:].reshape(-1, carrier_count)
    location, carrier = np.nonzero((end[1:] > first[1:]) | (end[0] > first[0]))
    covers_any_zone = lanes["zone_index"].to_numpy() < 0
    any_zone_lanes = np.bincount(card_of_lane, covers_any_zone, first.size).reshape(-1, carrier_count)
    own = (location + 1, carrier)
    general = (0, carrier)
    needs_zone = any_zone_lanes[own] + any_zone_lanes[general] == 0
    pair_lanes = np.column_stack([first[own], end[own], first[general], end[general], needs_zone])

    limits = [floats(carriers[name], np.inf) for name in ("max_weight_kg", "max_length_cm", "max_distance_km")]
    cards = RateCards(
        starts(location, len(locations)),
        carrier.copy(),
        pair_lanes,
        np.append(lanes["first_band"].to_numpy().astype(np.int64), bands.height),
        lanes["zone_index"].to_numpy(writable=True),
        floats(lanes["reach"]),
        floats(bands["max_weight_kg"]),
        floats(bands["price"].replace(NO_PRICE, np.inf)),
        floats(bands["transit_days"]),
        np.column_stack(limits),
        *_index_charts(zones, carriers["carrier"], zone_names),
    )
    return cards, zone_names.to_list()


def _index_charts(zones: pl.DataFrame, carriers: pl.Series, zone_names: pl.Series) -> tuple[Ints, Ints]:
    """Builds `carrier_chart` and `charts`. Where lines of a chart overlap, the one with the fewest ZIP3 pairs wins."""
    charted = carriers.filter(carriers.is_in(zones["carrier"].unique().to_list()))
    range_ends = [
        zones[name].str.slice(offset, 3).cast(pl.Int64)
        for name in ("origin_zip3", "destination_zip3")
        for offset in (0, 4)
    ]
    lines = np.column_stack([positions(zones["carrier"], charted), *range_ends, positions(zones["zone"], zone_names)])
    lines = lines[lines[:, 0] >= 0]
    area = (lines[:, 2] - lines[:, 1] + 1) * (lines[:, 4] - lines[:, 3] + 1)
    charts = np.full((len(charted), 1000, 1000), -1, np.int16)
    widest_first = lines[np.argsort(-area, kind="stable")]
    for chart, origin, last_origin, destination, last_destination, zone in widest_first.tolist():
        charts[chart, destination : last_destination + 1, origin : last_origin + 1] = zone
    return positions(carriers, charted), charts


@compiled
def find_offers(
    cards: RateCards, stock: Ints, distance: Floats, origins: Ints, destination: int, weight: Floats, length: Floats
) -> Offers:
    """Prices one unit of each SKU with each carrier, from each location that has the SKU in stock.

    `stock` is (L, I) units, `distance` is (L,) km, `weight` is (I,) kg and `length` is (I,) cm. `origins` (L,) and
    `destination` are ZIP3s, or -1 if unknown.

    Of the bands that cover a unit, the location's own take precedence over the general ones. Then the lowest weight
    limit wins, and then the lowest distance limit. An unknown distance exceeds every finite limit, an unknown weight
    fits no band, and an unknown length is always accepted.
    """
    pair_start, pair_carrier, pair_lanes, lane_start, lane_zone, lane_reach = cards[:6]
    band_weight, band_price, band_transit, limits, carrier_chart, charts = cards[6:]
    skus = len(weight)
    max_offers = 0
    stocked = np.zeros(len(stock), np.bool_)
    for location in range(len(stock)):
        for sku in range(skus):
            stocked[location] |= stock[location, sku] > 0
        if stocked[location]:
            max_offers += pair_start[location + 1] - pair_start[location]
    locations = np.empty(max_offers, np.int64)
    carriers = np.empty(max_offers, np.int64)
    zones = np.empty(max_offers, np.int64)
    price, transit = np.empty((max_offers, skus)), np.empty((max_offers, skus))
    # The lightest band of each lane that fits each SKU. It is stored plus 1, so that 0 means not yet looked up.
    band_cache = np.zeros((len(lane_zone), skus), np.int32)

    count = 0
    for location in range(len(stock)):
        if not stocked[location]:
            continue
        km = np.inf if np.isnan(distance[location]) else distance[location]
        for pair in range(pair_start[location], pair_start[location + 1]):
            carrier = pair_carrier[pair]
            zone = -1
            if carrier_chart[carrier] >= 0 and origins[location] >= 0 and destination >= 0:
                zone = charts[carrier_chart[carrier], destination, origins[location]]
            if km > limits[carrier, 2] or (zone < 0 and pair_lanes[pair, 4]):
                continue
            offered = False
            for sku in range(skus):
                band = -1
                too_large = weight[sku] > limits[carrier, 0] or length[sku] > limits[carrier, 1]
                if stock[location, sku] > 0 and not too_large:
                    for column in range(0, 4, 2):  # the location's own lanes, then the general ones
                        if band >= 0:
                            break
                        for lane in range(pair_lanes[pair, column], pair_lanes[pair, column + 1]):
                            if km > lane_reach[lane] or (lane_zone[lane] >= 0 and lane_zone[lane] != zone):
                                continue
                            candidate = band_cache[lane, sku] - 1
                            end = lane_start[lane + 1]
                            if candidate < 0:
                                candidate = lane_start[lane]
                                while candidate < end and not weight[sku] <= band_weight[candidate]:
                                    candidate += 1
                                band_cache[lane, sku] = candidate + 1
                            if candidate < end and (band < 0 or band_weight[candidate] < band_weight[band]):
                                band = candidate
                price[count, sku] = band_price[band] if band >= 0 else np.inf
                transit[count, sku] = band_transit[band] if band >= 0 else 0.0
                offered |= price[count, sku] < np.inf
            if offered:
                locations[count], carriers[count], zones[count] = location, carrier, zone
                count += 1
    return Offers(
        locations[:count].copy(),
        carriers[:count].copy(),
        zones[:count].copy(),
        price[:count].copy(),
        transit[:count].copy(),
    )
