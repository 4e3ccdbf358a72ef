"""The sources of each table, in which a query or a URL becomes local files when its table is first asked for."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import NamedTuple

import polars as pl

from shipcast.enums import TableName
from shipcast.ingest.reader.cells import frame_cells
from shipcast.ingest.reader.entries import source_of, with_sheet_remarks
from shipcast.ingest.reader.headers import match_headers
from shipcast.ingest.reader.known_layouts import recognise
from shipcast.ingest.reader.parse import parse_table
from shipcast.ingest.reader.sources import SUFFIXES, Source, plain_name
from shipcast.remote.copies import Fetched
from shipcast.remote.fetching import fetch
from shipcast.remote.request import Request
from shipcast.remote.window import DayCounts, Window
from shipcast.settings import Reading, Settings, Sources, TableFile
from shipcast.tables.schema import TABLES, Table

_MAY_BE_EMPTY = {*(name for name, table in TABLES.items() if table.is_optional), "orders", "zones"}
"""The tables of which validation needs no row."""


class Period(NamedTuple):
    """The history that a run learns from, as it stood when `as_of` began."""

    as_of: date | None = None


@dataclass(frozen=True)
class TableSources(Mapping[TableName, list[Source]]):
    """The sources of each table that has any. Taking a table fetches it once, and `in` or `len` fetch nothing.

    `listed` has each table's files, and `remote` its other entries. Without a `period`, a history is fetched whole.
    """

    listed: Mapping[TableName, list[Source]]
    remote: Mapping[TableName, list[TableFile]]
    folder: Path
    settings: Reading
    period: Period | None

    def __contains__(self, name: object) -> bool:
        return name in self.listed

    def __iter__(self) -> Iterator[TableName]:
        return iter(self.listed)

    def __len__(self) -> int:
        return len(self.listed)

    def __getitem__(self, name: TableName) -> list[Source]:
        files, entries = self.listed[name], self.remote.get(name, [])
        copies = [
            source
            for entry, fetched in zip(entries, self._fetched(name), strict=True)
            for source in _sources(entry, fetched)
        ]
        if copies and (own := next((each for each in files if plain_name(each.name) == name), None)):
            remark = f"the table also has the rows of {own}. If that is an old export, move it away"
            copies[0] = replace(copies[0], remarks=(*copies[0].remarks, remark))
        return with_sheet_remarks([*files, *copies])

    def _fetched(self, name: TableName) -> list[Fetched]:
        entries = self.remote.get(name, [])
        window = self._window(name) if entries else None
        names = [each.shown for each in entries]
        return [
            _fetch(name, entry, _numbered(names, at), self.folder, self.settings, window)
            for at, entry in enumerate(entries)
        ]

    def _window(self, name: TableName) -> Window | None:
        if self.period is None or not isinstance(self.settings, Settings):
            return None
        if name == "shipments":
            window = Window.of(self.settings, self.period.as_of)
            # The deliveries of later orders are fetched in any case, and must not be joined to earlier ones.
            return replace(window, as_of=None) if "deliveries" in self else window
        if name == "deliveries" and not self.listed["shipments"]:  # No line may lose its delivery.
            days = [fetched.earliest for fetched in self._fetched("shipments")]
            return Window(since=min(filter(None, days))) if all(days) else None
        return None


def fetched_sources(name: TableName, entry: TableFile, folder: Path, settings: Reading) -> list[Source]:
    """The local copies of all of a remote entry that stands outside the setting `files`."""
    return list(_sources(entry, _fetch(name, entry, entry.shown, folder, settings, None)))


def _fetch(
    name: TableName, entry: TableFile, shown: str, folder: Path, settings: Reading, window: Window | None
) -> Fetched:
    dating = _Dating(TABLES[name], entry, settings)
    request = Request(name, entry, shown, folder.resolve(), name in _MAY_BE_EMPTY, window, dating)
    return fetch(request, settings.sources if isinstance(settings, Settings) else Sources(), SUFFIXES)


def _numbered(names: Sequence[str], at: int) -> str:
    """Two queries on one database are told apart by their places in the list."""
    return f"{names[at]} (entry {at + 1})" if names.count(names[at]) > 1 else names[at]


def _sources(entry: TableFile, fetched: Fetched) -> Iterator[Source]:
    for at, copy in enumerate(fetched.copies):
        source = Source(copy.path, folder=copy.folder, shown=copy.name, remarks=() if at else fetched.remarks)
        yield source_of(entry, source)


@dataclass(frozen=True)
class _Dating:
    """Finds the dates of `shipments` or `deliveries` as the reader will."""

    table: Table
    entry: TableFile
    settings: Reading

    @property
    def column(self) -> str:
        return "ordered_at" if self.table.has_orders else "delivered_at"

    def headers(self, headers: Sequence[str]) -> tuple[str | None, str | None]:
        name, trimmed = self.table.name, [header.strip() for header in headers]
        layout = recognise(set(map(plain_name, headers)), name) if self.settings.layouts else None
        known = layout.mapping(frame_cells(pl.DataFrame(schema=dict.fromkeys(headers, pl.String)))) if layout else {}
        mapping = known | self.settings.columns.get(name, {}) | self.entry.columns
        defaults = {*self.settings.defaults.get(name, {}), *(self.entry.model_extra or {})}
        positions = match_headers(trimmed, self.table, mapping, defaults, "the query")
        found = {column: headers[int(position)] for column, position in positions.items()}
        return found.get(self.column), found.get("order_id") or found.get("tracking_number")

    def count(self, path: Path, shown: str) -> DayCounts:
        rows = parse_table(source_of(self.entry, Source(path, shown=shown)), self.table, self.settings).frame
        orders = pl.DataFrame({"day": rows[self.column].dt.date(), "order": rows["order_id"]})
        return dict(orders.drop_nulls("day").group_by("day").agg(pl.col("order").n_unique()).rows())
