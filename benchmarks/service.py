"""What HTTP adds to routing, and a champion swap under load, on loopback. See docs/performance.md."""

import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np
import polars as pl
from mlflow import MlflowClient

from benchmarks.checkouts import this_checkout
from benchmarks.common import SHIPCAST, champion, environment, show, show_machine
from benchmarks.speed import request_bodies, serving
from shipcast import Order, Shipcast
from shipcast.registry.names import MODEL
from shipcast.reporting.tables import TextColumn

REQUESTS = 400
CLIENTS = 4
MAX_SECONDS = 60


def medians(in_process, client, orders):
    """Each order both ways in turn, so that both meet the same machine."""
    times = []
    for body in orders:
        started = time.perf_counter()
        in_process.route(Order(**body))
        between = time.perf_counter()
        client.post("/route", json=body).raise_for_status()
        times.append((between - started, time.perf_counter() - between))
    return 1000 * np.median(times, axis=0)


def swap_under_load(address, orders, data):
    """Each client asks until the other version has answered it 50 times."""

    def ask(_):
        seen, deadline = [], time.monotonic() + MAX_SECONDS
        with httpx.Client(base_url=address, trust_env=False) as client:
            while time.monotonic() < deadline and (len(seen) < 50 or seen[-50] == seen[0]):
                try:
                    seen.append(
                        client.post("/route", json=orders[len(seen) % len(orders)])
                        .raise_for_status()
                        .json()["model_version"]
                    )
                except httpx.HTTPError:
                    seen.append(None)
        return seen

    with ThreadPoolExecutor(CLIENTS) as pool:
        asked = pool.map(ask, range(CLIENTS))
        subprocess.run([*SHIPCAST, "models", "rollback"], env=environment(data), check=True, capture_output=True)
        return [version for seen in asked for version in seen]


def main():
    show_machine()
    data, model = champion("demo")
    registry = MlflowClient(f"sqlite:///{data.parent}/home/mlflow.db")
    second = registry.create_model_version(MODEL, str(model)).version  # the same oracle again, to swap with
    for version in (second, 1):
        subprocess.run(
            [*SHIPCAST, "models", "promote", str(version)], env=environment(data), check=True, capture_output=True
        )
    lines = pl.read_csv(data / "orders.csv", schema_overrides={"destination_zip": pl.String})
    orders, in_process = request_bodies(lines)[:REQUESTS], Shipcast.load(data, model=str(model))
    with serving(this_checkout("demo"), data, "--refresh", "1") as address:
        with httpx.Client(base_url=address, trust_env=False) as client:
            direct, over_http = medians(in_process, client, orders)
        versions = swap_under_load(address, orders, data)
    figures = {
        "median in process, ms": direct,
        "median over HTTP, ms": over_http,
        "requests during a champion swap": len(versions),
        "versions that answered": len(set(versions) - {None}),
        "requests lost": versions.count(None),
    }
    show(
        "The service",
        (TextColumn("what", "what"), TextColumn("value", "measured", ",.4g")),
        [{"what": k, "value": v} for k, v in figures.items()],
    )


if __name__ == "__main__":
    main()
