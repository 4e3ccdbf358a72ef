"""An oracle on disk. docs/operations.md describes the format."""

import zipfile
import zlib
from pathlib import Path

from shipcast.calendars.timetable import Calendars, CarrierCalendar, LocationCalendar
from shipcast.errors import ShipcastError
from shipcast.forecast.encoder import Encoder
from shipcast.forecast.extrapolation import ExtrapolationGuard
from shipcast.forecast.inputs import InputFilter
from shipcast.forecast.migrations import from_format_1
from shipcast.forecast.models.blend import Blend, Mixture
from shipcast.forecast.models.hazard import Hazard
from shipcast.forecast.models.levels import Levels
from shipcast.forecast.models.lookup import Lookup
from shipcast.forecast.models.predictors import (
    Calibrated,
    Classes,
    Histogram,
    LeafHistograms,
    Linear,
    MeanRegressor,
    Softmax,
)
from shipcast.forecast.models.trees import Trees
from shipcast.forecast.oracle import Oracle, Preprocessing
from shipcast.forecast.rolling_features import RollingPerformance
from shipcast.forecast.usual_lead import UsualLead
from shipcast.forecast.usual_load import UsualLoad
from shipcast.settings import Reading
from shipcast.storage import Archive

FORMAT = 2
"""Raise this, and add to migrations.py, when a field of ORACLE_TYPES or the meaning of a feature changes."""

ORACLE_TYPES = (
    *(
        Oracle,
        Preprocessing,
        Encoder,
        InputFilter,
        UsualLead,
        UsualLoad,
        Calendars,
        CarrierCalendar,
        LocationCalendar,
        RollingPerformance,
        ExtrapolationGuard,
        Reading,
        Lookup,
        Levels,
    ),
    *(Blend, Mixture, Hazard, Calibrated, Softmax, Classes, LeafHistograms, Histogram, MeanRegressor, Linear, Trees),
)
STORED_NAMES = {
    "Preprocessing": "Groundwork",
    "preprocessing": "ground",
    "RollingPerformance": "Recent",
    "rolling": "recent",
    "ExtrapolationGuard": "Guard",
    "MeanRegressor": "Point",
    "TunedConfig": "Recipe",
    "ModelChoice": "Choice",
}
"""The classes and fields that are stored under another name than they have in the code."""
_ARCHIVE = Archive(ORACLE_TYPES, STORED_NAMES)


class NewerFormat(ShipcastError):
    """The oracle was stored by a later release."""


def save_oracle(oracle: Oracle, path: Path) -> None:
    _ARCHIVE.write(oracle, path, {"format": FORMAT}, compress=True)


def load_oracle(path: Path) -> Oracle:
    try:
        if (stored := _ARCHIVE.header(path)["format"]) > FORMAT:
            raise NewerFormat(
                f"This oracle has format {stored}, and this shipcast reads up to format {FORMAT}. "
                "Upgrade shipcast, or use an older model version."
            )
        oracle: Oracle = _ARCHIVE.read(path, from_format_1 if stored == 1 else None)
    except (OSError, KeyError, TypeError, ValueError, zipfile.BadZipFile, zlib.error) as error:
        raise ShipcastError(
            f"The oracle {path} is damaged ({error}). Retrain, or run `shipcast models rollback`."
        ) from error
    return oracle
