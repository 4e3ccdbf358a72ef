"""An order with its priced options: all that routing knows of the world."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from shipcast.arrays import Floats, Ints
from shipcast.domain.deviations import Deviations

UNLIMITED = 2**40
DEFAULT_DISCOUNT = 0.5


def name_keys(names: Iterable[str]) -> Ints:
    """A 64-bit key for each name, the same in every process."""
    digests = b"".join(hashlib.blake2b(name.encode(errors="replace"), digest_size=8).digest() for name in names)
    return np.frombuffer(digests, dtype="<u8").copy()


def discount_tiers(from_two: float | None, tiers: Mapping[int, float]) -> dict[int, float]:
    """`{from this many units: discount}`. The default discount holds only if neither is given. Raises ValueError."""
    first = {} if from_two is None else {2: from_two}
    merged = dict(sorted((first | dict(tiers)).items())) or {2: DEFAULT_DISCOUNT}
    if list(merged.values()) != sorted(merged.values()):
        raise ValueError("a discount must not fall as the units rise")
    return merged


@dataclass(frozen=True)
class Locations:
    names: Sequence[str]
    fixed_cost: Floats  # (L,) a unit

    @cached_property
    def keys(self) -> Ints:
        return name_keys(self.names)


@dataclass(frozen=True)
class Carriers:
    """A parcel of `tier_from[t]` units or more pays the share `paid[carrier, t]` of its shipping cost."""

    names: Sequence[str]
    tier_from: Ints  # (T,) ascending from 1
    paid: Floats  # (K, T) never rising
    parcel_fee: Floats  # (K,)

    @classmethod
    def with_tiers(cls, names: Sequence[str], tiers: Sequence[Mapping[int, float]], fees: Floats) -> "Carriers":
        """`tiers` holds `{from this many units: discount}` for each carrier."""
        tier_from = np.array(sorted({1}.union(*tiers)))
        paid = np.ones((len(names), len(tier_from)))
        for carrier, discounts in enumerate(tiers):
            for units, discount in sorted(discounts.items()):
                paid[carrier, tier_from >= units] = 1 - discount
        return cls(names, tier_from, paid, fees)

    @cached_property
    def keys(self) -> Ints:
        return name_keys(self.names)


class Supply(NamedTuple):
    """Units still to be had, UNLIMITED where there is no bound."""

    stock: Ints  # (L, I)
    capacity: Ints  # (L,)
    carrier_limit: Ints  # (K,)


@dataclass(frozen=True)
class PricedOrder:
    """I SKUs and V options, each a distinct pair of one of L locations and one of K carriers."""

    order_id: str
    skus: Sequence[str]
    quantity: Ints  # (I,)
    locations: Locations
    carriers: Carriers
    supply: Supply
    location: Ints  # (V,)
    carrier: Ints  # (V,)
    ship_cost: Floats  # (V, I) a unit; infinite where the option does not take the SKU
    distance_km: Floats | None = None  # (V,)
    quoted_late: Floats | None = None  # (V, I) days by which the quoted arrival misses the promise
    deviations: Deviations | None = None  # a row an option
    scenarios: Ints | None = None  # (V, N) deviations to use in place of samples

    def __len__(self) -> int:
        return len(self.location)

    def take(self, options: Ints, deviations: Deviations | None = None) -> "PricedOrder":
        """The same order with only `options`, and with `deviations` for them if given."""
        if deviations is None and self.deviations is not None:
            deviations = self.deviations[options]
        return replace(
            self,
            location=self.location[options],
            carrier=self.carrier[options],
            ship_cost=self.ship_cost[options],
            distance_km=None if self.distance_km is None else self.distance_km[options],
            quoted_late=None if self.quoted_late is None else self.quoted_late[options],
            deviations=deviations,
            scenarios=None if self.scenarios is None else self.scenarios[options],
        )
