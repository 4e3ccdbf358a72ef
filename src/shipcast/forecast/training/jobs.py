"""The jobs of training: tune one family for one carrier, or fit it."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from shipcast.forecast.families import FAMILIES, Budget
from shipcast.forecast.families.classifiers import calibrate
from shipcast.forecast.families.family import Fitted, Parameters
from shipcast.forecast.features import Rows
from shipcast.forecast.models.blend import Mixture
from shipcast.forecast.store import FORMAT, ORACLE_TYPES
from shipcast.forecast.training.tuning import Tuned, tune
from shipcast.forecast.training_set import Sample
from shipcast.storage import Archive, key_of


class Choice(NamedTuple):
    """A family with its parameters, and its loss on the folds."""

    family: str
    parameters: Parameters
    loss: float | None = None
    calibrated: bool = False


class Recipe(NamedTuple):
    """What tuning settled for one carrier. Besides the families, `choices` has the roles `classifier` and `mean`."""

    choices: dict[str, Choice]
    mixture: Mixture


WORK = Archive((*ORACLE_TYPES, Sample, Rows, Tuned, Fitted, Choice, Recipe))


def save_recipes(recipes: Mapping[str, Recipe], path: Path) -> None:
    WORK.write(recipes, path, {"format": FORMAT})


def load_recipes(path: Path) -> dict[str, Recipe]:
    recipes: dict[str, Recipe] = WORK.read(path)
    return recipes


@dataclass(frozen=True)
class TuneJob:
    """`warm` only tells the search where to start, so it is no part of the output's name."""

    name: str
    sample: Path
    family: str
    budget: Budget
    seed: int
    warm: Parameters | None = None

    @property
    def output(self) -> Path:
        return self.sample.with_suffix(f".tuned-{key_of(self.family, self.budget, self.seed)}.zip")

    def run(self) -> None:
        journal = self.output.with_suffix(".optuna.log")
        WORK.write(
            tune(FAMILIES[self.family], WORK.read(self.sample), self.budget, self.seed, journal, self.warm), self.output
        )


@dataclass(frozen=True)
class FitJob:
    name: str
    sample: Path
    choice: Choice
    most_parcels: int
    seed: int

    @property
    def output(self) -> Path:
        family, parameters, _, calibrated = self.choice
        return self.sample.with_suffix(
            f".fit-{key_of(family, parameters, calibrated, self.most_parcels, self.seed)}.zip"
        )

    def run(self) -> None:
        family, sample = FAMILIES[self.choice.family], WORK.read(self.sample)
        if not family.shared:
            sample = sample.thinned(self.most_parcels)
        if self.choice.calibrated:
            WORK.write(calibrate(family, sample, self.choice.parameters, self.seed), self.output)
        else:
            WORK.write(family.fit(sample, self.choice.parameters, self.seed), self.output)
