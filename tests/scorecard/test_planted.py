"""Faults that are planted in a calm synthetic retailer, whose truth is known."""

from datetime import timedelta

import polars as pl
import pytest
from jinja2 import Environment, PackageLoader

from shipcast.history.workspace import Workspace
from shipcast.ingest.clean import hide_from
from shipcast.ingest.dataset import read_dataset
from shipcast.scorecard import text
from shipcast.scorecard.card import Scorecard
from shipcast.scorecard.figures import trend_figure
from shipcast.scorecard.judging import Judged
from shipcast.scorecard.trouble import in_trouble
from shipcast.settings import Settings
from shipcast.synthetic.deliveries import HELD_SHARE, PAST_QUOTE_SHARE
from shipcast.synthetic.generate import build_with_hindsight
from shipcast.synthetic.scales import DAYS, FIRST_DAY

pytestmark = pytest.mark.slow

SETTINGS = Settings(synthetic=True)
CUT = FIRST_DAY + timedelta(DAYS)
WEEK = timedelta(7)


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    folder = tmp_path_factory.mktemp("calm")
    for name, table in build_with_hindsight("tiny", 0, calm=True, release="at_once")[0].items():
        table.write_parquet(folder / f"{name}.parquet")
    return read_dataset(folder, SETTINGS).tables


def judge(tables, folder, where=False, scans=()):
    """The `scans` of most of the lines `where` come a week later."""
    is_hit = where & (pl.col("order_id").hash() % 10 < 6)
    lines = tables["shipments"].with_columns(
        pl.when(is_hit).then(pl.col(scan) + WEEK).otherwise(scan).alias(scan) for scan in scans
    )
    workspace = Workspace.create(folder, tables | {"shipments": hide_from(lines, CUT)}, folder / "cache", SETTINGS)
    return Judged.of_workspace(workspace, SETTINGS)


@pytest.fixture(scope="module")
def calm(tables, tmp_path_factory):
    return judge(tables, tmp_path_factory.mktemp("cache"))


def largest(tables, column):
    return tables["shipments"][column].mode()[0]


def blamed(judged):
    return [(each.party, each.name) for each in in_trouble(judged)]


def test_the_shares_are_the_truths_and_nobody_is_in_trouble(calm):
    card = Scorecard.of(calm)
    assert card.overall["on_quote"] == pytest.approx(1 - PAST_QUOTE_SHARE, abs=0.015)
    assert card.overall["handed_over_on_time"] == pytest.approx(1 - HELD_SHARE, abs=0.015)
    assert {row["agree"] for row in card.tariff} == {1}
    assert blamed(calm) == []


def test_a_slow_carrier_is_blamed_and_no_location_is(tables, calm, tmp_path):
    name = largest(tables, "carrier")
    slow = judge(tables, tmp_path, (pl.col("carrier") == name) & (pl.col("shipped_at") >= CUT - WEEK), ["delivered_at"])
    before, after = (Scorecard.of(each, priced=0) for each in (calm, slow))
    assert blamed(slow) == [("carrier", name)]
    assert after.misses["transit"] > before.misses["transit"] + 50
    assert after.overall["handed_over_on_time"] == before.overall["handed_over_on_time"]
    assert after.misses["handover"] - before.misses["handover"] <= 0.05 * (after.missed - before.missed)


def test_a_jammed_location_is_blamed_and_no_carrier_is(tables, calm, tmp_path):
    name = largest(tables, "location")
    where = (pl.col("location") == name) & (pl.col("ordered_at") >= CUT - WEEK)
    jammed = judge(tables, tmp_path, where, ["shipped_at", "delivered_at"])
    before, after = (Scorecard.of(each, priced=0) for each in (calm, jammed))
    assert blamed(jammed) == [("location", name)]
    assert after.misses["handover"] > before.misses["handover"] + 20
    assert after.misses["transit"] <= before.misses["transit"]
    assert after.overall["on_quote"] == pytest.approx(before.overall["on_quote"], abs=0.005)


def test_a_bad_region_is_the_worst_lane(tables, tmp_path):
    areas = tables["shipments"]["destination_zip"].str.head(2).alias("area").value_counts()
    area = areas.sort("count", "area", descending=True)["area"][4]
    judged = judge(tables, tmp_path, pl.col("destination_zip").str.starts_with(area), ["delivered_at"])
    worst = Scorecard.of(judged, priced=0).lanes[0]
    assert (worst["location"], worst["area"]) == (None, f"postcodes {area}…")


def test_a_page_shows_names_as_text(calm, tmp_path):
    name = "<b>$\\nothing$"
    parcels = calm.parcels.with_columns(service=pl.lit(name), location=pl.col("location") + name)
    judged = Judged(parcels, calm.cut, calm.tables, calm.settings, {})
    trend_figure(judged, "location").savefig(tmp_path / "locations.png")
    card = Scorecard.of(calm, priced=0)
    card.carriers[0]["service"] = name
    templates = Environment(loader=PackageLoader("shipcast", "."), autoescape=True)
    page = templates.get_template("scorecard/section.html.j2").module.scorecard("", text.sections(card), [name])
    assert (page.count("&lt;b&gt;"), page.count("<b>")) == (2, 0)
