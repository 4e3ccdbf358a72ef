"""Delivery outcomes, right-censored at a cut."""

from datetime import date
from typing import NamedTuple

import numpy as np
import polars as pl

from shipcast.arrays import Bools, Ints
from shipcast.history.repair import OBSERVED_UNTIL
from shipcast.tables.packed import Packed

NOT_YET = -(2**31)
"""In place of the day of a scan that has not been seen."""


class Scans(NamedTuple):
    """The days, since 1970, on which parcels were handed over and delivered."""

    shipped: Ints  # on the location's clock
    delivered: Ints

    def take(self, rows: Ints | Bools | slice) -> "Scans":
        return Scans(self.shipped[rows], self.delivered[rows])

    def before(self, day: int | Ints) -> "Scans":
        return Scans._make(np.where(days < day, days, NOT_YET) for days in self)


def day_number(day: date) -> int:
    """Returns the number of days since 1 January 1970."""
    return int(np.datetime64(day, "D").astype(np.int64))


def timeline(parcels: pl.DataFrame | Packed) -> tuple[Ints, Ints, Ints]:
    """Returns each parcel's order day number, days to the promised date, and days to delivery (-1 if in flight)."""
    ordered, promised, delivered = (
        parcels[name].cast(pl.Date).cast(pl.Int64) for name in ("ordered_at", "promised_date", "delivered_at")
    )
    return ordered.to_numpy(), (promised - ordered).to_numpy(), (delivered - ordered).fill_null(-1).to_numpy()


def observed_until(parcels: pl.DataFrame | Packed, cut: date) -> Ints:
    """Returns each parcel's first unobserved day: `cut`, or an earlier day if its carrier's tracking is behind."""
    if OBSERVED_UNTIL not in parcels.columns:
        return np.full(parcels.height, day_number(cut))
    return parcels[OBSERVED_UNTIL].cast(pl.Int64).clip(upper_bound=day_number(cut)).to_numpy(writable=True)


class Outcomes(NamedTuple):
    """Each parcel's deviation: its delivery date minus its promised date, in days.

    `censored_at` is the smallest deviation that could not be observed before the cut. A parcel still in flight has that
    value as its `deviation`.
    """

    deviation: Ints
    censored_at: Ints

    @classmethod
    def of(cls, day: Ints, lead: Ints, days_to_delivery: Ints, cut: int | Ints) -> "Outcomes":
        censored_at = cut - day - lead
        return cls(
            np.where(days_to_delivery < 0, censored_at, np.minimum(days_to_delivery - lead, censored_at)), censored_at
        )

    @classmethod
    def of_parcels(cls, parcels: pl.DataFrame | Packed, cut: date) -> "Outcomes":
        return cls.of(*timeline(parcels), observed_until(parcels, cut))

    @property
    def arrived(self) -> Bools:
        return self.deviation < self.censored_at

    def at_risk(self, days: Ints, last_days: int) -> Bools:
        """(rows, days) whether a parcel was in flight at each deviation, within its `last_days` observed days."""
        last = np.minimum(self.deviation, self.censored_at - 1)
        return ((self.censored_at - last_days)[:, None] <= days) & (days <= last[:, None])

    def take(self, rows: Ints | Bools) -> "Outcomes":
        return Outcomes(self.deviation[rows], self.censored_at[rows])
