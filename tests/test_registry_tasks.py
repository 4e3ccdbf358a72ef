"""The registry's tasks and logging, on a temporary MLflow store and without a Prefect server."""

import runpy
import shutil
from pathlib import Path

import pytest
from mlflow import MlflowClient

import shipcast
from shipcast.endpoints import tracking_uri
from shipcast.forecast.training.jobs import load_configs, save_configs
from shipcast.registry import files, versions
from shipcast.registry.names import CHAMPION
from shipcast.registry.runs import Run
from shipcast.results.mlflow_logging import log_forecasts
from shipcast.settings import Settings
from shipcast.source_digest import source_digest
from shipcast.storage import key_of
from shipcast.tasks.champion import load_part
from shipcast.tasks.registry import inputs_of
from tests.support import history, workspace_of

pytestmark = pytest.mark.slow


@pytest.fixture
def run(with_mlflow_tables, tmp_path, monkeypatch):
    monkeypatch.setenv("SHIPCAST_HOME", str(with_mlflow_tables(tmp_path / "home")))
    return Run.start("test", {})


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """A copy of the package with no symbolic link, as in a wheel. The source digest is taken of it from here on."""
    package = tmp_path / "installed" / "shipcast"
    shutil.copytree(Path(shipcast.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr("shipcast.source_digest.__file__", str(package / "source_digest.py"))
    source_digest.cache_clear()
    yield package
    source_digest.cache_clear()


def test_changed_code_invalidates_cached_work_but_not_downloaded_models(installed, tmp_path):
    def keys():
        source_digest.cache_clear()
        known = workspace_of(history([0] * 50), tmp_path / "data")
        return {"folder": known.folder.name, "inputs": inputs_of(known, Settings()), "model": key_of("uri")}

    before = keys()
    with (installed / "tasks" / "training.py").open("a") as file:
        file.write("UPGRADED = True\n")
    after = keys()
    assert {name for name in before if before[name] != after[name]} == {"folder", "inputs"}


def test_a_checkout_and_a_wheel_have_the_same_source_digest(installed):
    of_the_checkout = runpy.run_path(str(Path(shipcast.__file__).with_name("source_digest.py")))["source_digest"]()
    assert source_digest() == of_the_checkout


def test_damaged_configs_of_the_champion_are_ignored(run, evaluation, tmp_path, caplog):
    save_configs(evaluation.configs, tmp_path / "configs")
    parts = {"oracle": evaluation.trained.oracles["forest"], "configs": tmp_path / "configs"}
    versions.promote(versions.register(run, parts, {}).number)
    assert load_part(versions.aliased("champion"), "configs", load_configs) == evaluation.configs

    downloaded, _ = files.fetch(CHAMPION, "configs")
    downloaded.write_bytes(downloaded.read_bytes()[:100])
    assert load_part(versions.aliased("champion"), "configs", load_configs) is None
    assert "cannot be opened" in caplog.text


def test_log_forecasts_uploads_only_its_own_files(run, evaluation, tmp_path):
    for name in ("forecasts.png", "validation.json"):
        (tmp_path / name).write_text("content")
    log_forecasts(run, evaluation.configs, evaluation, [], tmp_path)
    assert {file.path for file in MlflowClient(tracking_uri()).list_artifacts(run.run_id)} == {
        "forecasts.png",
        "importance.csv",
        "scores.csv",
        "table-classifiers.csv",
        "table-point-models.csv",
        "table-quantiles.csv",
    }
