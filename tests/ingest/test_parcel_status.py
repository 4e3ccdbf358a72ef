"""One rule decides what became of each parcel, and training, scoring and trials all read its answer."""

from datetime import timedelta

import numpy as np
import polars as pl
import pytest

from shipcast.forecast.evaluation.evaluation_set import EvaluationSet
from shipcast.forecast.training.prepare import prepare
from shipcast.history.status import STATUS, Status
from shipcast.settings import Settings
from tests import faults
from tests.support import START, history, workspace_of

AT = pl.int_range(pl.len())


def statuses(workspace):
    return dict(workspace.all_parcels().select("order_id", STATUS).rows())


def test_training_and_scoring_see_the_same_parcels_in_flight(tmp_path):
    never_arrive = AT.is_in([100, 1_460, 1_650])  # about 160, 24 and 5 days overdue
    rows = history([0] * 1_700, days=170).with_columns(pl.when(~never_arrive).then("delivered_at"))
    workspace = workspace_of(rows, tmp_path)
    assert {order: status for order, status in statuses(workspace).items() if status != Status.DELIVERED} == {
        "ground-100": Status.NEVER_SCANNED,
        "ground-1460": Status.IN_FLIGHT,
        "ground-1650": Status.IN_FLIGHT,
    }
    prepared = prepare(workspace.all_parcels(), workspace.cut, {}, Settings())
    scored = EvaluationSet.since(START.date(), workspace.parcels(), workspace.cut)
    assert (prepared.counts["lost"], prepared.counts["in_flight"]) == (1, 2)
    assert (~prepared.everyone.outcomes.arrived).sum() == (~scored.outcomes.arrived).sum() == 2
    impatient = workspace_of(rows, tmp_path, Settings(training={"lost_after_days": 20}))
    assert statuses(impatient)["ground-1460"] == Status.NEVER_SCANNED


def test_a_carrier_that_is_always_very_late_is_waited_for(tmp_path):
    rows = pl.concat([history([0] * 3_000, days=150), history([40] * 300, "sea", days=150)])
    workspace = workspace_of(rows, tmp_path, as_of=START.date() + timedelta(days=150))
    assert set(statuses(workspace).values()) == {Status.DELIVERED, Status.IN_FLIGHT}


@pytest.mark.parametrize("days", [12, 100])
def test_a_status_does_not_depend_on_what_happens_after_the_as_of_date(tmp_path, days):
    as_of = START.date() + timedelta(days=days)
    deviations = np.random.default_rng(0).choice([0, 1, 6], 4_000, p=[0.7, 0.2, 0.1])
    rows = faults.never_scanned(history(deviations, days=120, lead=2), 0.03)
    is_known = pl.col("delivered_at").dt.date() < as_of
    futures = [
        rows.with_columns(delivered_at=pl.when(is_known).then("delivered_at").otherwise(later))
        for later in (None, pl.col("ordered_at") + timedelta(days=days + 1))
    ]
    never, in_the_end = (statuses(workspace_of(each, tmp_path, as_of=as_of)) for each in futures)
    assert never == in_the_end
    assert (Status.NEVER_SCANNED in never.values()) == (days == 100)
