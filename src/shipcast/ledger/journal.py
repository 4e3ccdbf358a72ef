"""The ledger's tables: a journal of numbered entries, and the version of its schema.

A writer takes the number after the last entry that it has read. If another has taken that, the primary key refuses
the entry. So nothing is ever written by a process that has not seen all that came before, and no lock is needed.
"""

from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import NamedTuple

from sqlalchemy import (
    BigInteger,
    Column,
    Connection,
    Double,
    Index,
    Integer,
    MetaData,
    Table,
    Text,
    bindparam,
    exists,
    func,
    inspect,
    select,
    text,
)
from sqlalchemy.exc import DBAPIError

from shipcast.errors import ShipcastError
from shipcast.ledger.database import Database
from shipcast.ledger.encoding import decode_claim, decode_reservation, encode_claim, encode_record
from shipcast.ledger.entries import Claim, Reservation

VERSION = 1
PAGE = 2_000
"""The most entries that one statement reads or deletes, so that none holds up a request for long."""

_SCHEMA = MetaData()
_VERSIONS = Table("shipcast_ledger_version", _SCHEMA, Column("version", Integer, primary_key=True, autoincrement=False))
_ENTRIES = Table(
    "shipcast_ledger",
    _SCHEMA,
    Column("number", BigInteger().with_variant(Integer, "sqlite"), primary_key=True, autoincrement=False),
    Column("order_id", Text, nullable=False),
    Column("state", Text, nullable=False),
    Column("written_at", Double, nullable=False),
    Column("expires_at", Double, nullable=False),
    Column("holds", Text, nullable=False),
    Column("record", Text, nullable=False),
    Index("shipcast_ledger_by_order", "order_id", "number"),
)

_entry, _later = _ENTRIES.c, _ENTRIES.alias("later").c
_CLAIMS = select(*(column for column in _entry if column.name != "record")).order_by(_entry.number)
_FROM = _CLAIMS.where(_entry.number >= bindparam("first")).limit(bindparam("count"))
_IN_FORCE = _CLAIMS.where(
    _entry.number.between(bindparam("first"), bindparam("last")),
    (_entry.state == "reserved") | (_entry.expires_at > bindparam("now")) | (_entry.written_at >= bindparam("since")),
    ~exists().where(_later.order_id == _entry.order_id, _later.number > _entry.number),
)
_LATEST = select(_ENTRIES).where(_entry.order_id == bindparam("order_id")).order_by(_entry.number.desc()).limit(1)
_ENDS = select(select(func.min(_entry.number)).label("first"), select(func.max(_entry.number)).label("last"))
_DELETE = _ENTRIES.delete().where(
    _entry.order_id.in_(bindparam("order_ids", expanding=True)), _entry.number < bindparam("before")
)
_APPEND = text(
    "INSERT INTO shipcast_ledger (number, order_id, state, written_at, expires_at, holds, record) "
    "VALUES (:number, :order_id, :state, :written_at, :expires_at, :holds, :record) ON CONFLICT DO NOTHING"
)


class Entry(NamedTuple):
    """A claim, and its place in the journal."""

    number: int
    claim: Claim


class Journal:
    """The entries in one database. Threads can share it. Every method raises LedgerAway if that cannot be used."""

    def __init__(self, url: str) -> None:
        self.database = Database(url, _prepare)

    def append(self, number: int, reservation: Reservation) -> bool:
        """Returns False, and writes nothing, if the `number` is taken."""
        columns = encode_claim(reservation.claim)
        return bool(self.database.write(_APPEND, number=number, record=encode_record(reservation), **columns))

    def page_from(self, first: int, count: int = PAGE) -> list[Entry]:
        """Up to `count` entries, from the number `first` on."""
        return [Entry(row.number, decode_claim(row)) for row in self.database.read(_FROM, first=first, count=count)]

    def ends(self) -> tuple[int, int]:
        """The first number and the last, or zeros."""
        (ends,) = self.database.read(_ENDS)
        return ends.first or 0, ends.last or 0

    def in_force(self, first: int, last: int, now: float, since: float) -> Iterator[Entry]:
        """The latest entries of their orders that are reserved, expire after `now` or were written `since`."""
        for start in range(first, last + 1, PAGE):
            rows = self.database.read(_IN_FORCE, first=start, last=min(start + PAGE - 1, last), now=now, since=since)
            yield from (Entry(row.number, decode_claim(row)) for row in rows)

    def latest(self, order_id: str) -> Reservation | None:
        rows = self.database.read(_LATEST, order_id=order_id)
        return decode_reservation(rows[0]) if rows else None

    def delete(self, order_ids: Collection[str], before: int) -> None:
        """Deletes the entries of some orders, up to a number."""
        if order_ids:
            self.database.write(_DELETE, order_ids=list(order_ids), before=before)


def _prepare(connection: Connection, is_first: bool) -> None:
    """Checks the version and that it can write. Only a first connection makes the tables, so that a loss is seen."""
    if is_first and not _has_tables(connection):
        _make_tables(connection)
    if not _has_tables(connection):
        raise ShipcastError("its tables are gone. Restore them, or start again for an empty ledger")
    version = connection.scalar(select(func.max(_VERSIONS.c.version)))
    if version != VERSION:
        raise ShipcastError(
            f"The ledger's schema has version {version}, and this shipcast knows only {VERSION}. Upgrade shipcast."
        )
    connection.execute(_VERSIONS.update().values(version=_VERSIONS.c.version))


def _has_tables(connection: Connection) -> bool:
    """The version is written last, so tables that a killed process left half made do not count."""
    return all(map(inspect(connection).has_table, _SCHEMA.tables)) and connection.scalar(select(_VERSIONS)) is not None


def _make_tables(connection: Connection) -> None:
    parts: list[Table | Index] = [_VERSIONS, _ENTRIES, *_ENTRIES.indexes]
    for each in parts:
        with suppress(DBAPIError):  # Another process may make it at the same moment. Any other error comes again.
            each.create(connection, checkfirst=True)
        each.create(connection, checkfirst=True)
    connection.execute(text(f"INSERT INTO {_VERSIONS.name} VALUES ({VERSION}) ON CONFLICT DO NOTHING"))
