"""`route` and `serve` beside the first release, through the command and HTTP alone. See docs/performance.md."""

import argparse
import os
import socket
import subprocess
import time
from contextlib import contextmanager

import httpx
import numpy as np
import polars as pl

from benchmarks.common import SHIPCAST, champion, environment, keep, show, show_machine
from benchmarks.first_release import COMMIT, first_release
from shipcast.endpoints import answers
from shipcast.reporting.tables import TextColumn

ORDERS, REQUESTS, WARM_UP = 2_560, 1_000, 256


def multi_item_orders(data):
    """A file with the first ORDERS orders of more than one unit."""
    (file,) = data.glob("orders.*")
    lines = (
        pl.read_parquet(file)
        if file.suffix == ".parquet"
        else pl.read_csv(file, schema_overrides={"destination_zip": pl.String})
    )
    lines = lines.filter(pl.col("quantity").sum().over("order_id") > 1)
    lines = lines.filter(pl.col("order_id").is_in(lines["order_id"].unique(maintain_order=True).head(ORDERS).implode()))
    lines.write_parquet(chosen := data.parent / "multi-item-orders.parquet")
    return chosen


def route(variables, orders, data, cores, *flags):
    """The seconds from the command to its first plan, and the orders a second after WARM_UP."""
    started = time.perf_counter()
    with subprocess.Popen(
        [*SHIPCAST, "route", orders, "--data", data, *flags],
        env=variables,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        preexec_fn=lambda: os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores]),
    ) as process:
        times = [time.perf_counter() for _ in process.stdout]
    assert not process.returncode
    warm = min(WARM_UP, len(times) // 2)
    return times[0] - started, (len(times) - warm) / (times[-1] - times[warm - 1])


@contextmanager
def serving(variables, data, *flags):
    """Yields the address of `shipcast serve` on a free port of this machine."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [*SHIPCAST, "serve", "--data", data, "--port", str(port), *flags]
    with subprocess.Popen(command, env=variables, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as server:
        try:
            while server.poll() is None and not answers(f"http://127.0.0.1:{port}/health"):
                time.sleep(0.5)
            yield f"http://127.0.0.1:{port}"
        finally:
            server.terminate()


def request_bodies(lines):
    shared = ("order_id", "ordered_at", "promised_date", "destination_zip")
    orders = lines.group_by(shared, maintain_order=True).agg(lines=pl.struct("sku", "quantity"))
    return orders.with_columns(pl.col(shared).cast(pl.String)).to_dicts()


def over_http(variables, orders, data):
    """The median and the 99th percentile of a lone order, in milliseconds."""
    times = []
    with serving(variables, data) as address, httpx.Client(base_url=address, trust_env=False) as client:
        for body in request_bodies(pl.read_parquet(orders))[:REQUESTS]:
            started = time.perf_counter()
            client.post("/route", json=body).raise_for_status()
            times.append(1000 * (time.perf_counter() - started))
    return np.percentile(times, [50, 99])


def measure(variables, orders, data):
    figures = {}
    _, figures["in turn, one core: orders a second"] = route(variables, orders, data, 1)
    for cores, name in ((1, "one core"), (2, "two cores")):
        _, figures[f"independent, {name}: orders a second"] = route(variables, orders, data, cores, "--independent")
    figures["over HTTP, median: ms"], figures["over HTTP, 99th percentile: ms"] = over_http(variables, orders, data)
    figures["to the first plan: seconds"] = first_plan(variables, orders, data)
    return figures


def first_plan(variables, orders, data):
    pl.read_parquet(orders).head(50).write_parquet(few := orders.with_stem("few-orders"))
    return route(variables | {"PYTHONUNBUFFERED": "1"}, few, data, 2)[0]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", default="paper")
    parser.add_argument("--rounds", type=int, default=3, help="the two take turns, and each figure is a median")
    arguments = parser.parse_args()
    show_machine()
    data, _ = champion(arguments.scale)
    orders, both = multi_item_orders(data), {COMMIT: first_release(data), "now": environment(data)}
    for variables in both.values():  # so that neither is timed while it compiles
        first_plan(variables, orders, data)
    runs = [{name: measure(each, orders, data) for name, each in both.items()} for _ in range(arguments.rounds)]
    rows = [
        {"what": what} | {name: np.median([run[name][what] for run in runs]) for name in both}
        for what in runs[0]["now"]
    ]
    rows = [row | {"ratio": row["now"] / row[COMMIT]} for row in rows]
    columns = (*(TextColumn(name, name, ",.1f") for name in both), TextColumn("ratio", "ratio", ".2f"))
    show("Beside the first release", (TextColumn("what", "what"), *columns), rows)
    keep("speed", rows)


if __name__ == "__main__":
    main()
