"""The files on which commands are timed: new orders of a synthetic retailer, placed after its history ends."""

import math
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.common import plain_copy, retailer
from shipcast.synthetic import demand, geography
from shipcast.synthetic.scales import DAYS, FIRST_DAY, SIZES

MULTI_ITEM_ORDERS, PROMISED_ORDERS, WAVE_ORDERS, FEW_ORDERS = 2_560, 1_000, 5_000, 30
DRAWN_ORDERS = 7_000
"""Over two fifths of all orders have several units, so this many hold MULTI_ITEM_ORDERS."""
MAX_DAYS = 7
"""Routing in turn refills no stock, so a small retailer gets fewer orders in place of more days."""


@dataclass(frozen=True)
class Workload:
    """A retailer's tables and files of orders. `wave_data` has the share of a day's capacity that `wave` needs."""

    data: Path
    multi_item: Path
    all_kinds: Path
    few: Path
    to_promise: Path
    wave: Path
    wave_data: Path


def write_workload(scale, folder):
    """Writes the files into `folder`. They are the same on every call."""
    data = plain_copy(retailer(scale), folder / "data")
    orders_a_day = round(SIZES[scale].lines / demand.LINES_AN_ORDER / DAYS)
    count = min(DRAWN_ORDERS, MAX_DAYS * orders_a_day)
    lines = draw_orders(scale, count, math.ceil(count / orders_a_day))
    multi_item = lines.filter(pl.col("quantity").sum().over("order_id") > 1)
    wave_orders = min(WAVE_ORDERS, orders_a_day)
    tables = {
        "multi_item": first_orders(multi_item, MULTI_ITEM_ORDERS),
        "all_kinds": first_orders(lines, MULTI_ITEM_ORDERS),
        "few": first_orders(multi_item, FEW_ORDERS),
        "to_promise": first_orders(lines, PROMISED_ORDERS),
        "wave": draw_orders(scale, wave_orders, 1),
    }
    files = {name: folder / f"{name}.parquet" for name in tables}
    for name, table in tables.items():
        table.write_parquet(files[name])
    wave_data = plain_copy(data, folder / "wave_data")
    scale_capacity(wave_data, wave_orders / orders_a_day)
    return Workload(data, wave_data=wave_data, **files)


def read_table(data, name):
    """A table of a synthetic retailer. The cells of a CSV file stay text, so that postcodes keep their zeros."""
    (file,) = data.glob(f"{name}.*")
    return pl.read_parquet(file) if file.suffix == ".parquet" else pl.read_csv(file, infer_schema=False)


def draw_orders(scale, count, days):
    size, skus = SIZES[scale], read_table(retailer(scale), "products")["sku"]
    first_day, rng = FIRST_DAY + timedelta(days=DAYS), np.random.default_rng(0)
    lines = demand.orders(size, skus, geography.market(size), count, first_day, np.ones(days), rng)
    return lines if size.billing == "parcel" else lines.drop("residential")


def first_orders(lines, count):
    chosen = lines["order_id"].unique(maintain_order=True).head(count)
    return lines.filter(pl.col("order_id").is_in(chosen.implode()))


def scale_capacity(data, share):
    locations = read_table(data, "locations")
    capacity = (pl.col("capacity").cast(pl.Float64) * share).ceil().cast(pl.Int64)
    next(data.glob("locations.*")).unlink()
    locations.with_columns(capacity).write_csv(data / "locations.csv")
