"""Judges the history in a retailer's files, without the gate."""

from collections.abc import Iterator
from datetime import date
from pathlib import Path

from shipcast.errors import ShipcastError
from shipcast.history.measures import Baseline, measure_history
from shipcast.history.parcels import enrich, to_parcels
from shipcast.history.repair import repair_history
from shipcast.ingest.dataset import Dataset, read_dataset
from shipcast.ingest.reader.table_files import find_table
from shipcast.scorecard.judging import Judged
from shipcast.settings import Settings
from shipcast.tables.faults import ENDINGS
from shipcast.tables.remarks import Routine
from shipcast.tables.schema import TABLES

_READ = [name for name in TABLES if name not in ("orders", "inventory")]


def read_and_judge(data: Path, settings: Settings, as_of: date | None = None) -> tuple[Judged, list[str]]:
    """The judged parcels at `data`, and notes on what in the files may make their figures wrong."""
    dataset = read_dataset(data, settings, as_of, _READ)
    if "shipments" not in dataset.cleaned:
        find_table(data, "shipments", settings)  # raises, with what to do
    for table in dataset.cleaned.values():
        table.with_all_columns()
    tables, notes = dataset.tables, list(_notes_on_reading(dataset))
    if tables["shipments"].is_empty():
        before = f" from before {as_of}" if as_of else ""
        raise ShipcastError(" ".join([f"{data} has no usable shipment{before}, so nothing can be judged.", *notes]))
    tables["shipments"] = lines = enrich(tables["shipments"], tables)
    parcels = to_parcels(lines)
    history = repair_history(parcels, settings)
    if history.parcels.is_empty():
        raise ShipcastError(f"{data} has no order before {history.cut}, where its history ends. Check `exported_at`.")
    notes += [
        f"Parcels may look late that are not: {measure.fault}. Check the tracking feed."
        for measure in measure_history(lines, history, settings, Baseline(), as_of or date.today())
        if measure.value > measure.limit
    ]
    if later := parcels.height - history.parcels.height:
        notes.append(f"{later:,} parcel(s) are left out, as the history is not complete from {history.cut} on.")
    return Judged.of(history.parcels, history.cut, tables, settings), notes


def _notes_on_reading(dataset: Dataset) -> Iterator[str]:
    for table in dataset.cleaned.values():
        yield from (each for each in (*table.losses, *table.warnings) if not isinstance(each, Routine))
    yield from (each for each in dataset.warnings if not isinstance(each, Routine))
    for ending in ENDINGS:
        if lines := dataset.cleaned["shipments"].report.dropped.get(ending):
            yield f"{lines:,} line(s) of the whole history were {ending}. They are in no figure, not even the spend."
