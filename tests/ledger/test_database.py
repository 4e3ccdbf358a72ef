"""The ledger's database: its address, its schema, and what happens while it is away."""

import os
import signal
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path

import pytest

from shipcast.errors import ShipcastError
from shipcast.ledger.errors import LedgerAway
from shipcast.ledger.journal import Journal
from tests.ledger.desk import LAST_UNITS, body, places
from tests.ledger.test_rejections import BOTH, THREE


def execute(url, script):
    with closing(sqlite3.connect(url.removeprefix("sqlite:///"))) as connection:
        connection.executescript(script)


def refusal(service):
    """Why a request to reserve gets 503, which /health also says."""
    answer, health = service.client.post("/route", json=body("9", reserve=True)), service.client.get("/health").json()
    assert (answer.status_code, health["status"]) == (503, "degraded")
    assert answer.json()["detail"] == health["ledger"]["problem"]
    assert "shipcast_ledger_away 1.0" in service.client.get("/metrics").text
    return answer.json()["detail"]


@pytest.mark.parametrize(
    ("address", "cause"),
    [
        ("ledger.db", "no database URL"),
        ("sqlite://", "needs a file"),
        ("sqlite:///no/such/folder/ledger.db", "cannot be opened"),
        ("mysql://me:secret@127.0.0.1/shop", "not on mysql"),
        ("postgresql://me:a@secret@127.0.0.1/shop", "%40"),
        ("postgresql://me:secret/shop", "no database URL"),
    ],
)
def test_a_bad_address_is_named_without_its_password(address, cause):
    with pytest.raises(ShipcastError, match=cause) as raised:
        Journal(address)
    assert "secret" not in str(raised.value)


def test_processes_that_start_together_make_the_tables_once(either_url):
    with ThreadPoolExecutor(6) as pool:
        assert [journal.database.problem for journal in pool.map(Journal, [either_url] * 6)] == [None] * 6


def test_a_newer_schema_is_refused(url):
    Journal(url)
    execute(url, "update shipcast_ledger_version set version = 2")
    with pytest.raises(ShipcastError, match=r"version 2.*Upgrade"):
        Journal(url)


def test_a_ledger_of_version_1_opens(desk, url):
    """Never record this file again. It has a split order with terms, a shipped one and a cancelled one."""
    execute(url, (Path(__file__).parent / "version-1.sql").read_text())
    service = desk(**THREE)
    assert [service.call("GET", name)["state"] for name in "123"] == ["reserved", "shipped", "cancelled"]
    assert service.reserve("1", BOTH, max_parcels=2)["expires_at"] == service.call("GET", "1")["expires_at"]
    assert service.ask("4", {"Y": 1})["status"] == "unroutable"
    assert service.reject("1", "A")["objective"] == 34


@pytest.mark.slow
def test_while_postgresql_is_down_nothing_is_reserved_and_plans_say_so(desk, postgres, caplog):
    service = desk(inventory=LAST_UNITS, ledger=postgres.new_database())
    first = service.reserve("1")
    with postgres.stopped():
        problem, started_meanwhile = refusal(service), service.another()
        assert "refused" in problem
        service.call("GET", "1", status=503)
        plan = service.ask("2")
        assert (places(plan), "ledger_away" in plan["note_codes"]) == (["B"], True)
        assert refusal(started_meanwhile)
    assert postgres.password not in problem + caplog.text
    for each in (service, started_meanwhile):
        each.tend()
        assert (each.reserve("1"), each.client.get("/health").json()["status"]) == (first, "ok")
    with postgres.stopped():
        pass
    assert places(service.reserve("2")) == ["B"]


@pytest.mark.slow
def test_a_server_that_has_frozen_holds_up_no_request(desk, postgres):
    service = desk(ledger=(url := postgres.new_database()))
    query = "select pid from pg_stat_activity where datname = current_database() and pid <> pg_backend_pid()"
    backend = int(postgres.execute(query, url))
    os.kill(backend, signal.SIGSTOP)
    try:
        assert "has not answered in 2 seconds" in refusal(service)
    finally:
        os.kill(backend, signal.SIGCONT)
    service.tend()
    assert service.reserve("1")["reserved"]


@pytest.mark.parametrize("loss", ["file", "tables"])
def test_a_ledger_that_is_lost_is_not_silently_begun_again(desk, url, tmp_path, loss):
    service = desk()
    service.reserve("1")
    if loss == "file":
        (tmp_path / "ledger.db").unlink()
    else:
        execute(url, "drop table shipcast_ledger")
    refusal(service)
    with suppress(LedgerAway):
        service.tend()
    assert "gone" in refusal(service)


def test_a_service_follows_a_ledger_that_is_restored_to_an_earlier_state(desk, url):
    service = desk(inventory=LAST_UNITS)
    service.reserve("1")
    service.reserve("2")
    execute(url, "delete from shipcast_ledger where number = 2")
    assert places(service.another().reserve("3")) == ["B"]
    service.call("DELETE", "3")
    assert places(service.reserve("4")) == ["B"]


def test_old_entries_are_forgotten_unless_they_hold_something(desk, url):
    service = desk()
    for name in ("held", "sent", "off", "last"):
        service.reserve(name, ordered_at="2026-01-05T10:00")
    service.ship("sent")
    service.call("DELETE", "off")
    service.call("DELETE", "last")
    days_ago = 40 * 86_400
    execute(url, f"update shipcast_ledger set written_at = written_at - {days_ago}")
    os.utime(service.data / "inventory.csv", (time.time() - 2 * days_ago,) * 2)
    service = service.another()
    service.tend()
    assert [service.call("GET", name)["state"] for name in ("held", "sent", "last")] == [
        "reserved",
        "shipped",
        "cancelled",
    ]
    service.call("GET", "off", status=404)
