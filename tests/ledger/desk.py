"""An order system's side of a service that has a ledger, for the shop of `tests/routing/shop.py`."""

from urllib.parse import quote

from tests.dispatch.serving import Service
from tests.routing.shop import MONDAY
from tests.support import write_tables

LAST_UNITS = "sku,location,on_hand\nX,A,1\nX,B,1"
ONE_A_DAY = "location,zip,open_days,cutoff_time,capacity\nA,45202,Mon-Fri,15:00,1\nB,43215,Mon-Fri,15:00,0"
MONDAY_NOON = "2026-11-02T12:00"


def body(order_id, lines=None, **fields):
    listed = [{"sku": sku, "quantity": units} for sku, units in (lines or {"X": 1}).items()]
    return MONDAY | {"order_id": order_id, "lines": listed} | fields


def places(plan):
    return [parcel["location"] for parcel in plan["parcels"]]


class Desk(Service):
    def __init__(self, data, model, ledger, **options):
        super().__init__(data, model, ledger=ledger, **options)
        self.data, self._model, self._ledger = data, model, ledger

    def another(self, **options):
        """A second service on the same tables and ledger."""
        return Desk(self.data, self._model, self._ledger, **options)

    def ask(self, order_id, lines=None, **fields):
        return self.post("/route", **body(order_id, lines, **fields))

    def reserve(self, order_id, lines=None, **fields):
        return self.ask(order_id, lines, reserve=True, **fields)

    def call(self, method, order_id, action="", status=200, **fields):
        answer = self.client.request(method, f"/orders/{quote(order_id)}{action}", json=fields or None)
        assert answer.status_code == status, answer.text
        return answer.json()

    def reject(self, order_id, location, status=200):
        return self.call("POST", order_id, "/reject", status, location=location, decided_at=MONDAY_NOON)

    def ship(self, order_id, status=200):
        return self.call("POST", order_id, "/shipped", status)

    def export(self, **tables):
        write_tables(self.data, **tables)
        assert self.refreshed_health()["status"] == "ok"
