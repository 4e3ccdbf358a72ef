"""What `reserve` adds to a request, on SQLite and on PostgreSQL, on loopback. See docs/performance.md."""

import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import httpx
import numpy as np
import polars as pl

from benchmarks.checkouts import this_checkout
from benchmarks.common import champion, show, show_machine
from benchmarks.speed import request_bodies, serving
from benchmarks.workload import write_workload
from shipcast.reporting.tables import TextColumn
from tests.system.postgres import running_postgres

WARM_UP = 50
COLUMNS = (
    *(TextColumn(name, name) for name in ("database", "request")),
    *(TextColumn(name, name, ".2f") for name in ("median, ms", "p99, ms", "p99 against no ledger")),
)


def times(ways, orders):
    """(orders, ways) in milliseconds. Each order goes every way, in a random sequence, so all meet the same machine."""
    found, rng = np.zeros((len(orders), len(ways))), np.random.default_rng(0)
    for row, order in enumerate(orders):
        for column in rng.permutation(len(ways)):
            client, fields = ways[column]
            started = time.perf_counter()
            client.post("/route", json=order | fields).raise_for_status()
            found[row, column] = 1000 * (time.perf_counter() - started)
    return found[WARM_UP:]


def measure(database, url, scale):
    data, _ = champion(scale)
    with tempfile.TemporaryDirectory() as folder:
        orders = request_bodies(pl.read_parquet(write_workload(scale, Path(folder)).all_kinds))
    with ExitStack() as stack:
        plain, booking = (
            stack.enter_context(httpx.Client(base_url=stack.enter_context(service), trust_env=False))
            for service in (serving(this_checkout(scale), data, *flags) for flags in ((), ("--ledger", url)))
        )
        ways = {"no ledger": (plain, {}), "not reserving": (booking, {}), "reserving": (booking, {"reserve": True})}
        measured = times(list(ways.values()), orders)
        print(f"{database}: {len(measured):,} orders, {booking.get('/health').json()['ledger']}")
    for way, (median, p99) in zip(ways, np.percentile(measured, [50, 99], axis=0).T, strict=True):
        figures = (database, way, median, p99, p99 / np.percentile(measured[:, 0], 99))
        yield {column.key: figure for column, figure in zip(COLUMNS, figures, strict=True)}


def main(scale="demo"):
    show_machine()
    with tempfile.TemporaryDirectory() as folder, running_postgres() as postgres:
        postgres.stop()
        postgres.start(is_durable=True)
        urls = {"SQLite": f"sqlite:///{folder}/ledger.db", "PostgreSQL": postgres.new_database()}
        show("The ledger", COLUMNS, [row for name, url in urls.items() for row in measure(name, url, scale)])


if __name__ == "__main__":
    main(*sys.argv[1:])
