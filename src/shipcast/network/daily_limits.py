"""The limits of a handover day, and the numbering of them that waves and looking ahead share.

Shapes are in L locations, K services, H holders and R = L + 2H limits. A holder is a service, or a carrier whose
services share a limit.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import polars as pl

from shipcast.arrays import Floats, Ints, compiled
from shipcast.domain.priced_order import UNLIMITED
from shipcast.network.indexing import floats, limits, positions
from shipcast.tables.services import COMPANY, limit_holders

DailyKind = Literal["capacity", "daily_limit", "daily_minimum"]


class DailyLimits:
    """The R limits that every handover day has: L capacities, then H daily limits, and then H commitments.

    All are upper bounds on units. A commitment, which is a `daily_minimum` with a `shortfall_cost`, bounds their
    negative. What is left of them on a given day is in `NetworkState.room`.

    Attributes:
        holder_names: (H,) the services, in the network's order, and then any carriers.
        holders: (K, D) for each service, itself and, if any services share a limit, its carrier.
        carrier_limit: (H,) in units a day, or UNLIMITED.
        kinds: (R,) the column of the tables that gives each limit.
        owners: (R,) the name of each limit's location or holder.
        overrun_cost: (R,) of a unit beyond each limit. It is infinite for all but the commitments.
        of_service: For each service, the limits besides capacity that it counts toward, each with 1 or -1 for a unit.
    """

    def __init__(self, locations: Sequence[str], carriers: pl.DataFrame) -> None:
        """`carriers` has a row for each service."""
        table = limit_holders(carriers)
        self.holder_names: list[str] = table["carrier"].to_list()
        self.carrier_limit = limits(table["daily_limit"])
        self._minimum = limits(table["daily_minimum"].fill_null(0))

        self._services = len(carriers)
        columns: list[Ints] = [np.arange(self._services)]
        if len(table) > self._services:
            columns.append(self._services + positions(carriers[COMPANY], table["carrier"][self._services :]))
        self.holders = np.column_stack(columns)

        self.first_carrier_limit = len(locations)
        self.first_commitment = len(locations) + len(table)
        self.owners = [*locations, *self.holder_names, *self.holder_names]
        self.kinds: list[DailyKind] = ["capacity"] * len(locations)
        self.kinds += ["daily_limit"] * len(table)
        self.kinds += ["daily_minimum"] * len(table)
        shortfall_cost = floats(table["shortfall_cost"], 0.0) * (self._minimum > 0)
        self.overrun_cost: Floats = np.append(np.full(self.first_commitment, np.inf), shortfall_cost)
        self.of_service = [self._counted_toward(holders) for holders in self.holders.tolist()]

    def __len__(self) -> int:
        return len(self.kinds)

    def left(self, capacity: Ints, carrier_limit: Ints) -> Ints:
        """(days, R) the units left of each limit, from the room of some days in a row, as a quote's supply has it.

        For a commitment it is the negative of the units that are still owed.
        """
        return _left(capacity, carrier_limit, self.carrier_limit, self._minimum)

    def holders_of(self, service: str) -> list[int]:
        """The holders that a shipment counts toward. A service that the tables do not list still has its carrier."""
        if service in self.holder_names[: self._services]:
            return list(self.holders[self.holder_names.index(service)])
        companies = enumerate(self.holder_names[self._services :], self._services)
        return [holder for holder, name in companies if service == name or service.startswith(f"{name} (")]

    def _counted_toward(self, holders: list[int]) -> list[tuple[int, int]]:
        limited = [self.first_carrier_limit + holder for holder in holders if self.carrier_limit[holder] < UNLIMITED]
        commitments = [self.first_commitment + holder for holder in holders]
        return [(limit, 1) for limit in limited] + [(limit, -1) for limit in commitments if self.overrun_cost[limit]]


@compiled
def _left(capacity: Ints, carrier_limit: Ints, whole_limit: Ints, minimum: Ints) -> Ints:
    holders = len(minimum)
    days = len(carrier_limit) // holders
    locations = len(capacity) // days
    left = np.empty((days, locations + 2 * holders), np.int64)
    for day in range(days):
        for location in range(locations):
            left[day, location] = max(capacity[day * locations + location], 0)
        for holder in range(holders):
            room = carrier_limit[day * holders + holder]
            owed = minimum[holder] - (whole_limit[holder] - room)
            left[day, locations + holder] = max(room, 0)
            left[day, locations + holders + holder] = -max(owed, 0)
    return left
