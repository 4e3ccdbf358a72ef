"""Strict, frozen settings. docs/settings.md explains each one."""

from shipcast.settings.loading import SETTINGS_FILE, load_settings
from shipcast.settings.reading import Filter, Promise, Reading, TermsRule, Units
from shipcast.settings.sections import (
    Backtest,
    Compute,
    LedgerSettings,
    Packing,
    Promotion,
    Routing,
    ServiceSettings,
    Settings,
    Sources,
    Training,
    TrialSettings,
    Validation,
)
from shipcast.settings.table_files import TableFile
from shipcast.settings.values import Section
from shipcast.settings.what_if import WhatIf

__all__ = [
    "SETTINGS_FILE",
    "Backtest",
    "Compute",
    "Filter",
    "LedgerSettings",
    "Packing",
    "Promise",
    "Promotion",
    "Reading",
    "Routing",
    "Section",
    "ServiceSettings",
    "Settings",
    "Sources",
    "TableFile",
    "TermsRule",
    "Training",
    "TrialSettings",
    "Units",
    "Validation",
    "WhatIf",
    "load_settings",
]
