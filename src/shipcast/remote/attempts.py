"""Attempts to fetch a source: their time limit, their retries, and the faults that end them."""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

from shipcast.errors import ShipcastError
from shipcast.settings import Sources

log = logging.getLogger(__name__)
T = TypeVar("T")

CONNECT_SECONDS = 10
"""The longest wait for a connection. A server that takes longer is down, whatever the time limit."""


class Fault(ShipcastError):
    """A failure that may pass, and so is retried. Its message is a cause in lower case, and then a remedy."""


class Deadline:
    """The end of one attempt."""

    def __init__(self, seconds: float) -> None:
        self._seconds, self._end = seconds, time.monotonic() + seconds

    @property
    def seconds_left(self) -> float:
        return max(self._end - time.monotonic(), 0.0)

    @property
    def fault(self) -> Fault:
        return Fault(
            f"it was too slow, and did not finish within {self._seconds:g} seconds. "
            "Check the source, or raise `sources.time_limit`."
        )

    def check(self) -> None:
        if not self.seconds_left:
            raise self.fault


def with_retries(attempt: Callable[[Deadline], T], subject: str, limits: Sources) -> T:
    """The result of the first attempt that succeeds. `subject` names the table and its source, for messages."""
    pauses, tries = list(limits.retry_seconds), 0
    while True:
        tries += 1
        try:
            return _in_time(attempt, Deadline(limits.time_limit))
        except ShipcastError as error:
            if not (pauses and isinstance(error, Fault)):
                count = f" in {tries} tries" if tries > 1 else ""
                raise ShipcastError(f"Cannot fetch {subject}{count}: {error}") from None
            log.warning("Trying %s again in %g s, as %s", subject, pauses[0], error)
        time.sleep(pauses.pop(0))


def _in_time(attempt: Callable[[Deadline], T], deadline: Deadline) -> T:
    """Runs the attempt on a thread of its own, as no driver's timeout covers every way in which a server can stall.

    An attempt that is given up stops at its next look at the deadline, and what it has fetched is not used.
    """
    outcome: Future[T] = Future()

    def run() -> None:
        try:
            outcome.set_result(attempt(deadline))
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, name="fetch", daemon=True).start()
    if not wait([outcome], deadline.seconds_left).done:
        raise deadline.fault
    return outcome.result()
