"""Spreads independent batches of orders over the machine's cores."""

import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from itertools import chain, islice
from typing import Any, TypeVar

_Order = TypeVar("_Order")
_Answer = TypeVar("_Answer")

BATCH = 64
_BATCHES_AHEAD = 4
_work: Callable[[list[Any]], list[Any]]


def available_cores() -> int:
    """The cores that this process may use, within a container's quota.

    Workers are forked, so that they share the loaded network and oracle. That is safe only on Linux.
    """
    import loky

    return int(loky.cpu_count()) if sys.platform == "linux" else 1


def in_batches(
    work: Callable[[list[_Order]], list[_Answer]], orders: Iterable[_Order], workers: int
) -> Iterator[_Answer]:
    """The answers, in order. `work` must not use Polars, whose threads do not survive a fork.

    This process does the first batch, so that the workers inherit its compiled code.
    """
    waiting = iter(orders)
    batches = iter(lambda: list(islice(waiting, BATCH)), [])
    yield from work(next(batches, []))
    ahead = list(islice(batches, workers))
    if len(ahead) < 2:
        yield from chain.from_iterable(map(work, chain(ahead, batches)))
        return
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(len(ahead), multiprocessing.get_context("fork"), _start_worker, (work,))
    try:
        pending: deque[Future[list[_Answer]]] = deque()
        for batch in chain(ahead, batches):
            pending.append(pool.submit(_do, batch))
            if len(pending) > _BATCHES_AHEAD * workers:
                yield from pending.popleft().result()
        while pending:
            yield from pending.popleft().result()
    finally:
        for worker in set(multiprocessing.active_children()) - others:
            worker.kill()
        pool.shutdown(cancel_futures=True)


def _start_worker(work: Callable[[list[Any]], list[Any]]) -> None:
    global _work
    _work = work
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _do(batch: list[Any]) -> list[Any]:
    return _work(batch)
