"""Makes a shipped parcel and an option of the router look the same to a model.

The network can describe an option more fully than many exports describe a shipment. A model that was trained without a
column would misread it, so such columns are blanked everywhere: in training, in `forecast` and in routing.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from shipcast.arrays import Bools, Columns, Ints
from shipcast.geography.places import haversine_km
from shipcast.tables.schema import DESTINATION_TIMEZONE

OPTIONAL = (
    *("destination_lat", "destination_lon", DESTINATION_TIMEZONE, "distance_km"),
    *("weight_kg", "length_cm", "width_cm", "height_cm", "sku_type"),
    *("location", "location_type", "origin_lat", "origin_lon", "open_capacity", "on_hand"),
    *("service_level", "transit_days", "zone"),
)
MIN_FILLED_SHARE = 0.5
"""A column is used for a carrier if at least this share of its parcels have it."""


@dataclass(frozen=True)
class InputFilter:
    blanked: dict[str, Bools]  # for a column, (carriers + 1,) where it is not used; the last is for new carriers
    great_circle: bool = True  # whether coordinates override a given distance, as routing knows no road distances

    @classmethod
    def fit(cls, parcels: Columns, carrier: Ints, unknown_to_routing: Collection[str] = ()) -> Self:
        """`carrier` numbers each parcel's carrier from 0. The columns `unknown_to_routing` are never used."""
        parcels = cls({}).with_distance(parcels)
        counts = np.append(np.bincount(carrier), len(carrier))
        blanked = {name: np.ones(len(counts), bool) for name in unknown_to_routing}
        for name in (name for name in OPTIONAL if name not in blanked):
            filled = np.bincount(carrier, _is_filled(parcels[name]))
            if (unused := np.append(filled, filled.sum()) < MIN_FILLED_SHARE * counts).any():
                blanked[name] = unused
        return cls(blanked)

    def uses(self, name: str, carrier: int | None = None) -> bool:
        """Whether the column is used for `carrier`, or by default for any."""
        if name not in self.blanked:
            return True
        return not (self.blanked[name].all() if carrier is None else self.blanked[name][carrier])

    def with_distance(self, parcels: Columns) -> Columns:
        if not self.great_circle:
            return parcels
        ends = (parcels[f"{end}_{axis}"] for end in ("origin", "destination") for axis in ("lat", "lon"))
        distance = haversine_km(*ends)
        return {**parcels, "distance_km": np.where(np.isnan(distance), parcels["distance_km"], distance)}

    def apply(self, parcels: Columns, carrier: Ints) -> Columns:
        filtered = dict(self.with_distance(parcels))
        for name, unused in self.blanked.items():
            blank: Any = None if filtered[name].dtype == object else np.nan
            filtered[name] = np.where(unused[carrier], blank, filtered[name])
        return filtered


def _is_filled(values: NDArray[Any]) -> Bools:
    return np.array([value is not None for value in values]) if values.dtype == object else ~np.isnan(values)
