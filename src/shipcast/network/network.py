"""A retailer's network as arrays. It holds what does not change from order to order; `state.py` holds the rest."""

from collections.abc import Sequence
from datetime import date

import numpy as np
import polars as pl

from shipcast.arrays import Columns
from shipcast.data.calendars import Calendars
from shipcast.data.dataset import Tables
from shipcast.data.parcels import lead_sku_first
from shipcast.data.reader import phrases
from shipcast.domain.priced_order import Carriers, Locations, discount_tiers
from shipcast.errors import ShipcastError
from shipcast.network.indexing import floats, limits, positions, zip3
from shipcast.network.inventory import Inventory
from shipcast.network.rates import index_rates


class Network:
    """Built from all six network tables. `infer.complete_network` supplies those that a retailer lacks.

    Locations, carriers and products are numbered by their rows. `holidays` and `timezone` are the settings.
    """

    def __init__(self, tables: Tables, holidays: Sequence[date | str] = (), timezone: str | None = None) -> None:
        places, products, carriers = tables["locations"], tables["products"], tables["carriers"]
        self.calendars = Calendars.of(tables, holidays, timezone)

        self.locations = Locations(places["location"].to_list(), floats(places["fixed_cost"], 0.0))
        self.location_index = {name: index for index, name in enumerate(self.locations.names)}
        self.capacity = limits(places["capacity"])
        self.active = places["active"].fill_null(True).to_numpy()
        self.lat, self.lon = floats(places["lat"]), floats(places["lon"])
        self.zip3 = zip3(places["zip"])

        self.carriers = _discounts_and_fees(carriers)
        self.carrier_index = {name: index for index, name in enumerate(self.carriers.names)}
        self.carrier_limit = limits(carriers["daily_limit"])
        self.cards, zones = index_rates(tables["rates"], tables["zones"], carriers, places["location"])

        self.product_index = {sku: index for index, sku in enumerate(products["sku"])}
        self.weight, self.length = floats(products["weight_kg"]), floats(products["length_cm"])
        self.lead_rank = positions(products["sku"], lead_sku_first(products)["sku"])  # the lowest leads its parcel
        self.inventory = Inventory(tables["inventory"], products["sku"], places["location"], self.active)

        # What a forecast may know of each location, carrier, product and zone, under the column names of `shipments`.
        self.attributes = {
            "location": _arrays(places.select("location", "location_type", origin_lat="lat", origin_lon="lon")),
            "carrier": _arrays(carriers.select("carrier", "service_level")),
            "product": _arrays(products.select("weight_kg", "length_cm", "width_cm", "height_cm", "sku_type")),
            "zone": {"zone": np.array([*zones, None], object)},
        }


def _arrays(frame: pl.DataFrame) -> Columns:
    return {column.name: column.to_numpy() for column in frame}


def _discounts_and_fees(carriers: pl.DataFrame) -> Carriers:
    tiers = []
    for name, from_two, phrase in carriers.select("carrier", "consolidation_discount", "discount_tiers").rows():
        try:
            tiers.append(discount_tiers(from_two, phrases.tiers(phrase or "") or {}))
        except ValueError as error:
            raise ShipcastError(f"carriers: {name}: {error}. Mend consolidation_discount or discount_tiers.") from error
    return Carriers.with_tiers(carriers["carrier"].to_list(), tiers, floats(carriers["parcel_fee"], 0.0))
