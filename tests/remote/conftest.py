import pytest

from tests.remote.support import SqliteFile, Warehouse
from tests.system.object_store import bucket, minio  # noqa: F401
from tests.system.postgres import postgres  # noqa: F401


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("SHIPCAST_HOME", str(tmp_path / "home"))
    return tmp_path / "home"


@pytest.fixture
def data(tmp_path):
    return tmp_path / "data"


@pytest.fixture(scope="session")
def shared_warehouse(postgres):  # noqa: F811
    """A database for each test would make the server slow to restart."""
    return Warehouse(postgres)


@pytest.fixture
def warehouse(shared_warehouse, monkeypatch):
    shared_warehouse.execute("drop schema public cascade; create schema public")
    monkeypatch.setenv("WAREHOUSE_URL", shared_warehouse.url)
    return shared_warehouse


@pytest.fixture
def sqlite(tmp_path, monkeypatch):
    database = SqliteFile(tmp_path / "shop 100%.db")
    monkeypatch.setenv("WAREHOUSE_URL", database.url.replace("%", "%25"))
    return database


@pytest.fixture(params=["warehouse", "sqlite"])
def database(request):
    return request.getfixturevalue(request.param)
