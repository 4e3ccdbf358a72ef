"""Keeps the service's model and tables current. A request only sees them fully loaded and warmed up."""

import logging
import shutil
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

from shipcast.dispatch.dispatcher import Dispatcher
from shipcast.endpoints import tracking_uri
from shipcast.errors import ShipcastError
from shipcast.forecast.store import load_oracle
from shipcast.ledger.book import Ledger
from shipcast.ledger.errors import LedgerAway
from shipcast.ledger.journal import Journal
from shipcast.paths import home
from shipcast.registry import files
from shipcast.registry.connection import RegistryUnavailable
from shipcast.registry.names import CHAMPION, NoSuchModel
from shipcast.routing.loading import LoadedModel
from shipcast.service.exports import TablesExport, TablesWatcher
from shipcast.service.warmup import warm_up
from shipcast.storage import atomic_write, key_of
from shipcast.trial.arms import Trial
from shipcast.trial.writer import DecisionLog

_LEDGER_SECONDS = 1.0

log = logging.getLogger(__name__)


def _days_in_use() -> list[date]:
    """The days that it is on some customer's clock, or soon will be."""
    return sorted({(datetime.now(UTC) + timedelta(hours=hours)).date() for hours in (-12, 0, 15)})


class Reloader:
    """`current` and `model` answer requests. `problems` says why the newest model or tables are not being served."""

    def __init__(
        self,
        data: Path,
        model_uri: str | None,
        config: Path | None,
        time_limit: float | None = None,
        trial: Trial | None = None,
        decisions: DecisionLog | None = None,
        journal: Journal | None = None,
    ) -> None:
        self.journal = journal
        self._ledger: Ledger | None = None
        self._export: TablesExport
        self._trial, self._decisions, self._uri = trial, decisions, model_uri or CHAMPION
        self._spare = home("models", "serving") / key_of(tracking_uri(), self._uri)
        self.problems: dict[str, str] = {}
        self._model: LoadedModel | None = None
        self._model_file: Path | None = None
        self._lock = threading.Lock()  # Tables are accepted on a request's thread, and refreshed on another.
        self._tables = TablesWatcher(data, config, time_limit, versioned=decisions is not None)
        try:
            self._load_model()
        except ShipcastError as error:
            if isinstance(error, RegistryUnavailable) and (kept := next(self._spare.glob("*.zip"), None)):
                self._model = LoadedModel(load_oracle(kept), kept.stem)
            elif model_uri or not isinstance(error, NoSuchModel):
                raise
            self._note("model", error)
        self._swap()
        self._update("tables", self._load_tables)

    @property
    def model_age_days(self) -> int | None:
        return None if self.model is None else self.model.oracle.age_days(date.today())

    @property
    def tables_loaded_at(self) -> str:
        return self._export.loaded_at

    @property
    def doubted_tables(self) -> str | None:
        """The id of the export that waits to be mended or accepted, if there is one."""
        doubted = self._tables.doubted
        return None if doubted is None else doubted.export.id

    @property
    def failing_sources(self) -> list[str]:
        """The tables whose query or object store failed when it was last asked."""
        return sorted(self._tables.sources.failures)

    def watch(self, seconds: float, stop: threading.Event) -> None:
        while not stop.wait(seconds):
            self.refresh()

    def refresh(self) -> None:
        self._update("tables", self._load_tables)
        self._update("model", self._load_model)

    def tend_ledger(self, stop: threading.Event) -> None:
        """Finds a database that is back, and lets abandoned holds expire, even if no order comes."""
        while not stop.wait(_LEDGER_SECONDS):
            try:
                if ledger := self.current.ledger:
                    ledger.tend()
            except LedgerAway:
                continue  # The database has logged why.
            except Exception:
                log.exception("The ledger could not be tended.")

    def accept_tables(self, export_id: str) -> None:
        """Serves the doubted tables from now on."""
        with self._lock:
            self._tables.accept(export_id)
            log.warning("The tables %s are accepted in spite of the objections to them.", export_id)
            self._swap()
            self.problems.pop("tables", None)

    def _update(self, part: str, load: Callable[[], None]) -> None:
        with self._lock:
            try:
                load()
                if self._export is not self._tables.served or self.model is not self._model:
                    self._swap()
                self.current.prepare(_days_in_use())
            except Exception as error:  # whatever went wrong, what is loaded goes on serving
                self._note(part, error)

    def _note(self, part: str, error: Exception) -> None:
        if self.problems.get(part) != str(error):
            log.warning("Keeping the %s as loaded: %s", part, error)
        self.problems[part] = str(error)

    def _swap(self) -> None:
        export, model, trial = self._tables.served, self._model, self._trial
        settings = export.settings
        warm_up(export.tables.network, model, settings)
        if trial and trial.salt != settings.trial.salt:
            log.warning("trial.salt has changed, so a new trial starts now, and an order may change its arm.")
            trial = replace(trial, salt=settings.trial.salt)
        ledger = self._ledger
        if self.journal and (ledger is None or export is not self._export):
            ledger = Ledger(self.journal, export.tables, settings.ledger)
            with suppress(LedgerAway):
                ledger.catch_up()
        grace = settings.routing.time_limit
        ready = Dispatcher.of(
            export.tables, model, settings, trial=trial, log=self._decisions, ledger=ledger, grace_seconds=grace
        )
        ready.prepare(_days_in_use())
        self.current, self.model, self._export, self._trial, self._ledger = ready, model, export, trial, ledger
        log.info("Serving model version %s with the tables loaded at %s", ready.model_version, export.loaded_at)

    def _load_tables(self) -> None:
        self._tables.look()
        if failures := self._tables.sources.failures:  # The other tables still follow their sources.
            self._note("tables", ShipcastError(" ".join(failures.values())))
        elif self._tables.is_current:
            self.problems.pop("tables", None)

    def _load_model(self) -> None:
        file, version = files.fetch(self._uri)
        if file != self._model_file:
            self._model, self._model_file = LoadedModel(load_oracle(file), version), file
            if version.isdigit():
                with suppress(OSError):
                    self._keep_spare(file, version)
        self.problems.pop("model", None)

    def _keep_spare(self, file: Path, version: str) -> None:
        """Keeps a copy of the model, to start from while MLflow is down."""
        shutil.rmtree(self._spare, ignore_errors=True)
        with atomic_write(self._spare / f"{version}.zip") as draft:
            shutil.copyfile(file, draft)
