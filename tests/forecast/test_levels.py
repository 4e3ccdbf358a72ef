from datetime import timedelta
from itertools import product

import numpy as np
import polars as pl
import pytest

from shipcast.forecast.families.level_filter import GRID, STATES, LevelModel
from tests.support import START, forecast, history, train


@pytest.mark.parametrize("seed", range(3))
def test_smoothing_equals_the_sum_over_all_paths(seed):
    rng = np.random.default_rng(seed)
    model = LevelModel(0.01, spread=rng.uniform(0.05, 0.6), noise=rng.uniform(0.05, 1))
    likelihood = np.exp(-((GRID - rng.uniform(-4, 1, (3, 1, 1))) ** 2))
    first, second, third = likelihood[:, 0] @ model._days().T
    paths = np.einsum("a,ab,b,bc,c->abc", model.prior * first, model.transitions, second, model.transitions, third)
    expected = [paths.sum(axis=others) / paths.sum() for others in ((1, 2), (0, 2), (0, 1))]
    assert model.transitions.sum(axis=1) == pytest.approx(np.ones(len(STATES)))
    assert model.smooth(likelihood).states[0] == pytest.approx(np.array(expected), abs=1e-9)


@pytest.mark.slow
def test_each_of_many_locations_gets_its_own_level_and_a_new_one_a_cautious_one(tmp_path):
    rng = np.random.default_rng(0)
    chance, at = rng.permutation(np.linspace(0.02, 0.5, 60)), rng.integers(60, size=6_000)
    shipments = history(rng.binomial(1, chance[at]), location=np.array([f"L{number}" for number in at]))
    oracle = train(shipments, tmp_path, ["hazard"])["hazard"]
    order = shipments.tail(1).with_columns(pl.col("ordered_at", "promised_date") + timedelta(days=7))
    orders = pl.concat(order.with_columns(location=pl.lit(f"L{number}")) for number in range(61))
    late = forecast(oracle, orders).deviations.late()
    assert np.corrcoef(late[:60], chance)[0, 1] > 0.85
    assert chance.mean() + 0.05 < late[60] < chance.max()


@pytest.mark.slow
def test_a_promise_that_is_tighter_than_any_seen_does_not_slow_the_parcel(tmp_path):
    shipments = history(np.random.default_rng(0).choice([-1, 0, 1], 2_000, p=[0.7, 0.25, 0.05]), transit_days=4)
    usual = shipments.tail(1)
    for oracle, days in product(train(shipments, tmp_path).values(), (1, 2)):
        seen = forecast(oracle, usual)
        tight = forecast(oracle, usual.with_columns(pl.col("promised_date") - timedelta(days=days)))
        assert tight.deviations.mean() == pytest.approx(seen.deviations.mean() + days, abs=0.02)


@pytest.mark.slow
def test_levels_are_fitted_on_a_history_of_decades(tmp_path):
    shipments = history([0, 1] * 100)
    long_ago = shipments.head(1).with_columns(pl.col("ordered_at", "promised_date", "delivered_at") - timedelta(15_000))
    oracle = train(long_ago.with_columns(order_id=pl.lit("old")).vstack(shipments), tmp_path, ["hazard"])["hazard"]
    assert forecast(oracle, shipments).deviations.late().mean() == pytest.approx(0.5, abs=0.1)


@pytest.mark.slow
def test_without_caution_a_quote_beyond_the_history_is_believed_with_no_day_added(tmp_path):
    shipments = history([-2] * 600, transit_days=2)
    oracle, slow = train(shipments, tmp_path, ["forest"])["forest"], shipments.tail(1).with_columns(transit_days=9)
    means = [forecast(each, slow).deviations.mean()[0] for each in (oracle, oracle.without_caution())]
    assert means == pytest.approx([5.33, 5.0], abs=0.05)


@pytest.mark.slow
def test_a_slow_start_of_the_newest_parcels_is_not_stretched_over_a_long_journey(tmp_path):
    rng, weeks = np.random.default_rng(0), 16
    waits = np.append(rng.integers(0, 3, weeks - 3), [0, 0, 3]).repeat(700)
    days = waits + np.ceil(rng.gamma(2.5, 4, len(waits))).astype(int)
    shipments = history(days - 24, days=7 * weeks, lead=24)
    oracle = train(shipments, tmp_path, ["hazard"], as_of=START.date() + timedelta(weeks=weeks))["hazard"]
    next_week = shipments.tail(700).with_columns(pl.col("ordered_at", "promised_date") + timedelta(days=7))
    mean_days = 24 + forecast(oracle, next_week).deviations.mean().mean()
    assert mean_days == pytest.approx(days[-700:].mean(), abs=2)


def test_a_groups_base_is_its_level_outside_a_disruption_that_fills_half_its_history():
    levels = np.zeros((40, 2))
    levels[:, 1], levels[20:, 0] = -0.8, -3.2
    likelihood = np.exp(-20 * (GRID - levels[:, :, None]) ** 2)
    assert LevelModel(0.003).bases(likelihood) == pytest.approx([0.0, -0.8], abs=0.25)
