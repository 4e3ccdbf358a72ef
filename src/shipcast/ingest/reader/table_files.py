"""Finds the files or sheets of each table in the DATA argument, which is a folder, a workbook or a single file."""

import glob
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from shipcast.enums import TableName
from shipcast.errors import ShipcastError
from shipcast.ingest.reader.cells import leading_names
from shipcast.ingest.reader.entries import source_of
from shipcast.ingest.reader.known_layouts import recognise
from shipcast.ingest.reader.remote_files import Period, TableSources
from shipcast.ingest.reader.sources import SUFFIXES, Source, plain_name
from shipcast.ingest.reader.workbooks import outline
from shipcast.settings import SETTINGS_FILE, Reading, TableFile
from shipcast.tables.schema import TABLES

_MONTH = (
    "jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?|(nov|dec)(ember)?"
)
_PART = re.compile(rf"(?:\d|{_MONTH}|export|part|page|week|to|[qwt](?=\d))*")
"""What may follow a table's name in that of one of its files: dates and numbers, but no word such as `old`."""
_BY_SOURCE = re.compile(r"(shipments|inventory)[\W_](?!(.*[\W_])?(old|bak|backup|test|sample|template)([\W_]|$)).*")
_OTHER_NAMES: dict[str, TableName] = {"tracking": "deliveries"}
_CARDS = ("rates", "zones", "surcharges")
_NO_TABLES = re.compile(r"(?i)^[.~]|\.ya?ml$|^synthetic-truth\.json$")
_SQLITE = re.compile(r"(?i)\.(db|sqlite3?)(-wal|-shm|-journal)?$")
_UP_TO_DATE = Period()


class Found(NamedTuple):
    tables: TableSources
    others: list[Source]  # the files and sheets that belong to no table

    @property
    def unread(self) -> list[str]:
        """A warning on the others, if there are any."""
        remedy = "To read any of these, name it after its table or under the setting `files`"
        return [f"not read: {'; '.join(map(str, self.others))}. {remedy}"] if self.others else []


def find_files(
    data: Path, settings: Reading, lone: TableName = "shipments", period: Period | None = _UP_TO_DATE
) -> Found:
    """A table has the files that the setting `files` names and the one of its own name.

    Without that setting, it also has the folder of its name and the files that add a date or a number to it. With none
    of these, it has the exports in a known layout and those such as `shipments_ups`. A single file is the table `lone`,
    unless it is a workbook with sheets named after tables.

    A query or a URL is fetched when its table is taken from the result, and only once for the same `settings`. Of a
    history it gives the window for `period` or, with None, all rows.
    """
    if not data.exists():
        raise ShipcastError(f"{data} does not exist. Give a folder of tables, a workbook or a file of {lone}.")
    folder = data if data.is_dir() else data.parent
    named = {
        name: [each for entry in entries if not entry.is_remote for each in named_sources(folder, entry)]
        for name, entries in settings.files.items()
    }
    remote = {name: [entry for entry in settings.files.get(name, ()) if entry.is_remote] for name in TABLES}
    entries = [each for each in _entries(data) if each.path.resolve() != settings.geonames_file]
    if any(entry.query for listed in remote.values() for entry in listed):
        entries = [each for each in entries if not _SQLITE.search(each.path.name)]
    free = _unclaimed(entries, named)
    tables = {name: [*_own(free, name, has_setting=name in named), *named.get(name, ())] for name in TABLES}
    if "events" not in settings.columns:
        tables["events"] = [each for each in tables["events"] if each not in free or _announces_events(each)]
    names = {plain_name(each.name) for each in entries}.intersection(TABLES) - {"deliveries", "events", "kits"}
    if not data.is_dir() and not names and not _own(entries, lone, has_setting=False):
        own = [each for each in named.get(lone, ()) if each.path.resolve() == data.resolve()]
        tables = {name: named.get(name, []) for name in TABLES} | {lone: own or [Source(data)]}
        remote[lone] = []

    def has(name: TableName) -> bool:
        return bool(tables[name] or remote[name])

    lacking = {name for name in TABLES if not has(name)}
    for source in (
        each for each in _unclaimed(free, tables) if is_readable(each) and not each.folder and not each.was_converted
    ):
        layout = recognise(leading_names(source)) if settings.layouts else None
        if (table := layout.table if layout else _begun_by(source.name)) in lacking:
            tables[table].append(source)
    if not any(map(has, TABLES)):  # A folder of monthly files, or of files of orders, needs no names.
        tables[lone] = [
            each for each in filter(is_readable, free) if lone == "orders" or _PART.fullmatch(plain_name(each.name))
        ]
    if not has("shipments") and has("orders") and has("deliveries"):  # An order export and its tracking make a history.
        tables["shipments"], remote["shipments"] = tables["orders"], remote["orders"]
    elif not has("shipments"):
        tables["deliveries"], remote["deliveries"] = [], []
    listed = {name: tables[name] for name in TABLES if has(name)}
    return Found(TableSources(listed, remote, folder, settings, period), _unclaimed(free, tables))


def _announces_events(source: Source) -> bool:
    """Whether a file called `events` has a column of that table. An export of tracking events has none."""
    return not {"fromdate", "todate", "effect"}.isdisjoint(leading_names(source))


def find_table(data: Path, name: TableName, settings: Reading) -> list[Source]:
    """Returns the sources of all rows of the table `name` at `data`, or raises an error if there are none."""
    found = require_table(data, name, settings)
    first, *others = found.tables[name]
    unread = found.unread if len(found.tables) == 1 else []  # Where it holds other tables too, it is DATA.
    return [replace(first, remarks=(*first.remarks, *unread)), *others]


def require_table(data: Path, name: TableName, settings: Reading) -> Found:
    """Raises an error if `data` has no table `name`. This fetches nothing."""
    if data.is_file():  # Only the settings for this very file apply.
        own = tuple(each for each in settings.files.get(name, ()) if not each.is_remote and data.match(each.file))
        own = tuple(each.model_copy(update={"file": data.name}) for each in own)
        settings = settings.model_copy(update={"files": {name: own} if own else {}})
    elif name != "shipments" and not (data / SETTINGS_FILE).exists():  # The setting `files` is another folder's.
        settings = settings.model_copy(update={"files": {}})
    found = find_files(data, settings, name, period=None)
    if name in found.tables:
        return found
    others = [str(each) for each in _entries(data) if is_readable(each)]
    remedy = "`shipcast init` writes settings for files with other names."
    if (data / SETTINGS_FILE).exists():
        remedy = f"For a file with another name, write `files: {{{name}: YOUR FILE}}` in {SETTINGS_FILE}."
    raise ShipcastError(
        f"{data} has no {name} table{', only ' + ', '.join(others[:10]) if others else ''}. "
        f"Name the sheet or the file {name} ({', '.join(SUFFIXES)}), or give that file's own path. {remedy}"
    )


def _entries(data: Path) -> Iterator[Source]:
    """The sheets of a workbook, or the files of a folder and of its tables' folders. Any other folder is one entry."""
    if not data.is_dir():
        yield from (Source(data, sheet) for sheet in outline(data).sheets) if Source(data).is_workbook else ()
        return
    for path in _listing(data):
        if path.is_dir() and _table_named(path.name):
            yield from (Source(file, folder=f"{path.name}/") for file in _listing(path))
        else:
            yield Source(path)


def _listing(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if not _NO_TABLES.search(path.name))


def is_readable(source: Source) -> bool:
    return source.path.name.lower().endswith(SUFFIXES) and source.path.is_file()


def _unclaimed(entries: list[Source], tables: Mapping[TableName, list[Source]]) -> list[Source]:
    """The entries that are no source of any table, and hold none."""
    parts = [part for sources in tables.values() for part in sources]
    files = {part.path.resolve() for part in parts}
    paths = files.union(*(file.parents for file in files))
    book = next((each.path for each in entries if each.sheet), None)
    sheets = {part.sheet or outline(book).first_visible for part in parts if book and part.path.samefile(book)}
    return [each for each in entries if (each.sheet not in sheets if each.sheet else each.path.resolve() not in paths)]


def _begun_by(name: str) -> TableName | None:
    """The table of a name such as `shipments_ups` or `inventory east`."""
    found = _BY_SOURCE.fullmatch(name.lower())
    return _table_named(found[1]) if found else None


def _table_named(name: str) -> TableName | None:
    return next((table for table in TABLES if table == plain_name(name)), _OTHER_NAMES.get(plain_name(name)))


def _own(entries: Iterable[Source], table: TableName, has_setting: bool) -> list[Source]:
    """The entries that are named after `table`. Beside a file of rates, zones or surcharges, no others are read."""
    exact, parts = [], []
    names = [table, *(name for name, meant in _OTHER_NAMES.items() if meant == table)]
    for entry in (each for each in entries if is_readable(each) and not each.was_converted):
        plain = plain_name(entry.name)
        if entry.folder:
            parts += [entry] if _table_named(entry.folder) == table else []
        elif plain == table and entry.path.suffix.lower() != ".txt":
            exact.append(entry)
        elif any(plain.startswith(name) and _PART.fullmatch(plain.removeprefix(name)) for name in names):
            parts.append(entry)
    return exact if has_setting or (exact and table in _CARDS) else [*exact, *parts]


def named_sources(folder: Path, entry: TableFile) -> Iterator[Source]:
    """The files that a local entry of `files` names within `folder`."""
    path = folder / entry.file
    paths = [path] if path.is_file() else _listing(path) if path.is_dir() else []
    paths = paths or sorted(folder / name for name in glob.glob(entry.file, root_dir=folder))  # noqa: PTH207
    if not (paths := [each for each in paths if each == path or is_readable(Source(each))]):
        raise ShipcastError(f"The setting `files` names {entry.file}, which is not in {folder}. Check the path.")
    for each in paths:
        within = each.parent.relative_to(folder) if each.is_relative_to(folder) else Path()
        yield source_of(entry, Source(each, folder="".join(f"{name}/" for name in within.parts)))


def with_carrier_from_name(source: Source, table: TableName, services: list[tuple[str, str | None]]) -> Source:
    """A file in a table's folder is that of the carrier in its name, if nothing else gives one."""
    if _table_named(source.folder) != table:
        return source
    return replace(source, guesses=carrier_in_name(source.path.name.partition(".")[0], services))


def carrier_in_name(name: str, services: list[tuple[str, str | None]]) -> dict[str, str]:
    """The longest of the known `services` that a file's name spells out. With none, the name is the carrier."""
    spelt = [
        (len(carrier + (level or "")), carrier, level)
        for carrier, listed in services
        for level in {listed, None}
        if plain_name(name).startswith(plain_name(carrier))
        and plain_name(level or "") in plain_name(name).removeprefix(plain_name(carrier))
    ]
    _, carrier, level = max(spelt, key=lambda each: each[0], default=(0, name, None))
    return {"carrier": carrier} | ({"service_level": level} if level else {})
