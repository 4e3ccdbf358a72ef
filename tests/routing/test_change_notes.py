"""A plan names the carrier or location whose recent change its forecast follows, and no other plan does."""

from datetime import timedelta

import numpy as np
import polars as pl
import pytest

from shipcast.ingest.clean import hide_from
from shipcast.ingest.dataset import read_frame
from shipcast.network.orders import to_orders
from shipcast.settings import Settings
from shipcast.tables.schema import ORDERS
from tests.support import START, history, network_of, route, train, write_tables

pytestmark = pytest.mark.slow

CUT = START.date() + timedelta(days=59)


def slowed_oracle(folder, **which):
    rng = np.random.default_rng(0)
    rows = pl.concat(
        history(rng.choice([-1, 0, 1], 2_000, p=[0.3, 0.6, 0.1]), name, location=rng.choice(list("XYZ"), 2_000))
        for name in "abc"
    )
    days = pl.when(pl.col("ordered_at").dt.date() >= CUT - timedelta(days=12), **which).then(2).otherwise(0)
    rows = rows.with_columns(pl.col("delivered_at") + pl.duration(days=days))
    return train(hide_from(rows, CUT), folder, ["hazard"])["hazard"]


@pytest.fixture(scope="module")
def notes_by_route(tmp_path_factory):
    """The notes on deliveries for two orders. One can only go from X by a, and the other from Y by b."""
    folder = write_tables(
        tmp_path_factory.mktemp("network"),
        locations="location,zip\nX,10001\nY,10001",
        inventory="sku,location,on_hand\nx,X,9\ny,Y,9",
        products="sku,weight_kg\nx,1\ny,1",
        carriers="carrier\na\nb",
        rates="carrier,location,max_weight_kg,price,transit_days\na,X,9,4,2\nb,Y,9,4,2",
    )
    lines = pl.DataFrame({"order_id": ["x", "y"], "sku": ["x", "y"]}).with_columns(
        quantity=1, ordered_at=CUT, promised_date=CUT + timedelta(days=4), destination_zip=pl.lit("10002")
    )
    network, orders = network_of(folder), list(to_orders(read_frame(lines, ORDERS, Settings()).frame))
    return lambda oracle: [
        [note for note in plan.notes if "deliveries" in note] for plan in route(network, orders, oracle)
    ]


@pytest.mark.parametrize(("which", "name"), [({"location": "X"}, "from X"), ({"carrier": "a"}, "by a")])
def test_a_disruption_is_named(notes_by_route, tmp_path, which, name):
    oracle = slowed_oracle(tmp_path, **which)
    assert notes_by_route(oracle) == [[f"deliveries {name} were disrupted when the model's history ended"], []]
