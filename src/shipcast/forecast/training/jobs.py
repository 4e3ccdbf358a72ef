"""The training jobs, which tune or fit one family for one carrier, and the files that they exchange."""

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
from shipcast.forecast.outcomes import Scans
from shipcast.forecast.store import FORMAT, ORACLE_TYPES
from shipcast.forecast.training.tuning import TuningResult, tune
from shipcast.forecast.training_set import TrainingSet
from shipcast.storage import Archive, key_of


class ModelChoice(NamedTuple):
    """A family with its hyperparameters. `loss` is its cross-validation loss, or None if it was not tuned."""

    family: str
    parameters: Parameters
    loss: float | None = None
    calibrated: bool = False


class TunedConfig(NamedTuple):
    """The tuned hyperparameters of one carrier.

    `choices` has an entry for each family, and for the roles `classifier` and `mean`, which hold the best classifier
    and the best point model.
    """

    choices: dict[str, ModelChoice]


WORK = Archive(
    (*ORACLE_TYPES, TrainingSet, Rows, Scans, TuningResult, FittedModel, ModelChoice, TunedConfig),
    {"TunedConfig": "Recipe", "ModelChoice": "Choice"},
    dropped=("mixture",),
)
"""Reads and writes the intermediate files of training."""


def save_configs(configs: Mapping[str, TunedConfig], path: Path) -> None:
    WORK.write(configs, path, {"format": FORMAT})


def load_configs(path: Path) -> dict[str, TunedConfig]:
    """Reads the configs by carrier. Raises `ShipcastError` if the file is damaged."""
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
        result = tune(FAMILIES[self.family], WORK.read(self.sample), self.budget, self.seed, journal, self.warm)
        WORK.write(result, self.output)


@dataclass(frozen=True)
class FitJob:
    """Fits one model on one training set, which is subsampled to `max_parcels` unless the family is shared."""

    name: str
    sample: Path
    choice: ModelChoice
    max_parcels: int
    seed: int

    @property
    def output(self) -> Path:
        family, parameters, _, calibrated = self.choice
        return self.sample.with_suffix(
            f".fit-{key_of(family, parameters, calibrated, self.max_parcels, self.seed)}.zip"
        )

    def run(self) -> None:
        family = FAMILIES[self.choice.family]
        sample = family.thin(WORK.read(self.sample))
        if not family.shared:
            sample = sample.thinned(self.max_parcels)
        if self.choice.calibrated:
            WORK.write(calibrate(family, sample, self.choice.parameters, self.seed), self.output)
        else:
            WORK.write(family.fit(sample, self.choice.parameters, self.seed), self.output)
