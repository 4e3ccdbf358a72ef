"""What a trial makes of the parcels and lines in an export that no plan explains."""

from datetime import timedelta

import polars as pl

from shipcast.history.status import Status, has_status
from shipcast.trial.analysis import analyse
from shipcast.trial.shipped import join
from tests import faults
from tests.trial.world import LIVE_FROM, export_at


def test_the_parcels_that_a_trial_sets_aside_are_those_that_the_history_does(world):
    log, lines = world.trial(0, loses_scans=False)
    export = export_at(faults.never_scanned(lines, 0.03), LIVE_FROM + timedelta(28))
    unscanned = export.parcels.filter(has_status(Status.NEVER_SCANNED))
    assert unscanned.filter(pl.col("promised_date") > export.cut - timedelta(7)).height > 0
    set_aside = join(log.decisions, export).lines.filter("is_unscanned")
    assert set(set_aside["order_id"]) == set(unscanned["order_id"])


def test_a_sku_that_no_plan_ships_is_named(world):
    log, lines = world.trial(0)
    warranties = lines.gather_every(10).with_columns(sku=pl.lit("WARRANTY"))
    warnings = analyse(log, export_at(lines.vstack(warranties), LIVE_FROM + timedelta(60))).warnings
    assert any("No plan names the sku" in each and "WARRANTY" in each and "products" in each for each in warnings)
