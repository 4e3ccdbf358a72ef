"""Places the synthetic retailer's locations and customers on real US ZIP code centroids."""

import numpy as np
import polars as pl

from shipcast.geography.places import haversine_km
from shipcast.geography.zip_codes import zip_table
from shipcast.synthetic.scales import DAYS, Size

UNITS_PER_LINE = 1.2
CAPACITY_TO_DEMAND = 2.0

# Each type's share of the network's capacity, its range of fixed cost per unit, and its cut-off time.
_LOCATION_TYPES = {
    "regional": (0.35, (0.8, 1.3), "19:00"),
    "metro": (0.15, (1.4, 1.9), "18:00"),
    "store": (0.5, (2.0, 3.2), "16:00"),
}


def market(size: Size) -> pl.DataFrame:
    """Returns the ZIP codes served, each with its `share` of demand, which is higher in cities with more ZIP codes."""
    zips = zip_table().filter(
        "standard",
        pl.col("lat").is_between(24, 50),
        pl.col("lon").is_between(-125, -66),
        pl.col("zip").str.head(3).cast(pl.Int64).is_between(*size.zip_prefixes),
    )
    density = pl.len().over("state", "city").sqrt()
    return zips.select("zip", "lat", "lon", share=density / density.sum())


def locations(size: Size, zips: pl.DataFrame, rng: np.random.Generator) -> pl.DataFrame:
    """Draws the `locations` table.

    Stores are placed in proportion to demand, and metro centres favour the densest cities. Regional centres are spread
    out: each is drawn in proportion to demand times the squared distance to the nearest earlier one.
    """
    share, lat, lon = (zips[name].to_numpy() for name in ("share", "lat", "lon"))
    regional = []
    nearest_km = np.full(len(share), 1000.0)
    for _ in range(size.regional_centres):
        weight = share * nearest_km**2
        regional.append(rng.choice(len(share), p=weight / weight.sum()))
        nearest_km = np.minimum(nearest_km, haversine_km(lat, lon, lat[regional[-1]], lon[regional[-1]]))
    sites = {
        "regional": np.array(regional),
        "metro": rng.choice(len(share), size.metro_centres, replace=False, p=share**2 / (share**2).sum()),
        "store": rng.choice(len(share), size.stores, replace=False, p=share),
    }
    total_capacity = CAPACITY_TO_DEMAND * size.lines * UNITS_PER_LINE / DAYS
    frames = []
    for kind, rows in sites.items():
        capacity_share, cost_range, cutoff = _LOCATION_TYPES[kind]
        mean_capacity = total_capacity * capacity_share / len(rows)
        frames.append(
            zips[rows].select(
                location=pl.Series([f"{kind}-{number:03}" for number in range(1, len(rows) + 1)]),
                zip="zip",
                lat="lat",
                lon="lon",
                location_type=pl.lit(kind),
                fixed_cost=rng.uniform(*cost_range, len(rows)).round(2),
                capacity=np.ceil(mean_capacity * rng.uniform(0.7, 1.3, len(rows))).astype(int),
                active=True,
                cutoff_time=pl.lit(cutoff),
            )
        )
    return pl.concat(frames)
