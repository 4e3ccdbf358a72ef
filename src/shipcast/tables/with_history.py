"""A retailer's tables, of which the history stays packed."""

from collections.abc import Iterator, Mapping

import polars as pl

from shipcast.enums import TableName
from shipcast.tables.packed import Packed

_Tables = Mapping[TableName, pl.DataFrame]


class WithHistory(_Tables):
    """`tables`, with `lines` as their `shipments`.

    Asking for that table unpacks it whole, and so does copying the mapping. `history_of` and `without_history` do not.
    """

    def __init__(self, tables: _Tables, lines: pl.DataFrame | Packed) -> None:
        self._others = without_history(tables)
        self.lines = Packed.over(lines)

    def __getitem__(self, name: TableName) -> pl.DataFrame:
        return self.lines.unpack() if name == "shipments" else self._others[name]

    def __contains__(self, name: object) -> bool:
        return name == "shipments" or name in self._others

    def __iter__(self) -> Iterator[TableName]:
        yield "shipments"
        yield from self._others

    def __len__(self) -> int:
        return 1 + len(self._others)


def history_of(tables: _Tables) -> Packed:
    """The table `shipments`."""
    return tables.lines if isinstance(tables, WithHistory) else Packed.over(tables["shipments"])


def without_history(tables: _Tables) -> dict[TableName, pl.DataFrame]:
    return {name: tables[name] for name in tables if name != "shipments"}


def without_table(tables: _Tables, left_out: TableName) -> _Tables:
    """`tables` less one of the network's."""
    others = {name: table for name, table in without_history(tables).items() if name != left_out}
    return WithHistory(others, history_of(tables)) if "shipments" in tables else others
