"""How much capacity each location usually has left at each hour, for forecasts that are not told."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from shipcast.arrays import Floats, Ints, look_up

HOURS = 24
PRIOR_PARCELS = 2
"""A location's mean for an hour is shrunk toward the whole network's pattern, as if by this many parcels."""


@dataclass(frozen=True)
class UsualLoad:
    locations: list[str]
    open_capacity: Floats  # (locations + 1, HOURS) on the location's clock; the last row is NaN, for any other

    @classmethod
    def fit(cls, location: NDArray[Any], hour: Ints, open_capacity: Floats, capacity: Mapping[str, int]) -> Self:
        """From the history's parcels. `capacity` also covers locations that have not shipped yet."""
        seen = ~np.isnan(open_capacity) & np.array([name is not None for name in location])
        location, hour, open_capacity = location[seen], hour[seen], open_capacity[seen]
        names = sorted({*location, *capacity}) if seen.any() else []
        at = look_up({name: index for index, name in enumerate(names)}, location, 0)
        size = np.array([capacity.get(name, 0) for name in names], float)
        np.maximum.at(size, at, open_capacity)
        share = open_capacity / np.maximum(size[at], 1)
        overall = share.sum() / max(len(share), 1)
        pattern = (np.bincount(hour, share, HOURS) + overall) / (np.bincount(hour, minlength=HOURS) + 1)
        totals, counts = np.zeros((2, len(names), HOURS))
        np.add.at(totals, (at, hour), open_capacity)
        np.add.at(counts, (at, hour), 1)
        means = (totals + PRIOR_PARCELS * np.outer(size, pattern)) / (counts + PRIOR_PARCELS)
        return cls(names, np.vstack([means, np.full(HOURS, np.nan)]))

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.locations)}

    def rows_of(self, locations: NDArray[Any]) -> Ints:
        return look_up(self._positions, locations, -1)


NO_USUAL_LOAD = UsualLoad([], np.full((1, HOURS), np.nan))
