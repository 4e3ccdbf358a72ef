"""The tables and settings as a service finds them on disk, and the choice of which export it serves."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from shipcast.enums import TableName
from shipcast.errors import ShipcastError
from shipcast.ingest.reader.table_files import Found, find_files
from shipcast.remote.fetching import outcomes
from shipcast.routing.loading import LoadedNetwork, build_network, read_network
from shipcast.service.objections import COMES_AND_GOES, Extent, failures, losses
from shipcast.service.polling import SourcePoller
from shipcast.settings import SETTINGS_FILE, Settings
from shipcast.storage import key_of


class SavedFile(NamedTuple):
    """A file as it was last saved."""

    table: str  # or the name of a file of settings
    path: Path
    saved_ns: int
    size: int
    digest: str | None = None  # if it is the copy of a query or an object


@dataclass(frozen=True)
class TablesExport:
    """The tables and the settings that were read from `files`."""

    files: list[SavedFile]
    settings: Settings
    tables: LoadedNetwork
    extents: dict[TableName, Extent]
    failures: list[str]  # what `validate` would fail it for
    loaded_at: str

    @property
    def id(self) -> str:
        """The same for every service that has read these files."""
        return key_of([(file.table, file.digest or (file.saved_ns, file.size)) for file in self.files])[:12]


class Doubted(NamedTuple):
    """An export that waits for the operator to mend or accept it."""

    export: TablesExport
    objections: list[str]


class TablesWatcher:
    """Follows the files at `data`. `served` is the last export that raised no objection or was accepted.

    The first export is served in any case, as there is no other. If it fails validation it is `doubted` too.
    """

    def __init__(self, data: Path, config: Path | None, time_limit: float | None, versioned: bool) -> None:
        self._data, self._config, self._time_limit, self._versioned = data, config, time_limit, versioned
        self.sources = SourcePoller(data, config)
        self._seen = self._saved_files()
        self.served = self._read()
        self._first_doubts = Doubted(self.served, self.served.failures) if self.served.failures else None
        self.doubted = self._first_doubts

    def look(self) -> None:
        """Reads the files once they have not changed since the last look, as an export may be half written.

        Raises if they cannot be loaded, or are doubted. A query or an object store is asked only when it is due.
        """
        self.sources.poll()
        before, self._seen = self._seen, self._saved_files()
        if self._seen == self.served.files:
            self.doubted = self._first_doubts
        elif _local(self._seen) == _local(before) and not (self.doubted and self.doubted.export.files == self._seen):
            self.doubted = None
            export = self._read()
            objections = self._objections(export)
            if objections:
                self.doubted = Doubted(export, objections)
            else:
                self._serve(export)
        if self.doubted:
            raise ShipcastError(
                f"{' '.join(self.doubted.objections)} Mend the files in {self._data}. If the change is real, accept "
                f'it: POST {{"id": "{self.doubted.export.id}"}} to /tables/accept.'
            )

    @property
    def is_current(self) -> bool:
        """Whether the files, when it last looked, were those that it serves."""
        return self._seen == self.served.files

    def accept(self, export_id: str) -> None:
        """Serves the doubted export. Its id shows that it is still the one that the operator has looked at."""
        if self.doubted is None or self.doubted.export.id != export_id:
            raise ShipcastError(
                f"No tables with the id {export_id!r} are in doubt. Take `doubted_tables` from /health."
            )
        self._serve(self.doubted.export)

    def _serve(self, export: TablesExport) -> None:
        self.served, self.doubted, self._first_doubts = export, None, None

    def _objections(self, export: TablesExport) -> list[str]:
        had, has = ({file.table for file in each.files} for each in (self.served, export))
        accepted = [] if self._first_doubts else self.served.failures
        return [
            *(f"{name} is gone." for name in sorted(had - has - COMES_AND_GOES)),
            *losses(self.served.extents, export.extents, export.settings.service.min_share_of_loaded),
            *(failure for failure in export.failures if failure not in accepted),
        ]

    def _read(self) -> TablesExport:
        settings = self.sources.settings()
        limit = self._time_limit or min(settings.service.time_limit, settings.routing.time_limit)
        settings = settings.with_overrides(routing=settings.routing.with_overrides(time_limit=limit))
        dataset = read_network(self._data, settings)
        self._seen = [*_local(self._seen), *_copies(find_files(self._data, settings))]
        tables = build_network(dataset, self._data, settings, self._versioned)
        files = Counter(file.table for file in self._seen)
        extents = {name: Extent.of(name, table, files[name]) for name, table in dataset.tables.items()}
        now = datetime.now(UTC).isoformat(timespec="seconds")
        return TablesExport(self._seen, settings, tables, extents, failures(dataset, tables, settings.validation), now)

    def _saved_files(self) -> list[SavedFile]:
        """Each table's files, and those of the settings."""
        folder = self._data if self._data.is_dir() else self._data.parent
        try:
            found = find_files(self._data, self.sources.settings())
        except ShipcastError:  # Reading the tables reports what is wrong with the settings.
            found = find_files(self._data, Settings())
        watched: list[tuple[str, Path]] = [
            (name, each.path) for name, sources in found.tables.listed.items() if name != "orders" for each in sources
        ]
        watched += [(file.name, file) for file in (folder / SETTINGS_FILE, self._config) if file]
        stats = ((name, file, file.stat()) for name, file in watched if file.exists())
        return [*(SavedFile(name, file, stat.st_mtime_ns, stat.st_size) for name, file, stat in stats), *_copies(found)]


def _local(files: list[SavedFile]) -> list[SavedFile]:
    """The files that may be half written. A copy never is."""
    return [file for file in files if file.digest is None]


def _copies(found: Found) -> Iterator[SavedFile]:
    """The copies that have been fetched so far. An entry that has none is one empty file, so its table is not gone."""
    for name in (name for name in found.tables if name != "orders"):
        for entry in found.tables.remote[name]:
            copies = [copy for each in outcomes(entry) if each.fetched for copy in each.fetched.copies]
            for copy in copies:
                status = copy.path.stat()
                yield SavedFile(name, copy.path, status.st_mtime_ns, status.st_size, copy.digest)
            if not copies:
                yield SavedFile(name, Path(), 0, 0, "")
