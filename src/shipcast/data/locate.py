"""Gives the rows of a table their coordinates and time zones, and moves their times to the destination's clock."""

import polars as pl

from shipcast.data.places import Place, fixed_offset_name, haversine_km, locate
from shipcast.data.reader.values import offset
from shipcast.data.report import TableReport
from shipcast.data.schema import DESTINATION_TIMEZONE, Table

_PLACE_TYPES = (pl.String, pl.Float64, pl.Float64, pl.String, pl.Boolean)


def place(frame: pl.DataFrame, table: Table, timezone: str | None, report: TableReport) -> pl.DataFrame:
    """Applies `locate` to each place that a row names. A table with destinations gains DESTINATION_TIMEZONE."""
    for name in (column.name for column in table.columns if column.kind == "zip"):
        given = [name, *(name.removesuffix("zip") + axis for axis in ("lat", "lon"))]
        distinct = frame.select(given).unique()
        places = pl.DataFrame(
            [locate(code, lat, lon, timezone) for code, lat, lon in distinct.iter_rows()],
            schema={f"place {field}": dtype for field, dtype in zip(Place._fields, _PLACE_TYPES, strict=True)},
            orient="row",
        )
        frame = frame.join(distinct.hstack(places), given, "left", nulls_equal=True, maintain_order="left")
        report.warn(f"{name}: leading zeros were lost, and are restored", frame.filter("place lost_zeros"), name)
        frame = frame.with_columns(
            pl.col(f"place {field}").alias(ours) for field, ours in zip(Place._fields, given, strict=False)
        )
        if name == "destination_zip":
            frame = frame.with_columns(pl.col("place timezone").alias(DESTINATION_TIMEZONE))
        frame = frame.drop(places.columns)
        unknown = frame.filter(pl.col(given[1]).is_null() & pl.col(name).is_not_null())
        report.warn(f"{name}: unknown ZIP code, so the row has no coordinates", unknown, name)
    return frame


def great_circle_km(shipments: pl.DataFrame) -> pl.Series:
    """The distance from each row's origin to its destination; null where a coordinate is missing."""
    ends = (shipments[f"{end}_{axis}"].to_numpy() for end in ("origin", "destination") for axis in ("lat", "lon"))
    return pl.Series("distance_km", haversine_km(*ends)).fill_nan(None)


def with_distance(shipments: pl.DataFrame) -> pl.DataFrame:
    """Fills blank distances with the great-circle distance."""
    return shipments.with_columns(pl.col("distance_km").fill_null(great_circle_km(shipments)))


def localise(frame: pl.DataFrame, table: Table, report: TableReport) -> pl.DataFrame:
    """Moves timestamps that carry a UTC offset to the destination's clock. The others are on it already."""
    names = [
        column.name
        for column in table.columns
        if offset(column.name) in frame.columns and frame[offset(column.name)].is_not_null().any()
    ]
    if not names:
        return frame
    zones = frame[DESTINATION_TIMEZONE]
    for name in names:
        unzoned = frame.filter(pl.col(offset(name)).is_not_null() & zones.is_null())
        report.warn(f"{name}: no time zone for the destination, so read as written; set `timezone`", unzoned, name)
        utc = frame.select(pl.col(name) - pl.duration(minutes=offset(name))).to_series()
        local = frame.select(pl.coalesce(_on_clocks(utc, zones), pl.col(name))).to_series()
        frame = frame.with_columns(local.alias(name))
        if name == "ordered_at":
            frame = frame.with_columns(_exact_clocks(local, utc, zones).alias(DESTINATION_TIMEZONE))
    return frame


def _on_clocks(utc: pl.Series, zones: pl.Series) -> pl.Series:
    """Each UTC time on the clock of its zone; null where either is missing."""
    aware = pl.lit(utc).dt.replace_time_zone("UTC")
    local = [
        pl.when(zones == zone).then(aware.dt.convert_time_zone(zone).dt.replace_time_zone(None))
        for zone in zones.drop_nulls().unique()
    ]
    return pl.select(pl.coalesce(*local, utc.clear(len(utc)))).to_series()


def _exact_clocks(local: pl.Series, utc: pl.Series, zones: pl.Series) -> pl.Series:
    """`zones`, with a fixed offset where the zone alone would lose the instant, as in `orders.on_destination_clock`."""
    repeated_hour = _on_clocks(utc.dt.offset_by("-1h"), zones) == local
    inexact = utc.is_not_null() & (zones.is_null() | repeated_hour | (local == local.dt.truncate("1d")))
    minutes = (local - utc).dt.total_minutes()
    names = {each: fixed_offset_name(each) for each in minutes.drop_nulls().unique()}
    fixed = minutes.replace_strict(names, default=None, return_dtype=pl.String)
    return fixed.zip_with(inexact.fill_null(False), zones)
