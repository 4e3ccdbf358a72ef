"""Where the synthetic retailer's locations and customers are: real US ZIP centroids."""

import numpy as np
import polars as pl

from shipcast.data.places import haversine_km, zip_table
from shipcast.synthetic.scales import DAYS, Size

UNITS_A_LINE = 1.2
SPARE_CAPACITY = 2.0

# Share of the network's capacity, range of the fixed cost a unit, cut-off time.
_KINDS = {
    "regional": (0.35, (0.8, 1.3), "19:00"),
    "metro": (0.15, (1.4, 1.9), "18:00"),
    "store": (0.5, (2.0, 3.2), "16:00"),
}


def market(size: Size) -> pl.DataFrame:
    """The ZIP codes served, with each one's `share` of demand. Cities with more ZIP codes are denser."""
    zips = zip_table().filter(
        "standard",
        pl.col("lat").is_between(24, 50),
        pl.col("lon").is_between(-125, -66),
        pl.col("zip").str.head(3).cast(pl.Int64).is_between(*size.zip_prefixes),
    )
    density = pl.len().over("state", "city").sqrt()
    return zips.select("zip", "lat", "lon", share=density / density.sum())


def locations(size: Size, zips: pl.DataFrame, rng: np.random.Generator) -> pl.DataFrame:
    """Stores follow demand, metro centres the densest cities, and regional centres spread out."""
    share, lat, lon = (zips[name].to_numpy() for name in ("share", "lat", "lon"))
    regional, nearest = [], np.full(len(share), 1000.0)
    for _ in range(size.regional_centres):
        weight = share * nearest**2
        regional.append(rng.choice(len(share), p=weight / weight.sum()))
        nearest = np.minimum(nearest, haversine_km(lat, lon, lat[regional[-1]], lon[regional[-1]]))
    sites = {
        "regional": np.array(regional),
        "metro": rng.choice(len(share), size.metro_centres, replace=False, p=share**2 / (share**2).sum()),
        "store": rng.choice(len(share), size.stores, replace=False, p=share),
    }
    total = SPARE_CAPACITY * size.lines * UNITS_A_LINE / DAYS
    frames = []
    for kind, rows in sites.items():
        capacity_share, fixed_cost, cutoff = _KINDS[kind]
        frames.append(
            zips[rows].select(
                location=pl.Series([f"{kind}-{number:03}" for number in range(1, len(rows) + 1)]),
                zip="zip",
                lat="lat",
                lon="lon",
                location_type=pl.lit(kind),
                fixed_cost=rng.uniform(*fixed_cost, len(rows)).round(2),
                capacity=np.ceil(total * capacity_share / len(rows) * rng.uniform(0.7, 1.3, len(rows))).astype(int),
                active=True,
                cutoff_time=pl.lit(cutoff),
            )
        )
    return pl.concat(frames)
