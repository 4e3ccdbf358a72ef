"""Hyperparameter searches as the trainer runs them: caching and failures."""

import numpy as np
import pytest

from shipcast.forecast.evaluation.model_selection import evaluate_on_holdout
from shipcast.forecast.families import FAMILIES
from shipcast.forecast.holdout import choose_holdout
from shipcast.forecast.training.hyperparameters import default_config
from shipcast.forecast.training.jobs import ModelChoice
from shipcast.forecast.training.trainer import Trainer
from shipcast.jobs import run_here
from shipcast.settings import Settings
from tests.support import history, workspace_of

pytestmark = pytest.mark.slow


def quick(trials=1, **training):
    return Settings(training={"effort": "quick", "trials": trials, **training})


def heavy_is_late(*carriers):
    rng = np.random.default_rng(0)
    weight = rng.uniform(0, 10, 600)
    first, *others = (history(rng.binomial(3, weight / 10) - 1, carrier, weight_kg=weight) for carrier in carriers)
    for other in others:
        first = first.vstack(other)
    return first


def config_with(family, **parameters):
    config = default_config()
    config.choices[family] = ModelChoice(family, {**FAMILIES[family].defaults, **parameters})
    return config


class RecordingRunner:
    """Runs jobs, and records the names of those whose output did not exist yet."""

    def __init__(self):
        self.ran = []

    def __call__(self, label, jobs):
        self.ran += [job.name for job in jobs if not job.output.exists()]
        return run_here(label, jobs)


def test_an_earlier_search_without_a_warm_start_does_not_change_one_with_it(tmp_path):
    fresh, used = (
        Trainer.on(workspace_of(heavy_is_late("a"), tmp_path / name), quick(trials=2)) for name in ("fresh", "used")
    )
    warm = {"a": config_with("tree", max_depth=3, min_samples_leaf=30)}
    expected = fresh.search(run_here, warm, only=["tree"]).configs
    assert used.search(run_here, only=["tree"]).configs != expected
    assert used.search(run_here, warm, only=["tree"]).configs == expected


def test_the_shared_search_runs_once_and_is_reused(tmp_path):
    trainer = Trainer.on(workspace_of(heavy_is_late("old", "new"), tmp_path), quick(trials=2))
    warm = {"old": config_with("hazard", max_depth=3), "": config_with("hazard", max_depth=3)}
    runner = RecordingRunner()
    assert trainer.search(runner, warm, only=["hazard"]) == trainer.search(runner, warm, only=["hazard"])
    assert runner.ran == ["hazard for all carriers"]


def test_a_failed_search_is_reported_once(tmp_path):
    workspace, settings = workspace_of(heavy_is_late("a", "b"), tmp_path), quick(families=["hazard"])

    def run(label, jobs):
        if label == "Tuning":
            jobs[0].output.with_suffix(".optuna.log").mkdir()  # The search cannot open its journal.
        return run_here(label, jobs)

    holdout = choose_holdout(workspace.parcels(), workspace.cut, settings)
    evaluation = evaluate_on_holdout(workspace, holdout, settings, run)
    assert evaluation.configs["a"].choices["hazard"] == default_config().choices["hazard"]
    (note,) = evaluation.trained.fallbacks
    assert "hazard for all carriers failed (IsADirectoryError" in note
    assert "default hyperparameters" in note
    final = Trainer.on(workspace, settings).fit_searched(run_here, evaluation.search, ["hazard"])
    assert final.fallbacks == [note]


def test_the_blend_needs_no_search_but_the_hazard_models_and_the_mean_regressors(tmp_path):
    trainer = Trainer.on(workspace_of(heavy_is_late("a"), tmp_path), quick(families=["blend"]))
    runner = RecordingRunner()
    trainer.search(runner)
    assert sorted(name.split()[0] for name in runner.ran) == ["hazard", "mean-xgboost"]
