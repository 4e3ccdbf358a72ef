"""A time limit on the wall clock that compiled code can read, and that compiling does not use up."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

_running: ContextVar["Timer | None"] = ContextVar("running", default=None)


class Timer:
    """Counts down from `seconds`, but only inside `with`, so that several can take turns.

    While it runs, `deadline[0]` is the reading of `time.perf_counter` at which the time is up.
    """

    def __init__(self, seconds: float) -> None:
        self.deadline = np.empty(1)
        self._left = seconds

    def __enter__(self) -> None:
        self.deadline[0] = time.perf_counter() + self._left
        self._token = _running.set(self)

    def __exit__(self, *error: object) -> None:
        _running.reset(self._token)
        self._left = self.deadline.item() - time.perf_counter()


@contextmanager
def timer_paused() -> Iterator[None]:
    """The running timer, if there is one, stands still in this block."""
    started = time.perf_counter()
    yield
    timer = _running.get()
    if timer is not None:
        timer.deadline += time.perf_counter() - started
