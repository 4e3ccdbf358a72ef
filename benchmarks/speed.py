"""Part of `make bench`: the time from order to plan, through commands and HTTP alone. See docs/performance.md."""

import argparse
import json
import os
import socket
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import httpx
import numpy as np
import polars as pl

from benchmarks.checkouts import this_checkout
from benchmarks.common import keep, show, show_machine
from benchmarks.workload import write_workload
from shipcast.endpoints import answers
from shipcast.reporting.tables import TextColumn

REQUESTS, WARM_UP = 1_000, 256
COLUMNS = (TextColumn("what", "what"), TextColumn("ms", "ms", ",.2f"), TextColumn("planned", "orders planned", ",.0f"))


class Timing(NamedTuple):
    """A time, and how many orders got a plan in that run. Refusing an order is quicker than planning it."""

    milliseconds: float
    planned: int


class Answers(NamedTuple):
    """The milliseconds from a command's start to each of its answers, and how many of those are plans."""

    times: list[float]
    planned: int

    def pace(self):
        """The time for an order, once the first WARM_UP orders, or half of all, have been answered."""
        warm = min(WARM_UP, len(self.times) // 2)
        return Timing((self.times[-1] - self.times[warm - 1]) / (len(self.times) - warm), self.planned)


def run(checkout, cores, *arguments):
    """Runs a command that prints a plan a line, on so many cores, and returns its Answers."""
    chosen = sorted(os.sched_getaffinity(0))[:cores]
    times, lines = [], []
    with tempfile.TemporaryFile("w+") as errors:
        started = time.perf_counter()
        with checkout.start(
            *arguments, stdout=subprocess.PIPE, stderr=errors, preexec_fn=lambda: os.sched_setaffinity(0, chosen)
        ) as process:
            for line in process.stdout:
                times.append(1000 * (time.perf_counter() - started))
                lines.append(line)
        if process.returncode:
            errors.seek(0)
            raise SystemExit(f"`{arguments[0]}` failed in {checkout.folder}:\n{errors.read()}")
    return Answers(times, sum(bool(json.loads(line)["parcels"]) for line in lines))


@contextmanager
def serving(checkout, data, *flags):
    """Yields the address of `shipcast serve` on a free port of this machine."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    arguments = ("serve", "--data", data, "--port", str(port), *flags)
    with checkout.start(*arguments, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as server:
        try:
            while not answers(f"http://127.0.0.1:{port}/health"):
                if server.poll() is not None:
                    raise SystemExit(f"`serve --data {data}` failed in {checkout.folder}. Run it there to see why.")
                time.sleep(0.5)
            yield f"http://127.0.0.1:{port}"
        finally:
            server.terminate()


def request_bodies(lines):
    shared = ("order_id", "ordered_at", "promised_date", "destination_zip")
    orders = lines.group_by(shared, maintain_order=True).agg(lines=pl.struct("sku", "quantity"))
    return orders.with_columns(pl.col(shared).cast(pl.String)).to_dicts()


def in_turn(checkout, work):
    files = {"a multi-item order in turn, one core": work.multi_item, "an order of any kind in turn": work.all_kinds}
    return {what: run(checkout, 1, "route", file, "--data", work.data).pace() for what, file in files.items()}


def independent(checkout, work):
    command = ("route", work.multi_item, "--data", work.data, "--independent")
    return {
        "an independent order, one core": run(checkout, 1, *command).pace(),
        "an independent order, two cores": run(checkout, 2, *command).pace(),
    }


def wave(checkout, work):
    found = run(checkout, 2, "route", work.wave, "--data", work.wave_data, "--wave")
    return {"a whole wave with its start, two cores": Timing(found.times[-1], found.planned)}


def promise(checkout, work):
    return {"a promise, one core": run(checkout, 1, "promise", work.to_promise, "--data", work.data).pace()}


def over_http(checkout, work):
    times, planned = [], 0
    with serving(checkout, work.data) as address, httpx.Client(base_url=address, trust_env=False) as client:
        for body in request_bodies(pl.read_parquet(work.multi_item))[:REQUESTS]:
            started = time.perf_counter()
            response = client.post("/route", json=body).raise_for_status()
            times.append(1000 * (time.perf_counter() - started))
            planned += bool(response.json()["parcels"])
    return {
        "an order over HTTP, median": Timing(np.median(times), planned),
        "an order over HTTP, 99th percentile": Timing(np.percentile(times, 99), planned),
    }


def first_plan(checkout, work):
    found = run(checkout, 2, "route", work.few, "--data", work.data)
    return {"from the command to its first plan": Timing(found.times[0], found.planned)}


MEASURES = {each.__name__: each for each in (in_turn, independent, wave, promise, over_http, first_plan)}


def take_turns(checkouts, scale, names, rounds):
    """Times each of the named MEASURES in each checkout, `rounds` times.

    Returns `{what: [timings of the first checkout, of the second, ...]}`, with a Timing for each round. The checkouts
    run one measure back to back, and in the opposite order next time, so that a slow spell slows them all.
    """
    timings = {}
    with tempfile.TemporaryDirectory() as folder:
        work = write_workload(scale, Path(folder))
        for name in names:
            turns = list(enumerate(checkouts))
            for checkout in checkouts:
                MEASURES[name](checkout, work)  # A first run may compile, so it does not count.
            for _ in range(rounds):
                for position, checkout in turns:
                    for what, timing in MEASURES[name](checkout, work).items():
                        timings.setdefault(what, [[] for _ in checkouts])[position].append(timing)
                turns.reverse()
    return timings


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", default="paper")
    parser.add_argument("--rounds", type=int, default=3, help="each figure is the median of so many runs")
    arguments = parser.parse_args()
    show_machine()
    found = take_turns([this_checkout(arguments.scale)], arguments.scale, MEASURES, arguments.rounds)
    rows = []
    for what, (timings,) in found.items():
        milliseconds, planned = np.median(timings, axis=0)
        rows.append({"what": what, "ms": milliseconds, "planned": planned})
    show("Order in, plan out", COLUMNS, rows)
    keep("speed", rows)


if __name__ == "__main__":
    main()
