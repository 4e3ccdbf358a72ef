"""Commands, Python and the service on a folder that holds nothing but its settings."""

import json
import time
from collections import Counter

import polars as pl
import pytest

from shipcast import Order, Shipcast
from shipcast.remote import queries
from tests.dispatch.serving import Service
from tests.remote.support import files_of, with_sources
from tests.support import CASES, json_lines, shipcast

pytestmark = pytest.mark.slow

NETWORK = ("locations", "products", "inventory", "carriers", "rates", "zones")
ORDER = {
    "order_id": "1",
    "lines": [{"sku": "POT", "quantity": 3}],
    "ordered_at": "2026-11-02T10:00",
    "promised_date": "2026-11-12",
    "destination_zip": "10001",
}


@pytest.fixture
def fetches(monkeypatch):
    """How often each table's query has been run."""
    counts, fetch = Counter(), queries.fetch_query

    def counted(request, deadline):
        counts[request.table] += 1
        return fetch(request, deadline)

    monkeypatch.setattr(queries, "fetch_query", counted)
    return counts


@pytest.fixture
def model(evaluation):
    return evaluation.trained.oracles["blend"]


@pytest.mark.parametrize(
    ("command", "needed"),
    [
        ("route DATA --data DATA --model MODEL", (*NETWORK, "orders")),
        ("promise DATA --data DATA --model MODEL", (*NETWORK, "orders")),
        ("forecast ROWS --data DATA --model MODEL --json", NETWORK),
        ("at-risk DATA --model MODEL --max-rescues 3 --json", (*NETWORK, "shipments")),
    ],
)
def test_a_command_fetches_what_it_needs_once_and_answers_as_on_files(
    sqlite, retailer, data, tmp_path, model, fetches, command, needed
):
    files = {name: sqlite.store(name, frame) for name, frame in files_of(retailer).items()}
    with_sources(data, files, synthetic=True, currency="USD")
    pl.read_csv(retailer / "shipments.csv", infer_schema=False).tail(20).write_csv(tmp_path / "rows.csv")

    def answers(folder):
        values = {"DATA": folder, "MODEL": model, "ROWS": tmp_path / "rows.csv"}
        lines = json_lines(shipcast(*(values.get(word, word) for word in command.split())).stdout)
        return [{name: value for name, value in line.items() if name not in ("seconds", "row")} for line in lines]

    assert answers(data) == answers(retailer) != []
    assert fetches == Counter(needed)


def test_validate_fetches_each_table_once(sqlite, retailer, data, tmp_path, fetches):
    with_sources(data, {name: sqlite.store(name, frame) for name, frame in files_of(retailer).items()})
    done = shipcast("validate", data, "--json", "--as-of", "2026-08-24", "--set-aside", tmp_path / "aside.csv")
    assert json.loads(done.stdout)["ok"]
    assert "Fetched shipments from the query on ${WAREHOUSE_URL}" in done.stderr
    assert fetches == Counter((*NETWORK, "orders", "shipments"))


def shop(database, data, **sources):
    files = {name: database.store(name, frame) for name, frame in files_of(CASES / "kit").items()}
    return with_sources(data, files, sources=sources)


def test_each_load_in_python_fetches_anew(sqlite, data):
    before = Shipcast.load(shop(sqlite, data), method="greedy")
    sqlite.execute("update inventory set on_hand = 9")
    after = Shipcast.load(data, method="greedy")
    assert [bool(each.route(Order(**ORDER)).parcels) for each in (before, after)] == [False, True]


def test_the_service_follows_a_table_and_outlasts_its_database(warehouse, data, model, fetches):
    service = Service(shop(warehouse, data, poll_seconds=0.01), model)
    assert not service.post("/route", **ORDER)["parcels"]
    warehouse.execute("update inventory set on_hand = 9")
    assert service.refreshed_health()["status"] == "ok"
    assert service.post("/route", **ORDER)["parcels"]

    with warehouse.server.stopped():
        health = service.refreshed_health()
        assert (health["status"], health["stale"]) == ("degraded", ["tables"])
        assert "inventory" in health["failing_sources"]
        assert service.post("/route", **ORDER)["parcels"]
    loaded_at = health["tables_loaded_at"]
    time.sleep(1)
    health = service.refreshed_health()
    assert (health["status"], health["failing_sources"], health["tables_loaded_at"]) == ("ok", [], loaded_at)
    assert "orders" not in fetches


def test_one_failing_source_does_not_hold_up_the_others(sqlite, data, model):
    service = Service(shop(sqlite, data, poll_seconds=0.001), model)
    sqlite.execute("delete from rates; update inventory set on_hand = 9")
    assert service.refreshed_health()["failing_sources"] == ["rates"]
    assert service.post("/route", **ORDER)["parcels"]


def test_the_service_asks_only_when_a_poll_is_due(sqlite, data, model, fetches):
    service = Service(shop(sqlite, data), model)
    assert service.refreshed_health()["status"] == "ok"
    assert fetches == Counter(("locations", "products", "kits", "inventory", "rates"))
