"""Infers rate cards from the costs and transit times in the shipment history."""

import numpy as np
import polars as pl

from shipcast.history.parcels import PARCEL
from shipcast.ingest.dataset import Tables
from shipcast.tables.labels import as_boxes
from shipcast.tables.packed import Packed
from shipcast.tables.schema import HEAVIEST_KG

BANDS = 5
BOX_BANDS = 12

_WEIGHT, _REACH = "max_weight_kg", "max_distance_km"
_PRICED = ("carrier", "weight_kg", "distance_km", "transit_days", "ship_cost")


def infer_rates(history: Packed, tables: Tables) -> tuple[pl.DataFrame, str]:
    """Returns the rates and what they assume. `tables` have the carriers, each with its billing."""
    quoted = history["transit_days"].count() > 0
    if not quoted:
        taken = pl.col("delivered_at").dt.date() - pl.col("ordered_at").dt.date()
        history = history.with_columns(transit_days=taken.dt.total_days().cast(pl.Float64))
    by_parcel = pl.col("carrier").is_in(tables["carriers"].filter(billing="parcel")["carrier"].implode())
    boxes = as_boxes(history.filter(by_parcel), PARCEL).select(_PRICED)
    bands = [_unit_bands(history.filter(~by_parcel).select(_PRICED)), *map(_box_bands, boxes.partition_by("carrier"))]
    cards = pl.concat(bands).with_columns(pl.col("price", "transit_days").fill_null(strategy="mean").fill_null(0))
    served = history.select("carrier", "location").unique()
    rates = served.join(cards, "carrier").sort("carrier", "location", _REACH, _WEIGHT)

    transit = "quoted transit" if quoted else "transit (the real one, as none was quoted)"
    medians = f"price and {transit} are" if history["ship_cost"].count() else f"there are no prices, and {transit} is"
    assumed = f"a carrier serves the locations that it shipped from; {medians} its median by weight and distance"
    if boxes.height:
        assumed += "; under billing by the parcel that is a box's price, with its surcharges and fuel"
    return rates, assumed


def _band(values: pl.Series, top: float, count: int = BANDS, method: str = "linear") -> pl.Series:
    """The upper end of each value's band, of up to `count` that are equally full."""
    known = values.drop_nulls().to_numpy()
    shares = np.arange(1, count) / count
    inner = np.unique(np.quantile(known, shares, method=method)) if len(known) else np.zeros(0)  # type: ignore[call-overload]
    return pl.Series(np.append(inner, top)[np.searchsorted(inner, values.to_numpy())])


def _grid(lines: pl.DataFrame, heaviest: float) -> pl.DataFrame:
    """Every carrier of `lines` with every band of weight and of distance, and no price yet."""
    bands = lines.select("carrier").unique()
    for name, top in ((_WEIGHT, heaviest), (_REACH, np.inf)):
        bands = bands.join(pl.Series(name, [*lines[name].unique(), top]).unique().to_frame(), how="cross")
    return bands.with_columns(price=pl.lit(None, pl.Float64), transit_days=pl.lit(None, pl.Float64))


def _fill(bands: pl.DataFrame, lines: pl.DataFrame, name: str, *groupings: list[str]) -> pl.DataFrame:
    """Fills the column `name` with the median of the first of `groupings` that has any lines."""
    for keys in groupings:
        medians = lines.group_by(keys).agg(seen=pl.col(name).median())
        bands = bands.join(medians, keys, "left").with_columns(pl.coalesce(name, "seen")).drop("seen")
    return bands


def _banded(history: pl.DataFrame, weights: pl.Series) -> pl.DataFrame:
    reach = _band(history["distance_km"], np.inf).alias(_REACH)
    return history.select("carrier", weights.alias(_WEIGHT), reach, "transit_days", price="ship_cost")


def _unit_bands(history: pl.DataFrame) -> pl.DataFrame:
    lines = _banded(history, _band(history["weight_kg"], HEAVIEST_KG))
    bands = _grid(lines, HEAVIEST_KG)
    for name in ("price", "transit_days"):
        bands = _fill(
            bands, lines, name, ["carrier", _WEIGHT, _REACH], ["carrier", _REACH], [_WEIGHT, _REACH], ["carrier"]
        )
    return bands


def _box_bands(boxes: pl.DataFrame) -> pl.DataFrame:
    """The card of one carrier. It ends at the heaviest box that was seen, and its transit days ignore the weight."""
    heaviest = boxes.select(pl.col("weight_kg").max().fill_null(HEAVIEST_KG)).item()
    lines = _banded(boxes, _band(boxes["weight_kg"], heaviest, BOX_BANDS, "higher"))
    bands = _fill(_grid(lines, heaviest), lines, "price", [_WEIGHT, _REACH], [_WEIGHT], ["carrier"])
    return _fill(bands, lines, "transit_days", [_REACH], ["carrier"])
