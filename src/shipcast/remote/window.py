"""The days of a history that a run needs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import Protocol, Self

from shipcast.settings import Settings

# The first three bound what `choose_holdout` and `in_window` do, and a test holds them to those.
_HOLDOUT_ORDERS = 200
_WAITING_SHARE = 0.3
_TRAINING_ORDERS = 1_000
_SPARE = 1.25
"""So many more orders are fetched than are needed, as some will be set aside or filtered out."""
_REPAIR_DAYS = 56
"""Repairs and the morning page compare the newest parcels with those of so many earlier days."""
_SPARE_DAYS = timedelta(days=7)
"""For orders on other clocks, and for a history that turns out to be complete only to an earlier day."""
_OTHER_CLOCKS = timedelta(days=2)
"""The most by which the date in a source can differ from that at the order's destination."""

DayCounts = Mapping[date, int]
"""The number of orders on each day that has any."""


class Dating(Protocol):
    """How the rows of a source are dated. The reader knows that, as it maps the headers."""

    @property
    def column(self) -> str:
        """The table's column with the date."""

    def headers(self, headers: Sequence[str]) -> tuple[str | None, str | None]:
        """The header of the date, and that of the id whose rows belong together, as the lines of an order do."""

    def count(self, path: Path, shown: str) -> DayCounts:
        """The orders in a file, which messages call `shown`."""


@dataclass(frozen=True)
class Window:
    """The rows from `since` on and, with `training_days`, all the earlier ones that a weekly run reads.

    The training window ends where the data ends, but before `ends_before`. With `as_of`, later rows are not needed.
    """

    since: date | None = None
    as_of: date | None = None
    ends_before: date | None = None
    training_days: int | None = None
    holdout_days: int = 0
    lost_after_days: int = 0

    @classmethod
    def of(cls, settings: Settings, as_of: date | None) -> Self:
        return cls(
            settings.sources.since,
            as_of,
            min(filter(None, (as_of, settings.exported_on)), default=None),
            settings.training.window_days,
            settings.backtest.holdout_days,
            settings.training.lost_after_days,
        )

    @property
    def stop_day(self) -> date | None:
        """The first day that is not needed."""
        return self.as_of and min(self.as_of, date.max - _OTHER_CLOCKS) + _OTHER_CLOCKS

    def first_day(self, counts: DayCounts) -> date:
        """The first day that is needed, or `date.min` if all are. `counts` need only reach back to that day."""
        since = date.max if self.since is None else max(self.since, date.min + _SPARE_DAYS) - _SPARE_DAYS
        try:
            return since if self.training_days is None else min(since, self._first_of_training(counts))
        except OverflowError:  # There are too few orders to leave any out.
            return date.min

    def _first_of_training(self, counts: DayCounts) -> date:
        """The earliest day that a model can learn from: its window ends where the held-out week begins."""
        window = timedelta(days=self.training_days or 0)
        stop = min(self.ends_before or date.max, date.today() + _OTHER_CLOCKS)
        end = _counting_back(counts, stop, _HOLDOUT_ORDERS)  # A few mistyped dates do not move this.
        in_window = sum(orders for day, orders in counts.items() if end - window <= day < stop)
        waiting = _WAITING_SHARE * max(in_window, _TRAINING_ORDERS)
        holdout = _counting_back(counts, stop, waiting + _HOLDOUT_ORDERS) - timedelta(days=self.holdout_days)
        repaired = end - timedelta(days=_REPAIR_DAYS + self.lost_after_days)
        return min(holdout - window, _counting_back(counts, holdout, _TRAINING_ORDERS), repaired) - _SPARE_DAYS


def _counting_back(counts: DayCounts, stop: date, orders: float) -> date:
    """The latest day from which there are so many orders before `stop`, with some to spare, or else `date.min`."""
    total = 0
    for day in sorted((each for each in counts if each < stop), reverse=True):
        total += counts[day]
        if total >= _SPARE * orders:
            return day
    return date.min
