"""The load that the rest of the week's orders put on the network."""

from datetime import datetime

import numpy as np
import polars as pl

from shipcast.network.indexing import positions
from shipcast.network.network import Network


class HistoricalLoad:
    """Enters shipments into a ledger as they were really made, so that an order meets the capacity of its own hour.

    Stock is not drawn by them: a snapshot, or undated stock, is taken to hold each morning.
    """

    def __init__(self, network: Network, shipments: pl.DataFrame) -> None:
        self.ledger = network.new_ledger()
        self._time, self._units = shipments["ordered_at"].to_numpy(), shipments["quantity"].to_numpy()
        self._location = positions(shipments["location"], pl.Series(network.locations.names))
        self._carrier = positions(shipments["carrier"], pl.Series(network.carriers.names))
        self._entered, self._day = 0, datetime.min.date()

    def advance(self, until: datetime) -> None:
        day = until.date()
        start, end = np.searchsorted(self._time, np.array([day, until], self._time.dtype))
        rows = slice(max(start, self._entered), end)
        for totals, where in (
            (self.ledger.loaded[day], self._location[rows]),
            (self.ledger.carried[day], self._carrier[rows]),
        ):
            np.add.at(totals, where[where >= 0], self._units[rows][where >= 0])
        if day != self._day:
            self.ledger.drawn[:] = 0
        self._entered, self._day = end, day
