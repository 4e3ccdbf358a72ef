import pytest

from shipcast.routing.router import Router
from shipcast.synthetic.truth import Truth
from tests.support import network_of
from tests.trial.world import World, new_orders


@pytest.fixture(scope="session")
def live(retailer, settings, oracles):
    """The champion's router, the network, and four weeks of new orders."""
    network = network_of(retailer, settings)
    return Router(oracles["hazard"], settings.routing), network, new_orders(network, "tiny", 3_000, 28, 0)[1]


@pytest.fixture(scope="session")
def world(live, retailer, tmp_path_factory):
    router, network, orders = live
    return World.of(router, network, Truth.beside(retailer), orders, tmp_path_factory.mktemp("log"))
