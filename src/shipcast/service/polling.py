"""Asks the queries and the object stores behind a service's tables for changes, now and then."""

import time
from pathlib import Path

from shipcast.enums import TableName
from shipcast.errors import ShipcastError
from shipcast.ingest.reader.table_files import find_files
from shipcast.remote.fetching import outcomes
from shipcast.settings import Settings, TableFile, load_settings

_HISTORY: tuple[TableName, ...] = ("shipments", "deliveries", "orders")
"""Beside `deliveries`, `orders` may be the history."""


class SourcePoller:
    """Holds the settings whose entries have the newest copies, so that reading the tables by them fetches nothing.

    `failures` says why a table's last poll failed. Its earlier copy is then still held.
    """

    def __init__(self, data: Path, config: Path | None) -> None:
        self._data, self._config = data, config
        self._held = Settings()
        self._polled_at: dict[TableName, float] = {}
        self.failures: dict[TableName, str] = {}

    def settings(self) -> Settings:
        """The settings as they are on disk. If they have changed, every source is fetched anew."""
        if (loaded := load_settings(self._config, self._data)) != self._held:
            self._held, self.failures = loaded, {}
            self._polled_at = dict.fromkeys(loaded.files, time.monotonic())
        return self._held

    def poll(self) -> None:
        """Fetches each table that is due, among those that the service has needed."""
        limits = self._held.sources
        for name, entries in self._held.files.items():
            is_well = name not in self.failures and all(each.fetched for each in outcomes(*entries))
            seconds = limits.history_poll_seconds if name in _HISTORY and is_well else limits.poll_seconds
            if any(outcomes(*entries)) and time.monotonic() - self._polled_at[name] >= seconds:
                self._poll(name, entries)
                self._polled_at[name] = time.monotonic()

    def _poll(self, name: TableName, entries: tuple[TableFile, ...]) -> None:
        fresh = tuple(entry.model_copy() for entry in entries)  # A new entry has fetched nothing yet.
        settings = self._held.model_copy(update={"files": self._held.files | {name: fresh}})
        once = settings.sources.model_copy(update={"retry_seconds": ()})  # The next poll is the retry.
        try:
            found = find_files(self._data, settings.model_copy(update={"sources": once}))
            for table in {outcome.table for outcome in outcomes(*entries)}:
                found.tables.get(table)
        except (ShipcastError, OSError) as error:
            self.failures = self.failures | {name: str(error)}  # A request may be reading the earlier ones.
            return
        self.failures = {other: failure for other, failure in self.failures.items() if other != name}
        if _versions(fresh) != _versions(entries):
            self._held = settings


def _versions(entries: tuple[TableFile, ...]) -> list[tuple[str, str, int]]:
    """The name, the digest and the mtime of each copy."""
    fetched = (outcome.fetched for outcome in outcomes(*entries) if outcome.fetched)
    return [(copy.name, copy.digest, copy.path.stat().st_mtime_ns) for each in fetched for copy in each.copies]
