"""Rate cards, zone charts and carriers' limits, indexed once for a compiled look-up."""

from typing import NamedTuple

import numpy as np
import polars as pl

from shipcast.arrays import Floats, Ints, compiled
from shipcast.network.numbering import floats, positions, starts


class RateCards(NamedTuple):
    """A lane is a carrier's bands that differ in weight alone. A pair is a location with a carrier that has bands for it."""

    pair_start: Ints  # (L + 1,)
    pair_carrier: Ints
    pair_lanes: Ints  # (pairs, 4) first and end of the location's own lanes, then of the carrier's general ones
    lane_start: Ints  # (lanes + 1,) into the bands, which ascend in weight
    lane_zone: Ints  # -1: any
    lane_reach: Floats  # km
    band_weight: Floats
    band_price: Floats
    band_transit: Floats
    carrier_limits: Floats  # (K, 3) weight, length, distance
    carrier_chart: Ints  # (K,) -1: none
    charts: Ints  # (charts, origin ZIP3, destination ZIP3) the zone, or -1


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
    pair_lanes = np.column_stack(
        [first[location + 1, carrier], end[location + 1, carrier], first[0, carrier], end[0, carrier]]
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
        floats(bands["price"]),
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
        charts[chart, origin : last_origin + 1, destination : last_destination + 1] = zone
    return positions(carriers, charted), charts


@compiled
def find_offers(
    cards: RateCards, stock: Ints, distance: Floats, origins: Ints, destination: int, weight: Floats, length: Floats
) -> Offers:
    """Prices each SKU from each location that has `stock` (L, I) of it. `origins` and `destination` are ZIP3s.

    The narrowest band is the location's own before the general, then the lightest, then the nearest. An unknown
    distance or weight is within no limit; an unknown length is within any.
    """
    skus, most = len(weight), 0
    stocked = np.zeros(len(stock), np.bool_)
    for place in range(len(stock)):
        for sku in range(skus):
            stocked[place] |= stock[place, sku] > 0
        most += stocked[place] * (cards.pair_start[place + 1] - cards.pair_start[place])
    locations, carriers, zones = np.empty(most, np.int64), np.empty(most, np.int64), np.empty(most, np.int64)
    price, transit = np.empty((most, skus)), np.empty((most, skus))

    count = 0
    for place in np.flatnonzero(stocked):
        km = np.inf if np.isnan(distance[place]) else distance[place]
        for pair in range(cards.pair_start[place], cards.pair_start[place + 1]):
            carrier, zone, offered = cards.pair_carrier[pair], -1, False
            if km > cards.carrier_limits[carrier, 2]:
                continue
            if cards.carrier_chart[carrier] >= 0 and origins[place] >= 0 and destination >= 0:
                zone = cards.charts[cards.carrier_chart[carrier], origins[place], destination]
            for sku in range(skus):
                band = -1
                too_big = (
                    weight[sku] > cards.carrier_limits[carrier, 0] or length[sku] > cards.carrier_limits[carrier, 1]
                )
                for card in (0, 2):
                    if band >= 0 or too_big or stock[place, sku] <= 0:
                        break
                    for lane in range(cards.pair_lanes[pair, card], cards.pair_lanes[pair, card + 1]):
                        if km > cards.lane_reach[lane] or cards.lane_zone[lane] not in (-1, zone):
                            continue
                        at, end = cards.lane_start[lane], cards.lane_start[lane + 1]
                        while at < end and not weight[sku] <= cards.band_weight[at]:
                            at += 1
                        if at < end and (band < 0 or cards.band_weight[at] < cards.band_weight[band]):
                            band = at
                price[count, sku] = cards.band_price[band] if band >= 0 else np.inf
                transit[count, sku] = cards.band_transit[band] if band >= 0 else 0.0
                offered |= band >= 0
            locations[count], carriers[count], zones[count] = place, carrier, zone
            count += offered
    return Offers(locations[:count], carriers[:count], zones[:count], price[:count], transit[:count])
