"""Trains the families on the data before the holdout, and scores them on the orders from its start on."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from shipcast.forecast.evaluation.evaluation_set import EvaluationSet
from shipcast.forecast.evaluation.figures import draw_forecasts
from shipcast.forecast.holdout import Holdout
from shipcast.forecast.store import load_trained
from shipcast.forecast.training.jobs import TunedConfig
from shipcast.forecast.training.trainer import SearchResults, TrainedOracles, Trainer, TunedConfigs
from shipcast.history.workspace import Workspace
from shipcast.jobs import Runner
from shipcast.settings import Settings


@dataclass(frozen=True)
class HoldoutEvaluation:
    """The oracles trained without the holdout, and their scores.

    `scores` has a row for each family, overall and by carrier. `crps` has each candidate's overall CRPS, in days.
    """

    holdout: Holdout
    search: SearchResults
    trained: TrainedOracles
    scores: list[dict[str, Any]]
    crps: dict[str, float]

    @property
    def configs(self) -> dict[str, TunedConfig]:
        return self.search.configs

    @property
    def leading(self) -> str:
        """The candidate with the lowest CRPS."""
        return min(self.crps, key=self.crps.__getitem__)


def evaluate_on_holdout(
    workspace: Workspace,
    holdout: Holdout,
    settings: Settings,
    run: Runner,
    warm: TunedConfigs | None = None,
    figures: Path | None = None,
) -> HoldoutEvaluation:
    """Tunes and fits the families on the data before `holdout`, and scores them on all later orders.

    `warm` holds earlier hyperparameters for the searches to start from. If `figures` is given, plots are saved in that
    folder.
    """
    training = settings.training
    trainer = Trainer.on(workspace, settings, holdout.start)
    search = trainer.search(run, warm)
    others = trainer.budget.families if training.effort == "full" else ()
    trained = trainer.fit_searched(run, search, dict.fromkeys([*training.families, *others]))

    evaluation_set = EvaluationSet.since(holdout.start, workspace.parcels(), workspace.cut)
    forecasts = evaluation_set.forecasts({family: load_trained(file) for family, file in trained.oracles.items()})
    scores = evaluation_set.score_table(forecasts).to_dicts()
    overall = {row["family"]: row["crps"] for row in scores if row["carrier"] is None}
    result = HoldoutEvaluation(
        holdout, search, trained, scores, {family: overall[family] for family in training.families}
    )
    if figures is not None:
        best_first = {family: forecasts[family] for family in sorted(result.crps, key=result.crps.__getitem__)}
        draw_forecasts(evaluation_set, best_first, trained.importance, figures, settings.synthetic)
    return result
