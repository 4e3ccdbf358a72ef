"""A real PostgreSQL server on loopback. Import the fixture `postgres` into a test module or a conftest to use it."""

import os
import secrets
import subprocess
import tempfile
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import pytest

from tests.system.servers import free_port


class Postgres:
    """A server whose one user may do anything, and has a password that occurs nowhere else."""

    def __init__(self, binaries, folder, port, user, password):
        self.port, self.user, self.password = port, user, password
        self._binaries, self._folder, self._numbers = binaries, folder, count(1)
        self.is_running = False
        (folder / "password").write_text(password)
        login = ("-U", user, "--pwfile", "password", "--auth", "scram-sha-256")
        self._run("initdb", "-D", "db", *login, "-E", "UTF8", "--no-sync")

    def start(self, is_durable=False):
        """Only a benchmark needs each commit to wait for the disk."""
        options = f"-p {self.port} -h 127.0.0.1 -k {self._folder} -c fsync={is_durable}"
        self._run("pg_ctl", "-D", "db", "-l", "log", "-o", options, "start")
        self.is_running = True

    def stop(self):
        """Stops it as a crash would: connections are cut, and what was committed is kept."""
        if self.is_running:
            self._run("pg_ctl", "-D", "db", "-m", "immediate", "stop")
            self.is_running = False

    @contextmanager
    def stopped(self):
        """The server is down while this is entered, and comes back on the same port."""
        self.stop()
        try:
            yield
        finally:
            self.start()

    def new_database(self):
        """Returns the URL of an empty database, as `postgresql://user:password@127.0.0.1:port/name`."""
        name = f"test_{next(self._numbers)}"
        self.execute(f"create database {name}")
        return f"postgresql://{self.user}:{self.password}@127.0.0.1:{self.port}/{name}"

    def execute(self, script, url=None):
        """Runs a script in psql, in the database at `url` if one is given. Returns the rows as psql prints them."""
        database = url.rpartition("/")[2] if url else "postgres"
        address = ("-h", "127.0.0.1", "-p", self.port, "-U", self.user)
        return self._run("psql", *address, "-qAt", "-v", "ON_ERROR_STOP=1", database, text=script).strip()

    def _run(self, program, *arguments, text=None):
        return subprocess.run(
            [self._binaries / program, *map(str, arguments)],
            check=True,
            user="postgres" if os.geteuid() == 0 else None,  # PostgreSQL refuses to run as root.
            cwd=self._folder,
            env={"PGPASSWORD": self.password},
            input=text,
            encoding="utf-8",
            stdout=subprocess.PIPE,
        ).stdout


@contextmanager
def running_postgres(port=None, user="shipcast", password=None):
    """Yields a new server. The test is skipped where PostgreSQL or its driver is not installed."""
    initdb = max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None) or pytest.skip("needs PostgreSQL")
    pytest.importorskip("psycopg2")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o777)
        server = Postgres(initdb.parent, Path(folder), port or free_port(), user, password or secrets.token_hex(16))
        server.start()
        try:
            yield server
        finally:
            server.stop()


@pytest.fixture(scope="session")
def postgres():
    """A server that tests share. Each takes a `new_database`, and leaves the server running."""
    with running_postgres() as server:
        yield server
