"""Finding and downloading a model's files."""

import json
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from http.server import BaseHTTPRequestHandler

import pytest

from shipcast.errors import ShipcastError
from shipcast.registry import files
from shipcast.registry.connection import RegistryUnavailable, connect
from shipcast.registry.names import CHAMPION, MODEL, NoSuchModel
from tests.system.servers import http_server

pytestmark = pytest.mark.slow

FETCH = "import sys; from shipcast.registry.files import fetch; print(fetch(sys.argv[1])[1], 'mlflow' in sys.modules)"


@pytest.mark.parametrize("status", [404, 403, 503])
def test_only_a_file_that_the_store_does_not_have_is_missing(status, tmp_path, monkeypatch):
    class FaultyStore(BaseHTTPRequestHandler):
        """Lists the model's file unless it is missing, and answers each download with `status`."""

        def do_GET(self):
            listed = status != 404 and self.path.endswith("artifacts") and "?path=" in self.path
            self.send_response(200 if "?path=" in self.path else status)
            self.end_headers()
            self.wfile.write(json.dumps({"files": [{"path": "oracle.zip", "is_dir": False}] * listed}).encode())

    with http_server(FaultyStore) as port:
        monkeypatch.setenv("SHIPCAST_HOME", str(tmp_path))
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{port}")
        monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
        with pytest.raises(ShipcastError) as raised:
            files.fetch("mlflow-artifacts:/1/794043a/artifacts/model")
    assert isinstance(raised.value, RegistryUnavailable) == (status != 404)


@pytest.mark.parametrize("name", ["home", "100%20 sure?"])
def test_latest_is_the_named_models_own_in_any_home(name, with_mlflow_tables, tmp_path, monkeypatch):
    monkeypatch.setenv("SHIPCAST_HOME", str(with_mlflow_tables(tmp_path / name)))
    (tmp_path / "model" / "artifacts").mkdir(parents=True)
    (tmp_path / "model" / "artifacts" / "oracle.zip").touch()
    with connect() as client:
        for model, count in ((MODEL, 1), ("other", 2), ("empty", 0)):
            client.create_registered_model(model)
            for _ in range(count):
                client.create_model_version(model, str(tmp_path / "model"))
    with closing(sqlite3.connect(tmp_path / name / "mlflow.db")) as database:
        assert database.execute("SELECT count(*) FROM registered_models").fetchone() == (3,)
    assert [files.fetch(uri)[1] for uri in ("models:/other/latest", "models:/other@latest")] == ["2", "2"]
    for uri in ("models:/empty/latest", "models:/empty@latest", "models:/absent@latest"):
        with pytest.raises(NoSuchModel):
            files.fetch(uri)


def test_an_unchanged_registry_is_not_asked_again_and_a_moved_alias_is_seen_at_once(
    with_mlflow_tables, tmp_path, monkeypatch
):
    monkeypatch.setenv("SHIPCAST_HOME", str(with_mlflow_tables(tmp_path)))
    (tmp_path / "model" / "artifacts").mkdir(parents=True)
    (tmp_path / "model" / "artifacts" / "oracle.zip").touch()
    with connect() as client:
        client.create_registered_model(MODEL)
        for version in ("1", "2"):
            client.create_model_version(MODEL, str(tmp_path / "model"))
            client.set_registered_model_alias(MODEL, "champion", version)
            assert files.fetch(CHAMPION)[1] == version
            time.sleep(2.1)  # A file that was only just written is always asked.
            file, found = files.fetch(CHAMPION)
            assert found == version
            assert subprocess.check_output([sys.executable, "-c", FETCH, CHAMPION], text=True).split() == [
                version,
                "False",
            ]
    file.unlink()
    assert files.fetch(CHAMPION)[0].exists()
