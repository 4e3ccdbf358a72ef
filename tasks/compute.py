"""Runs jobs as Prefect tasks: a single-threaded process for each core, or on a Dask cluster."""

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import loky
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner
from prefect.utilities.annotations import quote

from shipcast.errors import ShipcastError
from shipcast.jobs import ONE_THREAD, Job, Runner
from shipcast.settings import Compute
from shipcast.tasks.kinds import step

_KEEP_GROWN_WORKERS = {"LOKY_MAX_MEMORY_LEAK_SIZE": "4e9"}  # what a worker loads for one job serves the next
_PROGRESS_SECONDS = 10
_IDLE_SECONDS = 120

log = logging.getLogger(__name__)


@step
def run_job(job: Job, title: str, executors: set[Any] | None) -> None:
    """Right here on a Dask worker. Locally in this thread's own process, which is replaced if it crashes."""
    if executors is None:
        job.run()
    else:
        executors.add(
            executor := loky.get_reusable_executor(1, timeout=_IDLE_SECONDS, env=ONE_THREAD | _KEEP_GROWN_WORKERS)
        )
        executor.submit(job.run).result()


@contextmanager
def workers(compute: Compute) -> Iterator[Runner]:
    count = compute.workers or loky.cpu_count()
    executors: set[Any] | None = None if compute.dask else set()
    task = run_job.with_options(task_run_name="{title}")
    with _on_dask(compute.dask, count) if compute.dask else ThreadPoolTaskRunner(count) as runner:

        def run(stage: str, jobs: Sequence[Job]) -> list[BaseException | None]:
            futures = {
                at: runner.submit(
                    task, {"job": quote(job), "title": f"{stage}: {job.name}"[:200], "executors": quote(executors)}
                )
                for at, job in enumerate(jobs)
                if not job.output.exists()
            }
            reused = len(jobs) - len(futures)
            log.info("%s: %d jobs%s", stage, len(jobs), f", {reused} of them reused" if reused else "")
            failures: list[BaseException | None] = [None] * len(jobs)
            shown = time.monotonic()
            for done, (at, future) in enumerate(futures.items(), start=reused + 1):
                if isinstance(failure := future.result(raise_on_failure=False), BaseException):
                    log.warning("%s: %s failed: %r", stage, jobs[at].name, failure)
                    failures[at] = failure
                if time.monotonic() - shown > _PROGRESS_SECONDS:
                    log.info("%s: %d of %d done", stage, done, len(jobs))
                    shown = time.monotonic()
            return failures

        try:
            yield run
        finally:
            for executor in list(executors or ()):
                executor.shutdown(kill_workers=True)


def _on_dask(address: str, count: int) -> TaskRunner[Any]:
    try:
        from prefect_dask.task_runners import DaskTaskRunner
    except ImportError as error:
        raise ShipcastError("`compute.dask` needs prefect-dask. Install shipcast with its `dask` extra.") from error
    if address != "local":
        return DaskTaskRunner(address=address)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    return DaskTaskRunner(
        cluster_kwargs={"n_workers": count, "threads_per_worker": 1, "processes": True, "env": ONE_THREAD, **loopback}
    )
