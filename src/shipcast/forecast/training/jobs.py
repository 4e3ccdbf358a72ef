"""The jobs of training: tune one family for one carrier, or fit it."""

import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from shipcast.errors import ShipcastError
from shipcast.forecast.families import FAMILIES, Budget
from shipcast.forecast.families.classifiers import calibrate
from shipcast.forecast.families.family import FittedModel, Parameters
from shipcast.forecast.features import Rows
from shipcast.forecast.models.blend import Mixture
from shipcast.forecast.store import FORMAT, ORACLE_TYPES, STORED_NAMES
from shipcast.forecast.training.tuning import TuningResult, tune
from shipcast.forecast.training_set import TrainingSet
from shipcast.storage import Archive, key_of


class ModelChoice(NamedTuple):
    """A family with its parameters, and its loss on the folds."""

    family: str
    parameters: Parameters
    loss: float | None = None
    calibrated: bool = False


class TunedConfig(NamedTuple):
    """What tuning settled for one carrier. Besides the families, `choices` has the roles `classifier` and `mean`."""

    choices: dict[str, ModelChoice]
    mixture: Mixture


WORK = Archive((*ORACLE_TYPES, TrainingSet, Rows, TuningResult, FittedModel, ModelChoice, TunedConfig), STORED_NAMES)


def save_configs(configs: Mapping[str, TunedConfig], path: Path) -> None:
    WORK.write(configs, path, {"format": FORMAT})


def load_configs(path: Path) -> dict[str, TunedConfig]:
    try:
        configs: dict[str, TunedConfig] = WORK.read(path)
    except (OSError, KeyError, TypeError, ValueError, zipfile.BadZipFile) as error:
        raise ShipcastError(f"The hyperparameter file {path} is damaged ({error}).") from error
    return configs


@dataclass(frozen=True)
class TuneJob:
    """Searches one family's hyperparameters on one training set. `warm` is tried right after the defaults."""

    name: str
    sample: Path
    family: str
    budget: Budget
    seed: int
    warm: Parameters | None = None

    @property
    def output(self) -> Path:
        return self.sample.with_suffix(f".tuned-{key_of(self.family, self.budget, self.seed, self.warm)}.zip")

    def run(self) -> None:
        journal = self.output.with_suffix(".optuna.log")
        WORK.write(
            tune(FAMILIES[self.family], WORK.read(self.sample), self.budget, self.seed, journal, self.warm), self.output
        )


@dataclass(frozen=True)
class FitJob:
    name: str
    sample: Path
    choice: ModelChoice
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
