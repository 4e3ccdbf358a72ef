"""The service in this process, with its refreshes in the test's hands."""

from fastapi.testclient import TestClient

from shipcast.ledger.journal import Journal
from shipcast.service.app import create_app
from shipcast.service.reloader import Reloader


class Service:
    def __init__(self, data, model, trial=None, decisions=None, ledger=None):
        journal = ledger and Journal(ledger)
        self._reloader = Reloader(data, str(model), None, trial=trial, decisions=decisions, journal=journal)
        self.app = create_app(self._reloader, None, 1, has_ledger=bool(ledger))
        self.client = TestClient(self.app, base_url="http://localhost")

    def tend(self):
        self._reloader.current.ledger.tend()

    def post(self, path, **body):
        return self.client.post(path, json=body).raise_for_status().json()

    def refreshed_health(self):
        """Files are read once they have stayed the same from one refresh to the next."""
        self._reloader.refresh()
        self._reloader.refresh()
        return self.client.get("/health").json()
