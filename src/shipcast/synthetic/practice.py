"""Today's practice, compiled for a million orders: each unit goes by the cheapest option that is quoted on time.

It is `on-time-greedy`, decided line by line. Stock is filled up again every night.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from shipcast.arrays import Floats, Ints, compiled
from shipcast.data.places import haversine_km
from shipcast.network.indexing import zip3
from shipcast.network.network import Network
from shipcast.network.rates import RateCards, find_offers

_OUTPUT = ("line", "location", "carrier", "zone", "quantity", "ship_cost", "transit_days", "on_hand", "open_capacity")
_WIDTH = len(_OUTPUT)


class _Sites(NamedTuple):
    zip3: Ints
    fixed_cost: Floats
    cutoff: Ints
    weight: Floats
    length: Floats
    sku_start: Ints
    stock_location: Ints
    distance: Floats  # (destinations, L)


class _Lines(NamedTuple):
    product: Ints
    quantity: Ints
    minute: Ints
    lead: Ints
    zip3: Ints
    opens_order: Ints
    destination: Ints  # into the sites' `distance`


def ship(network: Network, lines: pl.DataFrame) -> pl.DataFrame:
    """A row for each line and option used. Units that nothing could ship are left out."""
    stock = network.inventory
    lines = lines.with_columns(destination=pl.col("destination_zip").rank("dense").cast(pl.Int64) - 1)
    lat, lon = lines.unique("destination").sort("destination").select("destination_lat", "destination_lon").to_numpy().T
    sites = _Sites(
        network.zip3,
        network.locations.fixed_cost,
        network.transit.location_cutoff,
        network.weight,
        network.length,
        stock.sku_start,
        stock.location,
        haversine_km(network.lat, network.lon, lat[:, None], lon[:, None]),
    )
    shipped: list[pl.DataFrame] = []
    for (day,), today in lines.group_by(pl.col("ordered_at").dt.date(), maintain_order=True):
        today = today.with_columns(opens_order=pl.col("order_id").is_first_distinct().cast(pl.Int64))
        rows = _ship(
            network.cards,
            sites,
            network.transit.journeys(day),
            _as_arrays(network, today),
            stock.available.copy(),
            network.capacity.copy(),
        )
        choice = dict(zip(_OUTPUT, rows.T, strict=True))
        whole = {name: values.astype(int) for name, values in choice.items()}
        shipped.append(
            today[whole["line"]].with_columns(
                *(
                    pl.Series(kind, network.traits[kind][kind][whole[kind]].tolist(), pl.String)
                    for kind in ("location", "carrier", "zone")
                ),
                *(pl.Series(name, whole[name]) for name in ("quantity", "transit_days", "on_hand", "open_capacity")),
                ship_cost=choice["ship_cost"],
            )
        )
    return pl.concat(shipped).drop("opens_order", "destination")


def _as_arrays(network: Network, lines: pl.DataFrame) -> _Lines:
    ordered = lines["ordered_at"].dt
    return _Lines(
        np.array([network.product_index[sku] for sku in lines["sku"]]),
        lines["quantity"].to_numpy(writable=True),
        (ordered.hour().cast(pl.Int64) * 60 + ordered.minute()).to_numpy(writable=True),
        (lines["promised_date"] - ordered.date()).dt.total_days().to_numpy(writable=True),
        zip3(lines["destination_zip"]),
        lines["opens_order"].to_numpy(writable=True),
        lines["destination"].to_numpy(writable=True),
    )


@compiled
def _ship(cards: RateCards, sites: _Sites, journeys: Ints, lines: _Lines, on_hand: Ints, room: Ints) -> Floats:
    shipped, count, room_at_order = np.empty((lines.quantity.sum(), _WIDTH)), 0, room.copy()
    for line, product in enumerate(lines.product):
        if lines.opens_order[line]:
            room_at_order[:] = room
        stock, stock_row = np.zeros((len(room), 1), np.int64), np.zeros(len(room), np.int64)
        for row in range(sites.sku_start[product], sites.sku_start[product + 1]):
            place = sites.stock_location[row]
            stock[place, 0], stock_row[place] = min(on_hand[row], room[place]), row
        item = slice(product, product + 1)
        offers = find_offers(
            cards,
            stock,
            sites.distance[lines.destination[line]],
            sites.zip3,
            lines.zip3[line],
            sites.weight[item],
            sites.length[item],
        )

        wanted = lines.quantity[line]
        while wanted:
            best, least = -1, (np.inf, np.inf)
            for option, place in enumerate(offers.location):
                missed = int(lines.minute[line] >= sites.cutoff[place])
                late = journeys[offers.carrier[option], missed, int(offers.transit[option, 0])] - lines.lead[line]
                rank = (max(0.0, late), sites.fixed_cost[place] + offers.price[option, 0])
                if stock[place, 0] and rank < least:
                    best, least = option, rank
            if best < 0:
                break
            place = offers.location[best]
            units, out = min(wanted, stock[place, 0]), shipped[count]
            out[0], out[1], out[2], out[3], out[4] = line, place, offers.carrier[best], offers.zone[best], units
            out[5], out[6] = offers.price[best, 0], offers.transit[best, 0]
            out[7], out[8] = on_hand[stock_row[place]], room_at_order[place]
            stock[place, 0] -= units
            on_hand[stock_row[place]] -= units
            room[place] -= units
            wanted -= units
            count += 1
    return shipped[:count]
