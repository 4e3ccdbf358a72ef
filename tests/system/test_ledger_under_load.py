"""Two services on one ledger, 16 clients, and a `kill -9` in the middle."""

import random
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import httpx
import pytest

from tests.ledger.desk import body
from tests.routing.shop import shop
from tests.system.postgres import postgres  # noqa: F401
from tests.system.servers import serving

CLIENTS, ORDERS_EACH, KILL_AFTER = 16, 20, 100
STOCK, CAPACITY, DAILY_LIMIT = 40, 15, 25
TABLES = {
    "locations": f"location,zip,capacity\nA,45202,{CAPACITY}\nB,43215,{CAPACITY}",
    "inventory": "sku,location,on_hand\n" + "\n".join(f"{sku},{at},{STOCK}" for sku in "XY" for at in "AB"),
    "carriers": f"carrier,service_level,billing,daily_limit\nups,,parcel,{DAILY_LIMIT}",
}


class Clients:
    """Each order goes to either service, and to the other if that one is gone. Some are sent to both at once."""

    def __init__(self, addresses, victim):
        self._addresses, self._victim = addresses, victim
        self._answered = threading.Semaphore(0)
        self.retries = 0

    def run(self):
        with ThreadPoolExecutor(CLIENTS) as pool:
            done = pool.map(self._client, range(CLIENTS))
            for _ in range(KILL_AFTER):
                assert self._answered.acquire(timeout=60)
            self._victim.kill()
            return [pair for pairs in done for pair in pairs]

    def _client(self, number):
        pairs, choose = [], random.Random(number).choice
        with httpx.Client(timeout=60, trust_env=False, verify=False) as client:
            for at in range(ORDERS_EACH):
                name = f"{number // 2 if at % 4 == 0 else number}-{at}"
                lines = random.Random(name).choice([{"X": 1}, {"Y": 1}, {"X": 1, "Y": 2}])
                order = body(name, lines, reserve=True)
                try:
                    answer = client.post(f"{choose(self._addresses)}/route", json=order)
                except httpx.TransportError:
                    self.retries += 1
                    answer = client.post(f"{self._addresses[0]}/route", json=order)
                pairs.append((order, answer.raise_for_status().json()))
                self._answered.release()
        return pairs


@pytest.mark.parametrize("database", ["sqlite", "postgresql"])
def test_no_unit_is_sold_twice_and_no_answered_reservation_is_lost(database, tmp_path, request):
    url = (
        f"sqlite:///{tmp_path}/ledger.db"
        if database == "sqlite"
        else request.getfixturevalue("postgres").new_database()
    )
    data = shop(tmp_path / "shop", "routing: {method: quoted}", **TABLES)
    env = {"SHIPCAST_HOME": str(tmp_path / "home"), "SHIPCAST_LEDGER": url}
    with ExitStack() as stack, ThreadPoolExecutor(2) as pool:
        folders = [tmp_path / name for name in ("survivor", "victim")]
        for folder in folders:
            folder.mkdir()
        (_, survivor), (victim, other) = pool.map(lambda at: stack.enter_context(serving(data, env, at)), folders)
        clients = Clients([str(each.base_url).rstrip("/") for each in (survivor, other)], victim)
        pairs = clients.run()
        reserved = {order["order_id"]: (order, plan) for order, plan in pairs if plan["reserved"]}
        assert all(plan == reserved[order["order_id"]][1] for order, plan in pairs if order["order_id"] in reserved)
        assert all(survivor.post("/route", json=order).json() == plan for order, plan in reserved.values())
        assert survivor.get("/health").json()["ledger"]["reserved_orders"] == len(reserved)

    stock, capacity, volume = Counter(), Counter(), Counter()
    for parcel in (parcel for _, plan in reserved.values() for parcel in plan["parcels"]):
        for sku, units in parcel["units"].items():
            stock[parcel["location"], sku] += units
            capacity[parcel["location"], parcel["handover_date"]] += units
            volume[parcel["handover_date"]] += units
    assert (set(stock.values()), max(capacity.values()), max(volume.values())) == ({STOCK}, CAPACITY, DAILY_LIMIT)
    assert clients.retries
