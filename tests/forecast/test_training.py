from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import optuna
import polars as pl
import pytest
from optuna.storages.journal import JournalFileBackend, JournalStorage

from shipcast.domain.deviations import Deviations
from shipcast.forecast import scores
from shipcast.forecast.evaluation.drift import measure_drift
from shipcast.forecast.evaluation.model_selection import evaluate_on_holdout
from shipcast.forecast.families import BUDGETS, FAMILIES
from shipcast.forecast.flags import Flag
from shipcast.forecast.holdout import choose_holdout
from shipcast.forecast.store import load_oracle
from shipcast.forecast.training.folds import time_folds
from shipcast.forecast.training.hyperparameters import default_config
from shipcast.forecast.training.jobs import WORK
from shipcast.forecast.training.prepare import prepare
from shipcast.forecast.training.trainer import Trainer
from shipcast.forecast.training.tuning import tune
from shipcast.history.parcels import to_columns
from shipcast.jobs import run_here
from shipcast.settings import Settings
from tests.support import START, forecast, history, train, workspace_of

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def sample(workspace, settings):
    return prepare(workspace.parcels(), workspace.cut, workspace.tables(), settings).samples["regional-1"]


@pytest.fixture(scope="module")
def heavy_is_late(tmp_path_factory):
    rng = np.random.default_rng(0)
    weight = rng.uniform(0, 10, 600)
    known = workspace_of(history(rng.binomial(3, weight / 10) - 1, weight_kg=weight), tmp_path_factory.mktemp("heavy"))
    return prepare(known.parcels(), known.cut, {}, Settings()).everyone


# The lookup table does not see a parcel's weight, and has tests of its own.
@pytest.mark.parametrize("name", [name for name in BUDGETS["full"].families if name != "lookup"])
def test_every_family_learns_and_survives_storage(heavy_is_late, name, tmp_path):
    sample = heavy_is_late
    family = FAMILIES[name]
    fold = time_folds(sample, 2, 10_000, 10_000)[-1]
    WORK.write(family.fit(fold.train, family.defaults, 0), tmp_path / "fit.zip")
    probabilities = WORK.read(tmp_path / "fit.zip").model.probabilities(fold.test.rows, sample.days)
    flat = np.tile(fold.train.histogram() / fold.train.histogram().sum(), (len(probabilities), 1))
    loss = scores.squared_error if family.kind == "point" else scores.crps
    model_loss, flat_loss = (
        loss(Deviations(sample.days, each), fold.test.outcomes).mean() for each in (probabilities, flat)
    )
    assert probabilities.sum(axis=1) == pytest.approx(1)
    assert model_loss < 0.9 * flat_loss


def test_folds_follow_time_and_know_nothing_of_their_future(sample):
    folds = time_folds(sample, 3, 10_000, 10_000)
    assert len(folds) == 3
    for known, test in folds:
        assert known.rows.day.max() < known.cut <= test.rows.day.min()
        assert (np.maximum(*known.scans) < known.cut).all()
        assert known.delivered < len(known)


def test_a_search_starts_from_last_weeks_best_and_resumes(sample, tmp_path):
    journal = tmp_path / "journal.log"
    fits = []

    def fit(*arguments):
        fits.append(arguments[1]["C"])
        if len(fits) == 5:
            raise KeyboardInterrupt
        return FAMILIES["logistic"].fit(*arguments)

    family = replace(FAMILIES["logistic"], fit=fit)
    budget = replace(BUDGETS["quick"], trials=8)
    with pytest.raises(KeyboardInterrupt):
        tune(family, sample, budget, 0, journal, {"C": 0.0123})
    assert fits[:4] == [1.0, 1.0, 0.0123, 0.0123]
    resumed = tune(family, sample, budget, 0, journal, {"C": 0.0123})
    unbroken = tune(FAMILIES["logistic"], sample, budget, 0, tmp_path / "other.log", {"C": 0.0123})
    assert (resumed.parameters, resumed.loss) == (unbroken.parameters, unbroken.loss)
    study = optuna.load_study(study_name="tuning", storage=JournalStorage(JournalFileBackend(str(journal))))
    states = [trial.state.name for trial in study.trials]
    assert states.count("COMPLETE") + states.count("PRUNED") == 8
    assert "PRUNED" in states


def test_the_reader_hides_everything_after_as_of_and_training_is_deterministic(workspace, tmp_path):
    cut = date(2026, 8, 24)
    settings = Settings(training={"effort": "quick", "trials": 2})
    shipments = workspace.tables()["shipments"].drop("row").gather_every(4)
    later = pl.col("ordered_at").dt.date() >= cut
    arrives = pl.col("delivered_at").dt.date() >= cut
    changed = shipments.with_columns(
        carrier=pl.when(later).then(pl.lit("newcomer")).otherwise("carrier"),
        weight_kg=pl.when(later).then(-1).otherwise("weight_kg"),
        delivered_at=pl.when(arrives).then(pl.col("delivered_at") + timedelta(days=2_000)).otherwise("delivered_at"),
    )

    def weekly_run(rows, folder):
        known = workspace_of(rows, folder, settings, cut)
        evaluation = evaluate_on_holdout(
            known, choose_holdout(known.parcels(), known.cut, settings), settings, run_here
        )
        oracle = load_oracle(Trainer.on(known, settings).fit(run_here, evaluation.configs, ["blend"]).oracles["blend"])
        return known.digest, evaluation.crps, forecast(oracle, shipments).deviations.probabilities.tolist()

    assert weekly_run(shipments, tmp_path / "a") == weekly_run(changed, tmp_path / "b")


def test_a_trainer_that_is_handed_the_future_uses_nothing_from_its_cut_on(tmp_path):
    rng = np.random.default_rng(0)
    settings = Settings(training={"effort": "quick", "trials": 1})
    weight = rng.uniform(0, 10, 900)
    shipments = history(rng.binomial(3, weight / 10) - 1, weight_kg=weight)
    original = workspace_of(shipments, tmp_path / "original")
    cut = choose_holdout(original.parcels(), original.cut, settings).start

    ordered_later = pl.col("ordered_at").dt.date() >= cut
    delivered_later = pl.col("delivered_at").dt.date() >= cut
    other_future = shipments.with_columns(
        carrier=pl.when(ordered_later).then(pl.lit("newcomer")).otherwise("carrier"),
        weight_kg=pl.when(ordered_later).then(25.0).otherwise("weight_kg"),
        delivered_at=pl.when(delivered_later).then(pl.col("delivered_at") + timedelta(3)).otherwise("delivered_at"),
    )
    changed = workspace_of(other_future, tmp_path / "changed")
    assert changed.parcels().unpack().filter(carrier="newcomer").height > 100

    def trained_on(workspace):
        trainer = Trainer.on(workspace, settings, cut=cut)
        configs = trainer.search(run_here).configs
        oracle = load_oracle(trainer.fit(run_here, configs, ["blend"]).oracles["blend"])
        views = ("contextual", "mean", "carrier")
        return configs, [forecast(oracle, shipments, view).deviations.probabilities.tolist() for view in views]

    assert trained_on(original) == trained_on(changed)


def test_the_hazard_model_learns_delivery_days_and_holidays(tmp_path):
    holidays = [START.date() + timedelta(days=day) for day in (9, 24, 39, 50, 72)]
    shipments = history([0] * 1_200, lead=2)
    arrival = np.busday_offset(shipments["promised_date"].to_numpy(), 0, "forward", holidays=holidays)
    oracle = train(
        shipments.with_columns(delivered_at=pl.Series(arrival)), tmp_path, ["hazard"], Settings(holidays=holidays)
    )["hazard"]
    promised = [date(2026, 5, 9), date(2026, 5, 12), holidays[-1]]  # a Saturday, a Tuesday, a holiday on a Wednesday
    rows = pl.DataFrame({"promised_date": promised}).with_columns(
        carrier=pl.lit("ground"), ordered_at=pl.col("promised_date") - timedelta(days=2)
    )
    assert forecast(oracle, rows).deviations.quantile(0.5).tolist() == [2, 0, 1]


@pytest.mark.parametrize(("parcels", "weight"), [(150, 0.5), (450, 0.25), (1_500, 0.0)])
def test_the_blend_has_as_much_of_the_table_as_a_thin_history_needs(tmp_path, parcels, weight):
    rng = np.random.default_rng(0)
    kg = rng.uniform(0, 10, parcels)
    shipments = history(rng.binomial(3, kg / 10) - 1, weight_kg=kg)
    oracles = train(shipments, tmp_path, ["blend", "hazard", "lookup"])
    blend, hazard, table = (forecast(oracle, shipments).deviations.late() for oracle in oracles.values())
    assert np.abs(hazard - table).mean() > 0.05
    assert blend == pytest.approx((1 - weight) * hazard + weight * table)


def test_a_carrier_whose_fit_fails_falls_back_on_the_pooled_model(workspace, settings):
    trainer = Trainer.on(workspace, settings.with_overrides(training=settings.training.with_overrides(window_days=99)))
    trainer.sample("regional-1").write_bytes(b"a full disk")
    trained = trainer.fit(run_here, trainer.search(run_here, only=["forest"]).configs, ["forest"])
    assert "The fit for regional-1 failed" in trained.fallbacks[0]
    assert trained.own_models == ["national-ground-a"]
    rows = to_columns(workspace.parcels().unpack().filter(carrier="regional-1"))
    assert (load_oracle(trained.oracles["forest"]).forecast(rows).flags & Flag.POOLED).all()


@pytest.mark.parametrize("lead", [4, 12])
def test_drift_flags_only_the_carrier_that_moved_even_if_delivery_takes_over_a_week(tmp_path, lead):
    rng = np.random.default_rng(0)
    cut = START.date() + timedelta(days=50)
    due_later = np.arange(1_500) >= (50 - lead) * 25
    steady = history(rng.binomial(1, 0.1, 1_500), "steady", lead=lead)
    shipments = steady.vstack(history(rng.binomial(1, np.where(due_later, 0.5, 0.1)), "slipping", lead=lead))
    champion = train(shipments, tmp_path / "then", ["hazard"], as_of=cut)["hazard"]
    now = workspace_of(shipments, tmp_path / "now", as_of=cut + timedelta(days=7))
    drift = measure_drift(champion, now.parcels(), now.cut)
    assert {row["carrier"]: row["moved"] for row in drift} == {"steady": False, "slipping": True}


def test_the_held_out_week_has_had_time_to_arrive(workspace, evaluation, tmp_path):
    assert (evaluation.holdout.end - evaluation.holdout.start).days == 7
    week = evaluation.holdout.of(workspace.parcels().unpack())
    assert week["delivered_at"].null_count() < 0.05 * week.height
    one_day = workspace_of(history([0] * 500, days=1), tmp_path)
    assert choose_holdout(one_day.parcels(), one_day.cut, Settings()) is None
    assert Trainer.on(one_day, Settings()).search(run_here).configs["ground"] == default_config()


def test_full_effort_compares_every_family_and_calibrates_the_best_classifier(tmp_path):
    rng = np.random.default_rng(0)
    settings = Settings(training={"effort": "full", "trials": 1})
    weight = rng.uniform(0, 10, 250)
    known = workspace_of(history(rng.binomial(3, weight / 10) - 1, weight_kg=weight), tmp_path)
    evaluation = evaluate_on_holdout(known, choose_holdout(known.parcels(), known.cut, settings), settings, run_here)
    assert {row["family"] for row in evaluation.scores} >= {*BUDGETS["full"].families, "classifier", "blend", "mean"}
    choices = evaluation.configs[""].choices
    for role, kind in (("classifier", "classifier"), ("mean", "point")):
        assert choices[role].loss == min(
            choices[name].loss for name in BUDGETS["full"].families if FAMILIES[name].kind == kind
        )
    assert choices["classifier"].calibrated
    assert choices["forest"].parameters["n_estimators"] == 600
