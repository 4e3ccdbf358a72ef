"""The simulator: a panel of model families, fitted on the held-out orders alone, with no caution for untried options.

No family is then judged by its own kind only, and the panel's disagreement measures the simulator's own error.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from shipcast.arrays import Columns
from shipcast.domain.deviations import Deviations, View
from shipcast.forecast.holdout import Holdout
from shipcast.forecast.oracle import Forecast, Oracle
from shipcast.forecast.store import load_trained
from shipcast.forecast.training.trainer import Trainer
from shipcast.history.workspace import Workspace
from shipcast.jobs import Runner
from shipcast.settings import Settings

WEIGHTS = {"hazard": 0.5, "classifier": 0.25, "forest": 0.25}
"""Half for our own family, and half for the paper's two."""
LOGISTIC = "logistic"
"""The paper's baseline simulator."""


def judge_name(family: str) -> str:
    """The name of a simulator's model, as opposed to the oracle of the same family."""
    return family if family == LOGISTIC else f"{family} simulator"


def load_judge(file: Path) -> Oracle:
    return load_trained(file).without_caution()


def fit_judges(
    workspace: Workspace, holdout: Holdout, with_logistic: bool, settings: Settings, run: Runner
) -> tuple[dict[str, Path], list[str]]:
    """Returns each model's file by its `judge_name`, and a sentence for each search or fit that failed.

    The classifiers are tuned, as in the paper. The other families keep their defaults.
    """
    trainer = Trainer.on(workspace, settings, only=holdout)
    searches = {"xgboost": list(WEIGHTS)}
    if with_logistic:  # It has a search of its own, or it would compete for the classifier's place.
        searches[LOGISTIC] = [LOGISTIC]
    files: dict[str, Path] = {}
    fallbacks = []
    for tuned, families in searches.items():
        search = trainer.search(run, only=[tuned])
        trained = trainer.fit(run, search.configs, families, with_means=False)
        files |= {judge_name(family): file for family, file in trained.oracles.items()}
        fallbacks += [*search.fallbacks, *trained.fallbacks]
    return files, [f"For the simulator: {sentence}" for sentence in fallbacks]


def pooled(forecasts: Sequence[Deviations]) -> Deviations:
    """The weighted mean of the members' forecasts, which are in the order of WEIGHTS."""
    forecasts = Deviations.aligned(forecasts)
    weighted = list(zip(WEIGHTS.values(), forecasts, strict=True))
    probabilities = np.sum([weight * each.probabilities for weight, each in weighted], axis=0)
    overflow = np.sum([weight * each.overflow for weight, each in weighted if each.overflow is not None], axis=0)
    return Deviations(forecasts[0].days, probabilities, overflow)


@dataclass(frozen=True)
class Panel:
    members: tuple[Oracle, ...]

    @classmethod
    def load(cls, files: Mapping[str, Path]) -> Self:
        return cls(tuple(load_judge(files[judge_name(family)]) for family in WEIGHTS))

    @property
    def own_features(self) -> Mapping[str, str]:
        return self.members[0].own_features

    @property
    def ignores_promise(self) -> bool:
        return self.members[0].ignores_promise

    def forecast(self, parcels: Columns, view: View = "contextual") -> Forecast:
        forecasts = [member.forecast(parcels, view) for member in self.members]
        return Forecast(pooled([each.deviations for each in forecasts]), forecasts[0].flags)
