"""The registry's tasks and logging, on a temporary MLflow store and without a Prefect server."""

import json
import os
import runpy
import shutil
import subprocess
import sys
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
from shipcast.source_digest import source_digest
from shipcast.tasks.registry import _load
from tests.support import history

PRINT_KEYS = """
import json, pathlib, sys
from shipcast.ingest.dataset import read_dataset
from shipcast.history.workspace import Workspace
from shipcast.settings import Settings
from shipcast.storage import key_of
from shipcast.tasks.registry import _inputs

data = pathlib.Path(sys.argv[1])
workspace = Workspace.create(data, read_dataset(data, Settings()).tables, data / "cache")
print(json.dumps({"folder": workspace.folder.name, "inputs": _inputs(workspace, Settings()), "model": key_of("uri")}))
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setenv("SHIPCAST_HOME", str(tmp_path / "home"))
    return Run.start("test", {})


def test_changed_code_invalidates_cached_work_but_not_downloaded_models(tmp_path):
    history([0] * 50).write_parquet(tmp_path / "shipments.parquet")
    package = tmp_path / "installed" / "shipcast"
    shutil.copytree(Path(shipcast.__file__).parent, package, ignore=shutil.ignore_patterns("*.nb?"))

    def keys():
        env = os.environ | {"PYTHONPATH": str(package.parent)}
        return json.loads(subprocess.check_output([sys.executable, "-c", PRINT_KEYS, tmp_path], env=env))

    before = keys()
    with (package / "tasks" / "training.py").open("a") as file:
        file.write("UPGRADED = True\n")
    after = keys()
    assert {name for name in before if before[name] != after[name]} == {"folder", "inputs"}


def test_a_checkout_and_a_wheel_have_the_same_source_digest(tmp_path):
    shutil.copytree(Path(shipcast.__file__).parent, tmp_path / "shipcast", ignore=shutil.ignore_patterns("__pycache__"))
    assert runpy.run_path(str(tmp_path / "shipcast" / "source_digest.py"))["source_digest"]() == source_digest()


def test_damaged_configs_of_the_champion_are_ignored(run, evaluation, tmp_path, caplog):
    save_configs(evaluation.configs, tmp_path / "configs")
    parts = {"oracle": evaluation.trained.oracles["forest"], "configs": tmp_path / "configs"}
    versions.promote(versions.register(run, parts, {}).number)
    assert _load(versions.aliased("champion"), "configs", load_configs) == evaluation.configs

    downloaded, _ = files.fetch(CHAMPION, "configs")
    downloaded.write_bytes(downloaded.read_bytes()[:100])
    assert _load(versions.aliased("champion"), "configs", load_configs) is None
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
