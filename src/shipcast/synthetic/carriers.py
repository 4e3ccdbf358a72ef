"""The synthetic retailer's carriers: coverage, size limits, rate cards and zone charts."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
import polars as pl

from shipcast.enums import Release
from shipcast.geography.places import haversine_km
from shipcast.synthetic.scales import Size

_WEIGHTS_KG = (0.5, 1, 2, 4, 7, 12, 20, 30, 45, 70)
_GROUND = ((250, 1), (700, 2), (1400, 3), (2400, 4), (5000, 5))


@dataclass(frozen=True)
class Service:
    """`reaches` pairs km with the transit days quoted up to there. `shape` is a key of `truth.SHAPES`."""

    name: str
    level: str
    shape: str
    base_price: float
    price_a_kg: float
    reaches: tuple[tuple[int, int], ...]
    max_weight_kg: float
    max_length_cm: float
    delivery_days: str = "Mon-Sat"
    centres_only: bool = False
    territory: tuple[int, int] | None = None  # ZIP3s; such a carrier prices by zone


_NATIONAL = (
    Service("national-ground-a", "ground", "scattered", 6.2, 0.42, _GROUND, 70, 270),
    Service("national-express", "express", "punctual", 11.5, 0.9, ((700, 1), (2400, 2), (5000, 2)), 45, 200),
    Service("national-ground-b", "ground", "scattered", 6.0, 0.48, _GROUND, 45, 240),
    Service(
        "national-economy",
        "economy",
        "scattered",
        4.6,
        0.7,
        ((700, 3), (1400, 4), (5000, 6)),
        12,
        90,
        centres_only=True,
    ),
    Service(
        "national-overnight", "overnight", "punctual", 19.0, 1.4, ((1400, 1), (5000, 1)), 30, 150, centres_only=True
    ),
    Service(
        "national-freight", "freight", "early", 15.0, 0.15, ((700, 3), (2400, 5), (5000, 7)), 70, 400, centres_only=True
    ),
)
_REGIONAL = Service("regional", "ground", "early", 5.6, 0.4, ((150, 2), (400, 2), (900, 3)), 30, 150)
_GIG = Service("gig", "same-day", "punctual", 7.4, 0.12, ((15, 0), (35, 0), (60, 0)), 20, 120, "Mon-Sun")


def services(size: Size, release: Release, rng: np.random.Generator) -> list[Service]:
    """The regional carriers share out the market. Each regional and gig carrier has its own price level.

    A retailer that ships at once has the economy service at every scale.
    """
    edges = np.linspace(size.zip_prefixes[0], size.zip_prefixes[1] + 1, size.regional_carriers + 1).astype(int).tolist()
    local = [
        *(
            replace(_REGIONAL, name=f"regional-{n + 1}", territory=(edges[n], edges[n + 1] - 1))
            for n in range(size.regional_carriers)
        ),
        *(replace(_GIG, name=f"gig-{n + 1}") for n in range(size.gig_carriers)),
    ]
    priced = [
        replace(
            each,
            base_price=each.base_price * rng.uniform(0.92, 1.08),
            price_a_kg=each.price_a_kg * rng.uniform(0.7, 1.3),
        )
        for each in local
    ]
    national = [
        each
        for at, each in enumerate(_NATIONAL)
        if at < size.national_carriers or (release == "at_once" and each.level == "economy")
    ]
    return [*national, *priced]


def carriers(offered: list[Service], release: Release) -> pl.DataFrame:
    return pl.DataFrame(
        {
            "carrier": service.name,
            "service_level": service.level,
            "consolidation_discount": 0.5,
            "max_weight_kg": service.max_weight_kg,
            "max_length_cm": service.max_length_cm,
            "max_distance_km": None if service.territory else service.reaches[-1][0],
            "delivery_days": service.delivery_days,
            "pickup_days": service.delivery_days if release == "at_once" else "Mon-Sun",
        }
        for service in offered
    )


def unit_prices(service: Service, step: int) -> list[tuple[float, float]]:
    """Each weight band with its price for a unit, in the `step`-th of the service's reaches."""
    return [
        (weight, round((service.base_price + service.price_a_kg * weight) * (1 + 0.13 * step), 2))
        for weight in _WEIGHTS_KG
        if weight <= service.max_weight_kg
    ]


def rates(
    offered: list[Service],
    locations: pl.DataFrame,
    prices: Callable[[Service, int], list[tuple[float, float]]],
    rng: np.random.Generator,
) -> pl.DataFrame:
    """Each gig carrier has contracts with half of the locations."""
    centres = locations.filter(pl.col("location_type") != "store")["location"]
    cards = []
    for service in offered:
        card = pl.DataFrame(
            {
                "carrier": service.name,
                "max_weight_kg": float(weight),
                "price": price,
                "transit_days": transit,
                "max_distance_km": None if service.territory else reach,
                "zone": str(step + 2) if service.territory else None,
            }
            for step, (reach, transit) in enumerate(service.reaches)
            for weight, price in prices(service, step)
        )
        if service.centres_only:
            card = card.join(centres.to_frame(), how="cross", maintain_order="right_left")
        elif service.level == _GIG.level:
            partners = locations["location"].gather(np.sort(rng.permutation(locations.height)[: locations.height // 2]))
            card = card.join(partners.to_frame(), how="cross", maintain_order="right_left")
        cards.append(card)
    return pl.concat(cards, how="diagonal_relaxed")


def zones(offered: list[Service], locations: pl.DataFrame, zips: pl.DataFrame) -> pl.DataFrame:
    """A chart for each regional carrier, from the ZIP3s with a location to the rest of its territory."""
    areas = zips.group_by(zip3=pl.col("zip").str.head(3).cast(pl.Int64)).agg(pl.col("lat", "lon").median()).sort("zip3")
    origins = set(locations["zip"].str.head(3).cast(pl.Int64))
    lines = []
    for service in offered:
        if service.territory is None:
            continue
        within = areas.filter(pl.col("zip3").is_between(*service.territory))
        for origin, lat, lon in within.filter(pl.col("zip3").is_in(origins)).rows():
            km = haversine_km(within["lat"].to_numpy(), within["lon"].to_numpy(), lat, lon)
            steps = np.searchsorted([reach for reach, _ in service.reaches], km)
            for step, run in groupby(zip(steps, within["zip3"], strict=True), key=lambda pair: pair[0]):
                codes = [code for _, code in run]
                if step < len(service.reaches):
                    span = f"{codes[0]:03}" if len(codes) == 1 else f"{codes[0]:03}-{codes[-1]:03}"
                    lines.append((service.name, f"{origin:03}", span, str(step + 2)))
    schema = dict.fromkeys(("carrier", "origin_zip3", "destination_zip3", "zone"), pl.String)
    return pl.DataFrame(lines, schema=schema, orient="row")
