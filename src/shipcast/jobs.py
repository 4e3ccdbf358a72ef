"""Work that can run anywhere and is never done twice: a job writes one file, named after its inputs."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Protocol

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "POLARS_MAX_THREADS"), "1")
"""The environment of a worker process: there is one for each core."""


class Job(Protocol):
    """Small and picklable: it holds paths and settings, not data."""

    @property
    def name(self) -> str: ...

    @property
    def output(self) -> Path: ...

    def run(self) -> None:
        """Writes `output`, whole or not at all."""


Runner = Callable[[str, Sequence[Job]], list[BaseException | None]]
"""Runs the jobs of a named stage that have no output yet, and returns each job's failure or None."""


def run_here(label: str, jobs: Sequence[Job]) -> list[BaseException | None]:
    """A Runner without Prefect: one job after another."""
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


def run_all(runner: Runner, label: str, jobs: Sequence[Job]) -> None:
    """Raises the first failure, once every job has had its turn."""
    for failure in runner(label, jobs):
        if failure is not None:
            raise failure
