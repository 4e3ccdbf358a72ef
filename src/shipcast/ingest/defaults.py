"""The setting `defaults` as values, for the rows that a program sends one at a time."""

from collections.abc import Mapping
from functools import lru_cache

import polars as pl

from shipcast.enums import TableName
from shipcast.ingest.reader.cells import frame_cells
from shipcast.ingest.reader.parse import parse_cells, unreadable
from shipcast.ingest.reader.values import offset
from shipcast.settings import Reading
from shipcast.tables.schema import TABLES, Table


def default_values(table: Table, settings: Reading) -> Mapping[str, object]:
    """Each default of `table`, as it is read for a file that lacks the column. Raises ValueError."""
    defaults = settings.defaults.get(table.name)
    if not defaults:
        return {}
    return _read(table.name, tuple(defaults.items()), settings.date_order, settings.decimal)


@lru_cache(maxsize=8)
def _read(
    name: TableName, defaults: tuple[tuple[str, object], ...], date_order: str | None, decimal: str | None
) -> dict[str, object]:
    settings = Reading.model_validate(
        {"defaults": {name: dict(defaults)}, "date_order": date_order, "decimal": decimal}
    )
    cells = frame_cells(pl.DataFrame({"unused": ["one row"]}))
    row = parse_cells(cells, f"The setting `defaults.{name}`", TABLES[name], settings).frame.unpack().row(0, named=True)
    values = {}
    for column, written in defaults:
        if row.get(unreadable(column)) is not None:
            raise ValueError(f"the setting `defaults.{name}.{column}` cannot be read: {written!r}. See docs/data.md")
        has_offset = row.get(offset(column)) is not None  # The reader keeps that apart from the time.
        values[column] = written if has_offset else row[column]
    return values
