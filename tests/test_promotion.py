"""Promotion decisions between an accurate model and one that expects every parcel a day late."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from shipcast.promotion.comparison import decide
from shipcast.settings import Settings
from tests.support import START, history, train, workspace_of

pytestmark = pytest.mark.slow

TRAINED_UNTIL = START.date() + timedelta(days=40)
DEVIATIONS = np.random.default_rng(0).binomial(2, 0.3, 600)


@pytest.fixture(scope="module")
def observed(tmp_path_factory):
    return workspace_of(history(DEVIATIONS), tmp_path_factory.mktemp("observed"))


@pytest.fixture(scope="module")
def accurate(tmp_path_factory):
    return train(history(DEVIATIONS), tmp_path_factory.mktemp("accurate"), ["forest"], as_of=TRAINED_UNTIL)["forest"]


@pytest.fixture(scope="module")
def biased(tmp_path_factory):
    return train(history(DEVIATIONS + 1), tmp_path_factory.mktemp("biased"), ["forest"], as_of=TRAINED_UNTIL)["forest"]


def with_preprocessing(oracle, **changes):
    return replace(oracle, preprocessing=replace(oracle.preprocessing, **changes))


def compare(champions, challenger, workspace, **settings):
    return decide(champions, lambda _: challenger, TRAINED_UNTIL, workspace, Settings(**settings))


def test_the_more_accurate_model_wins_in_either_role(accurate, biased, observed):
    better = compare([biased], accurate, observed)
    worse = compare([accurate], biased, observed)
    assert (better.promote, worse.promote) == (True, False)
    assert better.challenger_crps == worse.champion_crps < better.champion_crps == worse.challenger_crps
    assert "within the tolerance" in better.reason
    assert "worse beyond the tolerance" in worse.reason


@pytest.mark.parametrize(("margin", "promote"), [(0.02, True), (-0.02, False)])
def test_a_worse_challenger_is_promoted_only_within_the_tolerance(accurate, biased, observed, margin, promote):
    scores = compare([accurate], biased, observed)
    tolerance = scores.challenger_crps / scores.champion_crps - 1 + margin
    assert compare([accurate], biased, observed, promotion={"champion_tolerance": tolerance}).promote == promote


def test_the_challenger_is_promoted_if_no_orders_are_new_to_the_champion(accurate, biased, observed):
    decision = compare([with_preprocessing(accurate, cut=observed.cut)], biased, observed)
    assert decision.promote
    assert "No comparison was possible" in decision.reason


def test_a_champion_trained_on_later_data_is_kept(accurate, biased, observed):
    later = observed.cut + timedelta(days=7)
    decision = compare([with_preprocessing(biased, cut=later)], accurate, observed)
    assert not decision.promote
    assert f"up to {later}" in decision.reason


def test_real_data_beats_synthetic_data_whatever_the_scores(accurate, biased, observed):
    assert compare([with_preprocessing(accurate, synthetic=True)], biased, observed).promote
    decision = compare([biased], with_preprocessing(accurate, synthetic=True), observed, synthetic=True)
    assert not decision.promote
    assert "never replaces one of real data" in decision.reason


def test_the_holdout_oracle_replaces_a_champion_that_has_seen_all_orders(accurate, biased, observed):
    for holdout_oracle, challenger, promote in ((accurate, biased, False), (biased, accurate, True)):
        decision = compare([with_preprocessing(holdout_oracle, cut=observed.cut), holdout_oracle], challenger, observed)
        assert decision.promote == promote
        assert decision.champion_crps == compare([holdout_oracle], challenger, observed).champion_crps
        assert "holdout oracle" in decision.reason
