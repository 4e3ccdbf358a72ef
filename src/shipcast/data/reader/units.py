"""Converts weights, lengths and distances to kg, cm and km.

A unit in the cell takes precedence over one in the header, which takes precedence over the `units` setting.
"""

import re

import polars as pl

from shipcast.settings import Units

# For each metric unit that ends a column's name: the patterns of the accepted units, and their conversion factors.
_FACTORS = {
    "kg": {"kgs?|kilo(?:gram)?s?": 1.0, "g|grams?": 1e-3, "lbs?|pounds?": 0.45359237, "oz|ounces?": 0.028349523125},
    "cm": {
        "cm|centimet(?:er|re)s?": 1.0,
        "mm|millimet(?:er|re)s?": 0.1,
        "m|met(?:er|re)s?": 100.0,
        "in|inch(?:es)?": 2.54,
    },
    "km": {"kms?|kilomet(?:er|re)s?": 1.0, "mi|miles?": 1.609344},
}


def is_measure(name: str) -> bool:
    """Whether the column `name` is a weight, length or distance. Users' own features (`feature:...`) never are."""
    return ":" not in name and name[-3:] in ("_kg", "_cm", "_km")


def with_metric_unit(header: str, name: str) -> str:
    """Normalises `header` with the unit of the column `name`: `Max Weight (lb)` becomes `maxweightkg`.

    A header without a unit gives an empty string, so that it matches nothing and no unit is guessed.
    """
    words = re.findall(r"[a-z]+", header.lower())
    rest = [word for word in words if not any(re.fullmatch(spelling, word) for spelling in _FACTORS[name[-2:]])]
    return "".join(rest) + name[-2:] if rest != words else ""


def split_units(text: pl.Series, name: str, header: str, units: Units) -> tuple[pl.Series, pl.Series]:
    """Returns the cells with their units removed, and the factor that converts each to the column's metric unit."""
    factor_by_unit = _FACTORS[name[-2:]]
    words = [
        {"kg": units.weight, "cm": units.length, "km": units.distance}[name[-2:]],
        *re.findall(r"[a-z]+", header.lower()),
    ]
    default_factor = [
        factor for word in words for spelling, factor in factor_by_unit.items() if re.fullmatch(spelling, word)
    ][-1]
    factors = pl.repeat(default_factor, len(text), eager=True)
    if text.dtype == pl.String and text.str.contains(r"\pL").any():
        for spelling, factor in factor_by_unit.items():
            ending = rf"(?i)(\d)\s*(?:{spelling})\.?$"
            factors = factors.set(text.str.contains(ending).fill_null(False), factor)
            text = text.str.replace(ending, "$1")
    return text, factors
