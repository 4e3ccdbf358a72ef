"""Reads and cleans a retailer's tables."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import polars as pl

from shipcast.data.clean import Cleaned, clean, combine
from shipcast.data.reader.cells import frame_cells
from shipcast.data.reader.parse import parse_cells, parse_table
from shipcast.data.reader.sources import Source, find_table
from shipcast.data.reader.table_files import find_parts, with_carrier_from_name
from shipcast.data.schema import ROW, TABLES, Table
from shipcast.enums import TableName
from shipcast.settings import Reading

Tables = Mapping[TableName, pl.DataFrame]


@dataclass(frozen=True)
class Dataset:
    """A retailer's cleaned tables, including the rows that were set aside."""

    cleaned: Mapping[TableName, Cleaned]

    @property
    def tables(self) -> dict[TableName, pl.DataFrame]:
        """The usable rows of each table."""
        return {name: table.kept for name, table in self.cleaned.items()}

    @property
    def set_aside(self) -> pl.DataFrame:
        """The unusable rows of all tables, with the columns table, row, reason, column and value."""
        return pl.concat(
            table.set_aside.select(pl.lit(name).alias("table"), pl.all()) for name, table in self.cleaned.items()
        )


def is_listed(column: str, target: pl.DataFrame) -> pl.Expr:
    """Whether each value of `column` appears in the column of the same name in `target`."""
    return pl.col(column).is_in(target[column].implode())


def read_table(source: Source, table: Table, settings: Reading, as_of: date | None = None) -> Cleaned:
    table = table.with_features(settings.features)
    return clean(parse_table(source, table, settings), table, settings, as_of)


def read_frame(frame: pl.DataFrame, table: Table, settings: Reading) -> Cleaned:
    """Parses and cleans rows that a program passes in, as if from a file. The decimal mark is always a point."""
    settings = settings.with_overrides(decimal="point")
    table = table.with_features(settings.features)
    return clean(parse_cells(frame_cells(frame), "The input", table, settings), table, settings).with_all_columns()


def read_file(path: Path, table: Table, settings: Reading) -> Cleaned:
    """Reads one table from a file, a workbook or a folder. A missing column that is needed raises an error."""
    return read_table(find_table(path, table.name), table, settings).with_all_columns()


def read_dataset(
    data: Path, settings: Reading, as_of: date | None = None, only: Iterable[TableName] = TABLES
) -> Dataset:
    """Reads the tables named in `only`, and skips those that `data` does not have."""
    sources = find_parts(data, settings)
    cleaned: dict[TableName, Cleaned] = {}
    for name in (name for name in only if name in sources):
        listed = cleaned["carriers"].kept.select("carrier", "service_level").rows() if "carriers" in cleaned else []
        parts = [
            with_carrier_from_name(source, listed) if source.path.parent == data / name else source
            for source in sources[name]
        ]
        cleaned[name] = combine([read_table(part, TABLES[name], settings, as_of) for part in parts], TABLES[name])
    return Dataset(cleaned)


def digest(tables: Tables) -> str:
    """Returns the SHA-256 of the tables' content, which does not depend on the format they were read from."""
    content = hashlib.sha256()
    for name, frame in sorted(tables.items()):
        content.update(name.encode())
        for part in frame.drop(ROW, strict=False).iter_slices(200_000):
            content.update(part.write_csv().encode())
    return content.hexdigest()
