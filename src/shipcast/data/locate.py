"""Puts rows on the map and on the destination's clock."""

import polars as pl

from shipcast.data.places import ZIP_PATTERN, haversine_km, nearest_timezone, zip_field
from shipcast.data.reader.values import offset
from shipcast.data.report import TableReport
from shipcast.data.schema import Table


def place(frame: pl.DataFrame, table: Table, report: TableReport) -> pl.DataFrame:
    """Bring each ZIP code to five digits, and take coordinates from it where the row has none."""
    for name in (column.name for column in table.columns if column.kind == "zip"):
        if frame[name].null_count() == frame.height:
            continue
        lat, lon = (name.removesuffix("zip") + axis for axis in ("lat", "lon"))
        written = pl.col(name).str.replace(r"[.,]0+$", "")
        digits = written.str.extract(ZIP_PATTERN)
        code = digits.str.zfill(5)
        shortened = frame.filter(digits.str.len_chars() < 5)
        report.warn(f"{name}: leading zeros were lost, and are restored", shortened, name)
        frame = frame.with_columns(pl.coalesce(code, written).alias(name))

        unplaced = pl.col(lat).is_null() | pl.col(lon).is_null()
        if frame.select(unplaced.any()).item():
            frame = frame.with_columns(
                pl.when(unplaced).then(zip_field(frame[name], field)).otherwise(pl.col(axis)).alias(axis)
                for axis, field in ((lat, "lat"), (lon, "lon"))
            )
        unknown = frame.filter(unplaced & pl.col(name).is_not_null())
        report.warn(f"{name}: unknown ZIP code, so the row has no coordinates", unknown, name)
    return frame


def with_distance(shipments: pl.DataFrame) -> pl.DataFrame:
    """Fill blank distances with the great-circle distance."""
    ends = (shipments[f"{end}_{axis}"].to_numpy() for end in ("origin", "destination") for axis in ("lat", "lon"))
    return shipments.with_columns(pl.col("distance_km").fill_null(pl.Series(haversine_km(*ends)).fill_nan(None)))


def localise(frame: pl.DataFrame, table: Table, timezone: str | None, report: TableReport) -> pl.DataFrame:
    """Move timestamps that carry a UTC offset to the destination's clock. The others are local already."""
    names = [
        column.name
        for column in table.columns
        if offset(column.name) in frame.columns and frame[offset(column.name)].is_not_null().any()
    ]
    if not names:
        return frame
    zones = zip_field(frame["destination_zip"], "timezone")
    if timezone:
        zones = zones.fill_null(timezone)
    elif zones.null_count():
        zones = zones.fill_null(nearest_timezone(frame["destination_lat"], frame["destination_lon"]))
    for name in names:
        unzoned = frame.filter(pl.col(offset(name)).is_not_null() & zones.is_null())
        report.warn(f"{name}: no time zone for the destination, so read as written; set `timezone`", unzoned, name)
        utc = (pl.col(name) - pl.duration(minutes=offset(name))).dt.replace_time_zone("UTC")
        local = [
            pl.when(zones == zone).then(utc.dt.convert_time_zone(zone).dt.replace_time_zone(None))
            for zone in zones.drop_nulls().unique()
        ]
        frame = frame.with_columns(pl.coalesce(*local, pl.col(name)).alias(name))
    return frame
