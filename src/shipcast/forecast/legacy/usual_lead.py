"""The days that a retailer usually promises, by distance, where its history has no quoted transit times."""

from dataclasses import dataclass

import numpy as np

from shipcast.arrays import Floats, Ints


@dataclass(frozen=True)
class UsualLead:
    """A straight line through the mean distance and the mean lead, which ends at the longest lead."""

    mean_km: float
    mean_days: float
    days_a_km: float
    longest: int

    def days(self, km: Floats) -> Ints:
        """An unknown distance gets the mean."""
        days = self.mean_days + self.days_a_km * np.nan_to_num(km - self.mean_km)
        rounded: Ints = np.rint(days.clip(0, self.longest)).astype(np.int64)
        return rounded
