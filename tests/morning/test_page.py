"""The morning page of a small history, in which one of three locations jams."""

import re
from datetime import timedelta

import numpy as np
import polars as pl
import pytest

from shipcast.morning.page import Morning
from shipcast.promotion.rehearsal import rehearse
from shipcast.settings import Settings
from tests.support import START, forecast, history, train, workspace_of, write_tables

pytestmark = pytest.mark.slow

JAMMED = "<i>$A$</i>"
JAM_DAY, CLEAR_DAY = 28, 38


def day(number):
    return START.date() + timedelta(number)


@pytest.fixture(scope="module")
def shipments():
    """Nearly all parcels leave on the day of the order, and take two days. From its third day, a jam gets no more."""
    rng, count = np.random.default_rng(0), 90 * 46
    rows = history([0] * count, days=46, lead=2, transit_days=2, location=rng.choice([JAMMED, "B", "C"], count))
    ordered, is_there = pl.col("ordered_at").dt.date(), pl.col("location") == JAMMED
    wait = pl.duration(days=pl.lit(pl.Series(rng.binomial(1, 0.05, count))))
    wait = (
        pl.when(is_there & ordered.is_between(day(JAM_DAY), day(CLEAR_DAY)))
        .then(day(CLEAR_DAY) - ordered)
        .otherwise(wait)
    )
    rows = rows.with_columns(shipped_at=pl.col("ordered_at") + wait, delivered_at=pl.col("delivered_at") + wait)
    return rows.filter(~is_there | (ordered < day(JAM_DAY + 2)))


@pytest.fixture(scope="module")
def oracle_on(shipments, tmp_path_factory):
    days = (JAM_DAY, JAM_DAY + 2, CLEAR_DAY + 7)
    return {at: train(shipments, tmp_path_factory.mktemp("fit"), ["hazard"], as_of=day(at))["hazard"] for at in days}


def page_of(rows, today, oracle, earlier, folder):
    morning = Morning.of(workspace_of(rows, folder, as_of=day(today)), oracle, earlier, Settings())
    return morning, morning.write(folder, "<data>", ["The model."], ["A warning."]).read_text()


def test_a_jam_is_followed_after_two_days_and_let_go_a_week_after_its_end_without_new_parcels(oracle_on):
    def p_late(today):
        order = history([0], lead=2, transit_days=2, location=JAMMED).drop("delivered_at")
        order = order.with_columns(pl.col("ordered_at", "promised_date") + timedelta(today))
        return forecast(oracle_on[today], order).deviations.late()[0]

    assert p_late(JAM_DAY + 2) > 0.7
    assert max(p_late(JAM_DAY), p_late(CLEAR_DAY + 7)) < 0.2


def test_the_rehearsal_lets_a_jam_in_from_its_handovers_alone_but_not_one_that_never_was(
    shipments, oracle_on, tmp_path
):
    def passes(rows, folder):
        known = workspace_of(rows, tmp_path / folder, as_of=day(JAM_DAY + 2))
        return rehearse(oracle_on[JAM_DAY], oracle_on[JAM_DAY + 2], known, Settings()).passed

    on_time = shipments.with_columns(shipped_at="ordered_at", delivered_at=pl.col("ordered_at") + timedelta(2))
    assert (passes(shipments, "jammed"), passes(on_time, "calm")) == (True, False)


def test_the_page_names_a_new_jam_its_parcels_and_the_events_as_text(shipments, oracle_on, tmp_path):
    today = JAM_DAY + 2
    events = f"""from_date,to_date,effect,value,name,location
        {day(today)},{day(today + 1)},delay_days,0,<b>Storm</b>,
        {day(today - 1)},{day(today - 1)},closed,,Stocktaking,B
        {day(today + 15)},{day(today + 15)},closed,,Far off,B"""
    write_tables(tmp_path, events=events)
    morning, page = page_of(shipments, today, oracle_on[today], oracle_on[JAM_DAY], tmp_path)
    assert morning.headline()[0] == "1 location is in trouble."
    assert morning.changes == [
        f"Routing now expects delays from '{JAMMED}'.",
        "Begins today: <b>Storm</b>.",
        "Ended yesterday: Stocktaking.",
    ]
    stuck = shipments.filter(pl.col("ordered_at").dt.date() >= day(JAM_DAY), location=JAMMED).height
    assert stuck <= morning.figures()["at_risk"] < 2 * stuck
    assert all(text in page for text in ("&lt;b&gt;Storm", "&lt;i&gt;$A$", "&lt;data&gt;", "A warning."))
    assert not any(text in page for text in ("<b>Storm", "<i>", "Far off"))
    assert re.findall(r'src="([^,]*)', page) == ["data:image/png;base64"] * 3


def test_trouble_is_new_on_its_first_morning(shipments, oracle_on, tmp_path):
    morning, _ = page_of(shipments, JAM_DAY + 1, oracle_on[JAM_DAY], oracle_on[JAM_DAY], tmp_path)
    assert morning.changes == [f"Newly in trouble: the location(s) '{JAMMED}'."]


def test_a_bare_history_with_no_open_parcel_has_a_page(oracle_on, tmp_path):
    morning, page = page_of(history([0] * 60, days=20), 40, oracle_on[JAM_DAY], oracle_on[JAM_DAY], tmp_path)
    assert morning.headline() == ["No carrier or location is in trouble.", "No parcel is open."]
    assert "No event is in force" in page
