"""Loads what routing needs: a model and a network."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from shipcast.data.dataset import read_dataset
from shipcast.data.schema import NETWORK_TABLES
from shipcast.forecast.oracle import Oracle
from shipcast.forecast.store import load_oracle
from shipcast.network.infer import complete_network, needs_history
from shipcast.network.network import Network
from shipcast.settings import Settings

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Loaded:
    """An oracle, and its version number or, outside the registry, its URI."""

    oracle: Oracle
    version: str


def load_model(uri: str | None = None) -> Loaded:
    """By default, the champion."""
    from shipcast.registry import versions  # MLflow takes seconds to load

    file, version = versions.fetch(uri or versions.CHAMPION)
    return Loaded(load_oracle(file), version)


def load_network(data: Path, settings: Settings) -> tuple[Network, list[str]]:
    """The network, and what was assumed for its missing tables. The history is read only if it is needed for that."""
    dataset = read_dataset(data, settings, only=[table.name for table in NETWORK_TABLES])
    if needs_history(dataset.tables):
        dataset = replace(
            dataset, cleaned={**dataset.cleaned, **read_dataset(data, settings, only=["shipments"]).cleaned}
        )
    remarks = dataset.remarks
    tables, assumptions = complete_network(dataset.tables)
    for remark in (*remarks, *assumptions):
        log.warning("%s", remark)
    return Network(tables, settings.holidays), assumptions


def standing_notes(assumptions: Sequence[str], model: Loaded | None, settings: Settings) -> tuple[str, ...]:
    """What every plan should say of where it comes from."""
    notes = [assumption.partition(":")[0].lower() + ", so it is inferred" for assumption in assumptions]
    if settings.synthetic or (model is not None and model.oracle.ground.synthetic):
        notes.append("synthetic data" if settings.synthetic else "the model was trained on synthetic data")
    return tuple(notes)
