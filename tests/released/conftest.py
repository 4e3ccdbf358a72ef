import json
import sqlite3
import zipfile
from contextlib import closing
from pathlib import Path

import pytest

from tests.released.record import HOME_MARK


def restore(folder):
    """Unpacks what release 7a014fe stored into `folder`, and returns the answers that it gave."""
    with zipfile.ZipFile(Path(__file__).with_name("7a014fe.zip")) as archive:
        archive.extractall(folder)
    with closing(sqlite3.connect(folder / "home" / "mlflow.db")) as database:
        database.executescript((folder / "mlflow.sql").read_text().replace(HOME_MARK, str(folder)))
    return json.loads((folder / "answers.json").read_text())


@pytest.fixture(scope="session")
def restored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    return folder, restore(folder)


@pytest.fixture
def answers(restored, monkeypatch):
    """The release's answers. The test runs in the release's folder, on its SHIPCAST_HOME, and must change neither."""
    folder, recorded = restored
    monkeypatch.chdir(folder)
    monkeypatch.setenv("SHIPCAST_HOME", str(folder / "home"))
    return recorded
