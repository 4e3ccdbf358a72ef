"""Great-circle distances from the locations to one destination, with no trigonometry for each location but the last."""

import numpy as np

from shipcast.arrays import Floats, Ints, compiled, inlined
from shipcast.geography.places import EARTH_RADIUS_KM


@inlined
def _point(lat: float, lon: float) -> tuple[float, float, float]:
    north, east = np.radians(lat), np.radians(lon)
    return np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)


@compiled
def on_unit_sphere(lat: Floats, lon: Floats) -> Floats:
    points = np.empty((len(lat), 3))
    for at in range(len(lat)):
        points[at, 0], points[at, 1], points[at, 2] = _point(lat[at], lon[at])
    return points


@compiled
def distances_km(points: Floats, stock: Ints, lat: float, lon: float) -> Floats:
    """(L,) NaN for a location that has no coordinates, or none of `stock` (L, I)."""
    distances, (x, y, z) = np.full(len(points), np.nan), _point(lat, lon)
    for at in range(len(points)):
        stocked = False
        for sku in range(stock.shape[1]):
            stocked |= stock[at, sku] > 0
        if stocked:
            half_chord = np.sqrt((points[at, 0] - x) ** 2 + (points[at, 1] - y) ** 2 + (points[at, 2] - z) ** 2) / 2
            distances[at] = 2 * EARTH_RADIUS_KM * np.arcsin(1.0 if half_chord > 1 else half_chord)
    return distances
