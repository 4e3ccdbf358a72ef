"""The service in this process, with its refreshes in the test's hands."""

from fastapi.testclient import TestClient

from shipcast.service.app import create_app
from shipcast.service.reloader import Reloader


class Service:
    def __init__(self, data, model, trial=None, decisions=None):
        self._reloader = Reloader(data, str(model), None, trial=trial, decisions=decisions)
        self.client = TestClient(create_app(self._reloader, None, 1), base_url="http://localhost")

    def post(self, path, **body):
        return self.client.post(path, json=body).raise_for_status().json()

    def refreshed_health(self):
        """Files are read once they have stayed the same from one refresh to the next."""
        self._reloader.refresh()
        self._reloader.refresh()
        return self.client.get("/health").json()
