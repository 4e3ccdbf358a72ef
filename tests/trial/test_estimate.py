import numpy as np
import pytest

from shipcast.trial.estimate import Scores, completed_days_late, half_width, orders_needed
from tests.trial.simulated import Scenario


def drawn(rng, count, effect, share=0.5):
    """Skewed outcomes, with forecasts that claim a saving of 3 whatever the effect."""
    size, is_champion = rng.lognormal(2, 0.7, count), rng.random(count) < share
    outcome = size + 10 * rng.geometric(0.5, count) * (rng.random(count) < 0.1) + effect * is_champion
    return outcome, np.column_stack([size - 3, size]), is_champion, np.broadcast_to(share, count)


def test_equal_arms_seldom_have_a_winner_however_often_one_looks():
    rng, winners, naive = np.random.default_rng(0), 0, 0
    for _ in range(200):
        arms, errors = Scores.of(*drawn(rng, 4_000, 0.0))
        looks = [Scores(arms[:count], errors[:count]).estimate() for count in range(200, 4_001, 200)]
        winners += any(look.is_sure() for look in looks)
        naive += any(abs(look.difference) > 1.96 * look.spread / look.orders**0.5 for look in looks)
    assert winners <= 12 < naive


@pytest.mark.parametrize("share", [0.05, 0.1, 0.5, 0.9])
def test_a_small_arm_that_has_met_few_late_parcels_does_not_win_for_that(share):
    """The arms are equal. benchmarks/trials.py has more trials, of other kinds and for every figure."""
    trials, scenario, winners = 100, Scenario(orders=2_000, looks=2), 0
    for seed in range(trials):
        winners += any(look["total"].estimate().is_sure() for look in scenario.looks_at(share, seed))
    assert winners <= 0.06 * trials


def test_no_figure_of_a_ragged_trial_favours_a_small_arm():
    trials, scenario = 40, Scenario(orders=1_000, is_ragged=True)
    looks = [scenario.draw(0.05, seed).comparison() for seed in range(trials)]
    assert all(look.scores for look in looks)
    for measure in looks[0].scores:
        assert sum(look.verdict(measure) != "undecided" for look in looks) <= 0.06 * trials, measure
    assert sum(look.doubt is not None for look in looks) <= 0.06 * trials


@pytest.mark.parametrize("share", [0.5, 0.1, np.repeat([0.05, 0.8], 10_000)])
def test_wrong_forecasts_and_a_changing_share_do_not_move_the_estimate(share):
    outcome, forecasts, is_champion, share = drawn(np.random.default_rng(1), 20_000, 1.0, share)
    outcome[10_000:] += 5  # a peak, which begins when the share is raised
    outcome[::7] = np.nan
    estimate = Scores.of(outcome, forecasts, is_champion, share).estimate()
    assert abs(estimate.difference - 1) < estimate.half_width() < 1


def test_forecasts_cut_the_variance_even_in_the_wrong_currency():
    outcome, forecasts, *assignment = drawn(np.random.default_rng(2), 5_000, 1.0)
    plain, right, wrong = (
        Scores.of(outcome, scale * forecasts, *assignment).estimate().spread ** 2 for scale in (0, 1, 100)
    )
    assert right == pytest.approx(wrong, rel=0.01)
    assert right < plain / 1.5


def test_the_orders_needed_are_those_at_which_the_interval_ends_at_zero():
    assert half_width(30, orders_needed(30, -2)) == pytest.approx(2)
    assert (orders_needed(30, 0), orders_needed(0, 2)) == (np.inf, 1)


@pytest.mark.parametrize("seed", range(5))
def test_days_late_are_exact_when_nothing_is_in_flight(seed):
    rng = np.random.default_rng(seed)
    deviation = rng.integers(-3, 12, 300)
    found = completed_days_late(deviation, np.full(300, 40), rng.integers(1, 4, 300).astype(float), 10)
    assert found == pytest.approx(deviation.clip(0, 10))


def test_parcels_in_flight_count_for_the_days_still_to_come():
    rng = np.random.default_rng(3)
    true = rng.geometric(0.3, 40_000) * (rng.random(40_000) < 0.3)
    watched = rng.choice([1, 2, 3, 30], 40_000)
    seen = np.minimum(true, watched)
    assert seen.mean() < 0.7 * true.mean()
    assert completed_days_late(seen, watched, np.ones(40_000), 30).mean() == pytest.approx(true.mean(), rel=0.03)
