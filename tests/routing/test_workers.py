import os
import sys

import polars as pl
import psutil
import pytest

from shipcast.routing.workers import BATCH, available_cores, in_batches
from tests.support import json_lines, shipcast

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="workers are forked only on Linux")


@pytest.mark.parametrize("count", [0, 1, 2 * BATCH, 20 * BATCH + 3])
def test_answers_keep_their_order_and_only_a_long_file_gets_workers(count):
    answers = list(in_batches(lambda batch: [(each, os.getpid()) for each in batch], range(count), 2))
    assert [each for each, _ in answers] == list(range(count))
    workers = {process for _, process in answers} - {os.getpid()}
    assert bool(workers) == (count > 2 * BATCH)
    assert not any(map(psutil.pid_exists, workers))


def test_a_containers_quota_limits_the_workers(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)))
    monkeypatch.setattr("loky.backend.context._cpu_count_cgroup", lambda *_: 3)
    assert available_cores() == 3


def test_a_workers_error_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        list(in_batches(lambda batch: [1 / (each - 3 * BATCH) for each in batch], range(9 * BATCH), 2))


def test_independent_plans_are_the_same_with_any_number_of_workers(retailer, tmp_path):
    lines = pl.read_csv(retailer / "orders.csv", infer_schema=False)
    pl.concat(lines.with_columns(pl.col("order_id") + f"-{at}") for at in range(12)).write_csv(tmp_path / "orders.csv")

    def plans(workers):
        (config := tmp_path / "workers.yaml").write_text(f"compute: {{workers: {workers}}}")
        flags = ("--data", retailer, "--method", "quoted", "--independent", "--config", config)
        return [plan | {"seconds": 0} for plan in json_lines(shipcast("route", tmp_path / "orders.csv", *flags).stdout)]

    alone = plans(1)
    assert len(alone) > 3 * BATCH
    assert alone == plans(2)
