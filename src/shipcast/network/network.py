"""A retailer's network as arrays. It holds what does not change from order to order; `state.py` holds the rest."""

import re

import numpy as np
import polars as pl

from shipcast.arrays import Bools, Columns, Floats, Ints
from shipcast.calendars.timetable import Calendars
from shipcast.domain.boxes import unit_sizes
from shipcast.domain.priced_order import Carriers, Locations
from shipcast.domain.service_names import Service
from shipcast.errors import ShipcastError
from shipcast.history.parcels import lead_sku_first
from shipcast.ingest.dataset import Tables
from shipcast.ingest.locate import with_home_country
from shipcast.network.daily_limits import DailyLimits
from shipcast.network.distances import on_unit_sphere
from shipcast.network.events import Events
from shipcast.network.indexing import floats, limits, positions, postcode_numbers
from shipcast.network.inventory import Inventory
from shipcast.network.periods import Period, Periods
from shipcast.network.rates import Goods, bills_by_parcel
from shipcast.network.tariffs import index_surcharges
from shipcast.settings import Settings
from shipcast.tables import phrases
from shipcast.tables.ids import Ids
from shipcast.tables.kits import parts_by_kit
from shipcast.tables.labels import SIDES
from shipcast.tables.services import COMPANY


class Network:
    """Built from the tables that `infer.complete_network` returns, in which each service is a carrier of its own.

    Locations, carriers and products are numbered by their rows. `carriers` and `barred` have each service's last
    terms, and `editions`, `by_parcel` and `po_boxes` those of any period. `cards` are those of the fullest period.
    """

    def __init__(self, tables: Tables, settings: Settings | None = None) -> None:
        settings = settings or Settings()
        self.periods = Periods(tables, settings.packing.tare_kg)
        places, products, carriers = tables["locations"], tables["products"], self.periods.services
        self.calendars = Calendars.of({**tables, "carriers": carriers}, settings.holidays, settings.timezone)

        self.locations = Locations(places["location"].to_list(), floats(places["fixed_cost"], 0.0))
        self.location_index = {name: index for index, name in enumerate(self.locations.names)}
        self.location_ids = Ids(self.location_index)
        self.capacity = limits(places["capacity"])
        self.active = places["active"].fill_null(True).to_numpy()
        self.lat, self.lon = floats(places["lat"]), floats(places["lon"])
        self.points = on_unit_sphere(self.lat, self.lon)
        self.zip = postcode_numbers(places["zip"], places["country"])
        self.home_country = with_home_country(settings, places).country

        self.carriers = _discounts_and_fees(carriers)
        self.carrier_index = {name: index for index, name in enumerate(self.carriers.names)}
        self.services = _services(carriers, tables["rates"])
        self.editions = _discounts_and_fees(self.periods.editions)
        self.by_parcel = bills_by_parcel(self.periods.editions)
        self.po_boxes: list[bool | None] = self.periods.editions["po_boxes"].to_list()
        self.has_boxes = bool(self.by_parcel.any())
        self.cards, zones = self.periods.fullest.cards, self.periods.zone_names
        self.surcharges = index_surcharges(tables["surcharges"], carriers["carrier"], zones)
        self.events = Events.of(tables.get("events"))
        self.event_lines = self.events.lines(self.services, self.locations.names)
        self.daily_limits = DailyLimits(self.locations.names, self.periods, self.events, self.services)

        self.product_index = {sku: index for index, sku in enumerate(products["sku"])}
        self.kits = parts_by_kit(tables["kits"])
        self.skus = Ids({*self.product_index, *self.kits})
        self.never_shipped = set(products.filter(~pl.col("ships"))["sku"])
        self.ships_as_listed = set(self.product_index) - self.never_shipped - set(self.kits)
        sides = np.column_stack([floats(products[name]) for name in SIDES])
        is_alone = products["ships_separately"].fill_null(False).to_numpy()
        self.sizes: Floats = unit_sizes(floats(products["weight_kg"]), sides, settings.packing.empty_space, is_alone)
        self._barred = _barred(products["sku_type"], self.periods.editions["excluded_sku_types"])
        self.barred = np.ascontiguousarray(self._barred[:, : len(carriers)])
        self.lead_rank = positions(products["sku"], lead_sku_first(products)["sku"])  # the lowest leads its parcel
        clock = self.calendars.timezones[1][:-1]
        self.inventory = Inventory(tables["inventory"], products["sku"], places["location"], self.active, clock)

        # What a forecast may know of each location, carrier, product and zone, under the column names of `shipments`.
        self.attributes = {
            "location": _arrays(places.select("location", "location_type", origin_lat="lat", origin_lon="lon")),
            "carrier": _arrays(carriers.select("service_level", carrier=COMPANY)),
            "product": _arrays(products.select("weight_kg", *SIDES, "sku_type")),
            "zone": {"zone": np.array([*zones, None], object)},
        }

    def find_location(self, name: str) -> int | None:
        """The number of the location that `name` stands for, even in another case or spacing."""
        at = self.location_index.get(name)
        return self.location_index.get(self.location_ids.find(name)) if at is None else at

    def find_product(self, sku: str) -> int | None:
        """The number of the product that `sku` stands for, even in another case or spacing."""
        at = self.product_index.get(sku)
        return self.product_index.get(self.skus.find(sku)) if at is None else at

    def refuses_po_boxes(self, period: Period) -> Bools:
        """(K,) the services that say that they do not deliver to a PO box."""
        return np.array([self.po_boxes[edition] is False for edition in period.edition.tolist()])

    def goods(self, products: Ints, period: Period) -> Goods:
        barred = self._barred.take(products, 0)
        if barred.shape[1] > len(period.edition):
            barred = barred.take(period.edition, 1)
        return Goods(self.sizes.take(products, 0), barred)


def _services(carriers: pl.DataFrame, rates: pl.DataFrame) -> list[Service]:
    """A carrier's only service may have its level in `rates` alone."""
    levels = dict(rates.select("carrier", "service_level").drop_nulls().unique(maintain_order=True).rows())
    rows = carriers.select("carrier", COMPANY, "service_level").rows()
    return [(company, level or levels.get(name)) for name, company, level in rows]


def _arrays(frame: pl.DataFrame) -> Columns:
    return {column.name: column.to_numpy() for column in frame}


def excluded_types(cell: str | None) -> list[str]:
    """The product types in a cell of `excluded_sku_types`, in lower case."""
    return [name.strip().lower() for name in re.split(r"[,;|]", cell or "") if name.strip()]


def _barred(types: pl.Series, exclusions: pl.Series) -> Bools:
    """(products, K) a product may have several types, written as the exclusions are."""
    distinct = types.fill_null("").unique()
    excluded = [set(excluded_types(cell)) for cell in exclusions]
    table = np.array([[not each.isdisjoint(excluded_types(name)) for each in excluded] for name in distinct])
    return table[positions(types.fill_null(""), distinct)]


def _discounts_and_fees(carriers: pl.DataFrame) -> Carriers:
    rows = [
        row
        | {
            "carrier": row[COMPANY],
            "service_level": None if row["carrier"] == row[COMPANY] else row["service_level"],
            "discount_tiers": phrases.tiers(row["discount_tiers"] or ""),
        }
        for row in carriers.to_dicts()
    ]
    try:
        return Carriers.of(rows)
    except ValueError as error:
        raise ShipcastError(f"carriers: {error}. Mend consolidation_discount or discount_tiers.") from error
