"""Validates a dataset together with its network: its release, what can never be used, and the tariff's fit."""

from dataclasses import replace
from datetime import date
from pathlib import Path

from shipcast.errors import ShipcastError
from shipcast.history.measures import Baseline
from shipcast.history.parcels import enrich, to_parcels
from shipcast.history.repair import repair_history
from shipcast.history.status import is_tracked
from shipcast.ingest.dataset import Dataset, Tables
from shipcast.network.agreement import disagreements, tariff_agreement
from shipcast.network.gaps import find_gaps
from shipcast.network.infer import complete_network
from shipcast.network.journeys import QuotedHistory
from shipcast.network.network import Network
from shipcast.network.release import Releases, is_read
from shipcast.settings import Settings
from shipcast.tables.with_history import history_of, without_table
from shipcast.validation.result import ValidationResult, validate_data


def validate(
    data: Path,
    settings: Settings,
    as_of: date | None = None,
    baseline: Baseline | None = None,
    data_docs: Path | None = None,
) -> tuple[Dataset, ValidationResult]:
    """As `validate_data`. If the tables pass, it adds their release, and reviews a network that has rates or events."""
    dataset, result = validate_data(data, settings, as_of, baseline, data_docs)
    given = dataset.packed_tables
    if not result.ok:
        return dataset, result
    if "shipments" in given:
        result = replace(result, release=_releases(given, settings).to_json())
        if given.keys().isdisjoint(("rates", "events", "kits")):
            return dataset, result
    try:
        tables, _ = complete_network(given, settings)
        network = Network(tables, settings)
    except ShipcastError as error:
        if "shipments" not in given:
            raise
        return dataset, replace(result, network=[f"Nothing can be routed: {error}"])
    agreement = tariff_agreement(network, given, settings) if "shipments" in given and "rates" in given else []
    gaps = sorted(find_gaps(tables, network), key=lambda gap: not gap.is_lost)
    remarks = [*disagreements(agreement), *(gap.warning for gap in gaps)]
    return dataset, replace(result, network=remarks, tariff_agreement=agreement)


def _releases(tables: Tables, settings: Settings) -> Releases:
    """The releases as training finds them. Only the newest orders are read."""
    history = history_of(tables)
    lines = history.filter(is_read(history)).unpack()
    parcels = repair_history(to_parcels(enrich(lines, tables)), settings).parcels.filter(is_tracked())
    try:
        return QuotedHistory.of(parcels, tables, settings).releases
    except ShipcastError:  # The review of the network says why its cards give no quotes.
        return QuotedHistory.of(parcels, without_table(tables, "rates"), settings).releases
