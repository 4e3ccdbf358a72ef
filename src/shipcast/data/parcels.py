"""Shipment lines become parcels: what one carrier took from one location for one order and one promise."""

import polars as pl

from shipcast.arrays import Columns
from shipcast.data.dataset import Tables
from shipcast.data.locate import with_distance
from shipcast.data.schema import SHIPMENTS, own_features

PARCEL = ("order_id", "location", "carrier", "promised_date")
_NOT_DESCRIPTIVE = ("order_id", "sku", "origin_zip", "destination_zip", "delivered_at")


def deviation() -> pl.Expr:
    """The delivery's local date minus the promised date, in days; null in flight."""
    return (pl.col("delivered_at").dt.date() - pl.col("promised_date")).dt.total_days()


def enrich(shipments: pl.DataFrame, tables: Tables) -> pl.DataFrame:
    """Fill a line's blanks from the tables of locations, products and carriers."""
    origin = {"zip": "origin_zip", "lat": "origin_lat", "lon": "origin_lon", "location_type": "location_type"}
    product = {name: name for name in ("weight_kg", "length_cm", "width_cm", "height_cm", "sku_type")}
    for table, key, names in (
        (tables.get("locations"), "location", origin),
        (tables.get("products"), "sku", product),
        (tables.get("carriers"), "carrier", {"service_level": "service_level"}),
    ):
        if table is not None:
            shipments = shipments.with_columns(
                pl.col(ours).fill_null(pl.col(key).replace_strict(table[key], table[theirs], default=None))
                for theirs, ours in names.items()
                if shipments[ours].null_count()
            )
    return with_distance(shipments)


def lead_sku_first(rows: pl.DataFrame) -> pl.DataFrame:
    """Sorts lines or products so that a parcel's lead SKU, the one that describes it to a model, comes first.

    That is the SKU with the heaviest unit. Ties go to the last id.
    """
    return rows.sort("weight_kg", "sku", descending=True, nulls_last=True, maintain_order=True)


def to_parcels(shipments: pl.DataFrame) -> pl.DataFrame:
    """One row for each parcel, in time order. It is the row of the parcel's lead SKU.

    A parcel has arrived when all its lines have. Its order time is the order's first, so that no cut in time can
    part an order.
    """
    arrived = pl.col("delivered_at").null_count().over(PARCEL) == 0
    lines = shipments.with_columns(
        pl.when(arrived).then(pl.col("delivered_at").max().over(PARCEL)), pl.col("ordered_at").min().over("order_id")
    )
    return lead_sku_first(lines).unique(PARCEL, keep="first", maintain_order=True).sort("ordered_at", *PARCEL)


def to_columns(parcels: pl.DataFrame) -> Columns:
    """The columns that a forecaster reads, as NumPy arrays."""
    numbers = parcels.with_columns(pl.col("quantity").cast(pl.Float64))
    names = [
        *(name for name in SHIPMENTS.dtypes if name not in _NOT_DESCRIPTIVE),
        *SHIPMENTS.derived,
        *own_features(parcels),
    ]
    return {name: numbers[name].to_numpy() for name in names}
