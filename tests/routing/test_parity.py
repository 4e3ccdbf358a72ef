"""The router sees an option as training and `forecast` see the same parcel."""

from datetime import timedelta

import numpy as np
import polars as pl
import pytest

from shipcast import Order, Shipcast
from shipcast.domain.priced_order import Allocation
from shipcast.forecast.store import save_oracle
from shipcast.forecast.training.prepare import prepare
from shipcast.history.parcels import enrich, to_columns, to_parcels
from shipcast.history.repair import repair_history
from shipcast.ingest.dataset import read_dataset, read_frame
from shipcast.network.infer import complete_network
from shipcast.network.network import Network
from shipcast.network.option_features import ParcelKinds, describe_parcels
from shipcast.network.orders import to_orders
from shipcast.network.quote import quote_order
from shipcast.network.state import NetworkState
from shipcast.tables.schema import NETWORK_TABLES, SHIPMENTS
from tests.support import START, history, train, write_tables

OPTIONAL = [column.name for column in SHIPMENTS.columns if not column.required]
GROUPS = {
    "origin": ["origin_zip", "origin_lat", "origin_lon"],
    "destination": ["destination_zip", "destination_lat", "destination_lon"],
    "everything": OPTIONAL,
}


@pytest.fixture(scope="module")
def export(retailer, settings):
    """Some days of the tiny retailer's export as text, with distances by road, and its network's tables."""
    shipments = pl.read_csv(retailer / "shipments.csv", infer_schema=False).head(600)
    by_road = shipments.with_columns((pl.col("distance_km").cast(pl.Float64) * 1.3).cast(pl.String))
    return by_road, read_dataset(retailer, settings, only=[table.name for table in NETWORK_TABLES]).tables


def option_row(network, whole_order, parcel):
    """The row of the option that shipped the lines `parcel`, in the state that the history recorded."""
    (order,) = to_orders(whole_order)
    location, carrier, room = parcel.select("location", "carrier", "open_capacity").row(0)
    stock = {sku: {location: int(held)} for sku, held in parcel.select("sku", "on_hand").rows()}
    stock = {sku: {location: 99} for sku in order.lines} | stock
    quote = quote_order(order, NetworkState(network, stock=stock, open_capacity={location: int(room)}))
    (option,) = np.flatnonzero(quote.offers.carrier == network.carrier_index[carrier])
    units = dict(parcel.select("sku", "quantity").rows())
    allocation = Allocation(np.array([option]), np.array([[units.get(sku, 0) for sku in order.lines]]))
    return describe_parcels([(quote, ParcelKinds.of(quote, allocation))], {})


@pytest.mark.parametrize("absent", [*OPTIONAL, *GROUPS, "none"])
def test_a_shipped_parcel_and_its_option_have_one_feature_row(export, settings, workspace, absent):
    text, network_tables = export
    columns = GROUPS.get(absent, [absent])
    if absent == "destination":  # with no coordinates a recorded distance is used, which an option cannot have
        columns = [*columns, "distance_km"]
    whole = read_frame(text, SHIPMENTS, settings).kept
    shipments = read_frame(text.drop(columns, strict=False), SHIPMENTS, settings).kept
    parcels = repair_history(to_parcels(enrich(shipments, network_tables)), settings).parcels
    encoder = prepare(parcels, workspace.cut, network_tables, settings).preprocessing.encoder
    network = Network(complete_network(network_tables)[0])

    before_cutoff = parcels.filter(pl.col("ordered_at").dt.hour() < 16)
    split = before_cutoff.filter(pl.len().over("order_id") > 1).head(6)
    several_skus = whole.filter(pl.len().over("order_id", "location", "carrier") > 1)["row"]
    sample = pl.concat([split, before_cutoff.filter(pl.col("row").is_in(several_skus.implode())).head(6)])
    assert sample.height == 12
    for at, row in enumerate(sample["row"]):
        line = whole.filter(row=row).row(0, named=True)
        order = whole.filter(order_id=line["order_id"])
        parcel = order.filter(location=line["location"], carrier=line["carrier"])
        if "location" in columns or "sku" in columns:  # the export does not tell which lines shared a parcel
            parcel = parcel.filter(row=row)
        shipped = encoder.encode(encoder.code(to_columns(sample[at]))).features[0]
        offered = encoder.encode(encoder.code(option_row(network, order, parcel))).features[0]
        assert dict(zip(encoder.names, offered, strict=True)) == dict(zip(encoder.names, shipped, strict=True))


def served(folder, shipments, family="hazard", **tables):
    """The API on a history and some tables, with an oracle that was trained on both."""
    write_tables(folder, **tables)
    save_oracle(train(shipments, folder, [family])[family], folder / "oracle.zip")
    return Shipcast.load(folder, model=str(folder / "oracle.zip"))


def order(days=60, lead=4, hour=9, **lines):
    at = (START + timedelta(days=days)).replace(hour=hour)
    return Order(
        order_id="O",
        lines=[{"sku": sku, "quantity": quantity} for sku, quantity in (lines or {"X": 1}).items()],
        ordered_at=at,
        promised_date=at.date() + timedelta(days=lead),
        destination_zip="10001",
    )


def forecast_of(router, wanted, **columns):
    (row,) = router.forecast([wanted.model_dump(exclude={"lines", "features"}) | {"carrier": "ground"} | columns])
    return row


@pytest.mark.slow
def test_a_history_without_quotes_is_routed_as_it_is_scored(tmp_path):
    rng = np.random.default_rng(0)
    lead, days = rng.integers(3, 9, 2_000), 2 + rng.poisson(2, 2_000)
    place = {"sku": "X", "location": "A", "weight_kg": 1.0}
    router = served(tmp_path, history(days - lead, lead=lead, **place))
    for promised in (4, 6):
        (parcel,) = router.route(order(lead=promised), explain=True).explanation["parcels"]
        assert parcel["p_on_time"] == pytest.approx(
            1 - forecast_of(router, order(lead=promised), **place)["p_late"], abs=1e-4
        )


@pytest.mark.slow
def test_a_parcel_is_forecast_by_what_it_holds(tmp_path):
    """Heavy parcels are late. A holds both SKUs, but is dear for the heavy one, so the light one leaves it alone."""
    rng = np.random.default_rng(0)
    heavy = rng.random(1_200) < 0.5
    shipments = history(rng.binomial(1, np.where(heavy, 0.6, 0.02)), weight_kg=np.where(heavy, 20.0, 1.0))
    router = served(
        tmp_path,
        shipments,
        products="sku,weight_kg\nlight,1\nheavy,20",
        locations="location\nA\nB",
        inventory="sku,location,on_hand\nlight,A,9\nheavy,A,9\nheavy,B,9",
        carriers="carrier,consolidation_discount\nground,0",
        rates="carrier,max_weight_kg,price,transit_days,location\nground,5,4,2,\nground,50,10,2,\nground,5,4,2,A\nground,50,11,2,A",
    )
    plan = router.route(order(light=1, heavy=1), explain=True)
    assert [(parcel.location, *parcel.units) for parcel in plan.parcels] == [("A", "light"), ("B", "heavy")]
    for parcel, weight in zip(plan.explanation["parcels"], (1, 20), strict=True):
        assert parcel["p_on_time"] == pytest.approx(
            1 - forecast_of(router, order(), weight_kg=weight)["p_late"], abs=1e-4
        )
    assert plan.objective == pytest.approx(plan.explanation["cost"]["total"], abs=1e-5)


def test_a_price_changes_no_forecast(tmp_path):
    rng = np.random.default_rng(0)
    dear = rng.random(800) < 0.5
    router = served(tmp_path, history(rng.binomial(1, np.where(dear, 0.6, 0.05)), ship_cost=np.where(dear, 9.0, 4.0)))
    assert (
        forecast_of(router, order(), ship_cost=4)["deviation"] == forecast_of(router, order(), ship_cost=9)["deviation"]
    )


@pytest.fixture(scope="module")
def busy_afternoons(tmp_path_factory):
    """A fills up from 09:00 to 15:40, sooner on some days, and parcels are late once it is more than half full."""
    rng, minute = np.random.default_rng(0), np.arange(2_400) % 400
    room = np.clip(100 - minute / 4 + rng.normal(0, 20, 2_400), 1, 100).round()
    shipments = history(rng.binomial(1, np.where(room < 50, 0.7, 0.03)), sku="X", location="A", open_capacity=room)
    return served(tmp_path_factory.mktemp("busy"), shipments, locations="location,capacity\nA,100")


def p_on_time(router, wanted, **state):
    return router.route(wanted, explain=True, **state).explanation["parcels"][0]["p_on_time"]


def test_a_forecast_takes_the_usual_load_of_the_hour_and_says_so(busy_afternoons):
    assert p_on_time(busy_afternoons, order(hour=15)) < 0.5 < 0.9 < p_on_time(busy_afternoons, order(hour=9))
    plan = busy_afternoons.route(order(hour=15))
    assert "usual_load" in plan.parcels[0].flags
    assert any("usual load" in note for note in plan.notes)
    row = forecast_of(busy_afternoons, order(hour=15), location="A")
    assert "usual_load" in row["flags"]
    assert 1 - row["p_late"] == pytest.approx(p_on_time(busy_afternoons, order(hour=15)), abs=1e-4)


def test_a_forecast_takes_the_load_that_it_is_given(busy_afternoons):
    full, empty = (p_on_time(busy_afternoons, order(hour=12), open_capacity={"A": room}) for room in (10, 90))
    assert full < 0.5 < 0.9 < empty
    plan = busy_afternoons.route(order(hour=12), open_capacity={"A": 90})
    assert not any("usual" in text for text in (*plan.notes, *plan.parcels[0].flags))


def test_orders_in_turn_see_at_least_the_load_that_they_made(busy_afternoons):
    first, _, last = busy_afternoons.route_many([order(), order(X=85), order()])
    assert last.objective > first.objective + 4


def test_an_old_model_is_flagged(busy_afternoons):
    fresh, old = (busy_afternoons.route(order(days=days)) for days in (70, 1_100))
    assert ["outdated" in plan.parcels[0].flags for plan in (fresh, old)] == [False, True]
    assert ["outdated" in " ".join(plan.notes) for plan in (fresh, old)] == [False, True]


@pytest.fixture(scope="module")
def punctual(tmp_path_factory):
    """Two transit days, and never late. The cheaper a location, the longer its quote."""
    rates = "carrier,max_weight_kg,price,transit_days,location\nground,5,9,14,A\nground,5,8,24,B\nground,5,7,44,C"
    shipments = history([-2] * 600, sku="X", weight_kg=1.0, transit_days=2, location=np.array(list("ABC") * 200))
    return served(tmp_path_factory.mktemp("punctual"), shipments, rates=rates)


@pytest.mark.parametrize("method", ["expected", "pto", "saa", "robust-budget", "robust-scenarios", "cvar"])
def test_lateness_is_not_capped_at_the_end_of_the_support(punctual, method):
    assert punctual.route(order(), method=method).parcels[0].location == "A"
    plan = punctual.route(order(), method=method, stock={"X": {"C": 1}})
    assert (
        7 + 10 * 40 <= plan.objective < 7 + 10 * (50 if method == "robust-scenarios" else 42)
    )  # with the prior's delay


def test_a_forecast_far_past_the_support_keeps_its_mean(punctual):
    row = forecast_of(punctual, order(), transit_days=44)
    assert (row["mean"], row["median"]) == pytest.approx((40.5, 40), abs=1)
    longer_promise = forecast_of(punctual, order(lead=34), transit_days=44)
    assert longer_promise["mean"] == pytest.approx(row["mean"] - 30, abs=0.01)


def test_a_decision_after_the_promise_is_late_by_all_the_days_since(tmp_path):
    router = served(tmp_path, history([0] * 400, lead=2, sku="X"))
    plan = router.route(order(lead=2), decided_at=START + timedelta(days=90), explain=True)
    assert plan.explanation["cost"]["late"] == pytest.approx(10 * 30, rel=0.03)
    assert plan.explanation["parcels"][0]["p_on_time"] == 0


@pytest.mark.slow
def test_plans_say_what_the_model_cannot_see(tmp_path, punctual):
    rates = "carrier,max_weight_kg,price,transit_days\nground,5,4,2"
    served(tmp_path, history([0] * 400, sku="X"))
    write_tables(tmp_path, rates=rates)
    unquoted = Shipcast.load(tmp_path, model=str(tmp_path / "oracle.zip"))
    assert any("had no transit_days for 'ground'" in note for note in unquoted.route(order()).notes)
    assert not any("model" in note for note in punctual.route(order()).notes)


@pytest.mark.slow
@pytest.mark.parametrize("columns", [{"transit_days": 2}, {}], ids=["quoted", "unquoted"])
def test_a_closure_that_is_added_after_training_delays_the_forecast(tmp_path, columns):
    shipments = history([-2] * 400, sku="X", location="A", **columns)
    before = served(tmp_path, shipments, carriers="carrier\nground", locations="location\nA")
    write_tables(tmp_path, carriers="carrier,holidays\nground,2026-05-01 to 2026-05-05")
    after = Shipcast.load(tmp_path, model=str(tmp_path / "oracle.zip"))
    assert p_on_time(before, order()) > 0.99
    plan = after.route(order(), explain=True)  # on 1 May, for the 5th
    assert plan.explanation["parcels"][0]["p_on_time"] == 0
    assert plan.objective >= 10 * (3 if columns else 1)


def test_a_runner_up_loses_on_what_the_method_counts(tmp_path):
    shipments = history([0, 3] * 300, sku="X", location=np.array(list("AB") * 300))
    router = served(tmp_path, shipments, locations="location,fixed_cost\nA,1\nB,1.25")
    assert "a higher fixed cost" in router.route(order(), method="quoted", explain=True).explanation["runner_up"]["why"]


@pytest.mark.slow
def test_the_hazard_model_knows_each_carriers_own_holidays(tmp_path):
    holidays = [START.date() + timedelta(days=day) for day in (9, 24, 39, 50, 72)]
    resting = history([0] * 1_200, "resting", lead=2)
    arrival = np.busday_offset(resting["promised_date"].to_numpy(), 0, "forward", "1111111", holidays)
    resting = resting.with_columns(delivered_at=pl.Series(arrival).cast(pl.Datetime("us")))
    carriers = f"carrier,holidays\nground,\nresting,{' '.join(map(str, holidays))}"
    router = served(tmp_path, resting.vstack(history([0] * 1_200, lead=2)), carriers=carriers)
    assert [forecast_of(router, order(70, 2), carrier=name)["median"] for name in ("resting", "ground")] == [1, 0]


def test_a_forecast_of_rows_that_are_all_unusable_names_their_fault(tmp_path):
    router = served(tmp_path, history([0, 1] * 300, sku="X", location="A"), locations="location,zip\nA,10001")
    (row,) = router.forecast([{"carrier": "ground", "ordered_at": "x 5", "promised_date": "2026-09-04"}])
    assert "ordered_at" in row["error"]
