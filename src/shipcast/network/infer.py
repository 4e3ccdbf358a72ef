"""Infers the network tables that a retailer lacks from its shipment history."""

from collections.abc import Callable, Mapping
from datetime import date
from typing import NamedTuple

import polars as pl

from shipcast.domain.priced_order import DEFAULT_DISCOUNT, UNLIMITED
from shipcast.enums import Billing, TableName
from shipcast.errors import ShipcastError
from shipcast.geography.postcodes import area_of
from shipcast.history.parcels import PARCEL, enrich
from shipcast.ingest.clean import hide_from
from shipcast.ingest.dataset import Tables
from shipcast.ingest.locate import great_circle_km
from shipcast.network.infer_rates import infer_rates
from shipcast.settings import Settings
from shipcast.tables.labels import LABEL, SIDES, as_boxes
from shipcast.tables.packed import Frame, Packed
from shipcast.tables.schema import FROM_GRID, NETWORK_TABLES, SHIPMENTS
from shipcast.tables.services import COMPANY, SERVICE, by_service, services_of, with_room_for_limits, with_shared_limits
from shipcast.tables.with_history import history_of, without_history

_BY_SERVICE = ("carriers", "rates", "zones", "surcharges")
_EMPTY = {table.name: pl.DataFrame(schema=table.dtypes) for table in NETWORK_TABLES if table.is_optional}
_IN_BILLS = ("rate_discount", "min_charge", "fuel_surcharge")
_TERMS = f"and gives {DEFAULT_DISCOUNT:.0%} off two units or more, unless it bills by the parcel"

Inferred = tuple[pl.DataFrame, str | None]
"""A table, and what it assumes."""


class Assumption(NamedTuple):
    """What stands in for a missing table."""

    table: TableName
    text: str

    def __str__(self) -> str:
        return f"No {self.table} table: {self.text}."


def needs_history(tables: Tables) -> bool:
    """Whether a missing table must be inferred from the history."""
    zoned = "rates" in tables and tables["rates"]["zone"].count() > 0
    return any(name not in tables for name in _INFER if zoned or name != "zones")


def identified(shipments: Frame) -> Frame:
    """Names a location and a SKU where the history has none. Freight without a SKU exists only at its origin."""
    coordinates = pl.format("{}, {}", "origin_lat", "origin_lon")
    location = pl.coalesce("location", "origin_zip", coordinates, pl.lit("unknown location"))
    freight = pl.format("{} at {}", pl.format("{} kg", "weight_kg").fill_null("freight"), location)
    stand_ins = {"sku": freight, "location": location, "quantity": pl.lit(1)}
    return shipments.with_columns(
        pl.col(name).fill_null(stand_in) for name, stand_in in stand_ins.items() if shipments[name].null_count()
    )


def complete_network(
    tables: Tables, settings: Settings | None = None, known_before: date | None = None
) -> tuple[dict[TableName, pl.DataFrame], list[Assumption]]:
    """All the network's tables, and what is assumed for each one that was inferred.

    Each service becomes a carrier of its own, and its `billing` is filled in. A backtest gives `known_before`, the
    first held-out day, so that no outcome from then on shapes the network.
    """
    missing = ", ".join(name for name in ("locations", "inventory", "products", "rates") if name not in tables)
    if missing and "shipments" not in tables:
        raise ShipcastError(f"The data has no table {missing}, and no shipments to infer from. Add one or the other.")
    history = history_of(tables) if "shipments" in tables else Packed({}, 0).with_blanks(SHIPMENTS.dtypes)
    services = services_of(tables)
    if any(name not in tables for name in _INFER):
        history = identified(enrich(history, tables))
        # Orders will be priced by their great-circle distance, so bands and limits are inferred from that too.
        history = history.with_columns(
            great_circle_km(history).fill_null(history["distance_km"]),
            pl.col("carrier").alias(COMPANY),
            carrier=SERVICE,
        )
    tables = without_history(tables)
    if "carriers" in tables:
        tables["carriers"] = with_shared_limits(tables["carriers"], services)
    given: dict[TableName, pl.DataFrame] = {
        name: by_service(table, services, adds_up=name == "surcharges") if name in _BY_SERVICE else table
        for name, table in {**_EMPTY, **tables}.items()
    }
    complete, assumptions = dict(given), []
    for table in NETWORK_TABLES:
        if table.name not in given:
            evidence = history if known_before is None else _known_before(known_before, history, table.name)
            frame, assumed = _INFER[table.name](evidence, complete if table.name == "rates" else given)
            complete[table.name] = table.complete(frame)
            if assumed:
                assumptions.append(Assumption(table.name, assumed))
        if table.name == "carriers":
            default = (settings and settings.billing) or (
                "parcel" if "rates" not in given and LABEL in history.columns else None
            )
            complete["carriers"] = with_room_for_limits(complete["carriers"], _limited_by_events(tables))
            complete["carriers"] = _with_billing(complete["carriers"], given.get("rates"), default)
        if table.name != "zones" and not table.is_optional and complete[table.name].is_empty():
            raise ShipcastError(f"The {table.name} table has no usable row. Mend its rows, or export it again.")
    if "rates" not in given:  # Billed costs include all these already.
        complete["carriers"] = complete["carriers"].with_columns(pl.lit(None, pl.Float64).alias(n) for n in _IN_BILLS)
        complete["surcharges"] = complete["surcharges"].clear()
    return {table.name: complete[table.name] for table in NETWORK_TABLES}, assumptions


def _limited_by_events(tables: Tables) -> list[str]:
    """The carriers to which an event gives a daily limit as a whole."""
    events = tables.get("events", _EMPTY["events"])
    return events.filter(pl.col("service_level").is_null(), effect="capacity")["carrier"].drop_nulls().to_list()


def _with_billing(carriers: pl.DataFrame, rates: pl.DataFrame | None, default: Billing | None) -> pl.DataFrame:
    """A flat-rate box is billed by the parcel, as is a published grid without a discount. All else is by the unit."""
    in_grid = [] if rates is None else rates.filter(FROM_GRID)["carrier"].unique().to_list()
    has_discount = pl.any_horizontal(pl.col("consolidation_discount", "discount_tiers").is_not_null())
    has_boxes = pl.col("box_cm").is_not_null() | (pl.col("carrier").is_in(in_grid) & ~has_discount)
    guess = pl.when(has_boxes).then(pl.lit("parcel")).otherwise(pl.lit("unit"))
    return carriers.with_columns(billing=pl.coalesce("billing", pl.lit(default, pl.String), guess))


def _known_before(day: date, history: Packed, table: TableName) -> Packed:
    """The lines from which `table` may be inferred, for orders from `day` on.

    Where a location is and what a product weighs are known when it is ordered. So is the stock of a new SKU, at the
    location of its first shipment.
    """
    if table in ("locations", "products"):
        return history
    if table == "inventory":
        first_order = pl.col("ordered_at") == pl.col("ordered_at").min().over("sku")
        return history.filter((pl.col("ordered_at").dt.date() < day) | first_order)
    return hide_from(history, day)


def _latest(history: Packed, key: str, columns: Mapping[str, str]) -> pl.DataFrame:
    """For each `key`, the last value that is not blank in each of `columns`, which are given by their new names."""
    found = history.select(key).unique()
    for name, column in columns.items():
        last = history.select(key, column).drop_nulls(column).group_by(key).agg(pl.last(column).alias(name))
        found = found.join(last, key, "left")
    return found


def _locations(history: Packed, tables: Tables) -> Inferred:
    origin = {name: f"origin_{name}" for name in ("zip", "country", "lat", "lon")}
    places = _latest(history, "location", {"location_type": "location_type", **origin})
    if "inventory" in tables:
        places = places.join(tables["inventory"].select("location").unique(), "location", "full", coalesce=True)
    return places.sort(
        "location"
    ), "those of the history and the inventory are used, with no fixed cost and no limit on capacity"


def _inventory(history: Packed, tables: Tables) -> Inferred:
    held = history.select("sku", "location").unique(maintain_order=True).with_columns(on_hand=UNLIMITED)
    return (
        held,
        "a location holds, without limit, each SKU that it ever shipped; freight with no SKU stays at its origin",
    )


def _products(history: Packed, tables: Tables) -> Inferred:
    products = _latest(history, "sku", {name: name for name in ("weight_kg", *SIDES, "sku_type")})
    weight = pl.col("weight_kg").fill_null(pl.col("weight_kg").median()).fill_null(0)
    return products.sort("sku").with_columns(weight), "sizes are as last shipped, and an unknown weight is the median"


def _carriers(history: Packed, tables: Tables) -> Inferred:
    if LABEL in history.columns:
        history = as_boxes(history, PARCEL)
    lines = history.select(
        "carrier", COMPANY, "service_level", "weight_kg", "distance_km", side=pl.max_horizontal(SIDES)
    )
    carriers = lines.group_by("carrier", COMPANY).agg(
        pl.len(),
        pl.col("service_level").drop_nulls().mode().min(),
        max_weight_kg=pl.col("weight_kg").max(),
        max_length_cm=pl.col("side").max(),
        max_distance_km=pl.col("distance_km").max(),
    )
    if "rates" in tables:
        rated = tables["rates"].select("carrier", COMPANY, "service_level").unique("carrier", maintain_order=True)
        shipped = pl.col("carrier").replace_strict(carriers["carrier"], carriers["service_level"], default=None)
        return rated.with_columns(pl.col("service_level").fill_null(shipped)), f"a carrier has no limits, {_TERMS}"
    if not history["origin_lat"].count():  # then a new order's distance is never known, and no limit could be kept
        carriers = carriers.drop("max_distance_km")
    carriers = carriers.sort("len", "carrier", descending=[True, False])
    return carriers, f"a carrier takes nothing heavier, longer or farther than it once did, {_TERMS}"


def _zones(history: Packed, tables: Tables) -> Inferred:
    zoned_lines = history.filter(*(pl.col(name).is_not_null() for name in ("zone", "origin_zip", "destination_zip")))
    lanes = zoned_lines.only(
        "carrier", "zone", "origin_zip", "origin_country", "destination_zip", "destination_country"
    )
    lines, ends = lanes.unpack(), []
    for end in ("origin", "destination"):
        places = lines.select(f"{end}_zip", f"{end}_country").unique()
        areas = pl.Series(f"{end}_zip3", [area_of(*place) for place in places.rows()], pl.String)
        lines = lines.join(places.hstack([areas]), places.columns, nulls_equal=True, maintain_order="left")
        ends += [f"{end}_zip3", f"{end}_country"]
    lines = lines.select("carrier", "zone", *ends).drop_nulls(ends[::2])
    lines = lines.unique(["carrier", *ends], keep="last", maintain_order=True)
    zoned = "rates" in tables and tables["rates"]["zone"].count() > 0
    return (
        lines,
        "rates by zone apply only between the first three characters of postcodes whose zone the history shows"
        if zoned
        else None,
    )


_INFER: dict[TableName, Callable[[Packed, Tables], Inferred]] = {
    "locations": _locations,
    "inventory": _inventory,
    "products": _products,
    "carriers": _carriers,
    "rates": infer_rates,
    "zones": _zones,
}
