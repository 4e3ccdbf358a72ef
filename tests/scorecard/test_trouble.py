from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from scipy.special import expit

from shipcast.scorecard.trend import trend
from shipcast.scorecard.trouble import find_trouble, in_trouble
from tests.scorecard.shop import judge, parcel, write_shop

pytestmark = pytest.mark.slow

LAST_DAY = date(2026, 3, 31)
DAYS = 35


def daily(rng, locations=1_000, spread=0.6, jams=None):
    """Locations of all sizes and records, whose days have luck of their own. `jams` adds to some cells' log odds."""
    volume = np.exp(rng.normal(2.5, 1.3, (locations, 1)))
    volume[0] = 60
    usual = rng.normal(-2.5, 0.8, (locations, 1))
    usual[0] = -2.5
    odds = usual + rng.normal(0, spread, (locations, DAYS))
    if jams is not None:
        odds[jams] += 3.5
    parcels = rng.poisson(volume, odds.shape)
    return pl.DataFrame(
        {
            "name": np.repeat(np.arange(locations), DAYS).astype(str),
            "measure": "handed_over_on_time",
            "day": np.tile(np.datetime64(LAST_DAY) - np.arange(DAYS)[::-1], locations),
            "parcels": parcels.ravel(),
            "on_time": rng.binomial(parcels, 1 - expit(odds)).ravel(),
        }
    ).filter(pl.col("parcels") > 0)


def named(days):
    return [each.name for each in find_trouble(days, "location", LAST_DAY)]


@pytest.mark.parametrize("spread", [0, 0.6])
def test_a_thousand_healthy_locations_raise_few_alarms(spread):
    rng = np.random.default_rng(0)
    assert sum(len(named(daily(rng, spread=spread))) for _ in range(6)) <= 3


def test_a_jam_of_two_days_is_found_and_one_that_is_over_is_not():
    rng = np.random.default_rng(1)
    assert sum("0" in named(daily(rng, jams=np.s_[0, -2:])) for _ in range(5)) >= 4
    assert not any("0" in named(daily(rng, jams=np.s_[0, -7:-3])) for _ in range(5))


def test_one_that_is_always_slow_is_not_in_trouble():
    assert "0" not in named(daily(np.random.default_rng(2), jams=np.s_[0, :]))


def steady(first, last, **columns):
    """Twenty parcels on each day, which leave at once and take a day."""
    return [
        parcel(f"{columns} {day} {at}", day, day + 2, day, day + 1 if day < 20 else None, transit_days=1, **columns)
        for day in range(first, last + 1)
        for at in range(20)
    ]


@pytest.fixture
def jammed(tmp_path):
    """South hands nothing over from the 19th on, and the history ends on the 20th."""
    stuck = [each | {"shipped_at": None, "delivered_at": None} for each in steady(19, 20, location="South")]
    others = [each for name in ("East", "West", "North") for each in steady(2, 20, location=name)]
    return [*others, *steady(2, 18, location="South"), *stuck]


def write_busy_shop(folder, parcels, without=()):
    return write_shop(folder, parcels, "release: at_once", ["carriers", *without])


def test_parcels_that_have_not_left_show_a_jam_and_the_carrier_is_not_blamed(tmp_path, jammed):
    (found,) = in_trouble(judge(write_busy_shop(tmp_path, jammed)))
    assert (found.party, found.name, found.measure) == ("location", "South", "handed_over_on_time")
    assert (found.since, found.recent_parcels, found.recent_share) == (date(2026, 3, 19), 40, 0)
    assert (found.usual_parcels, found.usual_share) == (340, 1)


def test_the_trend_counts_each_parcel_on_its_due_day(tmp_path, jammed):
    judged = judge(write_busy_shop(tmp_path, jammed))
    weeks = trend(judged, "location", "week", together=True)
    first = date(2026, 3, 14)
    assert weeks.select("day", "parcels", "on_time").rows() == [
        (first - timedelta(14), 400, 400),
        (first - timedelta(7), 560, 560),
        (first, 560, 520),
    ]
    assert trend(judged, "location").filter(name="South")["share"].to_list() == [1] * 17 + [0, 0]
    assert trend(judged, "carrier")["day"].to_list() == [date(2026, 3, day) for day in range(3, 21)]


def test_without_shipped_at_the_trend_is_by_the_promise_and_says_so(tmp_path, jammed):
    judged = judge(write_busy_shop(tmp_path, jammed, ["shipped_at"]))
    assert {*trend(judged, "carrier")["measure"], *trend(judged, "location")["measure"]} == {"on_promise"}


def test_a_history_in_which_nothing_is_due_has_no_trouble(tmp_path):
    assert in_trouble(judge(write_shop(tmp_path, [parcel("new", 2, 6, None, None, hour=16)]))) == []
