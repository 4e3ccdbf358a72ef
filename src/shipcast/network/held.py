"""The stock, capacity and carrier volume that reserved orders hold of one network. Days are counted from 1970."""

from collections import ChainMap, Counter
from collections.abc import Iterable, Mapping, MutableMapping
from copy import copy
from typing import NamedTuple, Self, TypeVar

import numpy as np

from shipcast.arrays import Ints
from shipcast.network.network import Network

_Key = TypeVar("_Key")


class Hold(NamedTuple):
    """What one parcel holds. It goes by names, which mean the same in every export of the tables."""

    location: str
    service: str
    day: int  # of the handover
    units: Mapping[str, int]  # by SKU


class Use(NamedTuple):
    """What one order holds now. A shipped parcel still counts toward its day once the inventory has dropped it."""

    of_stock: tuple[Hold, ...] = ()
    of_days: tuple[Hold, ...] = ()


class Held:
    """The sum of many orders' uses. One thread may change it while others read, as it replaces values whole.

    A location or a SKU that the network does not list is left out.

    Attributes:
        drawn: The units, by product and location.
        drawn_on: By product and location, and then by handover day. It is kept only if there are inbound units.
        days: (L + H,) for each handover day, the units of each location and then of each holder of a daily limit.
        stock_days: On each of the locations' clocks, the first day whose snapshots of stock these units come off.
    """

    def __init__(self, network: Network, stock_days: tuple[int, ...]) -> None:
        self._network = network
        self.stock_days = stock_days
        self.drawn: MutableMapping[int, Mapping[int, int]] = {}
        self.drawn_on: MutableMapping[tuple[int, int], Mapping[int, int]] = {}
        self.days: MutableMapping[int, Ints] = {}

    def without(self, use: Use) -> Self:
        """A view in which one order's `use` is free again. Nothing else is copied."""
        view = copy(self)
        view.drawn, view.drawn_on = ChainMap({}, self.drawn), ChainMap({}, self.drawn_on)
        view.days = ChainMap({}, self.days)
        view.exchange(use, Use())
        return view

    def exchange(self, before: Use, after: Use) -> None:
        """Puts one use in the place of another. A reader never sees the units that both have as free, or twice."""
        self._add_to_stock([*_signed(before.of_stock, -1), *_signed(after.of_stock, 1)])
        self._add_to_days([*_signed(before.of_days, -1), *_signed(after.of_days, 1)])

    def _add_to_stock(self, holds: Iterable[tuple[Hold, int]]) -> None:
        network = self._network
        by_location: dict[int, Counter[int]] = {}
        by_day: dict[tuple[int, int], Counter[int]] = {}
        for hold, sign in holds:
            location = network.find_location(hold.location)
            for sku, units in hold.units.items():
                product = network.find_product(sku)
                if location is None or product is None:
                    continue
                by_location.setdefault(product, Counter())[location] += sign * units
                if network.inventory.has_inbound:
                    by_day.setdefault((product, location), Counter())[hold.day] += sign * units
        _add(by_location, self.drawn)
        _add(by_day, self.drawn_on)

    def _add_to_days(self, holds: Iterable[tuple[Hold, int]]) -> None:
        limits, changed = self._network.daily_limits, {}
        for hold, sign in holds:
            if hold.day not in changed:
                before = self.days.get(hold.day)
                changed[hold.day] = np.zeros(limits.first_commitment, np.int64) if before is None else before.copy()
            location, units = self._network.find_location(hold.location), sign * sum(hold.units.values())
            if location is not None:
                changed[hold.day][location] += units
            for holder in limits.holders_of(hold.service):
                changed[hold.day][limits.first_carrier_limit + holder] += units
        self.days.update(changed)


def _signed(holds: Iterable[Hold], sign: int) -> list[tuple[Hold, int]]:
    return [(hold, sign) for hold in holds]


def _add(changes: Mapping[_Key, Counter[int]], totals: MutableMapping[_Key, Mapping[int, int]]) -> None:
    for key, change in changes.items():
        counts = dict(totals.get(key, {}))
        for at, units in change.items():
            counts[at] = counts.get(at, 0) + units
            if not counts[at]:
                del counts[at]
        totals[key] = counts
