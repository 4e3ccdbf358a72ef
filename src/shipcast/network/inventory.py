"""Stock by SKU, location and day."""

from functools import lru_cache

import numpy as np
import polars as pl

from shipcast.arrays import Bools, Ints
from shipcast.domain.priced_order import UNLIMITED
from shipcast.network.indexing import positions, starts

_UNDATED = np.iinfo(np.int64).min
_END_OF_TIME = np.iinfo(np.int64).max


def _add_up_lots(inventory: pl.DataFrame) -> pl.DataFrame:
    """A safety stock that is the same on every lot is the location's, and counts once."""
    if not inventory["lot"].count():
        return inventory
    safety = pl.col("safety_stock")
    return inventory.group_by("sku", "location", "date", maintain_order=True).agg(
        pl.col("on_hand").clip(-UNLIMITED, UNLIMITED).sum(),
        pl.when(safety.n_unique() == 1).then(safety.first()).otherwise(safety.sum()),
    )


class Inventory:
    """The inventory's rows, sorted by SKU and location. Days are counted from 1970.

    With dates, a location's latest snapshot up to a day lists all that it holds on that day.
    """

    def __init__(self, inventory: pl.DataFrame, skus: pl.Series, locations: pl.Series, active: Bools) -> None:
        inventory = _add_up_lots(inventory)
        sku, location = positions(inventory["sku"], skus), positions(inventory["location"], locations)
        rows = np.flatnonzero((sku >= 0) & (location >= 0) & active[location])
        rows = rows[np.lexsort((location[rows], sku[rows]))]
        self.sku_start = starts(sku[rows], len(skus))
        self.location = location[rows]
        self.on_hand = inventory["on_hand"].clip(0, UNLIMITED).to_numpy()[rows]
        self.available = np.maximum(self.on_hand - inventory["safety_stock"].fill_null(0).to_numpy()[rows], 0)
        self._day = inventory["date"].cast(pl.Int64).fill_null(_UNDATED).to_numpy()[rows]
        self._snapshots = pl.DataFrame({"at": self.location, "day": self._day}).unique().sort("at", "day").to_numpy()
        self._location_count = len(locations)
        self._snapshots_on = lru_cache(maxsize=32)(self._find_snapshots)
        self.newest = self._find_snapshots(_END_OF_TIME)  # (L,) the day of each location's newest snapshot

    def snapshots(self, today: Ints) -> Ints:
        """(L,) the day of the snapshot that is in force at each location on its own `today`.

        Before a location's first snapshot, that one stands in.
        """
        first, last = int(today.min()), int(today.max())
        found = self._snapshots_on(first)
        for day in range(first + 1, last + 1):
            found = np.where(today == day, self._snapshots_on(day), found)
        return found

    def stock(self, products: Ints, snapshots: Ints) -> tuple[Ints, Ints]:
        """(L, I) the units on hand and those above the safety stock, in each location's snapshot."""
        on_hand, available = np.zeros((2, self._location_count, len(products)), np.int64)
        for column, product in enumerate(products):
            rows = np.arange(self.sku_start[product], self.sku_start[product + 1])
            rows = rows[self._day[rows] == snapshots[self.location[rows]]]
            on_hand[self.location[rows], column] = self.on_hand[rows]
            available[self.location[rows], column] = self.available[rows]
        return on_hand, available

    def _find_snapshots(self, day: int) -> Ints:
        location, taken = self._snapshots.T
        earliest = np.full(self._location_count, _END_OF_TIME)
        latest = np.full(self._location_count, _UNDATED)
        np.minimum.at(earliest, location, taken)
        np.maximum.at(latest, location[taken <= day], taken[taken <= day])
        return np.where(earliest < _END_OF_TIME, np.maximum(earliest, latest), _UNDATED)
