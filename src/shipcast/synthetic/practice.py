"""Makes the synthetic history by today's practice: each unit goes by the cheapest option that is quoted on time.

This is `on-time-greedy`, decided line by line and compiled for a million orders. Stock is filled up again every night.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from shipcast.arrays import Bools, Floats, Ints, compiled
from shipcast.calendars.timetable import Timetable, arrival_day, handover_day
from shipcast.countries import US
from shipcast.geography.places import haversine_km, local_minutes
from shipcast.network.indexing import postcode_numbers
from shipcast.network.network import Network
from shipcast.network.rates import Goods, RateCards, find_offers
from shipcast.network.tariffs import Surcharges, price_offers
from shipcast.tables.schema import DESTINATION_TIMEZONE

_OUTPUT = ("line", "location", "carrier", "zone", "quantity", "ship_cost", "transit_days", "on_hand", "open_capacity")
_WIDTH = len(_OUTPUT)
_MARGIN_DAYS = 7
"""A handover is within this many days of its order."""


class _Sites(NamedTuple):
    """The network's L locations and its products, for compiled code."""

    cards: RateCards
    surcharges: Surcharges
    has_boxes: bool
    timetable: Timetable
    zip: Ints
    fixed_cost: Floats
    timezone: Ints  # (L,) a column of the lines' `minutes`
    sizes: Floats
    barred: Bools
    sku_start: Ints
    stock_location: Ints
    distance: Floats  # (destinations, L)
    first_day: int  # of the table of open capacity


class _Lines(NamedTuple):
    product: Ints
    quantity: Ints
    minutes: Ints  # (lines, time zones) the order's time on each clock
    promised: Ints
    zip: Ints
    residential: Bools
    opens_order: Ints
    destination: Ints  # into the sites' `distance`


def ship(network: Network, lines: pl.DataFrame) -> pl.DataFrame:
    """A row for each line and each option that it uses. Units that nothing could ship are left out."""
    stock = network.inventory
    lines = lines.with_columns(destination=pl.col("destination_zip").rank("dense").cast(pl.Int64) - 1)
    lat, lon = lines.unique("destination").sort("destination").select("destination_lat", "destination_lon").to_numpy().T
    days = lines["ordered_at"].cast(pl.Date).cast(pl.Int64).to_numpy()
    sites = _Sites(
        cards=network.cards,
        timetable=network.calendars.timetable,
        surcharges=network.surcharges,
        has_boxes=network.has_boxes,
        zip=network.zip,
        fixed_cost=network.locations.fixed_cost,
        timezone=network.calendars.timezones[1],
        sizes=network.sizes,
        barred=network.barred,
        sku_start=stock.sku_start,
        stock_location=stock.location,
        distance=haversine_km(network.lat, network.lon, lat[:, None], lon[:, None]),
        first_day=int(days.min()) - _MARGIN_DAYS,
    )
    open_capacity = np.tile(network.capacity, (days.max() + _MARGIN_DAYS - sites.first_day, 1))
    shipped: list[pl.DataFrame] = []
    for _, today in lines.group_by(pl.col("ordered_at").dt.date(), maintain_order=True):
        rows = _ship(sites, _as_arrays(network, today), stock.available.copy(), open_capacity)
        choice = dict(zip(_OUTPUT, rows.T, strict=True))
        whole = {name: values.astype(int) for name, values in choice.items()}
        shipped.append(
            today[whole["line"]].with_columns(
                *(
                    pl.Series(kind, network.attributes[kind][kind][whole[kind]].tolist(), pl.String)
                    for kind in ("location", "carrier", "zone")
                ),
                *(pl.Series(name, whole[name]) for name in ("quantity", "transit_days", "on_hand", "open_capacity")),
                ship_cost=choice["ship_cost"],
            )
        )
    return pl.concat(shipped).drop("destination")


def _as_arrays(network: Network, lines: pl.DataFrame) -> _Lines:
    zones = network.calendars.timezones[0]
    times, given_in = lines["ordered_at"].to_numpy(), lines[DESTINATION_TIMEZONE].to_numpy()
    return _Lines(
        np.array([network.product_index[sku] for sku in lines["sku"]]),
        lines["quantity"].to_numpy(writable=True),
        np.column_stack([local_minutes(times, given_in, zones, np.full(len(times), at)) for at in range(len(zones))]),
        lines["promised_date"].cast(pl.Int64).to_numpy(writable=True),
        postcode_numbers(lines["destination_zip"], pl.repeat(US, lines.height, eager=True)),
        lines["residential"].fill_null(False).to_numpy(writable=True),
        lines["order_id"].is_first_distinct().cast(pl.Int64).to_numpy(writable=True),
        lines["destination"].to_numpy(writable=True),
    )


@compiled
def _ship(sites: _Sites, lines: _Lines, on_hand: Ints, open_capacity: Ints) -> Floats:
    """Rows in the columns _OUTPUT. `on_hand`, by inventory row, and `open_capacity` (days, L) are drawn down."""
    shipped = np.empty((lines.quantity.sum(), _WIDTH))
    count, locations = 0, len(sites.zip)
    taken_by_order = np.zeros(locations, np.int64)
    for line, product in enumerate(lines.product):
        if lines.opens_order[line]:
            taken_by_order[:] = 0
        stock, stock_row = np.zeros((locations, 1), np.int64), np.zeros(locations, np.int64)
        for row in range(sites.sku_start[product], sites.sku_start[product + 1]):
            stock[sites.stock_location[row], 0] = on_hand[row]
            stock_row[sites.stock_location[row]] = row
        item = slice(product, product + 1)
        distance = sites.distance[lines.destination[line]]
        goods, destination = Goods(sites.sizes[item], sites.barred[item]), lines.zip[line]
        offers = find_offers(sites.cards, stock, distance, sites.zip, destination, goods)
        price = offers.price
        if sites.has_boxes:  # No synthetic surcharge has dates.
            days, residential = np.zeros(len(price), np.int64), lines.residential[line]
            _, price = price_offers(sites.cards, sites.surcharges, offers, days, goods.sizes, destination, residential)
        wanted = lines.quantity[line]
        while wanted:
            best, best_day, best_rank = -1, 0, (np.inf, np.inf)
            for option, place in enumerate(offers.location):
                carrier = offers.carrier[option]
                handover = handover_day(sites.timetable, carrier, place, lines.minutes[line, sites.timezone[place]])
                late = arrival_day(sites.timetable, carrier, handover, offers.transit[option, 0]) - lines.promised[line]
                rank = (max(0.0, late), sites.fixed_cost[place] + price[option, 0])
                if stock[place, 0] and open_capacity[handover - sites.first_day, place] and rank < best_rank:
                    best, best_day, best_rank = option, handover - sites.first_day, rank
            if best < 0:
                break
            place = offers.location[best]
            units = min(wanted, stock[place, 0], open_capacity[best_day, place])
            out = shipped[count]
            out[0], out[1], out[2], out[3], out[4] = line, place, offers.carrier[best], offers.zone[best], units
            out[5], out[6] = price[best, 0], offers.transit[best, 0]
            out[7], out[8] = on_hand[stock_row[place]], open_capacity[best_day, place] + taken_by_order[place]
            stock[place, 0] -= units
            on_hand[stock_row[place]] -= units
            open_capacity[best_day, place] -= units
            taken_by_order[place] += units
            wanted -= units
            count += 1
    return shipped[:count]
