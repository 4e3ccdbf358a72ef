import shutil

import pytest

from shipcast.registry import model_folder, versions
from shipcast.registry.names import FILES
from shipcast.registry.runs import Run


@pytest.fixture
def empty_store(with_mlflow_tables, tmp_path, monkeypatch):
    """The address of an empty MLflow store, which a new home uses."""
    address = f"sqlite:///{with_mlflow_tables(tmp_path / 'shared')}/mlflow.db"
    monkeypatch.setenv("SHIPCAST_HOME", str(tmp_path / "here"))
    monkeypatch.setenv("MLFLOW_TRACKING_URI", address)
    return address


@pytest.fixture
def register(empty_store, evaluation, monkeypatch):
    """A function that registers another version, and returns its number.

    A version has only the files that shipcast reads. tests/test_logged_model.py checks the rest of its folder.
    """

    def write_model(folder, files):
        (folder / "artifacts").mkdir(parents=True)
        for part, file in files.items():
            shutil.copy(file, folder / "artifacts" / FILES[part])

    monkeypatch.setattr(model_folder, "write_model", write_model)
    files = {"oracle": evaluation.trained.oracles["forest"]}
    return lambda: versions.register(Run.start("test", {}), files, {}).number
