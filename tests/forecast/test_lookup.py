"""The lookup table, as a family and as the forecast of the method `lookup`."""

from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pytest

from shipcast.network.orders import ResolvedOrder
from shipcast.settings import Settings
from tests.support import forecast, history, network_of, route, train, write_tables

MONDAY = datetime(2026, 5, 4, 9)


def late(oracle, carrier="ground", lead=4, view="lookup", day=0, **columns):
    ordered = MONDAY + timedelta(days=day)
    row = {"carrier": carrier, "ordered_at": ordered, "promised_date": ordered.date() + timedelta(days=lead), **columns}
    return forecast(oracle, pl.DataFrame([row]), view).deviations.late()[0]


@pytest.fixture(scope="module")
def quoted(tmp_path_factory):
    """`ground` is late half the time with no slack and never with two days of it. `air` is never late."""
    tight = np.arange(2_000) % 2 == 0
    deviations = tight & (np.arange(2_000) % 4 == 0)
    shipments = pl.concat(
        history(each, carrier, transit_days=np.where(tight, 4, 2))
        for carrier, each in (("ground", deviations * 1), ("air", deviations * 0))
    )
    return train(shipments, tmp_path_factory.mktemp("quoted"), ["lookup"], Settings(release="to_promise"))["lookup"]


@pytest.mark.parametrize("view", ["lookup", "contextual"])
def test_the_table_is_by_carrier_and_slack(quoted, view):
    assert late(quoted, transit_days=4, view=view) == pytest.approx(0.5, abs=0.02)
    assert late(quoted, transit_days=2, view=view) == pytest.approx(0, abs=0.01)
    assert late(quoted, "air", transit_days=4, view=view) == pytest.approx(0, abs=0.01)


def test_an_untried_quote_is_forecast_with_caution_and_a_late_quote_stays_late(quoted):
    assert 0.2 < late(quoted, transit_days=3) < 0.5
    assert 0.2 < late(quoted, "new", transit_days=3) < 0.4
    assert late(quoted, "air", transit_days=7) > 0.99


def test_without_quotes_it_is_by_weekday_and_parcels_in_flight_count(tmp_path):
    shipments = history([0] * 2_800, days=28)
    is_slow = (pl.col("ordered_at").dt.weekday() == 5) & (pl.int_range(pl.len()) % 2 == 0)
    shipments = shipments.with_columns(pl.col("delivered_at") + pl.duration(days=is_slow * 9))
    oracle = train(shipments, tmp_path, ["lookup"], as_of=date(2026, 3, 30))["lookup"]
    # Of the Friday parcels that were delivered by the cut, only a third were late.
    assert late(oracle, day=4) == pytest.approx(0.5, abs=0.04)
    assert late(oracle) < 0.02


def test_the_method_routes_on_the_table(quoted, tmp_path):
    write_tables(
        tmp_path,
        locations="location\nW",
        inventory="sku,location,on_hand\nX,W,9",
        products="sku,weight_kg\nX,1",
        carriers="carrier\nground\nair",
        rates="carrier,max_weight_kg,price,transit_days\nground,9,5,4\nair,9,8,4",
    )
    orders = [ResolvedOrder(str(lead), {"X": 1}, MONDAY, MONDAY.date() + timedelta(days=lead)) for lead in (4, 6)]
    plans = route(network_of(tmp_path), orders, quoted, method="lookup")
    assert [plan.parcels[0].carrier for plan in plans] == ["air", "ground"]
