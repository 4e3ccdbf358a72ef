import pytest

from shipcast.ingest.dataset import read_file
from shipcast.network.orders import to_orders
from shipcast.tables.schema import ORDERS
from tests.support import network_of


@pytest.fixture(scope="module")
def network(retailer, settings):
    return network_of(retailer, settings)


@pytest.fixture(scope="module")
def orders(retailer, settings):
    return list(to_orders(read_file(retailer, ORDERS, settings).frame))
