"""A small store of what has been learnt for some days, which the threads of a service share."""

import threading
from collections.abc import Callable
from datetime import date
from typing import Generic, TypeVar

from shipcast.calendars.timetable import EPOCH

Learnt = TypeVar("Learnt")

NEAREST_DAYS = 5
"""The days nearest the present that are kept. They reach two days to each side, as clocks can show three dates."""
RECENT_DAYS = 3
"""The days last asked for that are kept too, so that a replay of old orders learns each of its days once."""


class _Day(Generic[Learnt]):
    """One day's place in the store. Its lock is held while that day is learnt."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.is_learnt = False
        self.learnt: Learnt


class KeptDays(Generic[Learnt]):
    """What was learnt for the days around the present, and for the few last asked for. Days are counted from 1970.

    A caller waits only while its own day is being learnt.

    Attributes:
        present: The day that orders are expected for. By default it is the machine's own date.
    """

    def __init__(self) -> None:
        self.present: int | None = None
        self._days: dict[int, _Day[Learnt]] = {}  # the one last asked for comes last
        self._lock = threading.Lock()  # guards `_days`, and is never held while a day is learnt

    def get(self, day: int, learn: Callable[[], Learnt]) -> Learnt:
        """What is kept for `day`, or else what `learn` returns. If that fails, the next caller tries again."""
        with self._lock:
            kept = self._days.pop(day, None) or _Day()
            self._days[day] = kept
            if not kept.is_learnt:
                self._make_room()
        with kept.lock:
            if not kept.is_learnt:
                kept.learnt = learn()
                kept.is_learnt = True
            return kept.learnt

    def _make_room(self) -> None:
        present = date.today().toordinal() - EPOCH if self.present is None else self.present
        nearest = sorted(self._days, key=lambda day: abs(day - present))[:NEAREST_DAYS]
        recent = list(self._days)[-RECENT_DAYS:]
        for day in self._days.keys() - {*nearest, *recent}:
            del self._days[day]
