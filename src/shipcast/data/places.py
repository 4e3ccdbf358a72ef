"""ZIP codes, coordinates, time zones and distance."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta, timezone, tzinfo
from functools import cache, lru_cache
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import polars as pl
import zipcodes
from numpy.typing import NDArray

from shipcast.arrays import Floats, Ints, look_up

EARTH_RADIUS_KM = 6371.0088
_ZIP = re.compile(r"([0-9]{3,5})(?:[- ]?[0-9]{4})?")
"""ZIP or ZIP+4. One of fewer than five digits has lost its leading zeros."""
_NEAR_DEGREES = 2.0
"""Coordinates farther than this from a ZIP code's centre show that the postcode is another country's."""
_FIXED_OFFSET = re.compile(r"UTC([+-])(\d\d):(\d\d)")
_MINUTE = timedelta(minutes=1)


class Place(NamedTuple):
    zip: str | None = None
    lat: float | None = None
    lon: float | None = None
    timezone: str | None = None
    lost_zeros: bool = False  # whether the ZIP code was given without its leading zeros


def locate(code: str | None, lat: float | None, lon: float | None, default_timezone: str | None = None) -> Place:
    """Completes a place from its postcode or its coordinates, for files and for requests alike.

    The time zone is the ZIP code's, else `default_timezone`, else that of the coordinates.
    """
    lost_zeros, zone = False, None
    if code is not None:
        code = re.sub(r"[.,]0+$", "", code)
        if digits := _ZIP.fullmatch(code):
            code, lost_zeros = digits[1].zfill(5), len(digits[1]) < 5
        centre_lat, centre_lon, zone = _zip_index().get(code, (None, None, None))
        if lat is None or lon is None:
            lat, lon = centre_lat, centre_lon
        elif centre_lat and centre_lon and max(abs(lat - centre_lat), abs(lon - centre_lon)) > _NEAR_DEGREES:
            zone = None
    zone = zone or default_timezone
    if zone is None and lat is not None and lon is not None and abs(lat) <= 90 and abs(lon) <= 180:
        from tzfpy import get_tz

        zone = get_tz(lon, lat)
    return Place(code, lat, lon, zone if zone in timezone_names() else None, lost_zeros)


@cache
def timezone_names() -> set[str]:
    return available_timezones()


def fixed_offset_name(minutes: int) -> str:
    """A name such as `UTC-05:00`, for a clock of which only the offset is known."""
    return f"UTC{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"


@cache
def clock(name: str) -> tzinfo:
    """The clock of an IANA time zone, or of a `fixed_offset_name`."""
    if fixed := _FIXED_OFFSET.fullmatch(name):
        return timezone(int(f"{fixed[1]}1") * timedelta(hours=int(fixed[2]), minutes=int(fixed[3])))
    return ZoneInfo(name)


def local_minutes(
    times: NDArray[np.datetime64], given_in: NDArray[Any], zones: Sequence[str | None], zone: Ints
) -> Ints:
    """Moves each time from the clock that it is `given_in` to that of `zones[zone]`, as minutes since 1970.

    A time stays as it is where either clock is unknown. So does midnight, which stands for a date without a time,
    unless its clock is a fixed offset.
    """
    minutes: Ints = times.astype("datetime64[m]").astype(np.int64)
    if not any(zones):
        return minutes
    sources = list(set(given_in))
    source = look_up({name: at for at, name in enumerate(sources)}, given_in, 0)
    cases, case = np.unique((minutes // 60 * len(sources) + source) * len(zones) + zone, return_inverse=True)
    shifts = []
    for code in cases.tolist():
        rest, target = divmod(code, len(zones))
        hour, origin = divmod(rest, len(sources))
        shifts.append(_minutes_ahead(hour, sources[origin], zones[target]))
    is_instant = np.array([bool(_FIXED_OFFSET.fullmatch(name or "")) for name in sources], bool)
    has_time = (times != times.astype("datetime64[D]")) | is_instant[source]
    return np.where(has_time, minutes + np.array(shifts, np.int64)[case], minutes)


@lru_cache(maxsize=100_000)
def _minutes_ahead(hour: int, source: str | None, target: str | None) -> int:
    """How far the clock of `target` is ahead of that of `source`, at an hour since 1970 on the latter."""
    if source is None or target is None or source == target:
        return 0
    moment = datetime(1970, 1, 1) + timedelta(hours=hour)
    return (moment.replace(tzinfo=clock(source)).astimezone(clock(target)).replace(tzinfo=None) - moment) // _MINUTE


def haversine_km(lat_a: Floats | float, lon_a: Floats | float, lat_b: Floats | float, lon_b: Floats | float) -> Floats:
    """Great-circle distance between points in degrees; NaN where a coordinate is."""
    north, east = np.radians(lat_b - lat_a), np.radians(lon_b - lon_a)
    chord = np.sin(north / 2) ** 2 + np.cos(np.radians(lat_a)) * np.cos(np.radians(lat_b)) * np.sin(east / 2) ** 2
    distance: Floats = 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(chord, 1.0)))
    return distance


@cache
def zip_table() -> pl.DataFrame:
    """Every US ZIP code: zip, lat, lon, timezone, state, city and `standard` (active, with street delivery)."""
    zones = timezone_names()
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
