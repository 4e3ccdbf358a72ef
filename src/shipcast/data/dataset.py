"""A retailer's tables, read and cleaned."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import polars as pl

from shipcast.choices import TableName
from shipcast.data.clean import Cleaned, clean
from shipcast.data.parse import parse_table
from shipcast.data.schema import ROW, TABLES, Table
from shipcast.data.sources import Source, find_tables
from shipcast.settings import Settings

Tables = Mapping[TableName, pl.DataFrame]


@dataclass(frozen=True)
class Dataset:
    cleaned: Mapping[TableName, Cleaned]

    @property
    def tables(self) -> dict[TableName, pl.DataFrame]:
        """The rows that can be used."""
        return {name: table.kept for name, table in self.cleaned.items()}

    @property
    def set_aside(self) -> pl.DataFrame:
        """The rows that cannot: table, row, reason, column, value."""
        return pl.concat(table.set_aside.select(pl.lit(name).alias("table"), pl.all()) for name, table in self.cleaned.items())


def read_table(source: Source, table: Table, settings: Settings, as_of: date | None = None) -> Cleaned:
    return clean(parse_table(source, table, settings), table, settings, as_of)


def read_dataset(
    data: Path, settings: Settings, as_of: date | None = None, only: Iterable[TableName] = TABLES
) -> Dataset:
    """Those of the tables `only` that `data` has."""
    sources = find_tables(data)
    return Dataset({name: read_table(sources[name], TABLES[name], settings, as_of) for name in only if name in sources})


def digest(tables: Tables) -> str:
    """SHA-256 of the tables' content, whatever format they were read from."""
    content = hashlib.sha256()
    for name, frame in sorted(tables.items()):
        content.update(name.encode())
        for part in frame.drop(ROW, strict=False).iter_slices(200_000):
            content.update(part.write_csv().encode())
    return content.hexdigest()
