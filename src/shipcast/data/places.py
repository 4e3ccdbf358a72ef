"""ZIP codes, coordinates, time zones and distance."""

from functools import cache
from zoneinfo import available_timezones

import numpy as np
import polars as pl
import zipcodes

from shipcast.arrays import Floats

EARTH_RADIUS_KM = 6371.0088
ZIP_PATTERN = r"^([0-9]{3,5})(?:[- ]?[0-9]{4})?$"
"""ZIP or ZIP+4. Fewer than five digits have lost their leading zeros."""

_SAME_ZONE_WITHIN_DEGREES = 0.5


def haversine_km(lat_a: Floats | float, lon_a: Floats | float, lat_b: Floats | float, lon_b: Floats | float) -> Floats:
    """Great-circle distance between points in degrees; NaN where a coordinate is."""
    north, east = np.radians(lat_b - lat_a), np.radians(lon_b - lon_a)
    chord = np.sin(north / 2) ** 2 + np.cos(np.radians(lat_a)) * np.cos(np.radians(lat_b)) * np.sin(east / 2) ** 2
    distance: Floats = 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(chord, 1.0)))
    return distance


@cache
def zip_table() -> pl.DataFrame:
    """Every US ZIP code: zip, lat, lon, timezone, state, city and `standard` (active, with street delivery)."""
    zones = available_timezones()
    rows = [
        (
            place["zip_code"],
            float(place["lat"] or 0) or None,
            float(place["long"] or 0) or None,
            place["timezone"] if place["timezone"] in zones else None,
            place["state"],
            place["city"],
            place["active"] and place["zip_code_type"] == "STANDARD",
        )
        for place in zipcodes.list_all()
    ]
    names = ["zip", "lat", "lon", "timezone", "state", "city", "standard"]
    return pl.DataFrame(rows, schema=names, orient="row", infer_schema_length=None).sort("zip")


@cache
def _zip_index() -> dict[str, tuple[float | None, float | None, str | None]]:
    return {row[0]: row[1:] for row in zip_table().select("zip", "lat", "lon", "timezone").rows()}


def find_zip(code: str) -> tuple[float | None, float | None, str | None]:
    """One ZIP code's latitude, longitude and time zone."""
    return _zip_index().get(code, (None, None, None))


def zip_field(zips: pl.Series, field: str) -> pl.Series:
    """A column of `zip_table` for each ZIP code; null for an unknown one."""
    return zips.replace_strict(zip_table()["zip"], zip_table()[field], default=None)


def nearest_timezone(lat: pl.Series, lon: pl.Series) -> pl.Series:
    """The time zone of the nearest ZIP code; null where none is near."""
    from scipy.spatial import KDTree

    known = zip_table().drop_nulls(["lat", "lon", "timezone"])
    points = np.nan_to_num(np.column_stack([lat.to_numpy(), lon.to_numpy()]))
    _, index = KDTree(known.select("lat", "lon").to_numpy()).query(
        points, distance_upper_bound=_SAME_ZONE_WITHIN_DEGREES
    )
    return known["timezone"].extend_constant(None, 1).gather(index)
