"""Weights, lengths and distances become metric. A cell's own unit holds, else its header's, else the settings'."""

import re

import polars as pl

from shipcast.settings import Units

# By the ending of our column's name: each unit's spellings, and its size in ours.
_SIZES = {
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
    return ":" not in name and name[-3:] in ("_kg", "_cm", "_km")


def with_our_unit(header: str, name: str) -> str:
    """`Max Weight (lb)` as `maxweightkg`, to compare with `name`. A header that names no unit is not to be guessed."""
    words = re.findall(r"[a-z]+", header.lower())
    rest = [word for word in words if not any(re.fullmatch(spelling, word) for spelling in _SIZES[name[-2:]])]
    return "".join(rest) + name[-2:] if rest != words else ""


def split_units(text: pl.Series, name: str, header: str, units: Units) -> tuple[pl.Series, pl.Series]:
    """The cells without any unit, and what each must be multiplied by."""
    sizes = _SIZES[name[-2:]]
    words = [
        {"kg": units.weight, "cm": units.length, "km": units.distance}[name[-2:]],
        *re.findall(r"[a-z]+", header.lower()),
    ]
    usual = [size for word in words for spelling, size in sizes.items() if re.fullmatch(spelling, word)][-1]
    factors = pl.repeat(usual, len(text), eager=True)
    if text.dtype == pl.String and text.str.contains(r"\pL").any():
        for spelling, size in sizes.items():
            ending = rf"(?i)(\d)\s*(?:{spelling})\.?$"
            factors, text = (
                factors.set(text.str.contains(ending).fill_null(False), size),
                text.str.replace(ending, "$1"),
            )
    return text, factors
