"""The hazard model follows a carrier that has just changed, and keeps its forecast of the others."""

from datetime import timedelta

import numpy as np
import polars as pl
import pytest

from shipcast.forecast.flags import Flag
from shipcast.forecast.store import load_oracle
from shipcast.forecast.training.trainer import Trainer
from shipcast.history.workspace import Workspace
from shipcast.ingest.clean import hide_from
from shipcast.jobs import run_here
from tests import faults
from tests.support import START, default_config, forecast, history, train

CUT = START.date() + timedelta(days=59)
NEXT = pl.concat(history([0] * 70, name, days=7) for name in "ab").with_columns(
    pl.col("ordered_at", "promised_date") + timedelta(days=59), delivered_at=None
)


def shipments():
    rng = np.random.default_rng(0)
    rows = pl.concat(history(rng.choice([-1, 0, 1], 3000, p=[0.3, 0.6, 0.1]), name) for name in "ab")
    hour = pl.duration(hours=pl.lit(pl.Series(rng.integers(8, 17, rows.height))))
    return rows.with_columns(pl.col("ordered_at").dt.truncate("1d") + hour)


def next_week(rows, folder, family="hazard"):
    found = forecast(train(hide_from(rows, CUT), folder, [family])[family], NEXT)
    is_flagged = (found.flags & Flag.RECENT_CHANGE > 0).reshape(2, -1).all(axis=1)
    return found.deviations.late().reshape(2, -1).mean(axis=1), is_flagged.tolist()


@pytest.mark.slow
def test_a_week_of_delays_is_followed(tmp_path):
    late, flagged = next_week(faults.delayed(shipments(), "a", CUT - timedelta(days=8), CUT, 2), tmp_path)
    assert late[0] > 0.8
    assert late[1] < 0.2
    assert flagged[0]


@pytest.mark.slow
def test_a_delay_that_spills_onto_a_day_without_deliveries_is_followed(calm_workspace, settings, tmp_path):
    workspace = calm_workspace
    tables, cut = workspace.tables(), workspace.cut
    tables["shipments"] = faults.slowed(tables["shipments"], "regional-1", cut - timedelta(days=7), cut, 2)
    trainer = Trainer.on(Workspace.create(workspace.source, tables, tmp_path), settings)
    file = trainer.fit(run_here, {"": default_config()}, ["hazard"], with_means=False).oracles["hazard"]
    assert load_oracle(file).changed == ["regional-1"]


@pytest.mark.slow
def test_a_long_disruption_is_let_go_once_it_has_ended(tmp_path):
    rows = faults.delayed(shipments(), "a", START.date(), CUT - timedelta(days=10), 2)
    late, flagged = next_week(rows, tmp_path)  # It was 100% late for seven weeks, and is now 10% late.
    assert (late[0] < 0.25, flagged) == (True, [False, False])


@pytest.mark.slow
def test_the_hazard_model_lets_go_of_a_disruption_four_days_after_its_last_parcels_were_due(tmp_path):
    rows = faults.delayed(shipments(), "a", CUT - timedelta(days=22), CUT - timedelta(days=8), 2)
    assert next_week(rows, tmp_path, "hazard")[0] == pytest.approx([0.1, 0.1], abs=0.04)


@pytest.mark.slow
def test_a_disrupted_location_is_named_and_its_level_fades_with_the_horizon(tmp_path):
    rows = shipments().with_columns(location=pl.Series(np.random.default_rng(1).choice(list("XYZ"), 6000)))
    is_hit = (pl.col("location") == "X") & (pl.col("ordered_at").dt.date() >= CUT - timedelta(days=12))
    rows = rows.with_columns(pl.col("delivered_at") + pl.duration(days=2 * is_hit.cast(pl.Int64)))
    oracle = train(hide_from(rows, CUT), tmp_path, ["hazard"])["hazard"]

    def late(location, weeks):
        orders = NEXT.with_columns(
            pl.col("ordered_at", "promised_date") + timedelta(weeks=weeks), location=pl.lit(location)
        )
        return forecast(oracle, orders).deviations.late().mean()

    assert oracle.changed == ["X"]
    assert late("X", 0) > 0.8 > late("X", 4) > late("X", 8) > 0.15 > late("Y", 0)


@pytest.mark.slow
@pytest.mark.parametrize("days_ago", [2, 3, 5])
def test_one_day_without_deliveries_is_not_carried_forward(days_ago, tmp_path):
    is_holiday = pl.col("delivered_at").dt.date() == CUT - timedelta(days=days_ago)
    rows = shipments().with_columns(pl.col("delivered_at") + pl.duration(days=is_holiday.cast(pl.Int64)))
    late, flagged = next_week(rows, tmp_path)
    assert (late.max() < 0.16, flagged) == (True, [False, False])


@pytest.mark.slow
def test_two_slow_days_just_before_the_cut_are_not_taken_for_weeks_of_them(tmp_path):
    is_stormy = pl.col("delivered_at").dt.date().is_between(CUT - timedelta(days=2), CUT - timedelta(days=1))
    rows = shipments().with_columns(pl.col("delivered_at") + pl.duration(days=2 * is_stormy.cast(pl.Int64)))
    late, flagged = next_week(rows, tmp_path)
    assert (late.max() < 0.25, flagged) == (True, [False, False])
