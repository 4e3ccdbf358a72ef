import os
import socket
from concurrent.futures import CancelledError
from contextvars import copy_context
from types import SimpleNamespace
from uuid import uuid4

import pytest

from shipcast.errors import ShipcastError
from shipcast.settings import Compute
from shipcast.tasks import cluster, compute
from shipcast.tasks.compute import run_in_a_process, workers

pytestmark = pytest.mark.slow


def test_a_job_that_is_taken_up_while_a_run_stops_starts_no_new_worker(tmp_path):
    """Killing the workers frees their threads, which may take the next jobs before those are cancelled."""
    before, after = (SimpleNamespace(run=(tmp_path / name).touch) for name in ("before", "after"))
    with workers(Compute(workers=1)):
        thread = copy_context()
        thread.run(run_in_a_process.fn, before, "")
    with pytest.raises(CancelledError):
        thread.run(run_in_a_process.fn, after, "")
    assert [file.name for file in tmp_path.iterdir()] == ["before"]


def test_a_worker_is_replaced_between_batches_only_if_it_holds_much_memory(tmp_path, monkeypatch):
    def worker_of_a_batch():
        run_in_a_process.fn(SimpleNamespace(run=lambda: (tmp_path / "pid").write_text(str(os.getpid()))), "")
        compute.run_jobs("Nothing more", [])
        return (tmp_path / "pid").read_text()

    with workers(Compute(workers=1)):
        first = worker_of_a_batch()
        monkeypatch.setattr(compute, "_MOST_IDLE_BYTES", 0)
        assert worker_of_a_batch() == first
        assert worker_of_a_batch() != first


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    pytest.importorskip("prefect_dask")
    monkeypatch.setattr(cluster, "WAIT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(ShipcastError, match=f"at {address} cannot be reached"), workers(Compute(dask=address)):
            pass


def test_a_scheduler_without_workers_is_refused_and_a_lost_one_ends_the_run(monkeypatch):
    runners = pytest.importorskip("prefect_dask.task_runners")
    from distributed import Client, LocalCluster

    monkeypatch.setattr(cluster, "WAIT_SECONDS", 1)
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as empty:
        with pytest.raises(ShipcastError, match="has no worker"), workers(Compute(dask=empty.scheduler_address)):
            pass
        with Client(empty.scheduler_address, timeout=1, set_as_default=False) as client:
            waiting = runners.PrefectDaskFuture(uuid4(), client.submit(int))
            empty.close()
            with pytest.raises(ShipcastError, match="was lost"):
                cluster.result_of(waiting)


def test_a_local_cluster_has_worker_processes_of_one_thread():
    pytest.importorskip("prefect_dask")
    with cluster.on_dask("local", 1) as runner:
        assert runner.client.submit(os.getpid).result() != os.getpid()
        assert list(runner.client.nthreads().values()) == [1]
