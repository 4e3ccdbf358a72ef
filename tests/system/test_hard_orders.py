"""An order that SCIP cannot finish holds up neither the service nor Ctrl-C."""

import signal
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np
import polars as pl
import psutil
import pytest

from tests.support import BIN
from tests.system.servers import answers, free_port, running, until

SKUS = [f"S{at}" for at in range(40)]
COMMON = {"ordered_at": "2026-11-02T10:00", "promised_date": "2026-11-09", "destination_zip": "10001"}
EASY = COMMON | {"order_id": "easy", "lines": [{"sku": "S0"}]}
HARD = COMMON | {"order_id": "hard", "lines": [{"sku": sku, "quantity": 2} for sku in SKUS]}


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    """Small locations with near-equal prices and steep discounts, which makes a hard packing problem."""
    rng, folder = np.random.default_rng(0), tmp_path_factory.mktemp("hard")
    places = pl.DataFrame({"location": [f"L{at}" for at in range(40)], "capacity": rng.integers(4, 9, 40)})
    products = pl.DataFrame({"sku": SKUS, "weight_kg": range(1, 41)})
    pairs = places.join(products, how="cross")
    prices = rng.uniform(8, 12, pairs.height).round(2)
    tables = {
        "locations": places,
        "products": products,
        "inventory": pairs.select("sku", "location", on_hand=1),
        "carriers": pl.DataFrame({"carrier": ["K"], "discount_tiers": "3: 10%; 5: 30%; 7: 40%", "parcel_fee": 9}),
        "rates": pairs.select("location", carrier=pl.lit("K"), max_weight_kg="weight_kg", price=prices, transit_days=1),
        "orders": pl.DataFrame([COMMON | {"order_id": name} | line for name in "AB" for line in HARD["lines"]]),
    }
    for name, table in tables.items():
        table.write_csv(folder / f"{name}.csv")
    (folder / "shipcast.yaml").write_text("routing: {method: quoted, engine: milp, time_limit: 600}")
    return folder


def serving(data, home, *flags):
    port = free_port()
    command = [BIN / "shipcast", "serve", "--data", data, "--port", port, *flags]
    return running(command, {"SHIPCAST_HOME": str(home)}, home / "log"), f"http://127.0.0.1:{port}"


def cpu_seconds(process):
    return sum(psutil.Process(process.process.pid).cpu_times()[:2])


def test_other_requests_are_answered_while_scip_works(data, tmp_path):
    started, address = serving(data, tmp_path, "--time-limit", 600)
    with ThreadPoolExecutor(1) as pool, started as server:
        server.wait_for(lambda: answers(f"{address}/health"))
        idle = cpu_seconds(server)
        hard = pool.submit(httpx.post, f"{address}/route", json=HARD, timeout=700)
        until(lambda: cpu_seconds(server) > idle + 4)  # past loading the model, and inside SCIP
        for _ in range(10):
            assert httpx.get(f"{address}/health", timeout=30).status_code == 200
            assert httpx.post(f"{address}/route", json=EASY, timeout=30).json()["status"] == "optimal"
        assert not hard.done()


def test_the_service_has_a_time_limit_of_its_own(data, tmp_path):
    started, address = serving(data, tmp_path)
    with started as server:
        server.wait_for(lambda: answers(f"{address}/health"))
        plan = httpx.post(f"{address}/route", json=HARD | {"explain": True}, timeout=120).json()
    assert (plan["status"], plan["gap"] > 0) == ("feasible", True)
    assert sum(sum(parcel["units"].values()) for parcel in plan["parcels"]) == 80
    assert any("explanation reached the time limit" in note for note in plan["notes"])


def test_ctrl_c_stops_a_batch_that_is_inside_scip(data, tmp_path):
    with running([BIN / "shipcast", "route", data, "--data", data], {}, tmp_path / "log") as batch:
        batch.wait_for(lambda: any("libscip" in part.path for part in batch.process.memory_maps()))
        loaded = cpu_seconds(batch)
        until(lambda: cpu_seconds(batch) > loaded + 6)
        batch.process.send_signal(signal.SIGINT)
        assert batch.process.wait(60) == 130
    assert batch.output.strip() == ""
