import zipfile
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from shipcast.enums import CANDIDATES
from shipcast.errors import ShipcastError
from shipcast.forecast.evaluation.model_selection import evaluate_on_holdout
from shipcast.forecast.flags import Flag
from shipcast.forecast.holdout import choose_holdout
from shipcast.forecast.store import FORMAT, load_oracle, save_oracle
from shipcast.history.parcels import to_columns
from shipcast.jobs import run_here
from shipcast.settings import Settings
from tests.support import START, forecast, history, train

every_family = pytest.mark.parametrize("family", CANDIDATES)


@pytest.fixture(scope="module")
def parcels(workspace):
    return workspace.parcels().unpack().tail(300)


@pytest.mark.slow
def test_each_family_beats_the_histogram_where_nothing_changes(calm_workspace, settings):
    holdout = choose_holdout(calm_workspace.parcels(), calm_workspace.cut, settings)
    scores = evaluate_on_holdout(calm_workspace, holdout, settings, run_here).scores
    overall = {row["family"]: row["crps"] for row in scores if row["carrier"] is None}
    assert overall["lookup"] < overall["carrier-histogram"]
    assert max(overall[family] for family in CANDIDATES if family != "lookup") < 0.95 * overall["carrier-histogram"]


@every_family
def test_a_row_has_one_forecast_in_any_batch(oracles, parcels, family):
    for view in ("contextual", "mean", "carrier"):
        together = oracles[family].forecast(to_columns(parcels), view).deviations
        for at in (0, 137, 299):
            alone = oracles[family].forecast(to_columns(parcels[at]), view).deviations
            assert (alone.to_mappings()[0], alone.mean()[0]) == (together.to_mappings()[at], together.mean()[at])


@every_family
def test_strange_rows_get_a_flagged_forecast(oracles, parcels, family):
    known = parcels.filter(carrier="regional-1").head(5)
    for rows, flag in (
        (known.with_columns(location=pl.lit("new"), sku_type=pl.lit("new")), Flag.UNSUPPORTED),
        (known.with_columns(carrier=pl.lit("new")), Flag.POOLED),
        (known.select("carrier", "ordered_at", "promised_date"), Flag.FILLED),
        (known.with_columns(distance_km=1e8, weight_kg=900.0, transit_days=3_000), Flag.UNSUPPORTED),
        (known.with_columns(promised_date=pl.col("ordered_at").dt.date() + timedelta(days=400)), 0),
    ):
        deviations, flags = forecast(oracles[family], rows)
        lead = (rows["promised_date"] - rows["ordered_at"].dt.date()).dt.total_days().to_numpy()
        assert deviations.probabilities.sum(axis=1) == pytest.approx(1)
        assert (deviations.probabilities >= 0).all()
        assert not (deviations.probabilities * (deviations.days < -lead[:, None])).any()
        assert (flags & flag == flag).all()


def test_thin_carriers_are_pooled_and_the_others_are_not(evaluation, oracles, workspace):
    parcels = workspace.parcels().unpack()
    pooled = oracles["forest"].forecast(to_columns(parcels)).flags & Flag.POOLED > 0
    assert set(parcels.filter(pooled)["carrier"]) == set(evaluation.trained.pooled) == {"gig-1", "national-express"}


@pytest.mark.slow
def test_a_day_seen_once_is_possible(tmp_path):
    shipments = history(np.random.default_rng(0).permutation([-1] * 60 + [0] * 139 + [3]))
    for oracle in train(shipments, tmp_path).values():
        (chances,) = forecast(oracle, shipments.tail(1)).deviations.to_mappings()
        assert sum(chances.values()) == pytest.approx(1)
        assert chances["3"] > 0
        assert chances["-1"] + chances["0"] > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("feature", ["weight_kg", "location", "Gift"])
def test_days_with_gaps_between_them_keep_their_values(tmp_path, feature):
    kind = np.random.default_rng(0).integers(3, size=600)
    values = kind + 1.0 if feature == "weight_kg" else np.array(["a", "b", "c"])[kind]
    shipments = history(np.array([-2, 0, 3])[kind], **{feature: values})
    settings = Settings(features={"Gift": "text"} if feature == "Gift" else {})
    for oracle in train(shipments, tmp_path, settings=settings).values():
        deviations = forecast(oracle, shipments.unique(feature, keep="last").sort(feature)).deviations
        assert deviations.days[deviations.probabilities.argmax(axis=1)].tolist() == [-2, 0, 3]


@pytest.mark.slow
def test_parcels_in_flight_keep_a_slow_carrier_from_looking_punctual(tmp_path):
    shipments = history(np.random.default_rng(0).choice([0, 8], 2_000, p=[0.6, 0.4]), days=20, lead=2)
    cut = START.date() + timedelta(days=20)
    arrived = shipments.filter(pl.col("delivered_at").dt.date() < cut)
    assert (arrived["delivered_at"].dt.date() > arrived["promised_date"]).mean() < 0.3
    tomorrow = shipments.head(700).with_columns(pl.col("ordered_at", "promised_date") + timedelta(days=20))
    for oracle in train(shipments, tmp_path, as_of=cut).values():
        for view in ("contextual", "carrier"):
            assert forecast(oracle, tomorrow, view).deviations.late().mean() == pytest.approx(0.4, abs=0.06)


@pytest.mark.slow
def test_long_overdue_parcels_count_as_lost_and_recent_ones_as_late(tmp_path):
    shipments, at = history([0] * 1_700, days=170), pl.int_range(pl.len())

    def p_late(first_day, last_day):
        """Of each family, if a quarter of the parcels ordered on those days never arrive."""
        missing = at.is_between(10 * first_day, 10 * last_day) & (at % 4 == 0)
        known = shipments.with_columns(delivered_at=pl.when(~missing).then("delivered_at"))
        oracles = train(known, tmp_path / str(first_day)).values()
        return [forecast(oracle, shipments.tail(200)).deviations.late().mean() for oracle in oracles]

    assert max(p_late(0, 135)) < 0.01  # over `lost_after_days` past their promise
    assert min(p_late(145, 170)) > 0.02


@pytest.mark.slow
def test_the_papers_cut_is_an_option(tmp_path):
    shipments = history([0, 0, 0, 25] * 100)
    wide = train(shipments, tmp_path / "wide", ["forest"])["forest"]
    cut = train(shipments, tmp_path / "cut", ["forest"], Settings(training={"max_deviation_days": 10}))["forest"]
    assert (wide.preprocessing.days[-1], cut.preprocessing.days[-1]) == (25, 10)
    assert (
        forecast(cut, shipments).deviations.late().mean()
        < 0.01
        < 0.2
        < forecast(wide, shipments).deviations.late().mean()
    )


@pytest.mark.slow
def test_a_longer_promise_than_history_gave_is_easier_to_keep(tmp_path):
    shipments = history(np.random.default_rng(0).choice([0, 2], 400, p=[0.7, 0.3]))
    rows = pl.concat(
        shipments.tail(1).with_columns(pl.col("promised_date") + timedelta(days=days)) for days in (0, 1, 5)
    )
    for oracle in train(shipments, tmp_path).values():
        deviations = forecast(oracle, rows).deviations
        assert np.diff(deviations.mean()) == pytest.approx([-1, -4], abs=0.02)
        assert deviations.late()[2] < 0.01


def test_too_little_history_is_said(tmp_path):
    with pytest.raises(ShipcastError, match="Too little history"):
        train(history([0] * 10), tmp_path)


def test_an_oracle_of_format_1_still_forecasts_as_it_did():
    stored = Path(__file__).with_name("stored")
    expected = pl.read_csv(
        stored / "format-1.csv", try_parse_dates=True, schema_overrides={"destination_zip": pl.String}
    )
    oracle = load_oracle(stored / "format-1.zip")
    assert oracle.preprocessing.cut == date(2026, 8, 19)
    for view in ("contextual", "mean", "carrier"):
        deviations = forecast(oracle, expected, view).deviations
        assert deviations.expect(deviations.days) == pytest.approx(expected[f"{view} view"].to_numpy())


def test_a_stored_oracle_has_no_pickle_and_a_newer_or_damaged_one_is_refused(oracles, tmp_path):
    save_oracle(oracles["blend"], file := tmp_path / "oracle.zip")
    with zipfile.ZipFile(file) as stored:
        assert {Path(name).suffix for name in stored.namelist()} == {".json", ".npy", ".parquet"}
    with zipfile.ZipFile(tmp_path / "newer.zip", "w") as newer:
        newer.writestr("manifest.json", f'{{"format": {FORMAT + 1}, "value": null}}')
    with pytest.raises(ShipcastError, match=f"format {FORMAT + 1}.*Upgrade shipcast"):
        load_oracle(tmp_path / "newer.zip")
    file.write_bytes(file.read_bytes()[:1000])
    with pytest.raises(ShipcastError, match="damaged"):
        load_oracle(file)
