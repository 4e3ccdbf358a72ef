"""A read-only connection to a database, whose failures are told without its secrets."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote

from sqlalchemy import URL, Connection, Engine, NullPool, create_engine, exc, make_url

from shipcast.errors import ShipcastError
from shipcast.remote.attempts import CONNECT_SECONDS, Deadline, Fault
from shipcast.urls import scrubbed

_SQLITE_STEPS = 10_000
"""SQLite looks at the deadline after so many steps of its virtual machine, which take well under a millisecond."""
_KEEPALIVE = {"keepalives_idle": 30, "keepalives_interval": 10, "keepalives_count": 3}
"""With these, libpq notices within a minute that a server has vanished."""


@contextmanager
def read_only(address: str, folder: Path, deadline: Deadline) -> Iterator[Connection]:
    """Yields a connection whose transaction is never committed. A SQLite file's path is relative to `folder`."""
    try:
        with _engine(_url(address, folder)).connect() as connection:
            _restrict(connection, deadline)
            yield connection.execution_options(no_parameters=True)  # A driver then leaves `%` alone.
            return
    except exc.DBAPIError as error:
        failure = _described(error, address, deadline)
    except (ImportError, exc.NoSuchModuleError) as error:
        failure = ShipcastError(
            f"its driver is not installed ({_cause(error, address)}). For PostgreSQL, install shipcast's extra "
            '`postgres`, as in `pip install ".[postgres]"`. For another database, install its SQLAlchemy dialect.'
        )
    except (exc.SQLAlchemyError, ValueError, TypeError, OverflowError) as error:
        failure = ShipcastError(f"{_cause(error, address)}. Check the URL, and the values that the query returns.")
    raise failure  # Out here it has no link to the driver's error, which may quote the URL.


def may_pass(error: exc.DBAPIError) -> bool:
    """Whether the fault is the server's or the network's, and not the query's."""
    if isinstance(error.orig, sqlite3.Error):
        code = getattr(error.orig, "sqlite_errorcode", sqlite3.SQLITE_ERROR)
        return code not in (sqlite3.SQLITE_ERROR, sqlite3.SQLITE_READONLY)
    is_the_querys = isinstance(error, exc.ProgrammingError | exc.DataError | exc.InternalError | exc.NotSupportedError)
    return error.connection_invalidated or not is_the_querys


def _url(address: str, folder: Path) -> URL:
    try:
        url = make_url(address)
    except (exc.ArgumentError, ValueError):
        url = None
    is_sqlite = url is not None and url.get_backend_name() == "sqlite"
    if url is None or (not is_sqlite and "@" in f"{url.host}{url.database}"):
        raise ShipcastError(
            "`database` is no URL. Write postgresql://user:password@host:5432/name or sqlite:///file.db, with any "
            "`@` in the password as %40."
        )
    if is_sqlite:
        file = (folder / (url.database or "").removeprefix("file:")).absolute()
        if not file.is_file():
            raise Fault(f"there is no file {file}. Check the path: an absolute one follows four slashes.")
        return URL.create("sqlite", database=f"file:{quote(str(file))}", query={"mode": "ro", "uri": "true"})
    return url.set(drivername="postgresql+psycopg2") if url.drivername in ("postgres", "postgresql") else url


def _engine(url: URL) -> Engine:
    options: dict[str, object] = {}
    if url.drivername.startswith("postgresql+psycopg"):
        usual = {"connect_timeout": CONNECT_SECONDS, "application_name": "shipcast", **_KEEPALIVE}
        options = {name: value for name, value in usual.items() if name not in url.query}
    return create_engine(url, poolclass=NullPool, connect_args=options)


def _restrict(connection: Connection, deadline: Deadline) -> None:
    """Forbids writing, and has the database itself give up a query that is no longer awaited."""
    if connection.dialect.name == "postgresql":
        connection.exec_driver_sql("set transaction read only")
        connection.exec_driver_sql(f"set local statement_timeout = {int(deadline.seconds_left * 1000) + 1}")
    elif isinstance(driver := connection.connection.driver_connection, sqlite3.Connection):
        driver.execute("pragma query_only = on")
        driver.set_progress_handler(lambda: not deadline.seconds_left, _SQLITE_STEPS)


def _described(error: exc.DBAPIError, address: str, deadline: Deadline) -> ShipcastError:
    cause = _cause(error.orig or error, address)
    if not deadline.seconds_left:
        return deadline.fault
    if "authentication failed" in str(error.orig):  # More tries could lock the account.
        return ShipcastError(f"the database refused the login ({cause}). Check the user and the password.")
    if not may_pass(error):
        return ShipcastError(f"the database refused the query ({cause}). Mend the query, which may only read.")
    if error.statement is None and not error.connection_invalidated:
        return Fault(f"the database cannot be reached ({cause}). Check that it is up, and check its URL.")
    return Fault(f"its answer was cut short ({cause}). Check the database and the network.")


def _cause(error: BaseException, address: str) -> str:
    """The first line of the error. The others quote the statement."""
    return scrubbed(str(error), address).strip().partition("\n")[0].rstrip(".")[:300]
