"""When the inventory's figures were true, which says what they can know of. Times are in seconds since 1970."""

import time
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime

import numpy as np
import polars as pl

from shipcast.arrays import Floats, Ints
from shipcast.calendars.timetable import MINUTES_A_DAY
from shipcast.geography.places import minutes_on_clocks
from shipcast.network.held import Hold
from shipcast.network.indexing import positions
from shipcast.network.network import Network
from shipcast.tables.schema import FILE


def day_ends(network: Network, days: Ints | int) -> Floats:
    """(L,) when a day ends at each location. `days` are counted from 1970, and an unknown clock is taken as UTC."""
    now, minutes = _minutes_now(network)
    ahead = (minutes - now)[network.calendars.timezones[1][:-1]]
    ends: Floats = 60.0 * ((days + 1.0) * MINUTES_A_DAY - ahead)
    return ends


def handover_ends(network: Network, holds: Iterable[Hold]) -> list[float]:
    """When the handover day of each of some parcels ends, if the network lists its location."""
    located = ((network.find_location(hold.location), hold.day) for hold in holds)
    return [day_ends(network, day).item(location) for location, day in located if location is not None]


def _minutes_now(network: Network) -> tuple[int, Ints]:
    """The present minute since 1970 in UTC, and on each of the locations' clocks."""
    now = int(time.time()) // 60
    moment = datetime.fromtimestamp(60 * now + 1, UTC).replace(tzinfo=None)  # Midnight would pass for a date.
    return now, minutes_on_clocks(moment, "UTC", network.calendars.timezones[0])


class StockTimes:
    """The time of each figure of stock: when its file was saved, or the end of its snapshot's day if that is earlier.

    Args:
        network: The network of the inventory.
        inventory: Its rows, each with its FILE if there are several. None if it is inferred.
        saved: When each file was saved that the inventory is read or inferred from.

    Attributes:
        days: Today on each of the locations' clocks. The times are those of the snapshots in force then.
        oldest: The earliest of the times.
    """

    def __init__(self, network: Network, inventory: pl.DataFrame | None, saved: Mapping[str, float]) -> None:
        self._network = network
        self.days: tuple[int, ...] = tuple((_minutes_now(network)[1] // MINUTES_A_DAY).tolist())
        snapshots = network.inventory.in_force(self.days).days
        newest = min(max(saved.values(), default=0.0), time.time())
        is_dated = snapshots > np.iinfo(np.int64).min
        self._of_location = np.where(is_dated, np.minimum(day_ends(network, snapshots), newest), newest)
        self._pairs, self._of_pair = np.zeros(0, np.int64), np.zeros(0)
        if inventory is not None and FILE in inventory.columns:
            self._find_older_files(inventory, saved, snapshots)
        self.oldest = float(np.append(self._of_location, self._of_pair).min())

    def _find_older_files(self, inventory: pl.DataFrame, saved: Mapping[str, float], snapshots: Ints) -> None:
        """Lists the pairs of product and location whose units on hand come from an older file than the newest."""
        network = self._network
        rows = inventory.filter(pl.col("available_on").is_null())
        location = positions(rows["location"], pl.Series(network.locations.names))
        product = positions(rows["sku"], pl.Series(list(network.product_index)))
        times = rows[FILE].replace_strict(saved, return_dtype=pl.Float64).to_numpy()
        day = rows["date"].cast(pl.Int64).fill_null(np.iinfo(np.int64).min).to_numpy()
        is_older = (location >= 0) & (product >= 0) & (day == snapshots[location])
        is_older &= times < self._of_location[location]
        pairs, times = (product * len(snapshots) + location)[is_older], times[is_older]
        oldest_first = np.lexsort((times, pairs))
        self._pairs, self._of_pair = pairs[oldest_first], times[oldest_first]

    def of(self, sku: str, location: str) -> float:
        """The time of one figure. A SKU or a location that the network lacks has the newest."""
        product, at = self._network.find_product(sku), self._network.find_location(location)
        if product is None or at is None:
            return float(self._of_location.max())
        pair = product * len(self._of_location) + at
        row = self._pairs.searchsorted(pair)
        is_older = row < len(self._pairs) and self._pairs[row] == pair
        return float(self._of_pair[row] if is_older else self._of_location[at])
