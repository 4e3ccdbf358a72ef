"""Validated tables on disk, so that the steps of a run can exchange a path instead of data frames."""

import shutil
import time
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Self

import polars as pl

from shipcast.enums import TableName
from shipcast.history.parcels import enrich, to_parcels
from shipcast.history.repair import READ_BY_REPAIR, repair_history
from shipcast.history.status import is_tracked
from shipcast.ingest.dataset import Tables, digest
from shipcast.settings import Settings
from shipcast.source_digest import source_digest
from shipcast.storage import atomic_write, key_of
from shipcast.tables.packed import Packed
from shipcast.tables.schema import TABLES
from shipcast.tables.with_history import WithHistory, history_of, without_history, without_table

KEPT_DAYS = 14


@dataclass(frozen=True)
class Workspace:
    """A cache folder for one dataset and one version of the code.

    It holds the tables and everything computed from them. `digest` identifies the data, and `cut` is the first day that
    the data does not cover.
    """

    source: Path
    folder: Path
    digest: str
    cut: date

    @classmethod
    def create(cls, source: Path, tables: Tables, cache: Path, settings: Settings | None = None) -> Self:
        """Stores `tables` and their repaired parcels under `cache`, and deletes workspaces unused for KEPT_DAYS."""
        settings = settings or Settings()
        tables = without_table(tables, "orders")
        content = digest(tables)
        shipments = enrich(history_of(tables), tables)
        parcels, cut = _repaired(to_parcels(shipments), settings)
        name = key_of(content, source_digest(), settings.exported_on, settings.training.lost_after_days)
        workspace = cls(source, cache / name, content, cut)
        workspace.folder.mkdir(parents=True, exist_ok=True)
        workspace.folder.touch()
        for other in cache.iterdir():
            if other.stat().st_mtime < time.time() - KEPT_DAYS * 86_400:
                shutil.rmtree(other, ignore_errors=True)
        if not workspace._file("parcels").exists():
            network = [(name, Packed.over(table)) for name, table in without_history(tables).items()]
            for name, frame in [*network, ("shipments", shipments), ("parcels", parcels)]:
                with atomic_write(workspace._file(name)) as draft:
                    frame.write_parquet(draft)
        return workspace

    def _file(self, name: str) -> Path:
        return self.folder / f"{name}.parquet"

    def tables(self, names: Iterable[TableName] = TABLES) -> dict[TableName, pl.DataFrame]:
        """Reads the named tables, skipping any that the dataset does not have."""
        return {name: pl.read_parquet(self._file(name), glob=False) for name in names if self.has(name)}

    def packed_tables(self) -> Tables:
        """All the tables, of which the history stays on disk."""
        return WithHistory(self.tables(name for name in TABLES if name != "shipments"), self.lines())

    def has(self, name: TableName) -> bool:
        return self._file(name).exists()

    def lines(self) -> Packed:
        """The table `shipments`."""
        return Packed.scan(self._file("shipments"))

    def parcels(self) -> Packed:
        """The parcels to learn from and to score on: those that are delivered or in flight."""
        return self.all_parcels().filter(is_tracked())

    def all_parcels(self) -> Packed:
        """The parcels of every status."""
        return Packed.scan(self._file("parcels"))


def _repaired(parcels: Packed, settings: Settings) -> tuple[Packed, date]:
    """The parcels of the repaired history, and its cut."""
    history = repair_history(parcels.only(*READ_BY_REPAIR).unpack().with_row_index("at"), settings)
    return parcels.gather(history.parcels["at"]).updated(Packed.over(history.parcels.drop("at"))), history.cut
