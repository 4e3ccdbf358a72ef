"""Connects to a Dask cluster, and checks that its workers can do this run's jobs."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from prefect.futures import PrefectFuture
from prefect.task_runners import TaskRunner

from shipcast.errors import ShipcastError
from shipcast.jobs import ONE_THREAD
from shipcast.paths import home
from shipcast.source_digest import source_digest

WAIT_SECONDS = 30
"""For the scheduler to answer, and again for its first worker."""

log = logging.getLogger(__name__)


@contextmanager
def on_dask(address: str, count: int) -> Iterator[TaskRunner[Any]]:
    """A runner on the scheduler at `address` or, if that is `local`, on `count` new workers."""
    try:
        from prefect_dask.task_runners import DaskTaskRunner
    except ImportError as error:
        raise ShipcastError("`compute.dask` needs prefect-dask. Install shipcast with its `dask` extra.") from error
    if address == "local":
        loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
        cluster = {"n_workers": count, "threads_per_worker": 1, "processes": True, "env": ONE_THREAD, **loopback}
        with DaskTaskRunner(cluster_kwargs=cluster) as runner:
            yield runner
        return
    with DaskTaskRunner(address=address, client_kwargs={"timeout": WAIT_SECONDS}) as runner:
        try:
            client = runner.client
        except (OSError, ValueError) as error:
            raise ShipcastError(
                f"The Dask scheduler at {address} cannot be reached ({error}). Start it, or correct or remove "
                "`compute.dask`."
            ) from error
        _check_workers(client, address)
        yield runner


def _check_workers(client: Any, address: str) -> None:
    """A worker with other code would store its results under this code's names."""
    try:
        client.wait_for_workers(1, timeout=WAIT_SECONDS)
    except TimeoutError as error:
        raise ShipcastError(
            f"The Dask scheduler at {address} has no worker. Start some with `dask worker {address}`."
        ) from error
    cache = home("cache")
    digests = client.run(source_digest, on_error="return")
    if others := sorted(worker for worker, digest in digests.items() if digest != source_digest()):
        raise ShipcastError(f"The Dask worker {others[0]} lacks this version of shipcast. Install it, and restart it.")
    if blind := sorted(worker for worker, is_there in client.run(Path.is_dir, cache).items() if not is_there):
        raise ShipcastError(f"The Dask worker {blind[0]} does not see {cache}. Mount SHIPCAST_HOME at the same path.")
    log.info("Jobs run on the %d worker(s) of the Dask scheduler at %s", len(digests), address)


def result_of(future: PrefectFuture[Any]) -> object:
    """A job's result or its exception. Dask runs a job again if its worker dies, and gives it up after three have."""
    from distributed import KilledWorker
    from distributed.client import FutureCancelledError

    try:
        return future.result(raise_on_failure=False)
    except KilledWorker as error:
        return error
    except FutureCancelledError as error:
        raise ShipcastError(
            "The Dask scheduler was lost during the run. Start it again and repeat the run, which reuses finished jobs."
        ) from error
