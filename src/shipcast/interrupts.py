"""Lets Ctrl-C through while native code runs."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

Result = TypeVar("Result")
_POLL_SECONDS = 0.05


def run_interruptibly(work: Callable[[], Result], stop: Callable[[], None] | None = None) -> Result:
    """Runs `work`, which must release the GIL, so that KeyboardInterrupt is raised at once.

    Python handles a signal only in the main thread, between its own instructions. So the main thread waits while
    another does the work. On an interrupt `stop` asks the work to end; without it, the work runs out in the background.
    """
    if threading.current_thread() is not threading.main_thread():
        return work()
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    worker = threading.Thread(target=run, daemon=True)
    worker.start()
    try:
        while worker.is_alive():  # Polars has system calls restart after a signal, so one long wait would not wake
            worker.join(_POLL_SECONDS)
        return future.result()
    finally:
        while stop is not None and not future.done():
            stop()
            time.sleep(_POLL_SECONDS)
