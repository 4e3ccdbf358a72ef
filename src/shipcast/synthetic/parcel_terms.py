"""Made-up terms for billing by the parcel, in the shape of real contracts."""

import math
from typing import Any

import polars as pl

from shipcast.synthetic.carriers import Service

# By service level: the dimensional divisor and the volume from which it applies, the discount, minimum and fuel.
_TERMS = {
    "ground": (5_000.0, 0.0, 0.3, 7.5, 0.18),
    "express": (5_000.0, 0.0, 0.4, 12.0, 0.2),
    "overnight": (5_000.0, 0.0, 0.4, 20.0, 0.2),
    "economy": (6_000.0, 28_000.0, 0.1, 5.0, 0.1),
    "freight": (4_000.0, 0.0, 0.3, 18.0, 0.18),
    "same-day": (None, None, 0.0, 0.0, 0.0),
}
_REGIONAL = (6_000.0, 28_000.0, 0.2, 6.5, 0.12)
_COLUMNS = ("dim_divisor", "dim_from_cm3", "rate_discount", "min_charge", "fuel_surcharge")
_REMOTE_ZIPS = ("048-049", "246-268", "570-599")


def _terms(service: Service) -> tuple[float | None, ...]:
    return _REGIONAL if service.territory else _TERMS[service.level]


def with_parcel_terms(carriers: pl.DataFrame, services: list[Service]) -> pl.DataFrame:
    terms = pl.DataFrame(list(map(_terms, services)), dict.fromkeys(_COLUMNS, pl.Float64), orient="row")
    return carriers.drop("consolidation_discount").with_columns(billing=pl.lit("parcel")).hstack(terms)


def list_prices(service: Service, step: int) -> list[tuple[float, float]]:
    """A box's list price for each kg. It rises fast at first, and more with the weight in each farther `step`.

    A card goes on past the weight limit, for bulky boxes. A courier charges for the trip, whatever the box weighs.
    """
    discount = _terms(service)[2] or 0.0
    if service.level == "same-day":
        return [
            (kg, round((service.base_price + 2 + service.price_a_kg * kg) * (1 + 0.13 * step), 2)) for kg in (5, 20)
        ]
    bands = []
    for kg in (0.5, *range(1, 3 * math.ceil(service.max_weight_kg) + 1)):
        base = service.base_price * (1 + 0.07 * step + 0.12 * math.log1p(kg))
        bands.append((kg, round((base + service.price_a_kg * kg * (0.8 + 0.35 * step)) / (1 - discount), 2)))
    return bands


def surcharges(services: list[Service]) -> pl.DataFrame:
    rows = []
    for service in services:
        if service.level == "same-day":
            continue
        scale = 0.7 if service.territory else 1.0
        lines: list[dict[str, Any]] = [
            {"name": "residential", "amount": 2.5, "residential": True},
            {"name": "heavy", "amount": 18.0, "over_weight_kg": 23.0},
            {"name": "long", "amount": 12.0, "over_length_cm": 120.0},
            {"name": "bulky", "amount": 45.0, "over_volume_cm3": 280_000.0},
            *({"name": "remote", "amount": 3.5, "destination_zip": zips} for zips in _REMOTE_ZIPS),
        ]
        rows += [{"carrier": service.name, **line, "amount": round(scale * line["amount"], 2)} for line in lines]
    return pl.DataFrame(rows, infer_schema_length=None)
