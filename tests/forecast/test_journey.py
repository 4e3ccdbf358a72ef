"""The oracle forecasts a parcel's journey: its handover, its transit and their calendars, and not its promise."""

from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pytest

from shipcast.calendars.counting import WorkingDays, count_between, move, slip_of
from shipcast.enums import CANDIDATES
from shipcast.forecast.flags import Flag
from shipcast.network.orders import ResolvedOrder
from shipcast.settings import Settings
from shipcast.synthetic.generate import generate
from tests.support import START, forecast, history, network_of, route, train, write_tables

MONDAY = datetime(2026, 5, 4, 9)
CUT = START.date() + timedelta(60)


def arrivals(oracle, rows):
    """Each row's `{date: chance}`."""
    mappings = forecast(oracle, rows).deviations.to_mappings()
    return [
        {promised + timedelta(int(day)): chance for day, chance in mapping.items()}
        for promised, mapping in zip(rows["promised_date"], mappings, strict=True)
    ]


def parcel(lead=2, ordered=MONDAY, carrier="ground", **columns):
    row = {"carrier": carrier, "ordered_at": ordered, "promised_date": ordered.date() + timedelta(lead)}
    return pl.DataFrame([row | columns])


def two_legs(waits, transits, carrier="ground", **columns):
    """A history whose parcels wait so many days for their handover, and then take so many."""
    shipments = history(np.add(waits, transits) - 4, carrier, **columns)
    return shipments.with_columns(shipped_at=pl.col("ordered_at") + pl.duration(days=pl.lit(pl.Series(waits))))


@pytest.mark.parametrize("seed", range(5))
def test_working_days_are_counted_as_numpy_counts_them(seed):
    rng = np.random.default_rng(seed)
    week, holidays = int(rng.integers(1, 128)), np.unique(rng.integers(20_000, 20_060, 12))
    days = WorkingDays(week, 0, holidays)
    calendar = np.busdaycalendar(f"{week:07b}"[::-1], holidays.astype("datetime64[D]"))
    for start, end, count in rng.integers([20_000, 20_000, -6], [20_060, 20_060, 7], (40, 3)).tolist():
        low, high = (np.datetime64(day + 1, "D") for day in sorted((start, end)))
        assert count_between(days, start, end) == np.sign(end - start) * np.busday_count(low, high, busdaycal=calendar)
        due = np.busday_offset(np.datetime64(start, "D"), 0, "forward", busdaycal=calendar)
        moved = int(np.busday_offset(due, count, busdaycal=calendar).astype(int))
        assert (move(days, int(due.astype(int)), count), slip_of(days, int(due.astype(int)), moved)) == (moved, count)


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    """The tiny retailer that ships at once: its folder, its newest parcels, and an oracle of each family."""
    folder = tmp_path_factory.mktemp("at-once")
    generate(folder, "tiny", 0, release="at_once")
    shipments = pl.read_csv(folder / "shipments.csv", try_parse_dates=True, schema_overrides=_TEXT)
    (folder / "shipments.csv").unlink()
    return folder, shipments.tail(150), train(shipments, folder, CANDIDATES)


_TEXT = dict.fromkeys(("origin_zip", "destination_zip", "zone"), pl.String)


@pytest.mark.slow
@pytest.mark.parametrize("family", CANDIDATES)
def test_the_arrival_is_the_same_under_any_promise_and_whatever_became_of_the_parcel(shop, family):
    _, rows, oracles = shop
    leads = pl.Series(np.random.default_rng(0).integers(0, 90, rows.height))
    moved = rows.with_columns(promised_date=pl.col("ordered_at").dt.date() + pl.duration(days=pl.lit(leads)))
    assert arrivals(oracles[family], moved.drop("shipped_at", "delivered_at")) == arrivals(oracles[family], rows)


@pytest.mark.slow
@pytest.mark.parametrize("family", CANDIDATES)
def test_no_arrival_is_allowed_that_the_handover_and_the_calendar_rule_out(tmp_path, family):
    write_tables(
        tmp_path,
        locations="location,cutoff_time,open_days\nA,12:00,Mon-Fri",
        carriers="carrier,delivery_days,holidays\nground,Mon-Fri,2026-05-12",
    )
    shipments = history(np.random.default_rng(0).integers(-3, 3, 600), location="A", transit_days=2)
    oracle = train(shipments, tmp_path, [family])[family]
    friday = MONDAY + timedelta(days=4, hours=5)  # It leaves on Monday, and Tuesday is a holiday.
    (chances,) = arrivals(oracle, parcel(4, friday, location="A", transit_days=2))
    assert min(chances) == date(2026, 5, 13)
    assert all(day.weekday() < 5 for day in chances)


@pytest.mark.slow
def test_the_cards_give_the_quote_that_the_history_lacks(tmp_path):
    """The slow service was only ever promised six days, and its rows do not say that it takes four."""
    write_tables(
        tmp_path,
        locations="location,zip\nA,10001",
        products="sku,weight_kg\nX,1",
        inventory="sku,location,on_hand\nX,A,9",
        rates="carrier,zone,max_weight_kg,price,transit_days\nslow,2,5,3,1\nslow,8,5,3,4\nfast,,5,9,2",
        zones="carrier,origin_zip3,destination_zip3,zone\nslow,100,100,2\nslow,100,900,8",
    )
    place = {"location": "A", "sku": "X", "destination_zip": "90001"}
    slips = np.random.default_rng(0).choice([0, 1], 600, p=[0.9, 0.1])
    shipments = history(slips - 2, "slow", lead=6, **place).vstack(history(slips, "fast", lead=2, **place))
    for oracle in train(shipments, tmp_path).values():
        late = forecast(oracle, parcel(2, carrier="slow", **place)).deviations.late()
        near = forecast(oracle, parcel(2, carrier="slow", **place | {"destination_zip": "10002"})).deviations.late()
        assert late[0] > 0.97 > 0.2 > near[0]
        order = ResolvedOrder("O", {"X": 1}, MONDAY, MONDAY.date() + timedelta(2), "90001", destination_country="US")
        (plan,) = route(network_of(tmp_path), [order], oracle)
        assert (plan.parcels[0].carrier, plan.p_on_time) == ("fast", pytest.approx(0.9, abs=0.06))


@pytest.mark.slow
@pytest.mark.parametrize("family", ["hazard", "lookup"])
def test_an_arrival_is_the_convolution_of_its_two_legs(tmp_path, family):
    rng = np.random.default_rng(0)
    waits, transits = rng.choice([0, 1], 6_000, p=[0.7, 0.3]), rng.choice([2, 3], 6_000, p=[0.8, 0.2])
    oracle = train(two_legs(waits, transits, transit_days=2), tmp_path, [family])[family]
    week = pl.concat(parcel(ordered=MONDAY + timedelta(day), transit_days=2) for day in range(7))
    chances = forecast(oracle, week).deviations.within(-1, 3).probabilities.mean(axis=0)
    assert chances[1:4] == pytest.approx([0.56, 0.38, 0.06], abs=0.04)


@pytest.mark.slow
def test_a_jam_shows_before_any_parcel_is_due_and_the_carrier_is_not_blamed(tmp_path):
    rng = np.random.default_rng(0)
    location, waits = rng.choice(["A", "B"], 3_000), rng.choice([0, 1], 3_000, p=[0.9, 0.1])
    waits[(location == "A") & (np.arange(3_000) >= 2_800)] = 9  # in the last four days
    shipments = two_legs(waits, np.full(3_000, 5), transit_days=5, location=location)
    oracle = train(shipments, tmp_path, ["hazard"], as_of=CUT)["hazard"]
    ordered = datetime.combine(CUT, MONDAY.time())
    jammed, usual = (forecast(oracle, parcel(5, ordered, transit_days=5, location=each)) for each in "AB")
    assert jammed.deviations.late()[0] > 0.6 > 0.2 > usual.deviations.late()[0]
    assert oracle.changed == ["A"]


@pytest.mark.slow
@pytest.mark.parametrize("unscanned", ["a third of all", "one location", "one carrier"])
def test_missing_handover_scans_do_not_look_like_a_jam(tmp_path, unscanned):
    rng = np.random.default_rng(0)
    waits, location = rng.choice([0, 1], 3_000, p=[0.9, 0.1]), rng.choice(["A", "B", "C"], 3_000)
    shipments = pl.concat(
        two_legs(waits, np.full(3_000, 5), name, transit_days=5, location=location) for name in ("ground", "post")
    )
    is_unscanned = {
        "a third of all": pl.lit(pl.Series(rng.random(6_000) < 1 / 3)),
        "one location": pl.col("location") == "A",
        "one carrier": pl.col("carrier") == "ground",
    }[unscanned]
    shipments = shipments.with_columns(pl.when(~is_unscanned).then("shipped_at"))
    oracle = train(shipments, tmp_path, ["hazard"], as_of=CUT)["hazard"]
    row = parcel(5, datetime.combine(CUT, MONDAY.time()), transit_days=5, location="A")
    assert (forecast(oracle, row).deviations.late()[0], oracle.changed) == (pytest.approx(0.1, abs=0.06), [])


@pytest.mark.slow
@pytest.mark.parametrize("new", [{"carrier": "new"}, {"location": "new"}, {"transit_days": 3}])
def test_what_is_new_starts_from_its_quote_and_a_cautious_prior(tmp_path, new):
    """All that the history has tried is a day early, and never late."""
    known = {"location": "A", "transit_days": 2}
    for oracle in train(history([-3] * 2_000, **known), tmp_path).values():
        columns = known | new
        deviations, flags = forecast(oracle, parcel(columns["transit_days"], **columns))
        assert forecast(oracle, parcel(**known)).deviations.late()[0] < 0.01
        assert 0.1 < deviations.late()[0] < 0.35
        assert (deviations.days_early()[0], flags[0] & Flag.UNSUPPORTED) == (0, Flag.UNSUPPORTED)


@pytest.mark.slow
@pytest.mark.parametrize(("release", "days"), [("to_promise", 12), ("at_once", 4), (None, 4)])
def test_only_a_parcel_that_is_held_follows_its_promise(tmp_path, release, days):
    shipments = history(np.random.default_rng(0).choice([0, 1], 600, p=[0.8, 0.2]), transit_days=2)
    for oracle in train(shipments, tmp_path, settings=Settings(release=release)).values():
        (chances,) = arrivals(oracle, parcel(12, transit_days=2))
        assert max(chances, key=chances.get) == MONDAY.date() + timedelta(days)
