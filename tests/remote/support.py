"""Folders whose tables are elsewhere, and a network that can fail."""

import select
import socket
import sqlite3
import threading
from contextlib import closing, contextmanager, suppress
from socketserver import BaseRequestHandler, ThreadingTCPServer

import numpy as np
import polars as pl
import yaml

from shipcast.ingest.dataset import read_dataset
from shipcast.settings import load_settings
from shipcast.tables.schema import FILE, ROW
from tests.support import history

AT_ONCE = {"retry_seconds": [0]}
"""The settings for one retry, without a pause."""
_TYPES = {pl.Int64: "bigint", pl.Float64: "numeric", pl.Boolean: "boolean", pl.Date: "date", pl.Datetime: "timestamp"}


def with_sources(folder, files, **settings):
    """A folder with nothing but its settings."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "shipcast.yaml").write_text(yaml.safe_dump({"files": files, "sources": AT_ONCE} | settings))
    return folder


def query(text, database="${WAREHOUSE_URL}", **more):
    return {"query": text, "database": database, **more}


def read(folder, as_of=None):
    return read_dataset(folder, load_settings(None, folder), as_of)


def tables(folder, as_of=None):
    """Without the columns that say where a row stood."""
    return {name: table.drop(ROW, FILE, strict=False) for name, table in read(folder, as_of).tables.items()}


def long_history(days=900, count=9_000):
    """Orders of one line each, which ended years ago."""
    lines = history(np.random.default_rng(0).binomial(2, 0.3, count), days=days)
    return lines.with_columns(pl.col("ordered_at", "promised_date", "delivered_at").dt.offset_by("-2000d"))


def files_of(folder):
    """Each CSV file as a typed frame, in which a postcode is an integer."""
    return {
        file.stem: pl.read_csv(file, try_parse_dates=True, infer_schema_length=None) for file in folder.glob("*.csv")
    }


class Warehouse:
    """A new database in PostgreSQL."""

    def __init__(self, server):
        self.server, self.url = server, server.new_database()

    def execute(self, script):
        return self.server.execute(script, self.url)

    def store(self, name, frame):
        columns = ", ".join(f'"{each}" {_TYPES.get(dtype.base_type(), "text")}' for each, dtype in frame.schema.items())
        rows = frame.write_csv(include_header=False, time_format="%H:%M")
        self.execute(f"create table {name} ({columns});\ncopy {name} from stdin csv;\n{rows}\\.\n")
        return query(f"select * from {name}")


class SqliteFile:
    """As `Warehouse`. Dates are text in it."""

    def __init__(self, file):
        self.file, self.url = file, f"sqlite:///{file}"
        self.execute("vacuum")

    def execute(self, script):
        with closing(sqlite3.connect(self.file)) as database:
            database.executescript(script)

    def store(self, name, frame):
        with closing(sqlite3.connect(self.file)) as database:
            frame.with_columns(pl.col(pl.Date, pl.Datetime, pl.Time).cast(pl.String)).to_pandas().to_sql(
                name, database, index=False
            )
        return query(f"select * from {name}")


@contextmanager
def narrow_network(port, cuts=0, after_bytes=20_000):
    """Passes connections on to `port`, and cuts the first `cuts` of them that bring back more than `after_bytes`.

    Yields its own port, and a list with the bytes that each connection has brought back.
    """
    received, left = [], [cuts]

    class Handler(BaseRequestHandler):
        def handle(self):
            received.append(0)
            at = len(received) - 1
            with suppress(OSError), socket.create_connection(("127.0.0.1", port)) as server:
                other_end = {self.request: server, server: self.request}
                while data := (sender := select.select(list(other_end), [], [])[0][0]).recv(4_096):
                    received[at] += len(data) if sender is server else 0
                    if received[at] > after_bytes and left[0]:
                        left[0] -= 1
                        return
                    other_end[sender].sendall(data)

    with ThreadingTCPServer(("127.0.0.1", 0), Handler) as relay:
        relay.daemon_threads = True
        threading.Thread(target=relay.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield relay.server_address[1], received
        finally:
            relay.shutdown()
