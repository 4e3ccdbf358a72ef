"""Finds the flow runs whose process has died, and ends them in Prefect and in MLflow.

A flow's process leaves a marker in SHIPCAST_HOME, and holds the marker's lock for as long as it lives. The operating
system releases the lock however the process ends, so a marker with a free lock proves that its run is over. Runs of
another machine or another SHIPCAST_HOME have no marker here, and are never touched.
"""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from uuid import UUID

import httpx
from filelock import FileLock, Timeout
from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas.filters import (
    FlowRunFilter,
    FlowRunFilterState,
    FlowRunFilterStateType,
    WorkPoolFilter,
    WorkPoolFilterName,
)
from prefect.client.schemas.objects import FlowRun, State, StateType
from prefect.client.schemas.sorting import FlowRunSort
from prefect.events import Event, Resource
from prefect.exceptions import ObjectNotFound
from prefect.states import Cancelled, Crashed

from shipcast.errors import ShipcastError
from shipcast.paths import home, home_id

_ACTIVE = [StateType.PENDING, StateType.RUNNING, StateType.CANCELLING]
# A marker's suffix names the server that is still to be told, so that an outage of one does not hold up the other.
_PREFECT, _MLFLOW = ".prefect", ".mlflow"
_QUEUE_TIME = timedelta(seconds=8)
_CAUSE = "Its process was killed, `shipcast up` was stopped, or the machine restarted."

_held: dict[str, FileLock] = {}

log = logging.getLogger(__name__)


def _marker(flow_run_id: str) -> Path:
    return home("locks", "runs") / f"{flow_run_id}{_PREFECT}"


def _lock_file(marker: Path) -> Path:
    return marker.with_suffix(".lock")


def claim_run(flow_run_id: str) -> None:
    """Records that this process runs the flow run. The lock is kept, as Prefect sets the final state after the flow."""
    marker = _marker(flow_run_id)
    _held.setdefault(flow_run_id, FileLock(_lock_file(marker), thread_local=False)).acquire()
    marker.touch()


def mark_runs_of_worker(pool: str) -> None:
    """Gives a marker to the runs that the worker has taken, since one that is still starting has none of its own.

    Call this only while the worker is stopped, or is about to be.
    """
    with suppress(httpx.HTTPError), get_client(sync_client=True) as client:
        for run in _active_runs(client, pool):
            if run.labels.get("prefect.worker.name") == home_id():
                _marker(str(run.id)).touch()


def _active_runs(client: SyncPrefectClient, pool: str) -> Iterator[FlowRun]:
    """Yields the work pool's unfinished runs. The server chooses the size of a page."""
    active = FlowRunFilter(state=FlowRunFilterState(type=FlowRunFilterStateType(any_=_ACTIVE)))
    in_pool = WorkPoolFilter(name=WorkPoolFilterName(any_=[pool]))
    offset = 0
    while True:
        page = client.read_flow_runs(
            flow_run_filter=active, work_pool_filter=in_pool, sort=FlowRunSort.ID_DESC, offset=offset
        )
        if not page:
            return
        yield from page
        offset += len(page)


def end_lost_runs() -> bool:
    """Marks each lost run as crashed in Prefect, which frees its concurrency slot, and as killed in MLflow.

    Returns whether any run had crashed. What a server cannot be told now is left for the next call.
    """
    crashed = False
    for marker in _markers(_PREFECT):
        with _if_unlocked(marker) as is_over:
            if is_over:
                state = _end_in_prefect(UUID(marker.stem))
                crashed |= state == StateType.CRASHED
                marker.replace(marker.with_suffix(_MLFLOW))
                if state == StateType.COMPLETED:
                    _forget(marker.with_suffix(_MLFLOW))
    for marker in _markers(_MLFLOW):
        with _if_unlocked(marker) as is_over:
            if is_over:
                _end_in_mlflow(marker.stem)
                _forget(marker)
    return crashed


def _markers(suffix: str) -> list[Path]:
    return sorted(home("locks", "runs").glob(f"*{suffix}"))


def _forget(marker: Path) -> None:
    marker.unlink()
    with suppress(OSError):
        _lock_file(marker).unlink()


@contextmanager
def _if_unlocked(marker: Path) -> Iterator[bool]:
    """Yields whether the marker's process has ended, holding its lock meanwhile. A server's errors are not raised."""
    lock = FileLock(_lock_file(marker), blocking=False)
    with suppress(Timeout):
        lock.acquire()
    try:
        yield lock.is_locked and marker.exists()
    except (httpx.HTTPError, ShipcastError) as error:
        log.debug("The flow run %s cannot be ended yet: %s", marker.stem, error)
    finally:
        lock.release()


def _end_in_prefect(flow_run_id: UUID) -> StateType | None:
    """Ends the run unless it has ended already. Returns its state, or None if this server does not know the run."""
    with suppress(ObjectNotFound), get_client(sync_client=True) as client:
        run = client.read_flow_run(flow_run_id)
        if run.state_type not in _ACTIVE:
            return run.state_type
        ending = Cancelled if run.state_type == StateType.CANCELLING else Crashed
        message = f"The run {run.name} did not finish. {_CAUSE} Run it again; finished jobs are reused."
        state: State[None] = ending(message=message)
        _repeat_last_event(client, run)
        # This is not forced, so Prefect refuses it if the worker has just reported the same crash.
        client.set_flow_run_state(flow_run_id, state)
        log.warning("%s", message)
        return state.type
    return None


def _repeat_last_event(client: SyncPrefectClient, run: FlowRun) -> None:
    """Sends an event with the id of the run's last change of state.

    Automations hold a crash back for up to 15 minutes until they have seen the event before it, and a server
    forgets which events it saw when it restarts. A very recent original may still be in the server's queue, which would
    fail to store the two together, so this waits until it has left.
    """
    if run.state is not None and run.state_id is not None:
        age = max(datetime.now(UTC) - run.state.timestamp, timedelta(0))
        time.sleep(max((_QUEUE_TIME - age).total_seconds(), 0))
        resource = Resource({"prefect.resource.id": f"prefect.flow-run.{run.id}"})
        event = Event(id=run.state_id, event="prefect.flow-run.lost", resource=resource)
        with suppress(httpx.HTTPStatusError):
            client.request("POST", "/events", json=[event.model_dump(mode="json")])


def _end_in_mlflow(flow_run_id: str) -> None:
    from shipcast.registry.runs import Run

    for run in Run.unfinished("prefect.flow_run_id", flow_run_id):
        for child in Run.unfinished("mlflow.parentRunId", run.run_id):
            child.end("KILLED")
        run.log(tags={"error": _CAUSE})
        run.end("KILLED")
