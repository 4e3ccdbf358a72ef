"""Infers the network tables that a retailer lacks from its shipment history."""

from collections.abc import Callable
from datetime import date
from typing import NamedTuple

import numpy as np
import polars as pl

from shipcast.data.clean import hide_from
from shipcast.data.dataset import Tables
from shipcast.data.locate import great_circle_km
from shipcast.data.parcels import enrich
from shipcast.data.schema import NETWORK_TABLES, SHIPMENTS
from shipcast.domain.priced_order import DEFAULT_DISCOUNT, UNLIMITED
from shipcast.enums import TableName
from shipcast.errors import ShipcastError

_BANDS = 5
_HEAVIEST_KG = 1e9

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
    return any(table.name not in tables for table in NETWORK_TABLES if zoned or table.name != "zones")


def identified(shipments: pl.DataFrame) -> pl.DataFrame:
    """Names a location and a SKU where the history has none. Freight without a SKU exists only at its origin."""
    coordinates = pl.format("{}, {}", "origin_lat", "origin_lon")
    location = pl.coalesce("location", "origin_zip", coordinates, pl.lit("unknown location"))
    freight = pl.format("{} at {}", pl.format("{} kg", "weight_kg").fill_null("freight"), location)
    return shipments.with_columns(
        location=location, sku=pl.col("sku").fill_null(freight), quantity=pl.col("quantity").fill_null(1)
    )


def complete_network(
    tables: Tables, known_before: date | None = None
) -> tuple[dict[TableName, pl.DataFrame], list[Assumption]]:
    """All six network tables, and what is assumed for each one that was inferred.

    A backtest gives `known_before`, the first held-out day, so that no outcome from then on shapes the network.
    """
    missing = ", ".join(name for name in ("locations", "inventory", "products", "rates") if name not in tables)
    if missing and "shipments" not in tables:
        raise ShipcastError(f"The data has no table {missing}, and no shipments to infer from. Add one or the other.")
    history = tables["shipments"] if "shipments" in tables else SHIPMENTS.complete(pl.DataFrame({"order_id": []}))
    if any(table.name not in tables for table in NETWORK_TABLES):
        history = identified(enrich(history, tables))
        # Orders will be priced by their great-circle distance, so bands and limits are inferred from that too.
        history = history.with_columns(great_circle_km(history).fill_null(history["distance_km"]))
    complete, assumptions = dict(tables), []
    for table in NETWORK_TABLES:
        if table.name not in tables:
            evidence = history if known_before is None else _known_before(known_before, history, table.name)
            frame, assumed = _INFER[table.name](evidence, tables)
            complete[table.name] = table.complete(frame)
            if assumed:
                assumptions.append(Assumption(table.name, assumed))
        if table.name != "zones" and complete[table.name].is_empty():
            raise ShipcastError(f"The {table.name} table has no usable row. Mend its rows, or export it again.")
    return {table.name: complete[table.name] for table in NETWORK_TABLES}, assumptions


def _known_before(day: date, history: pl.DataFrame, table: TableName) -> pl.DataFrame:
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


def _latest(name: str) -> pl.Expr:
    return pl.col(name).drop_nulls().last()


def _locations(history: pl.DataFrame, tables: Tables) -> Inferred:
    places = history.group_by("location").agg(
        _latest("location_type"), zip=_latest("origin_zip"), lat=_latest("origin_lat"), lon=_latest("origin_lon")
    )
    if "inventory" in tables:
        places = places.join(tables["inventory"].select("location").unique(), "location", "full", coalesce=True)
    return places.sort(
        "location"
    ), "those of the history and the inventory are used, with no fixed cost and no limit on capacity"


def _inventory(history: pl.DataFrame, tables: Tables) -> Inferred:
    held = history.select("sku", "location").unique(maintain_order=True).with_columns(on_hand=UNLIMITED)
    return (
        held,
        "a location holds, without limit, each SKU that it ever shipped; freight with no SKU stays at its origin",
    )


def _products(history: pl.DataFrame, tables: Tables) -> Inferred:
    products = history.group_by("sku").agg(
        map(_latest, ("weight_kg", "length_cm", "width_cm", "height_cm", "sku_type"))
    )
    weight = pl.col("weight_kg").fill_null(pl.col("weight_kg").median()).fill_null(0)
    return products.sort("sku").with_columns(weight), "sizes are as last shipped, and an unknown weight is the median"


def _carriers(history: pl.DataFrame, tables: Tables) -> Inferred:
    discount = f"every carrier gives {DEFAULT_DISCOUNT:.0%} off a parcel of two units or more"
    carriers = history.group_by("carrier").agg(
        pl.len(),
        pl.col("service_level").drop_nulls().mode().min(),
        *(pl.col(name).max().alias(f"max_{name}") for name in ("weight_kg", "length_cm", "distance_km")),
    )
    if "rates" in tables:
        rated = tables["rates"].select("carrier").unique(maintain_order=True)
        return rated.join(
            carriers.select("carrier", "service_level"), "carrier", "left", maintain_order="left"
        ), discount
    if not history["origin_lat"].count():  # then a new order's distance is never known, and no limit could be kept
        carriers = carriers.drop("max_distance_km")
    carriers = carriers.sort("len", "carrier", descending=[True, False])
    return carriers, f"a carrier takes nothing heavier, longer or farther than it once did, and {discount}"


def _zones(history: pl.DataFrame, tables: Tables) -> Inferred:
    ends = {
        f"{end}_zip3": pl.col(f"{end}_zip").str.extract(r"^([0-9]{3})[0-9]{2}$") for end in ("origin", "destination")
    }
    lines = history.select("carrier", "zone", **{name: digits + "-" + digits for name, digits in ends.items()})
    lines = lines.drop_nulls().unique(["carrier", *ends], keep="last", maintain_order=True)
    zoned = "rates" in tables and tables["rates"]["zone"].count() > 0
    return lines, "rates by zone apply only between ZIP3s whose zone the history shows" if zoned else None


def _band(values: pl.Series, top: float) -> pl.Series:
    """The upper end of each value's band, of up to _BANDS that are equally full."""
    known = values.drop_nulls().to_numpy()
    inner = np.unique(np.quantile(known, np.arange(1, _BANDS) / _BANDS)) if len(known) else np.zeros(0)
    return pl.Series(np.append(inner, top)[np.searchsorted(inner, values.to_numpy())])


def _rates(history: pl.DataFrame, tables: Tables) -> Inferred:
    weight, reach = "max_weight_kg", "max_distance_km"
    quoted = history["transit_days"].count() > 0
    lines = history.select(
        "carrier",
        _band(history["weight_kg"], _HEAVIEST_KG).alias(weight),
        _band(history["distance_km"], np.inf).alias(reach),
        price="ship_cost",
        transit_days="transit_days"
        if quoted
        else (pl.col("delivered_at").dt.date() - pl.col("ordered_at").dt.date()).dt.total_days(),
    )
    bands = lines.select("carrier").unique()
    for name, top in ((weight, _HEAVIEST_KG), (reach, np.inf)):
        bands = bands.join(pl.Series(name, [*lines[name].unique(), top]).unique().to_frame(), how="cross")
    bands = bands.with_columns(price=pl.lit(None, pl.Float64), transit_days=pl.lit(None, pl.Float64))
    for keys in (["carrier", weight, reach], ["carrier", reach], [weight, reach], ["carrier"]):
        medians = lines.group_by(keys).agg(pl.col("price", "transit_days").median().name.prefix("seen "))
        bands = bands.join(medians, keys, "left").select(
            "carrier", weight, reach, *(pl.coalesce(name, f"seen {name}") for name in ("price", "transit_days"))
        )
    bands = bands.with_columns(pl.col("price", "transit_days").fill_null(strategy="mean").fill_null(0))
    rates = (
        history.select("carrier", "location").unique().join(bands, "carrier").sort("carrier", "location", reach, weight)
    )
    transit = "quoted transit" if quoted else "transit (the real one, as none was quoted)"
    medians_of = (
        f"price and {transit} are" if history["ship_cost"].count() else f"there are no prices, and {transit} is"
    )
    return rates, f"a carrier serves the locations that it shipped from; {medians_of} its median by weight and distance"


_INFER: dict[TableName, Callable[[pl.DataFrame, Tables], Inferred]] = {
    "locations": _locations,
    "inventory": _inventory,
    "products": _products,
    "carriers": _carriers,
    "rates": _rates,
    "zones": _zones,
}
