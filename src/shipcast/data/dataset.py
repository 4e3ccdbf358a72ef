"""A retailer's tables, read and cleaned."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import polars as pl

from shipcast.data.clean import Cleaned, clean
from shipcast.data.reader.cells import frame_cells
from shipcast.data.reader.parse import parse_cells, parse_table
from shipcast.data.reader.sources import Source, find_table, find_tables
from shipcast.data.schema import ROW, TABLES, Table
from shipcast.enums import TableName
from shipcast.settings import Reading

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
        return pl.concat(
            table.set_aside.select(pl.lit(name).alias("table"), pl.all()) for name, table in self.cleaned.items()
        )


def is_listed(column: str, target: pl.DataFrame) -> pl.Expr:
    return pl.col(column).is_in(target[column].implode())


def read_table(source: Source, table: Table, settings: Reading, as_of: date | None = None) -> Cleaned:
    table = table.with_features(settings.features)
    return clean(parse_table(source, table, settings), table, settings, as_of)


def read_frame(frame: pl.DataFrame, table: Table, settings: Reading) -> Cleaned:
    """Rows that a program passes are read as a file's are, but that a program writes a decimal point."""
    settings = settings.with_overrides(decimal="point")
    table = table.with_features(settings.features)
    return clean(parse_cells(frame_cells(frame), "The input", table, settings), table, settings).with_all_columns()


def read_file(path: Path, table: Table, settings: Reading) -> Cleaned:
    """One table, from a file, a workbook or a folder."""
    return read_table(find_table(path, table.name), table, settings).with_all_columns()


def read_dataset(
    data: Path, settings: Reading, as_of: date | None = None, only: Iterable[TableName] = TABLES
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
