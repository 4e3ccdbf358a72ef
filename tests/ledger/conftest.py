import pytest

from tests.dispatch.conftest import model  # noqa: F401
from tests.ledger.desk import Desk
from tests.routing.shop import shop
from tests.system.postgres import postgres  # noqa: F401


@pytest.fixture
def url(tmp_path):
    return f"sqlite:///{tmp_path}/ledger.db"


@pytest.fixture(params=["sqlite", pytest.param("postgresql", marks=pytest.mark.slow)])
def either_url(request, url):
    return url if request.param == "sqlite" else request.getfixturevalue("postgres").new_database()


@pytest.fixture
def desk(tmp_path, url, model):  # noqa: F811
    """A function that writes the shop's tables, with any changes, and serves them with a ledger."""

    def serve(settings="", ledger=url, method="quoted", **tables):
        return Desk(shop(tmp_path / "shop", f"routing: {{method: {method}}}\n{settings}", **tables), model, ledger)

    return serve
