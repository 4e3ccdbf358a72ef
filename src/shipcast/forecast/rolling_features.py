"""How each carrier, location and lane has performed lately, from only what was known on the day."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from shipcast.arrays import Columns, Floats, Ints

SCOPES = ("carrier", "location", "destination", "lane")
NAMES = tuple(f"{scope}_{measure}" for scope in SCOPES for measure in ("pace", "late"))

HALF_LIFE_DAYS = 28
PRIOR_PARCELS = 15
LAG = 7
_CELL_DEGREES = 2.0
_CELLS = 2**17


def keys(codes: Mapping[str, Ints], parcels: Columns) -> list[Ints]:
    """A key a row for each of SCOPES. Destinations and lanes are a carrier's, on a grid of degrees."""
    origin, destination = (
        np.nan_to_num(
            (parcels[f"{end}_lat"] + 91) // _CELL_DEGREES * 361 + (parcels[f"{end}_lon"] + 180) // _CELL_DEGREES
        ).astype(np.int64)
        for end in ("origin", "destination")
    )
    delivering = codes["carrier"] * _CELLS + destination
    return [codes["carrier"], codes["location"], delivering, delivering * _CELLS + origin]


@dataclass(frozen=True)
class RollingPerformance:
    """Two figures a key, both as log ratios to everyone's, so that 0 stands for a key without a record.

    `pace` is parcel-days under way per delivery, and `late` the share of promises that fell due and were missed.
    Parcels still in flight count in both.
    """

    keys: list[Ints]  # for each scope, ascending
    values: list[Floats]  # (keys, 2) at the cut

    @classmethod
    def fit(cls, keys: list[Ints], day: Ints, lead: Ints, days_to_delivery: Ints, cut: int) -> tuple[Self, Floats]:
        """Also returns each parcel's figures as the last weekly run before it saw them."""
        runs = np.arange(cut, day.min(), -LAG)[::-1]
        latest_run = np.searchsorted(runs, day, side="right") - 1
        distinct = [np.unique(key, return_inverse=True) for key in keys]
        features, values = np.zeros((len(day), len(NAMES)), np.float32), []
        for index, today in enumerate(runs):
            counts = _counts(day, lead, days_to_delivery, today)
            values = [_relative(counts, inverse, len(known)) for known, inverse in distinct]
            rows = latest_run == index
            features[rows] = np.hstack(
                [value[inverse[rows]] for value, (_, inverse) in zip(values, distinct, strict=True)]
            )
        return cls([known for known, _ in distinct], values), features

    def at(self, keys: list[Ints]) -> Floats:
        found = []
        for key, known, values in zip(keys, self.keys, self.values, strict=True):
            at = np.minimum(np.searchsorted(known, key), len(known) - 1)
            found.append(values[at] * (known[at] == key)[:, None])
        return np.hstack(found)


def _counts(day: Ints, lead: Ints, days_to_delivery: Ints, today: int) -> list[Floats]:
    """Each parcel's days under way, delivery, missed promise and due promise before `today`, faded by its age."""
    age = today - day
    weight = np.where(age > 0, 0.5 ** (np.maximum(age, 0) / HALF_LIFE_DAYS), 0.0)
    arrived, due = (days_to_delivery >= 0) & (days_to_delivery < age), lead < age
    missed = due & ~(arrived & (days_to_delivery <= lead))
    return [
        weight * np.asarray(count, float)
        for count in (np.where(arrived, days_to_delivery + 1, age), arrived, missed, due)
    ]


def _relative(counts: list[Floats], key: Ints, size: int) -> Floats:
    under_way, arrived, missed, due = (np.bincount(key, count, size) for count in counts)
    ratios = []
    for events, trials in ((under_way, arrived), (missed, due)):
        usual = (events.sum() + 1) / (trials.sum() + 1)
        ratios.append(np.log((events / usual + PRIOR_PARCELS) / (trials + PRIOR_PARCELS)))
    return np.column_stack(ratios).astype(np.float32)
