"""Runs jobs as Prefect tasks, either in one single-threaded process per core or on a Dask cluster."""

import logging
import os
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Any

import loky
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner

from shipcast.jobs import ONE_THREAD, Job, run_and_weigh
from shipcast.local.processes import exit_with
from shipcast.settings import Compute
from shipcast.tasks.cluster import on_dask, result_of
from shipcast.tasks.decorators import step

# Loky restarts a worker whose memory has grown. A high limit lets a worker reuse what it loaded for earlier jobs.
_WORKER_MEMORY_LIMIT = {"LOKY_MAX_MEMORY_LEAK_SIZE": "4e9"}
_PROGRESS_SECONDS = 10
_IDLE_SECONDS = 120
_MOST_IDLE_BYTES = 1e9
"""A worker that holds more when a batch of jobs ends is replaced, as the flow's own next step may need the memory."""


class _Processes:
    """A worker process for each thread. Loky replaces one that crashes, so none may be asked for after `stop`."""

    def __init__(self) -> None:
        self._executors: set[Any] = set()
        self._held_bytes: dict[Any, int] = {}  # by each executor's worker, after its last job
        self._is_stopped = False
        self._lock = threading.Lock()

    def run(self, job: Job) -> None:
        with self._lock:
            if self._is_stopped:
                raise CancelledError("The run is stopping.")
            environment = ONE_THREAD | _WORKER_MEMORY_LIMIT
            executor = loky.get_reusable_executor(
                1, timeout=_IDLE_SECONDS, initializer=exit_with, initargs=(os.getpid(),), env=environment
            )
            self._executors.add(executor)
            future = executor.submit(run_and_weigh, job)
        self._held_bytes[executor] = future.result()

    def end_large(self) -> None:
        """Ends the workers that hold much memory. None may have a job."""
        while self._held_bytes:
            executor, held = self._held_bytes.popitem()
            if held > _MOST_IDLE_BYTES:
                executor.shutdown()

    def stop(self) -> None:
        with self._lock:
            self._is_stopped = True
        for executor in self._executors:
            executor.shutdown(kill_workers=True)


# These are not passed as task parameters, because Prefect sends those to Dask with every job that the task starts.
_runner: ContextVar[TaskRunner[Any]] = ContextVar("runner")
_processes: ContextVar[_Processes] = ContextVar("processes")

log = logging.getLogger(__name__)


@contextmanager
def workers(compute: Compute) -> Iterator[None]:
    """Starts the workers that `run_jobs` uses, and stops them when the block ends."""
    count = compute.workers or loky.cpu_count()
    processes = _Processes()
    started: AbstractContextManager[Any] = on_dask(compute.dask, count) if compute.dask else ThreadPoolTaskRunner(count)
    with started as runner:
        _runner.set(runner)
        _processes.set(processes)
        try:
            yield
        finally:
            processes.stop()


def run_jobs(label: str, jobs: Sequence[Job]) -> list[BaseException | None]:
    """The `Runner` that flows use. It must be called inside a `workers` block."""
    runner = _runner.get()
    is_here = isinstance(runner, ThreadPoolTaskRunner)
    task = run_in_a_process if is_here else run_on_the_worker
    task = task.with_options(task_run_name="{title}")
    futures = {
        index: runner.submit(task, {"job": job, "title": f"{label}: {job.name}"[:200]})
        for index, job in enumerate(jobs)
        if not job.output.exists()
    }
    reused = len(jobs) - len(futures)
    log.info("%s: %d jobs%s", label, len(jobs), f", {reused} of them reused" if reused else "")

    failures: list[BaseException | None] = [None] * len(jobs)
    last_logged = time.monotonic()
    for done, (index, future) in enumerate(futures.items(), start=reused + 1):
        failure = future.result(raise_on_failure=False) if is_here else result_of(future)
        if isinstance(failure, BaseException):
            log.warning("%s: %s failed: %r", label, jobs[index].name, failure)
            failures[index] = failure
        if time.monotonic() - last_logged > _PROGRESS_SECONDS:
            log.info("%s: %d of %d done", label, done, len(jobs))
            last_logged = time.monotonic()
    _processes.get().end_large()
    return failures


@step
def run_in_a_process(job: Job, title: str) -> None:
    _processes.get().run(job)


@step
def run_on_the_worker(job: Job, title: str) -> None:
    job.run()
