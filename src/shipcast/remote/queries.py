"""Fetches the result of a query, or only the rows of it that lie in a window."""

import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple

from sqlalchemy import Connection, exc

from shipcast.errors import ShipcastError
from shipcast.remote.attempts import Deadline, Fault
from shipcast.remote.copies import Copy, Fetched, Kept, RunFolder
from shipcast.remote.database import may_pass, read_only
from shipcast.remote.request import Request
from shipcast.remote.rows import write_rows
from shipcast.remote.statements import DatedQuery, as_table, one_statement
from shipcast.remote.window import Dating, Window
from shipcast.urls import expanded, redacted

BATCH_ROWS = 20_000
"""As Python objects, so many rows of a history take about 50 MB."""


class _Plan(NamedTuple):
    """The statement to run. If it leaves out rows, it is a `DatedQuery`'s for the days from `first` to `stop`."""

    statement: str
    first: date | None = None
    stop: date | None = None
    remarks: tuple[str, ...] = ()
    knows_all_days: bool = False  # whether no row can have a date in a spelling that only the reader knows

    @property
    def extent(self) -> str:
        since = f", from {self.first} on" if self.first and self.first > date.min else ""
        return since + (f", before {self.stop}" if self.stop else "")


@dataclass
class _Reading:
    """The batches of a plan's rows. `earliest` is the day of the oldest so far, if the plan leaves out rows."""

    earliest: date | None

    def batches(self, parts: Iterator[Sequence[Any]], deadline: Deadline) -> Iterator[Sequence[Any]]:
        for batch in parts:
            deadline.check()
            if self.earliest is not None:
                self.earliest = min([self.earliest, *filter(None, map(_as_day, {row[-1] for row in batch}))])
            yield batch


def fetch_query(request: Request, deadline: Deadline) -> Fetched:
    """If the rows are those of the last fetch, in any order, then so is the copy, with its order and its mtime."""
    query, address = one_statement(request.entry.query or ""), expanded(request.entry.database or "")
    folder, began_ns = RunFolder(), time.time_ns()
    path = folder.new_file("query.parquet")
    plan = _Plan(query)
    if request.window:  # A statement that fails spoils its transaction, so the plan is made in another.
        with read_only(address, request.folder, deadline) as connection:
            plan = _plan(connection, query, request.window, request.dating)
    with read_only(address, request.folder, deadline) as connection:
        result = connection.execution_options(stream_results=True).exec_driver_sql(plan.statement)
        headers = list(result.keys())[: -2 if plan.first else None]
        _require_distinct(headers)
        reading = _Reading(plan.first if plan.knows_all_days and plan.first != date.min else None)
        written = write_rows(headers, reading.batches(result.partitions(BATCH_ROWS), deadline), path)
    if not written.rows and not request.may_be_empty:
        raise Fault("the query returned no rows. Check it, and the job that fills its tables.")
    is_dated = bool(request.window and (request.window.as_of or request.window.since))
    kept = Kept(request.table, redacted(address), request.folder, query, is_dated)
    if request.table == "orders" or not kept.lend(written.digest, path):  # Orders are routed in the order given.
        kept.keep(written.digest, path, began_ns)
    copy = Copy(path, f"{request.table} from {request.name}", written.digest)
    extent = f"{written.rows:,} row(s){plan.extent}"
    return Fetched((copy,), redacted(address), folder, extent, plan.remarks, reading.earliest)


def _plan(connection: Connection, query: str, window: Window, dating: Dating) -> _Plan:
    try:
        return _narrowed(connection, query, window, dating)
    except exc.DBAPIError as error:
        if may_pass(error):
            raise
        return _whole(query, "the database would not count the query's days")  # If the query is at fault, it fails too.


def _narrowed(connection: Connection, query: str, window: Window, dating: Dating) -> _Plan:
    """Asks the database how many orders each day has, so that the window can end where the data does."""
    headers = list(connection.exec_driver_sql(f"select * from {as_table(query)} where 1 = 0").keys())
    _require_distinct(headers)
    header, key = dating.headers(headers)
    if header is None:
        return _whole(query, f"the query has no column for {dating.column}")
    column = _quoted(connection, header)
    sample = f"select {column} from {as_table(query)} where {column} is not null limit 1"
    value = connection.exec_driver_sql(sample).scalar()
    if value is None:
        return _Plan(query)
    dated = DatedQuery(query, column, key and _quoted(connection, key), isinstance(value, str))
    rows = connection.exec_driver_sql(dated.counts()).all() if isinstance(value, str | date) else []
    counts = {day: orders for text, orders in rows if (day := _as_day(text))}
    if not counts:
        return _whole(query, f"{header!r} holds neither dates nor text such as 2026-08-31. Cast it to a timestamp")
    first, stop = window.first_day(counts), window.stop_day
    if stop and not min(counts) < stop <= max(counts):  # If every row is too late, the reader says so.
        stop = None
    if first > max(counts) or (first <= min(counts) and stop is None):
        return _Plan(query)
    return _Plan(dated.rows(first, stop), first, stop, knows_all_days=not dated.is_text or len(counts) == len(rows))


def _whole(query: str, reason: str) -> _Plan:
    return _Plan(query, remarks=(f"all rows are fetched, and not only those of the window, as {reason}",))


def _quoted(connection: Connection, name: str) -> str:
    """SQLAlchemy doubles a `%` for drivers that take parameters, but these statements are sent without any."""
    quoted = connection.dialect.identifier_preparer.quote_identifier(name)
    return quoted.replace("%%", "%") if quoted.count("%") > name.count("%") else quoted


def _as_day(value: object) -> date | None:
    with suppress(ValueError):
        return date.fromisoformat(str(value))
    return None


def _require_distinct(headers: Sequence[str]) -> None:
    if twice := [name for name, count in Counter(headers).items() if count > 1]:
        raise ShipcastError(f"the query returns the column {twice[0]!r} twice. Leave one out, or rename it with `as`.")
