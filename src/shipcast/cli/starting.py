"""Shortens the seconds that a command spends on imports and tables before its first answer."""

import gc
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_SWITCH_SECONDS = 2e-4


@contextmanager
def without_collection() -> Iterator[None]:
    """For a block whose objects nearly all stay. The garbage collector skips them then, and afterwards."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@contextmanager
def starting_numba() -> Iterator[None]:
    """Numba takes a second to start on first use. It does so here on a thread, while Polars works without the GIL."""
    from shipcast.calendars.timetable import is_among

    thread, usual = threading.Thread(target=is_among, args=(0, 0)), sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_SECONDS)
    thread.start()
    try:
        yield
    finally:
        thread.join()
        sys.setswitchinterval(usual)
