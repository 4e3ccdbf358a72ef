"""Lets Ctrl-C, and any other signal, through while native code runs."""

import _thread
import contextvars
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

Result = TypeVar("Result")
_POLL_SECONDS = 0.05


def run_interruptibly(work: Callable[[], Result], stop: Callable[[], None]) -> Result:
    """Runs `work` where no signal handler can break into it. If a handler raises, `stop` is called until it ends.

    Python runs handlers only in the main thread, between its own instructions. So the main thread waits while another
    does the work, which never outlives this call. Only bare locks are used, as an interrupt can leave the other tools
    of `threading` in a broken state.
    """
    if threading.get_ident() != threading.main_thread().ident:
        return work()
    results: list[Result] = []
    errors: list[BaseException] = []
    working, finished = threading.Lock(), threading.Lock()
    is_wanted = True

    def run() -> None:
        with working:
            try:
                if is_wanted:
                    results.append(work())
            except BaseException as error:
                errors.append(error)
        finished.release()

    finished.acquire()
    try:
        _thread.start_new_thread(contextvars.copy_context().run, (run,))
        # Polars has system calls restart after a signal, so one long wait would not wake.
        while not finished.acquire(timeout=_POLL_SECONDS):
            pass
    except BaseException:
        is_wanted = False
        while working.locked():
            with suppress(BaseException):  # a further interrupt, or work that cannot stop just now
                stop()
            with suppress(BaseException):
                time.sleep(_POLL_SECONDS / 10)
        raise
    if errors:
        raise errors[0]
    return results[0]
