"""What a box costs where a carrier bills by the parcel. docs/billing.md gives the rules.

Shapes are in V options, I SKUs, R rows and S sets of thresholds. A row holds the terms, the card and the surcharges
that some of an order's options share, such as all the stores in one zone of one service.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shipcast.arrays import Floats, Ints, compiled, inlined

BY_UNIT = -1
"""The row of an option that is billed by the unit."""
WEIGHT, VOLUME, LENGTH = 0, 1, 2
TOLERANCE = 1e-7
"""A sum of weights may pass a limit by this much, as 0.1 + 0.2 does 0.3."""

TERM_DEFAULTS = {
    "dim_divisor": np.inf,
    "dim_from_cm3": 0.0,
    "max_weight_kg": np.inf,
    "max_length_cm": np.inf,
    "rate_discount": 0.0,
    "min_charge": 0.0,
    "fuel_surcharge": 0.0,
    "parcel_fee": 0.0,
}
"""The columns of `carriers` that price a box, and what a blank stands for."""
THRESHOLDS = ("over_weight_kg", "over_volume_cm3", "over_length_cm")
"""The conditions of a surcharge that concern the box. A blank one is minus infinity."""
TERMS = np.dtype([*((name, "f8") for name in (*TERM_DEFAULTS, "tare_kg")), ("first_band", "i8"), ("end_band", "i8")])
Terms = NDArray[np.void]


class Tariff(NamedTuple):
    """The prices of boxes for one order."""

    row: Ints  # (V,) or BY_UNIT
    sizes: Floats  # (I, 3) a unit's WEIGHT, VOLUME with its share of empty space, and longest side; 0 if unknown
    terms: Terms  # (R,)
    band_weight: Floats  # the upper limits, ascending within each row's bands
    band_price: Floats  # infinite where there is no service
    thresholds: Floats  # (S, 3) a surcharge applies to a box that is over all three
    surcharges: Floats  # (R, S)

    @classmethod
    def by_unit(cls, options: int, sizes: Floats | None = None) -> "Tariff":
        """The tariff of an order that has no option billed by the parcel."""
        return cls(np.full(options, BY_UNIT), _NO_SIZES if sizes is None else sizes, *_NO_ROWS)

    @property
    def has_boxes(self) -> bool:
        return len(self.terms) > 0

    def take(self, options: Ints) -> "Tariff":
        return Tariff(self.row.take(options), *self[1:])

    def with_fee(self, fee: float) -> "Tariff":
        """Adds a fee to every box."""
        if not fee:
            return self
        terms = self.terms.copy()
        terms["parcel_fee"] += fee
        return self._replace(terms=terms)


_NO_SIZES = np.zeros((0, 3))
_NO_ROWS = (np.zeros(0, TERMS), np.zeros(0), np.zeros(0), np.zeros((0, 3)), np.zeros((0, 0)))


class Charges(NamedTuple):
    """One box's billable weight, and the parts of its freight. `base` is infinite if the box cannot be shipped."""

    billable_kg: float
    base: float
    surcharges: float
    fuel: float
    fee: float


def unit_sizes(weight: Floats, sides: Floats, empty_space: float) -> Floats:
    """Builds `Tariff.sizes` from weights (I,) and the three sides (I, 3), in any order."""
    volume = np.nan_to_num(sides.prod(axis=1)) * (1 + empty_space)
    return np.column_stack([weight, volume, np.nan_to_num(sides).max(axis=1, initial=0)])


@inlined
def contents(sizes: Floats, units: Ints) -> tuple[float, float, float]:
    """The weight, volume and longest side of `units` (I,)."""
    weight = volume = length = 0.0
    for sku in range(len(units)):
        if units[sku]:
            weight += units[sku] * sizes[sku, WEIGHT]
            volume += units[sku] * sizes[sku, VOLUME]
            length = max(length, sizes[sku, LENGTH])
    return weight, volume, length


@inlined
def billable_weight(terms: np.void, weight: float, volume: float) -> float:
    """`weight` is that of the contents."""
    dimensional = volume / terms["dim_divisor"] if volume > terms["dim_from_cm3"] + TOLERANCE else 0.0
    return float(max(weight + terms["tare_kg"], dimensional))


@inlined
def find_band(terms: np.void, band_weight: Floats, weight: float, volume: float, length: float) -> int:
    """The band of a box with these contents, or -1 if it is over a limit or the last band. Adding to it never helps."""
    if weight + terms["tare_kg"] > terms["max_weight_kg"] + TOLERANCE or length > terms["max_length_cm"] + TOLERANCE:
        return -1
    billable = billable_weight(terms, weight, volume) - TOLERANCE
    low, high = terms["first_band"], terms["end_band"]
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if billable <= band_weight[middle] else (middle + 1, high)
    return int(low) if low < terms["end_band"] else -1


@inlined
def surcharges_on(tariff: Tariff, row: int, weight: float, volume: float, length: float) -> float:
    weight += tariff.terms[row]["tare_kg"]
    total = 0.0
    for each in range(len(tariff.thresholds)):
        if (
            weight > tariff.thresholds[each, WEIGHT] + TOLERANCE
            and volume > tariff.thresholds[each, VOLUME] + TOLERANCE
            and length > tariff.thresholds[each, LENGTH] + TOLERANCE
        ):
            total += tariff.surcharges[row, each]
    return total


@inlined
def base_charge(terms: np.void, price: float) -> float:
    return price if price == np.inf else float(max(price * (1 - terms["rate_discount"]), terms["min_charge"]))


@inlined
def freight_at(terms: np.void, price: float, surcharges: float) -> float:
    """The freight of a box whose band has the list price `price`."""
    return float((base_charge(terms, price) + surcharges) * (1 + terms["fuel_surcharge"]) + terms["parcel_fee"])


@inlined
def box_freight(tariff: Tariff, row: int, weight: float, volume: float, length: float) -> float:
    """The freight of a box with these contents. It is infinite if the box cannot be shipped."""
    terms = tariff.terms[row]
    band = find_band(terms, tariff.band_weight, weight, volume, length)
    if band < 0:
        return np.inf
    return freight_at(terms, tariff.band_price[band], surcharges_on(tariff, row, weight, volume, length))


@compiled
def charges(tariff: Tariff, row: int, units: Ints) -> Charges:
    """Splits the freight of a box that holds `units` (I,) into its parts."""
    terms = tariff.terms[row]
    weight, volume, length = contents(tariff.sizes, units)
    band = find_band(terms, tariff.band_weight, weight, volume, length)
    base = base_charge(terms, tariff.band_price[band]) if band >= 0 else np.inf
    surcharges = surcharges_on(tariff, row, weight, volume, length)
    fuel = (base + surcharges) * terms["fuel_surcharge"] if base < np.inf else 0.0
    return Charges(billable_weight(terms, weight, volume), base, surcharges, fuel, terms["parcel_fee"])


@compiled
def prices_alone(tariff: Tariff, ship_cost: Floats) -> Floats:
    """Returns `ship_cost` (V, I) with the freight of one unit in a box of its own, where an option is billed so.

    An infinite cost stays. A unit that is too light for any priced band takes the first one that is priced.
    """
    alone = np.full((len(tariff.terms), len(tariff.sizes)), np.inf)
    for row in range(len(alone)):
        terms = tariff.terms[row]
        for sku in range(alone.shape[1]):
            weight, volume, length = tariff.sizes[sku, WEIGHT], tariff.sizes[sku, VOLUME], tariff.sizes[sku, LENGTH]
            band = find_band(terms, tariff.band_weight, weight, volume, length)
            while 0 <= band < terms["end_band"] - 1 and tariff.band_price[band] == np.inf:
                band += 1
            if band >= 0:
                surcharges = surcharges_on(tariff, row, weight, volume, length)
                alone[row, sku] = freight_at(terms, tariff.band_price[band], surcharges)
    prices = ship_cost.copy()
    for option, row in enumerate(tariff.row):
        for sku in range(prices.shape[1]):
            if row != BY_UNIT and prices[option, sku] < np.inf:
                prices[option, sku] = alone[row, sku]
    return prices
