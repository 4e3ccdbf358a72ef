"""Cached units of work. A job writes one file named after its inputs, and is skipped if that file exists."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Protocol

import psutil

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "POLARS_MAX_THREADS"), "1")
"""Environment variables that limit a worker process to one thread, since there is one worker per core."""


class Job(Protocol):
    """A unit of work that can be sent to another process. It holds paths and settings rather than data."""

    @property
    def name(self) -> str: ...

    @property
    def output(self) -> Path: ...

    def run(self) -> None:
        """Writes `output` atomically."""


Runner = Callable[[str, Sequence[Job]], list[BaseException | None]]
"""Takes a label for the log and some jobs, runs those without an output, and returns each job's exception or None."""


def run_here(label: str, jobs: Sequence[Job]) -> list[BaseException | None]:
    """A `Runner` that runs the jobs one after another in this process, without Prefect."""
    failures: list[BaseException | None] = []
    for job in jobs:
        try:
            if not job.output.exists():
                job.run()
        except Exception as error:
            failures.append(error)
        else:
            failures.append(None)
    return failures


def run_and_weigh(job: Job) -> int:
    """Runs a job, and returns the bytes of memory that the process holds afterwards."""
    job.run()
    return int(psutil.Process().memory_info().rss)


def run_all(runner: Runner, label: str, jobs: Sequence[Job]) -> None:
    """Runs all the jobs, then raises the first failure, if any."""
    for failure in runner(label, jobs):
        if failure is not None:
            raise failure
