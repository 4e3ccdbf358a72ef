"""The synthetic retailer's products and its sparse stock."""

import numpy as np
import polars as pl

from shipcast.arrays import Floats
from shipcast.synthetic.scales import DAYS, Size

# Median weight in kg, and density in kg a litre.
_TYPES = {
    "apparel": (0.4, 0.12),
    "electronics": (1.2, 0.2),
    "home": (2.5, 0.1),
    "tools": (3.0, 0.45),
    "furniture": (14.0, 0.1),
}
_TYPE_SHARES = (0.3, 0.2, 0.28, 0.16, 0.06)


def popularity(size: Size) -> Floats:
    """Each SKU's share of order lines, by Zipf's law with a flat head."""
    weight = 1 / (np.arange(size.skus) + 0.005 * size.skus + 5)
    shares: Floats = weight / weight.sum()
    return shares


def products(size: Size, rng: np.random.Generator) -> pl.DataFrame:
    kind = rng.choice(len(_TYPES), size.skus, p=_TYPE_SHARES)
    median, density = np.array(list(_TYPES.values()))[kind].T
    weight = np.clip(median * rng.lognormal(0, 0.6, size.skus), 0.05, 60)
    side, stretch = 10 * (weight / density) ** (1 / 3), rng.uniform(1.1, 1.8, size.skus)
    return pl.DataFrame(
        {
            "sku": [f"SKU-{number:05}" for number in range(1, size.skus + 1)],
            "weight_kg": weight.round(2),
            "length_cm": (side * stretch).round(),
            "width_cm": side.round(),
            "height_cm": np.ceil(side / stretch),
            "sku_type": np.array(list(_TYPES))[kind],
        }
    )


def inventory(size: Size, skus: pl.Series, locations: pl.DataFrame, rng: np.random.Generator) -> pl.DataFrame:
    """Each morning's stock. Best sellers are in half of the stores, and the long tail in few. One centre holds each SKU
    for sure.
    """
    share = popularity(size)
    breadth = (share / share[0]) ** 0.55
    daily = size.lines / DAYS * share
    keeper = rng.integers(size.regional_centres, size=size.skus)
    frames = []
    for index, (location, kind) in enumerate(locations.select("location", "location_type").rows()):
        chance, depth = {
            "store": (0.5 * breadth, 2.5 + daily / size.stores),
            "metro": (np.minimum(0.9, 1.5 * breadth), 6 + 2 * daily / size.metro_centres),
            "regional": (np.where(keeper == index, 1.0, 0.4 + 0.5 * breadth), 15 + 4 * daily / size.regional_centres),
        }[kind]
        held = np.flatnonzero(rng.random(size.skus) < chance)
        frames.append(
            pl.DataFrame({"sku": skus.gather(held), "location": location, "on_hand": 1 + rng.poisson(depth[held])})
        )
    return pl.concat(frames).sort("sku", "location")
