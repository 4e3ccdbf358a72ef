"""Merges the rows of `rates` into cards. A card is a price for each weight, and is all that applies to one option.

A band is one row of `rates`, and a lane is a group of a service's bands that differ only in weight. A sheet holds a
card for each zone and distance, from the lanes of one service at one location. Equal cards and sheets are kept once.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from shipcast.arrays import Floats, Ints

ANY_ZONE = -1
MAX_STEPS = 2_000
"""A price for each further step of weight holds for this many steps."""

_WEIGHT, _PRICE, _TRANSIT, _STEP_KG, _STEP_PRICE = range(5)


class Lane(NamedTuple):
    zone: int
    reach: float  # in km
    bands: bytes  # the floats of an array (bands, 5), by ascending weight


class Sheets(NamedTuple):
    """A sheet's entries are sorted by zone, with ANY_ZONE last, and then by reach."""

    entry_start: Ints  # (sheets + 1,)
    entry_zone: Ints
    entry_reach: Floats
    entry_card: Ints
    card_start: Ints  # (cards + 1,) into the bands
    band_weight: Floats  # the upper limit in kg
    band_price: Floats  # infinite if there is no service
    band_transit: Floats  # days


class SheetBuilder:
    def __init__(self) -> None:
        self._sheets: dict[object, int] = {}
        self._cards: dict[bytes, int] = {}
        self._entry_start = [0]
        self._entries: list[tuple[int, float, int]] = []

    def add(self, own: Sequence[Lane], general: Sequence[Lane], by_parcel: bool) -> int:
        """Returns the number of the sheet of a location's `own` lanes and a service's `general` ones.

        Each list has the nearest lanes first, and a zone's own before those of any zone.
        """
        if (key := (tuple(own), tuple(general), by_parcel)) not in self._sheets:
            self._sheets[key] = len(self._sheets)
            for zone in sorted({lane.zone for lane in (*own, *general)}, reverse=True):
                in_zone = [[lane for lane in lanes if lane.zone in (zone, ANY_ZONE)] for lanes in (own, general)]
                for reach in sorted({lane.reach for lanes in in_zone for lane in lanes}):
                    first, second = (_merge([lane for lane in lanes if lane.reach >= reach]) for lanes in in_zone)
                    card = np.vstack([first, second[second[:, _WEIGHT] > first[:, _WEIGHT].max(initial=-1)]])
                    for each in _by_transit(card) if by_parcel else [card]:
                        self._entries.append((zone, reach, self._cards.setdefault(each.tobytes(), len(self._cards))))
            self._entry_start.append(len(self._entries))
        return self._sheets[key]

    def build(self) -> Sheets:
        cards = [np.frombuffer(card).reshape(-1, 3) for card in self._cards]
        zone, reach, card = np.array(self._entries, float).reshape(-1, 3).T
        weight, price, transit = np.vstack([np.zeros((0, 3)), *cards]).T.copy()
        card_start = np.cumsum([0, *map(len, cards)])
        entries = np.array(self._entry_start), zone.astype(np.int64), reach.copy(), card.astype(np.int64)
        return Sheets(*entries, card_start, weight, price, transit)


def _merge(lanes: Sequence[Lane]) -> Floats:
    """(bands, 3) the lightest band that covers a weight wins, and then the first of `lanes`."""
    bands = np.vstack([np.zeros((0, 3)), *(_with_steps(np.frombuffer(lane.bands).reshape(-1, 5)) for lane in lanes)])
    return bands[np.unique(bands[:, _WEIGHT], return_index=True)[1]]


def _with_steps(bands: Floats) -> Floats:
    """Writes out the steps that follow a band as bands of their own, up to the next band."""
    parts = [bands[:, :3]]
    for at in np.flatnonzero((bands[:, _STEP_KG] > 0) & (bands[:, _STEP_PRICE] >= 0)):
        growth = np.array([bands[at, _STEP_KG], bands[at, _STEP_PRICE], 0.0])
        steps = (bands[at, :3] + np.arange(1, MAX_STEPS + 1)[:, None] * growth).round(9)
        parts.append(steps[steps[:, _WEIGHT] < bands[at + 1 :, _WEIGHT].min(initial=np.inf)])
    return np.vstack(parts)


def _by_transit(card: Floats) -> list[Floats]:
    """A card for each transit time, with the bands that are no slower. The boxes on an option arrive together."""
    cards = []
    days = np.ceil(card[:, _TRANSIT])
    for slowest in np.unique(days[np.isfinite(card[:, _PRICE])]):
        served = (days <= slowest) & np.isfinite(card[:, _PRICE])
        price, transit = np.where(served, card[:, _PRICE], np.inf), card[served, _TRANSIT].max()
        cards.append(np.column_stack([card[:, _WEIGHT], price, np.full(len(card), transit)]))
        cards[-1] = cards[-1][: np.flatnonzero(served)[-1] + 1]
    return cards or [card[:0]]
