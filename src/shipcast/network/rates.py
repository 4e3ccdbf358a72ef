"""Rate cards, zone charts and carriers' limits, indexed once for a compiled look-up."""

from typing import NamedTuple

import numpy as np
import polars as pl

from shipcast.arrays import Floats, Ints, compiled
from shipcast.data.schema import NO_PRICE
from shipcast.network.indexing import floats, positions, starts


class RateCards(NamedTuple):
    """A lane is a carrier's bands that differ in weight alone. A pair is a location and a carrier with bands."""

    pair_start: Ints  # (L + 1,)
    pair_carrier: Ints
    pair_lanes: Ints  # (pairs, 5) first and end of its own lanes, of the general ones, and whether all need a zone
    lane_start: Ints  # (lanes + 1,) into the bands, which ascend in weight
    lane_zone: Ints  # -1: any
    lane_reach: Floats  # km
    band_weight: Floats
    band_price: Floats
    band_transit: Floats
    carrier_limits: Floats  # (K, 3) weight, length, distance
    carrier_chart: Ints  # (K,) -1: none
    charts: Ints  # (charts, destination ZIP3, origin ZIP3) the zone, or -1


class Offers(NamedTuple):
    """The V options that can carry at least one of I SKUs."""

    location: Ints
    carrier: Ints
    zone: Ints
    price: Floats  # (V, I) infinite without a band
    transit: Floats  # (V, I)


def index_rates(
    rates: pl.DataFrame, zones: pl.DataFrame, carriers: pl.DataFrame, locations: pl.Series
) -> tuple[RateCards, list[str]]:
    """The cards, and the names of the zones that they number."""
    zone_names = pl.concat([rates["zone"], zones["zone"]]).drop_nulls().unique().sort()
    bands = (
        rates.with_columns(
            k=positions(rates["carrier"], carriers["carrier"]),
            at=positions(rates["location"], locations),
            z=positions(rates["zone"], zone_names),
            reach=pl.col("max_distance_km").fill_null(np.inf),
        )
        .filter((pl.col("k") >= 0) & (pl.col("location").is_null() | (pl.col("at") >= 0)))
        .sort("at", "k", "reach", -pl.col("z"), "max_weight_kg")
    )
    lanes = bands.with_row_index("first").unique(["at", "k", "z", "reach"], keep="first", maintain_order=True)

    count = carriers.height
    card = (lanes["at"].to_numpy() + 1) * count + lanes["k"].to_numpy()  # the general cards come first
    edges = starts(card, (len(locations) + 1) * count)
    first, end = edges[:-1].reshape(-1, count), edges[1:].reshape(-1, count)
    location, carrier = np.nonzero((end[1:] > first[1:]) | (end[0] > first[0]))
    zoneless = np.bincount(card, lanes["z"].to_numpy() < 0, first.size).reshape(-1, count)
    own, general = (location + 1, carrier), (0, carrier)
    pair_lanes = np.column_stack(
        [first[own], end[own], first[general], end[general], zoneless[own] + zoneless[general] == 0]
    )

    limits = [floats(carriers[name], np.inf) for name in ("max_weight_kg", "max_length_cm", "max_distance_km")]
    cards = RateCards(
        starts(location, len(locations)),
        carrier.copy(),
        pair_lanes,
        np.append(lanes["first"].to_numpy().astype(np.int64), bands.height),
        lanes["z"].to_numpy(writable=True),
        floats(lanes["reach"]),
        floats(bands["max_weight_kg"]),
        floats(bands["price"].replace(NO_PRICE, np.inf)),
        floats(bands["transit_days"]),
        np.column_stack(limits),
        *_index_charts(zones, carriers["carrier"], zone_names),
    )
    return cards, zone_names.to_list()


def _index_charts(zones: pl.DataFrame, carriers: pl.Series, zone_names: pl.Series) -> tuple[Ints, Ints]:
    """Where lines of a chart overlap, the narrowest holds."""
    charted = carriers.filter(carriers.is_in(zones["carrier"].unique().to_list()))
    ends = [
        zones[name].str.slice(at, 3).cast(pl.Int64) for name in ("origin_zip3", "destination_zip3") for at in (0, 4)
    ]
    lines = np.column_stack([positions(zones["carrier"], charted), *ends, positions(zones["zone"], zone_names)])
    lines = lines[lines[:, 0] >= 0]
    area = (lines[:, 2] - lines[:, 1] + 1) * (lines[:, 4] - lines[:, 3] + 1)
    charts = np.full((len(charted), 1000, 1000), -1, np.int16)
    for chart, origin, last_origin, destination, last_destination, zone in lines[
        np.argsort(-area, kind="stable")
    ].tolist():
        charts[chart, destination : last_destination + 1, origin : last_origin + 1] = zone
    return positions(carriers, charted), charts


@compiled
def find_offers(
    cards: RateCards, stock: Ints, distance: Floats, origins: Ints, destination: int, weight: Floats, length: Floats
) -> Offers:
    """Prices each SKU from each location that has `stock` (L, I) of it. `origins` and `destination` are ZIP3s.

    The narrowest band is the location's own before the general, then the lightest, then the nearest. An unknown
    distance or weight is within no limit; an unknown length is within any.
    """
    pair_start, pair_carrier, pair_lanes, lane_start, lane_zone, lane_reach = cards[:6]
    band_weight, band_price, band_transit, limits, carrier_chart, charts = cards[6:]
    skus, most = len(weight), 0
    stocked = np.zeros(len(stock), np.bool_)
    for place in range(len(stock)):
        for sku in range(skus):
            stocked[place] |= stock[place, sku] > 0
        most += stocked[place] * (pair_start[place + 1] - pair_start[place])
    locations, carriers, zones = np.empty(most, np.int64), np.empty(most, np.int64), np.empty(most, np.int64)
    price, transit = np.empty((most, skus)), np.empty((most, skus))
    lightest = np.zeros((len(lane_zone), skus), np.int32)  # each lane's band for each SKU, plus 1, once looked up

    count = 0
    for place in range(len(stock)):
        km = np.inf if np.isnan(distance[place]) else distance[place]
        for pair in range(pair_start[place], pair_start[place + 1] if stocked[place] else 0):
            carrier, zone, offered = pair_carrier[pair], -1, False
            if carrier_chart[carrier] >= 0 and origins[place] >= 0 and destination >= 0:
                zone = charts[carrier_chart[carrier], destination, origins[place]]
            if km > limits[carrier, 2] or (zone < 0 and pair_lanes[pair, 4]):
                continue
            for sku in range(skus):
                band = -1
                if stock[place, sku] > 0 and not (weight[sku] > limits[carrier, 0] or length[sku] > limits[carrier, 1]):
                    for card in range(0, 4, 2):
                        for lane in range(pair_lanes[pair, card], pair_lanes[pair, card + 1] if band < 0 else 0):
                            if km > lane_reach[lane] or (lane_zone[lane] >= 0 and lane_zone[lane] != zone):
                                continue
                            at, end = lightest[lane, sku] - 1, lane_start[lane + 1]
                            if at < 0:
                                at = lane_start[lane]
                                while at < end and not weight[sku] <= band_weight[at]:
                                    at += 1
                                lightest[lane, sku] = at + 1
                            if at < end and (band < 0 or band_weight[at] < band_weight[band]):
                                band = at
                price[count, sku] = band_price[band] if band >= 0 else np.inf
                transit[count, sku] = band_transit[band] if band >= 0 else 0.0
                offered |= price[count, sku] < np.inf
            locations[count], carriers[count], zones[count] = place, carrier, zone
            count += offered
    return Offers(
        locations[:count].copy(),
        carriers[:count].copy(),
        zones[:count].copy(),
        price[:count].copy(),
        transit[:count].copy(),
    )
