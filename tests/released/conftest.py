from functools import cache

import pytest

from tests.released.archive import restore


@pytest.fixture(scope="session")
def restored(tmp_path_factory):
    """A function that gives a release's folder and its answers, and unpacks each release once."""

    @cache
    def unpack(release):
        folder = tmp_path_factory.mktemp(release)
        return folder, restore(release, folder)

    return unpack


@pytest.fixture
def release():
    """The release that a test meets. A module or a parameter overrides it."""
    return "7a014fe"


@pytest.fixture
def answers(release, restored, monkeypatch):
    """The release's answers. The test runs in the release's folder, on its SHIPCAST_HOME, and must change neither."""
    folder, recorded = restored(release)
    monkeypatch.chdir(folder)
    monkeypatch.setenv("SHIPCAST_HOME", str(folder / "home"))
    return recorded
