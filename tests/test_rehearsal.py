"""The file that would serve is tried beside the champion, and moves only as far as new deliveries allow."""

import re
from datetime import date, timedelta

import polars as pl
import pytest

from shipcast.forecast.store import load_oracle
from shipcast.forecast.training.trainer import Trainer
from shipcast.history.workspace import Workspace
from shipcast.ingest.clean import hide_from
from shipcast.jobs import run_here
from shipcast.promotion.comparison import PromotionDecision, confirm
from shipcast.registry import files, versions
from shipcast.registry.names import CHAMPION
from shipcast.registry.runs import Run
from shipcast.tasks.context import RunContext
from shipcast.tasks.registry import _compare_with_champion
from shipcast.tasks.training import Challenger
from tests import faults
from tests.support import default_config

pytestmark = pytest.mark.slow

LAST_WEEK, CUT = date(2026, 8, 17), date(2026, 8, 24)
CARRIER = "regional-1"


@pytest.fixture(scope="module")
def week(calm_workspace, settings, tmp_path_factory):
    """Trains on the calm retailer as `change` leaves it. Returns the workspace and the oracle's file."""
    tables, cache = calm_workspace.tables(), tmp_path_factory.mktemp("cache")

    def train(change=lambda rows: rows, cut=CUT):
        known = Workspace.create(
            calm_workspace.source, tables | {"shipments": change(hide_from(tables["shipments"], cut))}, cache
        )
        trained = Trainer.on(known, settings).fit(run_here, {"": default_config()}, ["hazard"], with_means=False)
        return known, trained.oracles["hazard"]

    return train


@pytest.fixture(scope="module")
def champion(week):
    return week(cut=LAST_WEEK)[1]


def slowed(days_ago, days):
    return lambda rows: faults.slowed(rows, CARRIER, CUT - timedelta(days=days_ago), CUT, days)


def confirmed(champion, observed, challenger, settings):
    return confirm(
        PromotionDecision(True, "Equal."), load_oracle(champion), load_oracle(challenger), observed, settings
    )


def test_a_clean_week_is_promoted(week, champion, settings):
    decision = confirmed(champion, *week(), settings)
    assert decision.verdict == "promote"
    assert "Of 100 sampled orders" in decision.reason


@pytest.mark.parametrize(("days_ago", "days"), [(5, 2), (10, 2), (12, 4)])
def test_a_carrier_that_really_got_worse_gets_through(week, champion, settings, days_ago, days):
    decision = confirmed(champion, *week(slowed(days_ago, days)), settings)
    assert decision.verdict == "promote", decision.reason
    old, new = map(float, re.search(r"from (\S+)% to (\S+)%", decision.reason).groups())
    assert new > old + 5


def test_a_carrier_that_really_recovered_gets_through(week, settings):
    assert confirmed(week(slowed(12, 4))[1], *week(), settings).verdict == "promote"


def test_a_gloomy_file_is_held_when_deliveries_are_normal(week, champion, settings):
    decision = confirmed(champion, week()[0], week(slowed(12, 4))[1], settings)
    assert decision.verdict == "hold"
    assert f"P(late) for {CARRIER}" in decision.reason
    assert "shipcast models promote" in decision.reason


def test_a_hopeful_file_is_held_while_a_disruption_lasts(week, settings):
    observed, informed = week(slowed(20, 3))
    assert confirmed(informed, observed, week()[1], settings).verdict == "hold"


def test_a_file_whose_late_parcels_take_far_longer_is_held_for_its_plans(week, champion, settings):
    is_late = pl.col("delivered_at").dt.date() > pl.col("promised_date")
    later = pl.col("delivered_at") + pl.duration(days=10 * is_late.cast(pl.Int64))
    stuck = week(lambda rows: hide_from(rows.with_columns(later), CUT))[1]
    costly = settings.with_overrides(routing=settings.routing.with_overrides(late_penalty=100.0))
    decision = confirmed(champion, week()[0], stuck, costly)
    assert decision.verdict == "hold"
    assert "mean objective" in decision.reason


def test_a_champion_that_cannot_be_read_holds_the_promotion(
    week, champion, settings, with_mlflow_tables, tmp_path, monkeypatch
):
    monkeypatch.setenv("SHIPCAST_HOME", str(with_mlflow_tables(tmp_path)))
    versions.promote(versions.register(Run.start("test", {}), {"oracle": champion}, {}).number)
    files.fetch(CHAMPION)[0].write_bytes(b"damaged")
    observed, file = week()
    challenger = Challenger("hazard", file, {"": default_config()}, [], [], {}, [])
    decision = _compare_with_champion(
        versions.aliased("champion"), RunContext(observed, settings, None, CUT), challenger, None
    )
    assert decision.verdict == "hold"
    assert "version 1, cannot be read" in decision.reason
