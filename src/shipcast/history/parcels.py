"""Shipment lines become parcels: what one service took from one location for one order and one promise."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from shipcast.arrays import Columns
from shipcast.ingest.dataset import Tables
from shipcast.ingest.locate import with_distance
from shipcast.tables.dated import latest
from shipcast.tables.labels import LABEL
from shipcast.tables.packed import Frame, Packed
from shipcast.tables.schema import DESTINATION_TIMEZONE, SCANS, SHIPMENTS, TERM_COLUMNS, own_features
from shipcast.tables.services import SERVICE, service_names, services_of
from shipcast.tables.with_history import WithHistory

PARCEL = ("order_id", "location", "carrier", "service_level", "promised_date")
_LONG_COLUMN = 10_000
_FEW_TEXTS = 100_000
"""Up to so many distinct texts, looking each up is quicker than sorting them all."""
_NOT_DESCRIPTIVE = (
    "order_id",
    "sku",
    "origin_zip",
    "shipped_at",
    "delivered_at",
    "residential",
    "po_box",
    "currency",
    "tracking_number",
    "origin_country",
    "shipping_method",
    *(column.name for column in TERM_COLUMNS),
)


def deviation() -> pl.Expr:
    """The delivery's local date minus the promised date, in days; null in flight."""
    return (pl.col("delivered_at").dt.date() - pl.col("promised_date")).dt.total_days()


def enrich(shipments: Frame, tables: Tables) -> Frame:
    """Fill a line's blanks from the tables of locations, products and carriers, and name its SERVICE."""
    several = services_of(WithHistory(tables, shipments))["carrier"].unique().to_list()
    carriers = tables.get("carriers")
    if carriers is not None:
        carriers = latest(carriers.filter(~pl.col("carrier").is_in(several)), ["carrier"])
    if LABEL in shipments.columns:
        shipments = _with_unit_weights(shipments, tables)
    origin = {name: f"origin_{name}" for name in ("zip", "country", "lat", "lon")} | {"location_type": "location_type"}
    product = {name: name for name in ("weight_kg", "length_cm", "width_cm", "height_cm", "sku_type")}
    for table, key, names in (
        (tables.get("locations"), "location", origin),
        (tables.get("products"), "sku", product),
        (carriers, "carrier", {"service_level": "service_level"}),
    ):
        if table is not None:
            shipments = shipments.with_columns(
                pl.col(ours).fill_null(pl.col(key).replace_strict(table[key], table[theirs], default=None))
                for theirs, ours in names.items()
                if shipments[ours].null_count() and theirs in table.columns  # An older oracle's tables lack some.
            )
    return with_distance(shipments).with_columns(service_names(several))


def _with_unit_weights(shipments: Frame, tables: Tables) -> Frame:
    """An equal share of a label's weight is the last resort, after `products` and the labels with that SKU alone."""
    is_alone = pl.col("sku").n_unique().over(LABEL) == 1
    alone = (
        shipments.filter(is_alone)
        .select("sku", "weight_kg")
        .drop_nulls("sku")
        .group_by("sku")
        .agg(pl.col("weight_kg").median())
    )
    known = [table for table in (tables.get("products"), alone) if table is not None]
    weights = (pl.col("sku").replace_strict(table["sku"], table["weight_kg"], default=None) for table in known)
    return shipments.with_columns(weight_kg=pl.coalesce(*weights, "weight_kg"))


def lead_sku_first(rows: pl.DataFrame) -> pl.DataFrame:
    """Sorts lines or products so that a parcel's lead SKU, the one that describes it to a model, comes first.

    That is the SKU with the heaviest unit. Ties go to the last id.
    """
    return rows.sort("weight_kg", "sku", descending=True, nulls_last=True, maintain_order=True)


def group_numbers(lines: pl.DataFrame | Packed, key: Sequence[str]) -> pl.Series:
    """A number for each line, which is equal where `key` is, and sorts as that does with blanks first.

    Grouping and sorting by it takes a fraction of the memory that several columns of text do.
    """
    numbers, bound = pl.zeros(lines.height, pl.UInt64, eager=True), 1
    for name in key:
        ranks = _ranks(lines[name])
        count = ranks.to_frame().select(pl.first().max().fill_null(0)).item() + 1
        if bound * count >= 2**64:
            numbers, bound = numbers.rank("dense").cast(pl.UInt64), lines.height + 1
        numbers, bound = numbers * count + ranks, bound * count
    return numbers


def _ranks(values: pl.Series) -> pl.Series:
    """The place of each value among the distinct ones, from 1. A blank has 0."""
    if values.dtype != pl.String or values.to_frame().select(pl.first().approx_n_unique()).item() > _FEW_TEXTS:
        return values.rank("dense").fill_null(0)
    in_order = pl.Enum(values.unique().drop_nulls().sort())
    return (values.cast(in_order).to_physical().cast(pl.UInt32) + 1).fill_null(0)


def to_parcels(shipments: Frame) -> Frame:
    """One row for each parcel, in time order. It is the row of the parcel's lead SKU.

    A parcel has left, and has arrived, when all its lines have. Its order time is the order's first, so that no cut in
    time can part an order.
    """
    if SERVICE not in shipments.columns:
        shipments = shipments.with_columns(pl.col("carrier").alias(SERVICE))
    if "shipped_at" not in shipments.columns:
        shipments = shipments.with_columns(shipped_at=pl.lit(None, SHIPMENTS.dtypes["shipped_at"]))
    lines = shipments.select(*SCANS, pl.col("ordered_at").min().over("order_id"), "weight_kg")
    lines = lines.with_columns(parcel=group_numbers(shipments, PARCEL), sku=_ranks(shipments["sku"]))
    scans = (pl.when(scan.null_count() == 0).then(scan.max()) for scan in map(pl.col, SCANS))
    leads = (
        lead_sku_first(lines.with_row_index("at"))
        .group_by("parcel")
        .agg(pl.col("at", "ordered_at").first(), *scans)
        .sort("ordered_at", "parcel")
    )
    return shipments.gather(leads["at"]).with_columns(leads.select("ordered_at", *SCANS).get_columns())


def to_columns(parcels: pl.DataFrame | Packed) -> Columns:
    """The columns that a forecaster reads, as NumPy arrays."""
    numbers = parcels.with_columns(pl.col("quantity").cast(pl.Float64))
    names = [
        *(name for name in SHIPMENTS.dtypes if name not in _NOT_DESCRIPTIVE),
        DESTINATION_TIMEZONE,
        *own_features(parcels),
    ]
    return {name: _as_array(numbers[name]) for name in names}


def _as_array(values: pl.Series) -> NDArray[Any]:
    """Equal texts of a long column become one object, which saves memory and makes looking them up much quicker."""
    if values.dtype != pl.String or len(values) < _LONG_COLUMN:
        return values.to_numpy()
    texts = values.drop_nulls().unique()
    numbers = values.cast(pl.Enum(texts)).to_physical().cast(pl.Int64).fill_null(len(texts))
    shared: NDArray[Any] = np.array([*texts.to_list(), None], object)[numbers.to_numpy()]
    return shared
