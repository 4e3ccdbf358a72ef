"""The synthetic retailer's products and its sparse stock."""

import numpy as np
import polars as pl

from shipcast.arrays import Floats
from shipcast.synthetic.scales import DAYS, Size

# Each product type's median weight in kg and density in kg per litre.
_TYPES = {
    "apparel": (0.4, 0.12),
    "electronics": (1.2, 0.2),
    "home": (2.5, 0.1),
    "tools": (3.0, 0.45),
    "furniture": (14.0, 0.1),
}
_TYPE_SHARES = (0.3, 0.2, 0.28, 0.16, 0.06)


def popularity(size: Size) -> Floats:
    """Returns each SKU's share of order lines, by Zipf's law with an offset that flattens the top ranks."""
    weight = 1 / (np.arange(size.skus) + 0.005 * size.skus + 5)
    shares: Floats = weight / weight.sum()
    return shares


def products(size: Size, rng: np.random.Generator) -> pl.DataFrame:
    """Draws the `products` table. Weights are log-normal, and dimensions follow from weight and density."""
    kind = rng.choice(len(_TYPES), size.skus, p=_TYPE_SHARES)
    median_weight, density = np.array(list(_TYPES.values()))[kind].T
    weight = np.clip(median_weight * rng.lognormal(0, 0.6, size.skus), 0.05, 60)
    side = 10 * (weight / density) ** (1 / 3)  # of a cube with the same volume, in cm
    stretch = rng.uniform(1.1, 1.8, size.skus)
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
    """Draws the `inventory` table, which is the stock at the start of every day.

    Best sellers are stocked in half of the stores, and the long tail in few. Every SKU is stocked in at least one
    regional centre.
    """
    share = popularity(size)
    breadth = (share / share[0]) ** 0.55  # how widely each SKU is stocked, relative to the best seller
    daily_lines = size.lines / DAYS * share
    home_centre = rng.integers(size.regional_centres, size=size.skus)
    frames = []
    for index, (location, kind) in enumerate(locations.select("location", "location_type").rows()):
        probability, mean_extra_units = {
            "store": (0.5 * breadth, 2.5 + daily_lines / size.stores),
            "metro": (np.minimum(0.9, 1.5 * breadth), 6 + 2 * daily_lines / size.metro_centres),
            "regional": (
                np.where(home_centre == index, 1.0, 0.4 + 0.5 * breadth),
                15 + 4 * daily_lines / size.regional_centres,
            ),
        }[kind]
        stocked = np.flatnonzero(rng.random(size.skus) < probability)
        on_hand = 1 + rng.poisson(mean_extra_units[stocked])
        frames.append(pl.DataFrame({"sku": skus.gather(stocked), "location": location, "on_hand": on_hand}))
    return pl.concat(frames).sort("sku", "location")
