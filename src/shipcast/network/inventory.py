"""Stock by SKU, location and day."""

from datetime import date
from functools import lru_cache

import numpy as np
import polars as pl

from shipcast.arrays import Bools, Ints
from shipcast.domain.priced_order import UNLIMITED
from shipcast.network.indexing import positions, starts

_UNDATED = np.iinfo(np.int64).min


class Inventory:
    """Rows by SKU. With dates, a location's latest snapshot up to a day lists all that it holds on that day."""

    def __init__(self, inventory: pl.DataFrame, skus: pl.Series, locations: pl.Series, active: Bools) -> None:
        sku, location = positions(inventory["sku"], skus), positions(inventory["location"], locations)
        rows = np.flatnonzero((sku >= 0) & (location >= 0) & active[location])
        rows = rows[np.lexsort((location[rows], sku[rows]))]
        self.sku_start = starts(sku[rows], len(skus))
        self.location = location[rows]
        self.on_hand = inventory["on_hand"].clip(0, UNLIMITED).to_numpy()[rows]
        self.available = np.maximum(self.on_hand - inventory["safety_stock"].fill_null(0).to_numpy()[rows], 0)
        self._day = inventory["date"].cast(pl.Int64).fill_null(_UNDATED).to_numpy()[rows]
        self._snapshots = pl.DataFrame({"at": self.location, "day": self._day}).unique().sort("at", "day").to_numpy()
        self.dated = bool((self._day != _UNDATED).any())
        self._locations = len(locations)
        self._in_force = lru_cache(maxsize=32)(self._snapshot_days)

    def rows(self, sku: int, day: date) -> Ints:
        """The rows that hold the stock of `sku` on `day`, by location."""
        rows = np.arange(self.sku_start[sku], self.sku_start[sku + 1])
        return rows[self._day[rows] == self._in_force(day)[self.location[rows]]] if self.dated else rows

    def is_ahead(self, day: date) -> bool:
        """Whether some location's first snapshot is after `day`, and stands in for that day's."""
        return self.dated and bool((self._in_force(day) > np.datetime64(day).astype(np.int64)).any())

    def _snapshot_days(self, day: date) -> Ints:
        location, taken = self._snapshots.T
        earliest, latest = np.full(self._locations, -_UNDATED - 1), np.full(self._locations, _UNDATED)
        past = taken <= np.datetime64(day).astype(np.int64)
        np.minimum.at(earliest, location, taken)
        np.maximum.at(latest, location[past], taken[past])
        return np.where(np.bincount(location, minlength=self._locations) > 0, np.maximum(earliest, latest), _UNDATED)
