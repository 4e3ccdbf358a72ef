"""The changes to the network that a backtest can try."""

import re
from pathlib import Path
from typing import Annotated

from pydantic import BeforeValidator, Field

from shipcast.settings.table_files import TableFiles, is_url
from shipcast.settings.values import Section, cell_values

_LARGEST_UNSIGNED = 0.5
"""A smaller rate change without a sign is a rise. A larger one, such as 90%, could mean the price that is left."""


def rate_change(text: str) -> tuple[str, float]:
    """The name and the share in `fedex=+5.9%`. A bare number is refused, as 1.05 could be a factor or a percentage."""
    name, _, amount = text.rpartition("=")
    found = re.fullmatch(r"([+-]?)(\d{1,4}(?:\.\d+|,\d\d?)?)%", "".join(amount.replace("\N{MINUS SIGN}", "-").split()))
    share = float(found[1] + found[2].replace(",", ".")) / 100 if found else 0.0
    if not name.strip() or not found or (not found[1] and share >= _LARGEST_UNSIGNED):
        raise ValueError(
            f"{text!r} is no rate change. Write a carrier and a percentage with its sign, "
            "as in `fedex=+5.9%` or `ups (ground)=-3%`"
        )
    if share <= -1:
        raise ValueError(f"{text!r} leaves no price. Write a cut of less than 100%")
    return name.strip(), share


def _rate_changes(changes: object) -> list[str]:
    """Texts such as `fedex=+5.9%`, from one, a list of them, or a mapping from names to amounts."""
    if isinstance(changes, dict):
        changes = [f"{name}={amount}" for name, amount in changes.items()]
    texts = cell_values(changes)
    for text in texts:
        rate_change(text)
    return texts


class WhatIf(Section):
    rates: Annotated[
        Path | TableFiles | None,
        Field(union_mode="left_to_right"),
        BeforeValidator(lambda card: [card] if is_url(card) else card),
    ] = None
    without_carriers: tuple[str, ...] = ()
    without_locations: tuple[str, ...] = ()
    rate_changes: Annotated[tuple[str, ...], BeforeValidator(_rate_changes)] = ()
