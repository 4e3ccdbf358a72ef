"""Trials drawn at random without routing, to count how often the comparison finds a winner."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from shipcast.trial.arms import ARMS
from shipcast.trial.comparison import FEWEST_ORDERS, OUTCOMES, Comparison
from shipcast.trial.estimate import Scores, completed_days_late
from shipcast.trial.shipped import Shipped

LATE_PENALTY, LOST_AFTER_DAYS, DAYS_BETWEEN_LOOKS = 10.0, 30, 7


class Drawn(NamedTuple):
    """A trial's orders, in time order. `forecasts` has (orders, 2) for each outcome that is not certain."""

    share: float
    is_champion: np.ndarray
    is_whole: np.ndarray
    units: np.ndarray
    deviation: np.ndarray
    freight: np.ndarray
    forecasts: dict

    def scores(self, count, watched):
        """Scores the first orders without the comparison's tables, which would take ten times as long."""
        is_champion, is_whole, units = self.is_champion[:count], self.is_whole[:count], self.units[:count]
        deviation, days_late = np.minimum(self.deviation[:count], watched), np.zeros(count)
        arms = [is_whole & is_champion, is_whole & ~is_champion]
        if min(rows.sum() for rows in arms) < FEWEST_ORDERS:
            return {}
        for rows in arms:
            days_late[rows] = completed_days_late(deviation[rows], watched[rows], units[rows], LOST_AFTER_DAYS)
        outcomes = {"freight": self.freight[:count], "days_late": days_late * units, "on_time": deviation == 0}
        found, share = {}, np.full(count, self.share)
        for name, forecasts in self.forecasts.items():
            found[name] = Scores.of(np.where(is_whole, outcomes[name], np.nan), forecasts[:count], is_champion, share)
        penalty = Scores(*(LATE_PENALTY * each for each in found["days_late"]))
        total = Scores(*map(np.add, penalty, found["freight"])) if "freight" in found else penalty
        return found | {"total": total}

    def comparison(self):
        """The comparison of all the orders, once they have all arrived."""
        count, no_forecast = len(self.units), np.zeros((len(self.units), 2))
        columns = {"order_id": np.arange(count), "is_whole": self.is_whole, "handling": 0.0}
        columns["arm"] = np.where(self.is_champion, *ARMS)
        columns["freight"] = np.where(self.is_whole, self.freight, np.nan)
        for side, arm in enumerate(ARMS):
            columns |= {f"{arm}_{name}": self.forecasts.get(name, no_forecast)[:, side] for name in OUTCOMES}
        orders = pl.DataFrame(columns, nan_to_null=True).with_columns(
            share=self.share, differs=True, late_penalty=LATE_PENALTY, early_penalty=0.0
        )
        lines = pl.DataFrame({"order_id": np.arange(count), "units": self.units, "deviation": self.deviation})
        lines = lines.filter(self.is_whole).with_columns(
            watched=1_000, is_open=False, is_unscanned=False, is_closed_in_bulk=False
        )
        return Comparison.of(orders, Shipped(orders, lines, [], []), LOST_AFTER_DAYS)


@dataclass(frozen=True)
class Scenario:
    """Orders that the arms all plan differently. The log forecasts a saving for the champion, whatever the truth."""

    orders: int = 4_000
    looks: int = 8
    late: float = 0.05  # the share of parcels that are late
    days: float = 3.0  # their mean days late
    champion_late: float | None = None  # the share under the champion, if it differs
    is_ragged: bool = False  # orders of very different sizes, rare surcharges, parcels in flight and missing orders

    def draw(self, share, seed):
        rng, count = np.random.default_rng(seed), self.orders
        is_champion = rng.random(count) < share
        late = np.where(is_champion, self.champion_late or self.late, self.late)
        deviation = rng.geometric(1 / self.days, count) * (rng.random(count) < late)
        units, freight, is_whole = np.ones(count), np.zeros(count), np.ones(count, bool)
        claimed, forecasts = np.array([0.8, 1.0]), {}
        if self.is_ragged:
            units = np.ceil(rng.lognormal(0, 1, count))
            freight = 8 * units + rng.lognormal(3, 1, count) * (rng.random(count) < 0.02)
            is_whole = rng.random(count) > 0.05
            forecasts["freight"] = np.outer(8 * units, claimed)
        forecasts["days_late"] = np.outer(self.late * self.days * units, claimed)
        forecasts["on_time"] = np.tile(1 - self.late * claimed, (count, 1))
        return Drawn(share, is_champion, is_whole, units, deviation, freight, forecasts)

    def looks_at(self, share, seed):
        """Yields each measure's scores at each of the evenly spaced looks."""
        drawn = self.draw(share, seed)
        for look in range(1, self.looks + 1):
            count = self.orders * look // self.looks
            watched = np.full(count, LOST_AFTER_DAYS)
            if self.is_ragged:
                watched = 1 + np.arange(count)[::-1] * DAYS_BETWEEN_LOOKS * look // count
            yield drawn.scores(count, watched)
