"""Faults of real exports are repaired and reported, or else fail the gate by name."""

from dataclasses import replace
from datetime import date, datetime, time, timedelta

import numpy as np
import polars as pl
import pytest

from shipcast.forecast.families.hazard import HAZARD
from shipcast.forecast.training.prepare import prepare
from shipcast.history.measures import Baseline, EarlierExport, Volume
from shipcast.history.parcels import to_columns, to_parcels
from shipcast.history.repair import repair_history
from shipcast.ingest.clean import hide_from
from shipcast.settings import Settings, load_settings
from shipcast.validation.result import validate_data
from tests import faults
from tests.support import START, history, workspace_of

CUT = date(2026, 8, 27)
CARRIER = "regional-1"
ORDER_DAY = pl.col("ordered_at").dt.date()

FAULTS = {
    "partial day": lambda rows: faults.exported_at(rows, datetime.combine(CUT, time(13))),
    "tracking behind": lambda rows: faults.tracking_behind(rows, CARRIER, CUT - timedelta(days=3)),
    "closed in bulk": lambda rows: faults.closed_in_bulk(rows, CUT - timedelta(days=6)),
    "never scanned": faults.never_scanned,
    "future dates": lambda rows: faults.future_dates(rows, CUT),
}


@pytest.fixture(scope="module")
def workspace(calm_workspace):
    """Its export has no fault until a test adds one."""
    return calm_workspace


@pytest.fixture(scope="module")
def shipments(workspace):
    return workspace.tables(["shipments"])["shipments"]


def exported(shipments, names):
    rows = shipments if "partial day" in names else hide_from(shipments, CUT)
    for name in names:
        rows = FAULTS[name](rows)
    return rows


@pytest.fixture(scope="module")
def trained(shipments, workspace, settings):
    """Repairs an export and trains on it. Returns the history, and the mean P(late) of the orders after it."""
    later = to_columns(workspace.parcels().unpack().filter(ORDER_DAY >= CUT))

    def train(rows):
        repaired = repair_history(to_parcels(rows), settings)
        prepared = prepare(repaired.parcels, repaired.cut, workspace.tables(), settings)
        sample = prepared.everyone
        model = HAZARD.fit(sample, HAZARD.defaults, 0).model
        encoder = prepared.preprocessing.encoder
        forecast = model.probabilities(encoder.encode(encoder.code(later)), sample.days)
        return repaired, forecast[:, sample.days > 0].sum(axis=1).mean()

    return train


@pytest.fixture(scope="module")
def clean_p_late(trained, shipments):
    return trained(exported(shipments, []))[1]


@pytest.mark.parametrize("names", [*([name] for name in FAULTS), list(FAULTS)], ids=", ".join)
def test_a_fault_is_reported_and_moves_p_late_by_under_two_points(trained, shipments, clean_p_late, names):
    repaired, p_late = trained(exported(shipments, names))
    assert repaired.cut == CUT
    assert {repair.check for repair in repaired.repairs} == set(names)
    assert p_late == pytest.approx(clean_p_late, abs=0.02)


def test_a_carrier_that_really_slowed_is_not_repaired_away(trained, shipments, clean_p_late):
    repaired, p_late = trained(faults.slowed(exported(shipments, []), CARRIER, CUT - timedelta(days=14), CUT))
    assert repaired.repairs == []
    assert p_late > clean_p_late + 0.2


def test_a_slowdown_that_goes_on_is_no_partial_day(shipments, settings):
    rows = faults.slowed(shipments, CARRIER, CUT - timedelta(days=6), CUT, 2)
    assert repair_history(to_parcels(rows), settings).cut == CUT


def test_parcels_that_a_jam_has_kept_back_make_no_partial_day(tmp_path):
    rows = history([0] * 6_000, days=30, lead=2, location=["A", "B"] * 3_000).with_columns(shipped_at="ordered_at")
    cut = START.date() + timedelta(days=29)
    has_left = (pl.col("location") == "B") | (cut - timedelta(days=3) > ORDER_DAY)
    jammed = rows.with_columns(pl.when(has_left).then(name) for name in ("shipped_at", "delivered_at"))
    assert workspace_of(jammed, tmp_path, as_of=cut).cut == cut


def test_a_clean_export_needs_no_repair_on_any_weekday(shipments, settings):
    for cut in (CUT - timedelta(days=days) for days in range(7)):
        repaired = repair_history(to_parcels(hide_from(shipments, cut)), settings)
        assert (repaired.cut, repaired.repairs) == (cut, [])


def test_a_partial_day_is_found_from_its_volume_where_there_are_no_times(shipments, settings):
    rows = faults.exported_at(shipments, datetime.combine(CUT, time(11)))
    dates = rows.with_columns(pl.col("ordered_at", "delivered_at").dt.truncate("1d"))
    assert repair_history(to_parcels(dates), settings).cut == CUT


def test_closing_all_open_parcels_on_the_last_day_ends_the_history_before_it(shipments, settings):
    rows = faults.never_scanned(hide_from(shipments, CUT + timedelta(days=1)))
    closed = rows.with_columns(pl.col("delivered_at").fill_null(datetime.combine(CUT, time(23, 59))))
    repaired = repair_history(to_parcels(closed), settings)
    assert repaired.cut == CUT
    assert "closed in bulk" in {repair.check for repair in repaired.repairs}


@pytest.mark.parametrize("days_after_the_rest", [15, 400, 1_000])
def test_a_stray_date_does_not_move_the_cut_of_a_history_with_nothing_in_flight(days_after_the_rest, tmp_path):
    rows = history([0] * 300)
    stray = history([59 + days_after_the_rest], days=1, carrier="other")
    assert workspace_of(pl.concat([rows, stray]), tmp_path).cut == rows["promised_date"].max() + timedelta(days=1)


@pytest.mark.parametrize("written", ["2026-08-27", "2026-08-27 23:30", "2026-08-28T03:30:00Z"])
def test_the_history_ends_before_the_day_of_the_export(shipments, tmp_path, written):
    (tmp_path / "shipcast.yaml").write_text(f"exported_at: {written}\ntimezone: America/Denver")
    assert repair_history(to_parcels(shipments), load_settings(beside=tmp_path)).cut == CUT


def test_no_repair_invents_or_moves_a_delivery(shipments, settings):
    rng = np.random.default_rng(0)
    for _ in range(10):
        names = [name for name in FAULTS if rng.random() < 0.5]
        parcels = to_parcels(exported(shipments, names).sample(int(rng.integers(1, 3_000)), seed=1))
        kept = repair_history(parcels, settings).parcels
        delivered = kept.drop_nulls("delivered_at")
        assert delivered.join(parcels, ["order_id", "delivered_at"], "anti").is_empty()
        assert kept.filter(
            pl.max_horizontal("ordered_at", "delivered_at").dt.date() >= pl.col("observed_until")
        ).is_empty()


def validated(folder, rows, as_of=None, baseline=None, **settings):
    rows.write_parquet(folder / "shipments.parquet")
    return validate_data(folder, Settings(**settings), as_of, baseline)[1]


def failures(result):
    return [finding.check for finding in result.findings if finding.failed]


def without_deliveries(first, last):
    days = (ORDER_DAY - START.date()).dt.total_days()
    return history([0, 1] * 300).with_columns(pl.when(~days.is_between(first, last)).then("delivered_at"))


@pytest.mark.parametrize("days", [(0, 59), (39, 59), (20, 33)], ids=["all", "the newest", "in the middle"])
def test_weeks_of_orders_without_deliveries_fail_the_gate(tmp_path, days):
    result = validated(tmp_path, without_deliveries(*days))
    assert failures(result) == ["no deliveries"]
    assert f"from {START.date() + timedelta(days=days[0])}" in result.findings[0].message
    assert validated(tmp_path, without_deliveries(*days), validation={"max_days_without_deliveries": 60}).ok


def test_orders_that_are_not_yet_due_need_no_deliveries(tmp_path):
    rows = history([0, 1] * 300, days=120, lead=30)
    assert validated(tmp_path, rows, as_of=START.date() + timedelta(days=100)).ok


def test_a_repair_is_a_warning_of_the_gate(tmp_path):
    result = validated(tmp_path, faults.never_scanned(history([0, 1] * 500), 0.05))
    assert result.ok
    assert any("(never scanned)" in warning for warning in result.warnings)


def test_an_export_is_compared_with_the_champions(tmp_path):
    rows, cut = history([0] * 300), START.date() + timedelta(days=64)
    earlier = EarlierExport(3, Volume(300, 300), cut, cut, frozenset(["ground"]))

    def checked(days_on=7, **baseline):
        return failures(validated(tmp_path, rows, cut + timedelta(days=days_on), Baseline(**baseline)))

    assert checked(champion=replace(earlier, volume=Volume(600, 600))) == []
    assert checked(champion=replace(earlier, volume=Volume(601, 601))) == ["collapse in rows", "collapse in deliveries"]
    assert checked(champion=replace(earlier, volume=Volume(601, 601), carriers=frozenset(["ship"]))) == []
    assert checked(same_setup=(earlier,)) == ["same export"]
    assert checked(days_on=1, same_setup=(earlier,)) == []
    a_week_on = f"{cut + timedelta(days=7)} 03:00"
    stale = validated(tmp_path, rows, cut, Baseline(same_setup=(earlier,)), exported_at=a_week_on)
    assert failures(stale) == ["same export"]
