"""Each carrier's real record by lane. A lane runs from one location to one destination area."""

from datetime import date, timedelta
from typing import Any

import polars as pl

from shipcast.forecast.outcomes import Outcomes
from shipcast.tables.services import SERVICE

RECORD_DAYS, RECENT_DAYS = 56, 14
MIN_PARCELS = 20
MAX_CARRIERS, MAX_LANES = 12, 5
ALL_LANES = "all lanes"
_AREA_DEGREES = 2


def carrier_records(parcels: pl.DataFrame, cut: date) -> list[dict[str, Any]]:
    """For each of the largest carriers, a row for all its lanes and one for each of its busiest.

    A parcel counts if its promise fell due in the RECORD_DAYS before `cut`. One that is still open is late.
    """
    outcomes = Outcomes.of_parcels(parcels, cut)
    due = (
        parcels.with_columns(deviation=outcomes.deviation)
        .filter(outcomes.censored_at > 0, pl.col("promised_date") >= cut - timedelta(days=RECORD_DAYS))
        .select("deviation", "promised_date", carrier=SERVICE, lane=_lane())
    )
    on_time, is_recent = pl.col("deviation") <= 0, pl.col("promised_date") >= cut - timedelta(days=RECENT_DAYS)
    figures = {
        "parcels": pl.len(),
        "on_time": on_time.mean(),
        "recent_on_time": pl.when(is_recent.sum() >= MIN_PARCELS).then(on_time.filter(is_recent).mean()),
        "days_late": pl.col("deviation").filter(~on_time).mean(),
    }
    lanes = due.drop_nulls("lane").group_by("carrier", "lane").agg(**figures).filter(pl.col("parcels") >= MIN_PARCELS)
    carriers = due.group_by("carrier").agg(lane=pl.lit(ALL_LANES), **figures)
    rows = []
    for total in carriers.sort("parcels", "carrier", descending=[True, False]).head(MAX_CARRIERS).to_dicts():
        own = lanes.filter(pl.col("carrier") == total["carrier"]).sort("parcels", "lane", descending=[True, False])
        rows += [total, *own.head(MAX_LANES).to_dicts()]
    return rows


def _lane() -> pl.Expr:
    """An area is the postcodes that share two first characters, or else a cell of the map. Null if nothing is known."""
    lat, lon = (
        (pl.col(f"destination_{axis}") / _AREA_DEGREES).round().cast(pl.Int64) * _AREA_DEGREES
        for axis in ("lat", "lon")
    )
    area = pl.coalesce(
        pl.format("postcodes {}…", pl.col("destination_zip").str.head(2)), pl.format("near {}°, {}°", lat, lon)
    )
    return pl.when(area.is_not_null() | (pl.col("location").n_unique() > 1)).then(
        pl.format("{} to {}", pl.col("location").fill_null("anywhere"), area.fill_null("anywhere"))
    )
