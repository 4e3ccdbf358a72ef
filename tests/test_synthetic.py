import json
from datetime import timedelta

import numpy as np
import polars as pl
import pytest

from shipcast.errors import ShipcastError
from shipcast.forecast import scores
from shipcast.forecast.outcomes import Outcomes, day_number
from shipcast.history.parcels import enrich, to_columns, to_parcels
from shipcast.ingest.dataset import digest, read_dataset
from shipcast.network.orders import to_orders
from shipcast.network.state import NetworkState
from shipcast.routing.router import Router
from shipcast.settings import Routing, Settings
from shipcast.synthetic.conditions import Disruption, Disturbances, Storm
from shipcast.synthetic.deliveries import deliver
from shipcast.synthetic.generate import build, generate
from shipcast.synthetic.luck import Luck
from shipcast.synthetic.parameters import SLIPS
from shipcast.synthetic.scales import DAYS, FIRST_DAY
from shipcast.synthetic.truth import TRUTH_FILE, Truth
from shipcast.tables.schema import HANDOVER_DAY
from shipcast.validation.result import validate_data
from tests.support import network_of, route
from tests.trial.world import new_orders, shipped_lines


def test_it_is_labelled_clean_and_has_the_papers_three_carrier_shapes(retailer, settings):
    result = validate_data(retailer, settings)[1]
    assert (result.ok, result.synthetic) == (True, True)
    assert [warning.partition(":")[0] for warning in result.warnings] == ["shipments (never scanned)"]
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
    parcels = workspace.parcels().unpack()
    truth, outcomes = (
        Truth.beside(retailer).forecast(to_columns(parcels)).deviations,
        Outcomes.of_parcels(parcels, workspace.cut),
    )
    expected, observed, rows = scores.reliability(truth, outcomes)
    assert (np.abs(expected - observed) < 4 * np.sqrt(expected * (1 - expected) / rows)).all()
    unseen = (parcels["ordered_at"].dt.date() >= evaluation.holdout.start).to_numpy()
    assert scores.crps(truth, outcomes)[unseen].mean() < min(evaluation.crps.values())


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_the_incumbent_is_about_as_punctual_as_the_papers_partner_and_some_scans_are_missing(seed):
    tables, truth = build("tiny", seed, 2 * DAYS)
    old = tables["shipments"].filter(pl.col("promised_date") < FIRST_DAY + timedelta(days=DAYS - 12))
    assert 0.001 < old["delivered_at"].null_count() / old.height < 0.03
    assert 0.03 < (old["delivered_at"].dt.date() > old["promised_date"]).mean() < 0.15
    recent = {each.scope for each in truth.conditions.disruptions if 0 <= each.start - day_number(FIRST_DAY) < DAYS}
    assert recent == {"carrier", "location"}


def test_each_condition_slows_its_own_parcels_and_no_others(retailer, workspace):
    parcels, truth = workspace.parcels().unpack(), Truth.beside(retailer)
    columns, start = to_columns(parcels), day_number(FIRST_DAY) + 10
    day = columns["ordered_at"].astype("datetime64[D]").astype(int)
    lat, lon, location = parcels.select("destination_lat", "destination_lon", "location").row(0)
    episode = {"start": start, "end": start + 8, "effect": 2.0}

    def late(**conditions):
        world = truth.model_copy(update={"conditions": Disturbances(**conditions)})
        return world.forecast(columns).deviations.late(), world

    near = np.hypot(columns["destination_lat"] - lat, columns["destination_lon"] - lon)
    for conditions, hit, spared in (
        (
            {"disruptions": [Disruption(scope="carrier", name="regional-1", **episode)]},
            columns["carrier"] == "regional-1",
            columns["carrier"] != "regional-1",
        ),
        (
            {"disruptions": [Disruption(scope="location", name=location, **episode)]},
            columns["location"] == location,
            columns["location"] != location,
        ),
        ({"storms": [Storm(lat=lat, lon=lon, radius_km=150, **episode)]}, near < 1, near > 3),
        (
            {"peaks": [start], "peak_effect": {"regional-1": 1.0}},
            columns["carrier"] == "regional-1",
            columns["carrier"] != "regional-1",
        ),
    ):
        slowed, world = late(**conditions)
        added = slowed - late()[0]
        assert added[hit & (day == start)].min() > 0
        assert not added[spared | (day < start - 8) | (day >= start + 8)].any()
        unforeseen = world.known_before(FIRST_DAY + timedelta(days=10)).forecast(columns).deviations.late()
        assert np.array_equal(unforeseen, late()[0])


@pytest.mark.slow
def test_hidden_causes_make_a_locations_days_differ_more_than_the_truth_can_say(tmp_path):
    def dispersion(calm):
        tables, truth = build("demo", 0, 10, billing="unit", calm=calm, release="to_promise")
        for name, frame in tables.items():
            frame.write_parquet(tmp_path / f"{name}.parquet")
        parcels = to_parcels(enrich((read := read_dataset(tmp_path, Settings()).tables)["shipments"], read))
        parcels = parcels.filter(pl.col("promised_date") < FIRST_DAY + timedelta(days=DAYS - 1))
        parcels = parcels.with_columns(chance=truth.forecast(to_columns(parcels)).deviations.late())
        late, chance = (pl.col("delivered_at").dt.date() > pl.col("promised_date")).fill_null(True), pl.col("chance")
        days = parcels.group_by("location", pl.col("ordered_at").dt.date()).agg(
            error=(late - chance).sum() ** 2, variance=(chance * (1 - chance)).sum()
        )
        busy = days.filter(pl.col("variance") > 3)
        return busy["error"].sum() / busy["variance"].sum()

    assert dispersion(calm=True) < 1.4 < dispersion(calm=False)


def test_a_truth_of_the_first_format_opens_as_a_calm_one(retailer, tmp_path):
    stored = json.loads((retailer / TRUTH_FILE).read_text())
    first = {"format": 1, **{name: stored[name] for name in ("synthetic", "carriers", "locations")}}
    (tmp_path / TRUTH_FILE).write_text(json.dumps(first))
    truth = Truth.beside(tmp_path)
    assert (truth.conditions, truth.hidden_spread, list(truth.carriers)) == (
        Disturbances(),
        0,
        list(stored["carriers"]),
    )


def test_the_retailer_that_releases_to_the_promise_keeps_its_columns_and_its_format(retailer):
    columns = set(pl.read_csv(retailer / "shipments.csv", n_rows=1).columns)
    assert columns & {"shipped_at", "shipping_method", "transit_days"} == {"transit_days"}
    truth = Truth.beside(retailer)
    assert (truth.format, truth.release, truth.ignores_promise) == (2, "to_promise", False)


@pytest.fixture(scope="module")
def at_once(tmp_path_factory):
    folder = tmp_path_factory.mktemp("at-once")
    generate(folder, "tiny", 0, release="at_once")
    return folder


@pytest.fixture(scope="module")
def planned(at_once):
    """Lines that the retailer that ships at once plans for two weeks, with their quotes."""
    network, truth = network_of(at_once), Truth.beside(at_once)
    _, orders = new_orders(network, "tiny", 1_500, 14, 0, FIRST_DAY + timedelta(14), truth)
    router = Router(None, Routing(method="quoted"))
    return shipped_lines(list(router.route(orders, NetworkState(network), independent=True)))


def test_the_retailer_that_ships_at_once_is_valid_and_exports_handovers_but_no_quotes(at_once, settings):
    dataset, result = validate_data(at_once, settings)
    assert result.ok
    assert not any(table.dropped for table in result.tables.values())
    lines, cut = dataset.tables["shipments"], FIRST_DAY + timedelta(DAYS)
    assert lines["transit_days"].is_null().all()
    assert lines["shipped_at"].max().date() < cut
    assert lines.filter(pl.col("shipped_at").is_null())["delivered_at"].is_null().all()
    assert ((lines["ordered_at"] < lines["shipped_at"]) & (lines["shipped_at"] < lines["delivered_at"])).all()
    assert 0.17 < (lines["shipping_method"] == "express").mean() < 0.23
    assert set(dataset.tables["orders"]["shipping_method"]) == {"standard", "express"}
    assert "national-economy" in lines["carrier"]


def test_a_seed_gives_one_retailer_that_ships_at_once(at_once, tmp_path):
    generate(tmp_path, "tiny", 0, release="at_once")
    assert all(file.read_bytes() == (tmp_path / file.name).read_bytes() for file in at_once.iterdir())


def test_both_legs_are_drawn_as_the_truth_says(at_once, planned):
    truth, parcels = Truth.beside(at_once), to_parcels(planned)
    columns = to_columns(parcels)
    deviations, chances = truth.forecast(columns).deviations, truth.legs.chances(columns)
    assert np.allclose(deviations.probabilities.sum(axis=1), 1)
    assert 0.8 < chances[:, 0].sum(axis=1).mean() < 0.95
    assert 0.85 < chances[:, :, SLIPS <= 0].sum(axis=(1, 2)).mean() < 0.97
    days, waits = [], []
    for seed in range(30):
        drawn = to_parcels(deliver(planned, truth, False, np.random.default_rng(seed)))
        days.append((drawn["delivered_at"].dt.date() - drawn["promised_date"]).dt.total_days().to_numpy())
        local = truth.calendars.local_minutes(columns | {"ordered_at": drawn["shipped_at"].to_numpy()})
        waits.append(local // (24 * 60) - truth.calendars.schedule(columns).handover_day)
    days, waits = np.array(days), np.array(waits)
    assert waits.min() == 0
    assert (waits == 0).mean() == pytest.approx(chances[:, 0].sum(axis=1).mean(), abs=0.008)
    assert (deviations.probabilities[np.arange(parcels.height), days - deviations.days[0]] > 0).all()
    observed = (days[:, :, None] <= deviations.days).mean(axis=(0, 1))
    assert observed == pytest.approx(deviations.cumulative().mean(axis=0), abs=0.008)


def test_the_promise_moves_nothing_at_the_retailer_that_ships_at_once(at_once, planned):
    truth, later = Truth.beside(at_once), planned.with_columns(pl.col("promised_date") + timedelta(60))
    usual, long = (truth.forecast(to_columns(to_parcels(lines))).deviations for lines in (planned, later))
    assert truth.ignores_promise
    assert np.allclose(usual.mean(), long.mean() + 60)
    assert np.array_equal(usual.quantile(0.9), long.quantile(0.9) + 60)
    scans = [
        deliver(lines, truth, True, np.random.default_rng(seed), Luck(0)).select("shipped_at", "delivered_at")
        for seed, lines in enumerate((planned, later))
    ]
    assert scans[0].equals(scans[1])


def test_a_jam_holds_back_the_handovers_of_its_days_and_spares_the_carrier(at_once, planned):
    columns, start = to_columns(to_parcels(planned)), day_number(FIRST_DAY) + 17
    calm = Truth.beside(at_once).model_copy(update={"conditions": Disturbances()})
    usual = calm.legs.chances(columns)
    jam = Disruption(scope="location", name=planned["location"].mode()[0], start=start, end=start + 2, effect=3.0)
    jammed = calm.model_copy(update={"conditions": Disturbances(disruptions=[jam])})
    chances, handover = jammed.legs.chances(columns), calm.calendars.schedule(columns).handover_day
    is_ours = columns["location"] == jam.name
    is_held = chances[:, 0].sum(axis=1) < usual[:, 0].sum(axis=1)
    assert np.array_equal(is_held, is_ours & (start <= handover) & (handover < jam.end))
    day_before = is_ours & (handover == start - 1)
    assert (chances[day_before, 1].sum(axis=1) < usual[day_before, 1].sum(axis=1)).all()
    assert is_held.any()
    assert day_before.any()
    assert np.allclose(chances.sum(axis=1), usual.sum(axis=1))
    assert np.array_equal(jammed.known_before(FIRST_DAY + timedelta(17)).legs.chances(columns), usual)


def test_the_truth_starts_from_the_routers_handover_day(at_once, planned):
    truth, columns = Truth.beside(at_once), to_columns(to_parcels(planned))
    handover = truth.calendars.schedule(columns).handover_day + 7.0
    usual, held = (truth.forecast(each).deviations for each in (columns, columns | {HANDOVER_DAY: handover}))
    assert np.array_equal(held.quantile(1e-9), usual.quantile(1e-9) + 7)
    with pytest.raises(ShipcastError, match="transit_days"):
        truth.forecast(columns | {"transit_days": np.full(len(handover), np.nan)})
