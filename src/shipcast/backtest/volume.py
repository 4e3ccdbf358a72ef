"""How many orders a retailer has: in a year, in the held-out days, and in the longest holdout that it could have."""

import math
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Self

import polars as pl

from shipcast.forecast.holdout import MIN_TRAINING_SHARE, Holdout
from shipcast.forecast.training.prepare import in_window
from shipcast.history.workspace import Workspace
from shipcast.settings import Training
from shipcast.tables.packed import Packed

VOLUME_DAYS = 28
_STRAGGLERS = 0.001
"""So large a share of the orders may come after the history's last ordinary day, as one on Olist does by five days."""


@dataclass(frozen=True)
class Volume:
    """`a_year` is at the rate of the days `measured`. A holdout could grow to `most_holdout_days`."""

    a_year: int
    measured: str
    held_out: int
    holdout_days: int
    most_holdout_days: int

    @classmethod
    def of(cls, workspace: Workspace, holdout: Holdout, training: Training) -> Self:
        """The rate is that of the last VOLUME_DAYS of orders. Deliveries may go on for months after those."""
        orders = workspace.all_parcels().filter(pl.col("order_id").is_first_distinct()).select("ordered_at")
        end = min(workspace.cut, _day_at(orders, 1 - _STRAGGLERS) + timedelta(days=1))
        recent = Holdout(max(end - timedelta(days=VOLUME_DAYS), _day_at(orders, 0)), end)
        earliest = _day_at(in_window(workspace.parcels(), training), MIN_TRAINING_SHARE)
        return cls(
            a_year=round(recent.of(orders).height / (recent.end - recent.start).days * 365),
            measured=str(recent),
            held_out=holdout.of(orders).height,
            holdout_days=(holdout.end - holdout.start).days,
            most_holdout_days=(holdout.end - earliest).days,
        )

    def holdout_days_for(self, orders: float) -> int | None:
        """The days, in whole weeks, that hold so many orders. None if the history cannot spare them."""
        days = 7 * math.ceil(orders / self.held_out * self.holdout_days / 7)
        return days if days <= self.most_holdout_days else None


def _day_at(rows: pl.DataFrame | Packed, share: float) -> date:
    """The day by which that share of the rows was ordered."""
    day: date = rows["ordered_at"].sort()[int(share * rows.height)].date()
    return day
