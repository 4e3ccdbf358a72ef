"""Reads the files of these oracles."""

from pathlib import Path

from shipcast.calendars.timetable import Calendars, CarrierCalendar, LocationCalendar
from shipcast.forecast.inputs import InputFilter
from shipcast.forecast.legacy.encoder import PromiseEncoder
from shipcast.forecast.legacy.guard import ExtrapolationGuard
from shipcast.forecast.legacy.hazard import PromiseHazard
from shipcast.forecast.legacy.levels import PromiseLevels
from shipcast.forecast.legacy.lookup import Lookup
from shipcast.forecast.legacy.migrations import from_format_1
from shipcast.forecast.legacy.oracle import PromiseOracle, PromisePreprocessing, RecalibratedBlend, RecalibratedMixture
from shipcast.forecast.legacy.rolling_features import RollingPerformance
from shipcast.forecast.legacy.usual_lead import UsualLead
from shipcast.forecast.models.predictors import PAPER_TYPES
from shipcast.forecast.usual_load import UsualLoad
from shipcast.settings import Reading
from shipcast.storage import Archive

_TYPES = (
    *(PromiseOracle, PromisePreprocessing, PromiseEncoder, InputFilter, UsualLead, UsualLoad, RollingPerformance),
    *(Calendars, CarrierCalendar, LocationCalendar, Reading, ExtrapolationGuard),
    *(RecalibratedBlend, RecalibratedMixture, PromiseHazard, PromiseLevels, Lookup, *PAPER_TYPES),
)
_STORED_NAMES = {
    "PromiseOracle": "Oracle",
    "PromisePreprocessing": "Groundwork",
    "preprocessing": "ground",
    "PromiseEncoder": "Encoder",
    "RollingPerformance": "Recent",
    "rolling": "recent",
    "ExtrapolationGuard": "Guard",
    "RecalibratedBlend": "Blend",
    "RecalibratedMixture": "Mixture",
    "PromiseHazard": "Hazard",
    "PromiseLevels": "Levels",
    "MeanRegressor": "Point",
}
"""The classes and fields that are stored under another name than they have in the code."""


def read_legacy_oracle(path: Path, stored_format: int) -> PromiseOracle:
    oracle: PromiseOracle = Archive(_TYPES, _STORED_NAMES).read(path, from_format_1 if stored_format == 1 else None)
    return oracle
