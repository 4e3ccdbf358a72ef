"""Fetches each source once in a run.

A run is one loading of the settings: what an entry of `files` gave stays with that very object, and goes with it.
"""

import hashlib
import logging
import weakref
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from shipcast.enums import TableName
from shipcast.errors import ShipcastError
from shipcast.remote.attempts import with_retries
from shipcast.remote.copies import Fetched
from shipcast.remote.request import Request
from shipcast.remote.window import Window
from shipcast.settings import Sources, TableFile

log = logging.getLogger(__name__)


class Outcome(NamedTuple):
    """How the fetch of an entry for a table ended: with `fetched`, or else with `failure`."""

    table: TableName
    name: str
    window: Window | None
    fetched: Fetched | None
    failure: str = ""

    @property
    def digest(self) -> str:
        """The SHA-256 of a query's rows or of an object's bytes, or that of the digests of several objects."""
        digests = sorted(copy.digest for copy in self.fetched.copies) if self.fetched else []
        return digests[0] if len(digests) == 1 else hashlib.sha256("".join(digests).encode()).hexdigest()


_OUTCOMES: dict[int, dict[TableName, Outcome]] = {}
"""By the id of each entry that is alive."""


def fetch(request: Request, limits: Sources, suffixes: tuple[str, ...]) -> Fetched:
    """The local copies for a request. `suffixes` are those of the files that can be read."""
    if id(request.entry) not in _OUTCOMES:
        _OUTCOMES[id(request.entry)] = {}
        weakref.finalize(request.entry, _OUTCOMES.pop, id(request.entry))
    known = _OUTCOMES[id(request.entry)]
    if request.table not in known or known[request.table].window != request.window:
        known[request.table] = _outcome(request, limits, suffixes)
    outcome = known[request.table]
    if outcome.fetched is None:
        raise ShipcastError(outcome.failure)
    return outcome.fetched


def outcomes(*entries: TableFile) -> Iterator[Outcome]:
    """Those of the fetches so far. This fetches nothing."""
    for entry in entries:
        yield from _OUTCOMES.get(id(entry), {}).values()


def _outcome(request: Request, limits: Sources, suffixes: tuple[str, ...]) -> Outcome:
    if request.entry.query is None:
        from shipcast.remote.objects import fetch_objects

        attempt = partial(fetch_objects, request, suffixes)
    else:
        from shipcast.remote.queries import fetch_query  # A run on files need not wait for SQLAlchemy's import.

        attempt = partial(fetch_query, request)
    try:
        fetched = with_retries(attempt, f"{request.table} from {request.name}", limits)
    except ShipcastError as error:
        return Outcome(request.table, request.name, request.window, None, str(error))
    if request.window:
        log.info("Fetched %s from %s: %s", request.table, request.name, fetched.extent)
    return Outcome(request.table, request.name, request.window, fetched)
