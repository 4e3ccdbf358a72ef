"""One connection to the ledger's database, which fails fast while that is away."""

import logging
import os
import socket
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Executable, NullPool, Row, create_engine, make_url
from sqlalchemy.exc import ArgumentError, DBAPIError, NoSuchModuleError

from shipcast.errors import ShipcastError
from shipcast.ledger.errors import LedgerAway
from shipcast.urls import redacted, scrubbed

TIMEOUT_SECONDS = 2
"""For connecting, and for each statement. PostgreSQL's client allows no less for the first."""
_EXAMPLES = "Give sqlite:///ledger.db or postgresql://USER@HOST/DATABASE"

log = logging.getLogger(__name__)


class Database:
    """Runs statements one at a time, each as a transaction of its own, so that a killed process leaves no lock.

    After a failure, every statement raises LedgerAway at once until `reconnect` succeeds.

    Args:
        url: A SQLAlchemy URL of SQLite or PostgreSQL.
        prepare: Is given each new connection, and whether it is the first. It raises ShipcastError to refuse it.

    Attributes:
        name: The URL without its login and its options.
        problem: Why the database cannot be used, if it cannot.
    """

    def __init__(self, url: str, prepare: Callable[[Connection, bool], None]) -> None:
        self._url, self._prepare = _checked(url), prepare
        self._file = Path(self._url.database or "").resolve() if self._url.get_backend_name() == "sqlite" else None
        self._text, self.name = url, url if self._file else redacted(url)
        try:
            self._engine = create_engine(
                self._url, poolclass=NullPool, isolation_level="AUTOCOMMIT", connect_args=self._options()
            )
        except (ImportError, NoSuchModuleError) as error:
            raise ShipcastError(
                f"The ledger {self.name} has no driver ({error}). Install shipcast with its `postgres` extra."
            ) from None
        self.problem: str | None = None
        self._lock = threading.Lock()
        self._connection: Connection | None = None
        self._has_connected = False
        self._inode = 0
        self._deadline = _Deadline()
        try:
            self._connect()
        except DBAPIError as error:
            if self._file:
                raise ShipcastError(
                    f"The ledger {self.name} cannot be opened: {self._cause(error)}. "
                    "Give a new file, or a ledger, in a folder that you can write to."
                ) from None
            self._fail(error)

    def _options(self) -> dict[str, Any]:
        if self._file:
            return {"timeout": TIMEOUT_SECONDS, "check_same_thread": False}
        return {} if "connect_timeout" in self._url.query else {"connect_timeout": TIMEOUT_SECONDS}

    def read(self, statement: Executable, **values: object) -> Sequence[Row[Any]]:
        """The rows of a query."""
        rows: Sequence[Row[Any]] = self._run(lambda connection: connection.execute(statement, values).all())
        return rows

    def write(self, statement: Executable, **values: object) -> int:
        """The number of rows that a statement changed. It may be run twice, if the connection breaks."""
        count: int = self._run(lambda connection: connection.execute(statement, values).rowcount)
        return count

    def require_there(self) -> None:
        if problem := self.problem:
            raise LedgerAway(problem)

    def reconnect(self) -> None:
        """Tries a database that has failed. Other threads go on failing at once meanwhile."""
        if self.problem:
            with self._lock:
                try:
                    self._connect()
                except (DBAPIError, ShipcastError) as error:
                    self._fail(error)
                else:
                    self.problem = None
                    log.warning("The ledger %s is back.", self.name)

    def close(self) -> None:
        with self._lock:
            self.problem = f"The ledger {self.name} is closed."
            self._disconnect()

    def _run(self, work: Callable[[Connection], Any]) -> Any:
        self.require_there()
        with self._lock:
            self.require_there()
            try:
                try:
                    return self._in_time(work)
                except DBAPIError as error:  # A restart or a proxy may have ended an idle connection.
                    if not error.connection_invalidated or self._deadline.was_missed:
                        raise
                    self._connect()
                    return self._in_time(work)
            except (DBAPIError, ShipcastError) as error:
                raise self._fail(error) from None

    def _in_time(self, work: Callable[[Connection], Any]) -> Any:
        assert self._connection is not None
        if self._file and _inode(self._file) != self._inode:  # SQLite would go on with a file that nobody else sees.
            raise ShipcastError("its file has been moved, deleted or replaced")
        with self._deadline:
            return work(self._connection)

    def _connect(self) -> None:
        self._disconnect()
        if self._file and self._has_connected and not self._file.exists():
            raise ShipcastError("its file is gone. Put it back, or start again for an empty ledger")
        self._connection = connection = self._engine.connect()
        if self._file:
            self._inode = _inode(self._file)
            _write_ahead(connection)
        else:
            self._deadline.watch(connection.connection.fileno())
        self._in_time(lambda _: self._prepare(connection, not self._has_connected))
        self._has_connected = True

    def _disconnect(self) -> None:
        if self._connection is not None:
            self._connection.invalidate()
        self._connection = None
        self._deadline.stop()
        self._deadline = _Deadline()

    def _fail(self, error: Exception) -> LedgerAway:
        problem = f"The ledger {self.name} cannot be used: {self._cause(error)}."
        self._disconnect()
        if problem != self.problem:
            log.warning("%s", problem)
        self.problem = problem
        return LedgerAway(problem)

    def _cause(self, error: Exception) -> str:
        """The driver's first line, which has no values of the statement."""
        if self._deadline.was_missed:
            return f"it has not answered in {TIMEOUT_SECONDS} seconds"
        return scrubbed(str(getattr(error, "orig", error)), self._text).strip().partition("\n")[0].rstrip(".")


class _Deadline:
    """Cuts a connection whose statement takes too long. No setting does that for a server that has frozen."""

    def __init__(self) -> None:
        self.was_missed = False
        self._started: float | None = None
        self._stopped = threading.Event()

    def watch(self, descriptor: int) -> None:
        threading.Thread(target=self._watch, args=(socket.socket(fileno=os.dup(descriptor)),), daemon=True).start()

    def stop(self) -> None:
        self._stopped.set()

    def __enter__(self) -> None:
        self._started = time.monotonic()

    def __exit__(self, *error: object) -> None:
        self._started = None

    def _watch(self, line: socket.socket) -> None:
        with line, suppress(OSError):
            while not self._stopped.wait(TIMEOUT_SECONDS / 10):
                if (started := self._started) and time.monotonic() - started > TIMEOUT_SECONDS:
                    self.was_missed = True
                    line.shutdown(socket.SHUT_RDWR)
                    return


def _checked(text: str) -> URL:
    """The URL, with the driver that shipcast installs unless it names one. No message repeats the text."""
    try:
        url = make_url(text)
    except (ArgumentError, ValueError):
        raise ShipcastError(f"The ledger's address is no database URL. {_EXAMPLES}.") from None
    if url.get_backend_name() != "sqlite" and "@" in f"{url.host}{url.database}":
        raise ShipcastError("The ledger's password seems to have an @. Write it as %40, or set PGPASSWORD.")
    if url.drivername in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg2")
    if url.drivername not in ("sqlite", "sqlite+pysqlite", "postgresql+psycopg2", "postgresql+psycopg"):
        raise ShipcastError(f"The ledger runs on SQLite or PostgreSQL, and not on {url.drivername}. {_EXAMPLES}.")
    if url.get_backend_name() == "sqlite" and (url.database in (None, "", ":memory:") or url.query):
        raise ShipcastError(f"A ledger in SQLite needs a file, and takes no options. {_EXAMPLES}.")
    return url


def _inode(file: Path) -> int:
    try:
        return file.stat().st_ino
    except OSError:
        return -1


def _write_ahead(connection: Connection) -> None:
    """Lets readers go on beside a writer, and has each write on the disk before it counts as done.

    SQLite does not wait for a lock while it changes its mode, so processes that start together try again.
    """
    deadline = time.monotonic() + TIMEOUT_SECONDS
    while True:
        try:
            connection.exec_driver_sql("PRAGMA journal_mode = WAL").all()
            break
        except DBAPIError as error:
            if "locked" not in str(error.orig) or time.monotonic() > deadline:
                raise
            time.sleep(0.02)
    connection.exec_driver_sql("PRAGMA synchronous = FULL")
