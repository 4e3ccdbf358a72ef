import numpy as np
import polars as pl
import pytest

from shipcast.data.dataset import digest, read_dataset
from shipcast.data.parcels import to_columns
from shipcast.data.validation import validate_data
from shipcast.errors import ShipcastError
from shipcast.forecast import scores
from shipcast.forecast.outcomes import Outcomes
from shipcast.network.orders import to_orders
from shipcast.synthetic.generate import generate
from shipcast.synthetic.truth import Truth
from tests.support import network_of, route


def test_it_is_labelled_clean_and_has_the_papers_three_carrier_shapes(retailer, settings):
    result = validate_data(retailer, settings)[1]
    assert (result.ok, result.synthetic, result.warnings) == (True, True, [])
    assert not any(table.dropped for table in result.tables.values())
    gig, national, regional = (result.carriers[name] for name in ("gig-1", "national-ground-a", "regional-1"))
    assert gig["on_time"] > 8 * gig["late"] >= gig["early"] == 0
    assert national["on_time"] > national["early"] > national["late"] > 0 < national["in_flight"]
    assert regional["early"] > regional["on_time"] + regional["late"]


def test_a_seed_gives_one_retailer_and_other_data_is_never_overwritten(retailer, settings, tmp_path):
    def content(folder):
        return digest(read_dataset(folder, settings).tables)

    generate(tmp_path / "again", "tiny", 1)
    assert content(tmp_path / "again") != content(retailer)
    generate(tmp_path / "again", "tiny", 0)
    assert content(tmp_path / "again") == content(retailer)
    (tmp_path / "rates.xlsx").write_text("mine")
    with pytest.raises(ShipcastError, match="not synthetic"):
        generate(tmp_path, "tiny", 0)
    assert (tmp_path / "rates.xlsx").read_text() == "mine"


def test_history_is_what_on_time_greedy_does(retailer, settings, workspace):
    day = workspace.tables()["shipments"].filter(
        pl.col("ordered_at").dt.day() == 3
    )  # the first, with no load before it
    morning = day.filter(pl.col("open_capacity").cum_min() > 15).drop("distance_km")
    assert morning.height > 20  # until a location is nearly full, the lines of an order do not compete
    routed = {
        (plan.order_id, p.location, p.carrier, *line)
        for plan in route(network_of(retailer, settings), to_orders(morning), method="on-time-greedy")
        for p in plan.parcels
        for line in p.units.items()
    }
    assert routed == set(morning.select("order_id", "location", "carrier", "sku", "quantity").rows())


def test_deliveries_follow_the_truth_and_no_model_beats_it(retailer, workspace, oracles, evaluation):
    parcels = workspace.parcels()
    truth, outcomes = (
        Truth.beside(retailer).forecast(to_columns(parcels)).deviations,
        Outcomes.of_parcels(parcels, workspace.cut),
    )
    expected, observed, rows = scores.reliability(truth, outcomes)
    assert (np.abs(expected - observed) < 4 * np.sqrt(expected * (1 - expected) / rows)).all()
    unseen = (parcels["ordered_at"].dt.date() >= evaluation.holdout.start).to_numpy()
    assert scores.crps(truth, outcomes)[unseen].mean() < min(evaluation.crps.values())
