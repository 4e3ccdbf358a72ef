"""Options as the parcels that they would be, for a forecast."""

from collections.abc import Mapping, Sequence

import numpy as np

from shipcast.arrays import Columns, Floats, Ints, compiled
from shipcast.data.schema import OWN_FEATURE
from shipcast.domain.priced_order import UNLIMITED
from shipcast.network.network import Network, Quote
from shipcast.network.rates import Offers

_INDICES = ("location", "carrier", "product", "zone")
_NUMBERS = ("quantity", "ship_cost", "transit_days", "on_hand", "open_capacity", "distance_km")
_WIDTH = len(_INDICES) + len(_NUMBERS)


def describe_options(network: Network, requests: Sequence[tuple[Quote, Ints]], features: Mapping[str, str]) -> Columns:
    """A row for each requested option of each quote. Like a parcel in history, it is its dearest SKU that counts."""
    rows = np.concatenate(
        [
            _rows(q.offers, options, q.products, q.priced.quantity, q.on_hand, q.priced.supply.capacity, q.distance_km)
            for q, options in requests
        ]
    )
    columns = {name: rows[:, len(_INDICES) + at] for at, name in enumerate(_NUMBERS)}
    for at, kind in enumerate(_INDICES):
        index = rows[:, at].astype(np.int64)
        columns |= {name: values[index] for name, values in network.traits[kind].items()}
    counts = [len(options) for _, options in requests]
    for name, dtype in (
        ("ordered_at", "datetime64[us]"),
        ("promised_date", "datetime64[D]"),
        ("destination_lat", "float64"),
        ("destination_lon", "float64"),
    ):
        columns[name] = np.array([getattr(quote.order, name) for quote, _ in requests], dtype).repeat(counts)
    for name, kind in features.items():
        values = [quote.order.features.get(name) for quote, _ in requests]
        columns[OWN_FEATURE + name] = np.array(values, object if kind == "text" else float).repeat(counts)
    return columns


@compiled
def _rows(
    offers: Offers, options: Ints, products: Ints, quantity: Ints, on_hand: Ints, capacity: Ints, distance: Floats
) -> Floats:
    rows = np.empty((len(options), _WIDTH))
    for row, option in enumerate(options):
        price, location, lead = offers.price[option], offers.location[option], -1
        for sku in range(len(products)):
            if price[sku] < np.inf and (lead < 0 or (price[sku], quantity[sku]) > (price[lead], quantity[lead])):
                lead = sku
        rows[row, 0], rows[row, 1] = location, offers.carrier[option]
        rows[row, 2], rows[row, 3] = products[lead], offers.zone[option]
        rows[row, 4], rows[row, 5], rows[row, 6] = quantity[lead], price[lead], offers.transit[option, lead]
        rows[row, 7] = on_hand[location, lead] if on_hand[location, lead] < UNLIMITED // 2 else np.nan
        rows[row, 8] = capacity[location] if capacity[location] < UNLIMITED // 2 else np.nan
        rows[row, 9] = distance[option]
    return rows
