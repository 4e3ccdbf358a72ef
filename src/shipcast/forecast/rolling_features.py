"""Rolling features: the recent performance of each carrier, location and lane, as known at order time."""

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
    """Returns each parcel's group key for each of SCOPES.

    Destinations and lanes are cells of a latitude-longitude grid, and are separate for each carrier.
    """
    origin, destination = (
        np.nan_to_num(
            (parcels[f"{end}_lat"] + 91) // _CELL_DEGREES * 361 + (parcels[f"{end}_lon"] + 180) // _CELL_DEGREES
        ).astype(np.int64)
        for end in ("origin", "destination")
    )
    carrier_destination = codes["carrier"] * _CELLS + destination
    return [codes["carrier"], codes["location"], carrier_destination, carrier_destination * _CELLS + origin]


@dataclass(frozen=True)
class RollingPerformance:
    """Two exponentially weighted measures of performance for each group.

    `pace` is the number of parcel-days in transit per delivery, and `late` is the share of due promises that were
    missed. Parcels still in flight count in both. Each is a log ratio to the overall value, shrunk toward 0, which is
    also the value of a group with no history.
    """

    keys: list[Ints]  # for each scope, ascending
    values: list[Floats]  # (keys, 2) at the cut

    @classmethod
    def fit(
        cls, keys: list[Ints], day: Ints, lead: Ints, days_to_delivery: Ints, observed_until: int | Ints
    ) -> tuple[Self, Floats]:
        """Computes the measures at the cut, and the (rows, len(NAMES)) features of the training parcels.

        A parcel gets the values that the last weekly retraining before its order would have computed, as it would when
        served.
        """
        runs = np.arange(np.max(observed_until), day.min(), -LAG)[::-1]
        latest_run = np.searchsorted(runs, day, side="right") - 1
        distinct = [np.unique(key, return_inverse=True) for key in keys]
        features = np.zeros((len(day), len(NAMES)), np.float32)
        values = []
        for index, today in enumerate(runs):
            counts = _counts(day, lead, days_to_delivery, np.minimum(today, observed_until))
            values = [_relative(counts, inverse, len(known)) for known, inverse in distinct]
            rows = latest_run == index
            features[rows] = np.hstack(
                [value[inverse[rows]] for value, (_, inverse) in zip(values, distinct, strict=True)]
            )
        return cls([known for known, _ in distinct], values), features

    def at(self, keys: list[Ints]) -> Floats:
        """Returns the (rows, len(NAMES)) features of new parcels, using the values at the cut."""
        found = []
        for key, known, values in zip(keys, self.keys, self.values, strict=True):
            at = np.minimum(np.searchsorted(known, key), len(known) - 1)
            found.append(values[at] * (known[at] == key)[:, None])
        return np.hstack(found)


def _counts(day: Ints, lead: Ints, days_to_delivery: Ints, today: Ints) -> list[Floats]:
    """Returns each parcel's days in transit, and whether it had arrived, missed its promise and fallen due.

    All four are as known before `today`, and are weighted down by the parcel's age.
    """
    age = today - day
    weight = np.where(age > 0, 0.5 ** (np.maximum(age, 0) / HALF_LIFE_DAYS), 0.0)
    arrived = (days_to_delivery >= 0) & (days_to_delivery < age)
    due = lead < age
    missed = due & ~(arrived & (days_to_delivery <= lead))
    return [
        weight * np.asarray(count, float)
        for count in (np.where(arrived, days_to_delivery + 1, age), arrived, missed, due)
    ]


def _relative(counts: list[Floats], key: Ints, size: int) -> Floats:
    """Returns the (size, 2) shrunk log ratios of each group's pace and lateness to the overall values."""
    days_in_transit, arrived, missed, due = (np.bincount(key, count, size) for count in counts)
    ratios = []
    for events, trials in ((days_in_transit, arrived), (missed, due)):
        overall_rate = (events.sum() + 1) / (trials.sum() + 1)
        ratios.append(np.log((events / overall_rate + PRIOR_PARCELS) / (trials + PRIOR_PARCELS)))
    return np.column_stack(ratios).astype(np.float32)
