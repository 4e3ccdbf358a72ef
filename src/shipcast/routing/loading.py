"""Loads what routing needs: a model and a network."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from shipcast.data.dataset import read_dataset
from shipcast.data.schema import NETWORK_TABLES
from shipcast.forecast.oracle import Oracle
from shipcast.forecast.store import load_oracle
from shipcast.network.gaps import find_gaps
from shipcast.network.infer import complete_network, needs_history
from shipcast.network.network import Network
from shipcast.settings import Settings

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class LoadedModel:
    """An oracle, and its version number or, outside the registry, its URI."""

    oracle: Oracle
    version: str


def load_model(uri: str | None = None) -> LoadedModel:
    """By default, the champion."""
    from shipcast.registry import files  # MLflow takes seconds to load

    file, version = files.fetch(uri or files.CHAMPION)
    return LoadedModel(load_oracle(file), version)


def load_network(data: Path, settings: Settings) -> tuple[Network, list[str]]:
    """The network, and notes for its plans. The log has the details. The history is read only if it is needed."""
    dataset = read_dataset(data, settings, only=[table.name for table in NETWORK_TABLES])
    if needs_history(dataset.tables):
        dataset = replace(
            dataset, cleaned={**dataset.cleaned, **read_dataset(data, settings, only=["shipments"]).cleaned}
        )
    for table in dataset.cleaned.values():
        for remark in (*table.with_all_columns().losses, *table.warnings):
            log.warning("%s", remark)
    tables, assumptions = complete_network(dataset.tables)
    gaps = list(find_gaps(tables))
    for remark in (*assumptions, *gaps):
        log.warning("%s", remark)

    notes = [assumption.partition(":")[0].lower() + ", so it is inferred" for assumption in assumptions]
    lossy: set[str] = {name for name in tables if name in dataset.cleaned and dataset.cleaned[name].report.dropped}
    if lossy := lossy | {gap.partition(":")[0] for gap in gaps}:
        notes.append(f"some rows of {', '.join(sorted(lossy))} are not used; the log says which")
    return Network(tables, settings.holidays), notes


def standing_notes(network_notes: Sequence[str], model: LoadedModel | None, settings: Settings) -> tuple[str, ...]:
    """What every plan should say of where it comes from."""
    notes = list(network_notes)
    if settings.synthetic or (model is not None and model.oracle.preprocessing.synthetic):
        notes.append("synthetic data" if settings.synthetic else "the model was trained on synthetic data")
    return tuple(notes)
