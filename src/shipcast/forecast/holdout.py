"""Chooses the holdout: the orders that are kept out of training, to score the families and fit the simulator."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import polars as pl

from shipcast.forecast.outcomes import Outcomes, day_number, observed_until, timeline
from shipcast.forecast.training.prepare import MIN_DELIVERED, in_window
from shipcast.forecast.training_set import MATURE_SHARE, kaplan_meier
from shipcast.settings import Settings
from shipcast.tables.packed import Frame

WANTED_PARCELS = 200
MAX_WAITING_SHARE = 0.3
MIN_TRAINING_SHARE = 0.4


@dataclass(frozen=True)
class Holdout:
    """The orders from `start` up to, but not including, `end`."""

    start: date
    end: date

    def of(self, frame: Frame) -> Frame:
        """Returns the rows of `frame` that were ordered within the holdout."""
        return frame.filter(pl.col("ordered_at").dt.date().is_between(self.start, self.end, closed="left"))

    def __str__(self) -> str:
        return f"{self.start} to {self.end - timedelta(days=1)}"


def choose_holdout(parcels: Frame, cut: date, settings: Settings) -> Holdout | None:
    """Returns the latest week old enough for MATURE_SHARE of its parcels to have arrived.

    At most MAX_WAITING_SHARE of the parcels come after the holdout. It is extended backwards by `holdout_days` at a
    time until it holds WANTED_PARCELS, but MIN_TRAINING_SHARE of the parcels stay before it. Returns None if too few
    parcels were delivered before it or within it.
    """
    parcels = in_window(parcels, settings.training)
    if parcels.is_empty():
        return None
    day, lead, days_to_delivery = timeline(parcels)
    first, survival = kaplan_meier(
        Outcomes.of(day, np.zeros_like(lead), days_to_delivery, observed_until(parcels, cut))
    )
    days_to_mature = first + int(np.argmax(np.append(survival, 0) <= 1 - MATURE_SHARE))
    end = min(max(day_number(cut) - days_to_mature, day[int((1 - MAX_WAITING_SHARE) * len(day))] + 1), day[-1] + 1)

    earliest = day[int(MIN_TRAINING_SHARE * len(day))]
    start = end
    while start > earliest and ((start <= day) & (day < end)).sum() < WANTED_PARCELS:
        start = max(start - settings.backtest.holdout_days, earliest)
    delivered = days_to_delivery >= 0
    delivered_before = delivered & (day + days_to_delivery < start)
    held_out = delivered & (start <= day) & (day < end)
    if min(delivered_before.sum(), held_out.sum()) < 2 * MIN_DELIVERED:
        return None
    return Holdout(*(date(1970, 1, 1) + timedelta(days=int(number)) for number in (start, end)))
