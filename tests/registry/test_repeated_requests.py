"""MLflow carries a request out, and its answer is lost. The client repeats some requests, and a step the others."""

import threading

import pytest
from mlflow.server import app, handlers
from mlflow.store.model_registry.sqlalchemy_store import SqlAlchemyStore as RegistryStore
from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore as TrackingStore
from werkzeug.serving import make_server
from werkzeug.wrappers import Request, Response

from shipcast.registry import versions
from shipcast.registry.connection import RegistryUnavailable, connect, experiment_id
from shipcast.registry.runs import Run

pytestmark = pytest.mark.slow


class Gateway:
    """A proxy that passes every request on to MLflow, and answers 502 where `loses_answer` says so."""

    def __init__(self):
        self.loses_answer = lambda request: False

    @Request.application
    def __call__(self, request):
        answer = Response.from_app(app, request.environ, buffered=True)
        return Response(status=502) if self.loses_answer(request) else answer

    def lose_answers(self, method, path):
        """Loses every second answer to such requests, from the first on. Returns the list of those that were seen."""
        seen = []

        def loses_answer(request):
            if request.method != method or not request.path.endswith(path):
                return False
            seen.append(request.path)
            return len(seen) % 2 == 1

        self.loses_answer = loses_answer
        return seen


@pytest.fixture
def gateway(empty_store, tmp_path, monkeypatch):
    monkeypatch.setattr(handlers, "_tracking_store", TrackingStore(empty_store, str(tmp_path / "artifacts")))
    monkeypatch.setattr(handlers, "_model_registry_store", RegistryStore(empty_store))
    server = make_server("127.0.0.1", 0, Gateway())
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{server.server_port}")
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield server.app
    server.shutdown()
    server.server_close()


def runs():
    with connect() as client:
        return sorted((run.info.run_name, run.info.status) for run in client.search_runs([experiment_id(client)]))


def aliases():
    return [version.aliases for version in versions.versions()]


def test_a_step_that_is_tried_again_goes_on_with_its_run(gateway):
    week = Run.start("week", {})
    gateway.lose_answers("POST", "runs/create")
    with pytest.raises(RegistryUnavailable):
        week.child("ground", {})
    week.child("ground", {}).end()
    assert runs() == [("ground", "FINISHED"), ("week", "RUNNING")]


@pytest.mark.parametrize(
    ("method", "path"),
    [("POST", "registered-models/create"), ("POST", "registered-models/alias"), ("DELETE", "registered-models/delete")],
)
def test_a_promotion_and_a_rollback_succeed_and_leave_no_lock(gateway, register, caplog, method, path):
    numbers = register(), register()
    seen = gateway.lose_answers(method, path)
    for number in numbers:
        versions.promote(number)
    assert versions.rollback() == 1
    assert len(seen) >= 3
    assert aliases() == [("previous",), ("champion",)]
    with connect() as client:
        assert [model.name for model in client.search_registered_models()] == ["shipcast-oracle"]
    assert not [record for record in caplog.records if record.name.startswith("shipcast")]


def test_a_lock_that_may_not_have_been_released_is_only_warned_of(gateway, register, caplog, monkeypatch):
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    gateway.loses_answer = lambda request: request.method == "DELETE"
    versions.promote(register())
    assert aliases() == [("champion",)]
    assert "delete the registered model shipcast-oracle-lock" in caplog.text


def test_a_rollback_that_is_cut_off_names_the_command_that_is_safe_to_repeat(gateway, register, monkeypatch):
    for _ in range(2):
        versions.promote(register())
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    gateway.loses_answer = lambda request: request.path.endswith("alias")
    with pytest.raises(RegistryUnavailable, match="`shipcast models promote 1`"):
        versions.rollback()
    gateway.loses_answer = lambda request: False
    versions.promote(1)
    assert aliases() == [("previous",), ("champion",)]
