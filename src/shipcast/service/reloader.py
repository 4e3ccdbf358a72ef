"""Keeps the service's model and tables current. A request only sees them fully loaded and warmed up."""

import logging
import shutil
import threading
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

from shipcast.dispatch.dispatcher import Dispatcher
from shipcast.endpoints import tracking_uri
from shipcast.errors import ShipcastError
from shipcast.forecast.store import load_oracle
from shipcast.ingest.reader.table_files import find_files
from shipcast.paths import home
from shipcast.registry import files
from shipcast.registry.connection import RegistryUnavailable
from shipcast.registry.names import CHAMPION, NoSuchModel
from shipcast.routing.loading import LoadedModel, load_network
from shipcast.service.warmup import warm_up
from shipcast.settings import SETTINGS_FILE, Settings, load_settings
from shipcast.storage import atomic_write, key_of
from shipcast.trial.arms import Trial
from shipcast.trial.writer import DecisionLog

log = logging.getLogger(__name__)


def _days_in_use() -> list[date]:
    """The days that it is on some customer's clock, or soon will be."""
    return sorted({(datetime.now(UTC) + timedelta(hours=hours)).date() for hours in (-12, 0, 15)})


class Reloader:
    """`current` answers requests. `problems` says why the newest model or tables are not being served."""

    def __init__(
        self,
        data: Path,
        model_uri: str | None,
        config: Path | None,
        time_limit: float | None = None,
        trial: Trial | None = None,
        decisions: DecisionLog | None = None,
    ) -> None:
        self._time_limit, self._trial, self._decisions = time_limit, trial, decisions
        self._data, self._uri, self._config = data, model_uri or CHAMPION, config
        self._spare = home("models", "serving") / key_of(tracking_uri(), self._uri)
        self.problems: dict[str, str] = {}
        self._model: LoadedModel | None = None
        self._model_file: Path | None = None
        self._seen = self._loaded = self._stamp()
        self._load_tables()
        try:
            self._load_model()
        except ShipcastError as error:
            if isinstance(error, RegistryUnavailable) and (kept := next(self._spare.glob("*.zip"), None)):
                self._model = LoadedModel(load_oracle(kept), kept.stem)
            elif model_uri or not isinstance(error, NoSuchModel):
                raise
            self._note("model", error)
        self._swap()

    @property
    def model_age_days(self) -> int | None:
        return None if self._model is None else self._model.oracle.age_days(date.today())

    def watch(self, seconds: float, stop: threading.Event) -> None:
        while not stop.wait(seconds):
            self.refresh()

    def refresh(self) -> None:
        for part, load in (("tables", self._load_settled_tables), ("model", self._load_model)):
            try:
                self._pending |= load()
                if self._pending:
                    self._swap()
                self.current.prepare(_days_in_use())
            except Exception as error:  # whatever went wrong, what is loaded goes on serving
                self._note(part, error)

    def _note(self, part: str, error: Exception) -> None:
        if self.problems.get(part) != str(error):
            log.warning("Keeping the %s as loaded: %s", part, error)
        self.problems[part] = str(error)

    def _swap(self) -> None:
        warm_up(self._network.network, self._model, self.settings)
        if self._trial and self._trial.salt != self.settings.trial.salt:
            log.warning("trial.salt has changed, so a new trial starts now, and an order may change its arm.")
            self._trial = replace(self._trial, salt=self.settings.trial.salt)
        ready = Dispatcher.of(
            self._network,
            self._model,
            self.settings,
            trial=self._trial,
            log=self._decisions,
            grace_seconds=self.settings.routing.time_limit,
        )
        ready.prepare(_days_in_use())
        self.current, self.model, self._pending = ready, self._model, False
        log.info(
            "Serving model version %s with the tables loaded at %s", self.current.model_version, self.tables_loaded_at
        )

    def _stamp(self) -> list[tuple[str, Path, int, int]]:
        """Each table's files and those of the settings, with when they were saved and their sizes."""
        folder = self._data if self._data.is_dir() else self._data.parent
        try:
            found = find_files(self._data, load_settings(self._config, self._data))
        except ShipcastError:  # Loading the tables reports what is wrong with the settings.
            found = find_files(self._data, Settings())
        watched: list[tuple[str, Path]] = [
            (name, each.path) for name, sources in found.tables.items() if name != "orders" for each in sources
        ]
        watched += [(file.name, file) for file in (folder / SETTINGS_FILE, self._config) if file]
        return [(name, file, file.stat().st_mtime_ns, file.stat().st_size) for name, file in watched if file.exists()]

    def _load_settled_tables(self) -> bool:
        """Reads the files once they have not changed for a whole interval, as an export may be half written."""
        before, self._seen = self._seen, self._stamp()
        if self._seen == self._loaded:
            self.problems.pop("tables", None)
        if self._seen != before or self._seen == self._loaded:
            return False
        had, has = ({name for name, *_ in stamp} for stamp in (self._loaded, self._seen))
        if had - has:
            raise ShipcastError(
                f"{', '.join(sorted(had - has))} is gone from {self._data}. Put it back, or restart the service."
            )
        self._load_tables()
        self._loaded = self._seen
        return True

    def _load_tables(self) -> None:
        settings = load_settings(self._config, self._data)
        limit = self._time_limit or min(settings.service.time_limit, settings.routing.time_limit)
        settings = settings.with_overrides(routing=settings.routing.with_overrides(time_limit=limit))
        self._network, self.settings = load_network(self._data, settings, self._decisions is not None), settings
        self.tables_loaded_at = datetime.now(UTC).isoformat(timespec="seconds")
        self.problems.pop("tables", None)

    def _load_model(self) -> bool:
        file, version = files.fetch(self._uri)
        changed = file != self._model_file
        if changed:
            self._model, self._model_file = LoadedModel(load_oracle(file), version), file
            if version.isdigit():
                with suppress(OSError):
                    self._keep_spare(file, version)
        self.problems.pop("model", None)
        return changed

    def _keep_spare(self, file: Path, version: str) -> None:
        """Keeps a copy of the model, to start from while MLflow is down."""
        shutil.rmtree(self._spare, ignore_errors=True)
        with atomic_write(self._spare / f"{version}.zip") as draft:
            shutil.copyfile(file, draft)
