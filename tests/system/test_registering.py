"""The tasks that train, register and promote, on a small history with real MLflow and Prefect's events."""

from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import numpy as np
import polars as pl
import pytest

from tests import faults
from tests.support import START, history, workspace_of
from tests.system.servers import until
from tests.system.training_runs import DEVIATIONS, FIRST_DAYS, SETTINGS, was_announced, weekly_run, workspace


@pytest.fixture
def champion(site):
    return weekly_run(workspace(site, as_of=START.date() + timedelta(days=FIRST_DAYS)))


def test_a_worse_challenger_is_refused_and_rollback_swaps_champions(site, champion, stack):
    is_early = np.arange(len(DEVIATIONS)) < 10 * FIRST_DAYS
    worse = weekly_run(workspace(site, DEVIATIONS + 2 * is_early)).version
    assert (worse.number, worse.tags["decision"], site.aliases()) == (2, "refused", {"champion": 1})
    assert "worse beyond the tolerance" in worse.tags["reason"]
    assert was_announced(stack, "promotion.refused", worse)

    assert "no previous champion" in site.run("models", "rollback", status=1).stderr
    site.run("models", "promote", "2")
    site.run("models", "rollback")
    assert site.aliases() == {"champion": 1, "previous": 2}
    assert "no version 9" in site.run("models", "promote", "9", status=1).stderr


def test_a_champion_whose_files_are_lost_holds_the_promotion_with_an_event(site, champion, stack):
    for file in site.home.rglob("*oracle.zip"):
        file.unlink()
    held = weekly_run(workspace(site)).version
    assert (held.tags["decision"], site.aliases()) == ("held", {"champion": 1})
    assert was_announced(stack, "promotion.held", held)


def test_a_carrier_that_slowed_is_followed_and_announced(site, stack):
    rng, cut = np.random.default_rng(0), START.date() + timedelta(days=59)
    steady = pl.concat(history(rng.choice([-1, 0, 1], 3000, p=[0.3, 0.6, 0.1]), name) for name in ("steady", "slowed"))
    weekly_run(workspace_of(steady, site.home / "data", SETTINGS, cut - timedelta(days=10)))
    rows = faults.delayed(steady, "slowed", cut - timedelta(days=10), cut, 2)
    result = weekly_run(workspace_of(rows, site.home / "data", SETTINGS, cut), "hazard")
    assert site.aliases() == {"champion": 2, "previous": 1}
    assert "follow a recent change in the deliveries of slowed." in str(result)
    assert until(lambda: ["slowed"] in [event["payload"]["carriers"] for event in stack.events("drift.detected")])


def test_two_runs_at_once_make_one_version(site):
    known = workspace(site)
    with ThreadPoolExecutor(2) as pool:
        assert [result.version.number for result in pool.map(weekly_run, [known, known])] == [1, 1]
    assert site.aliases() == {"champion": 1}
    assert site.run("forecast", known.source / "shipments.parquet").stdout
