"""A SHIPCAST_HOME that runs its flows on the shared Prefect server."""

import json
import os
import shutil
import sqlite3
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch

from prefect.events.worker import EventsWorker
from prefect.logging.handlers import APILogWorker
from prefect.settings import PREFECT_API_URL, temporary_settings

from shipcast.tasks import compute
from tests.support import shipcast

_OF_THE_SERVERS = ("prefect", "servers.json", "logs")


def without_worker_processes():
    """While this is entered, a flow in this process runs its jobs itself, as a worker takes seconds to start."""
    return patch.object(compute, "run_in_a_process", compute.run_on_the_worker)


@dataclass
class Site:
    """`shared` is the part of the environment that all sites have in common."""

    home: Path
    shared: dict

    @property
    def env(self):
        return self.shared | {"SHIPCAST_HOME": str(self.home)}

    @property
    def uri(self):
        return f"sqlite:///{self.home}/mlflow.db"

    @contextmanager
    def entered(self):
        """Makes this process work in the site. Prefect read the environment when it was imported, so it is told too."""
        with patch.dict(os.environ, self.env), temporary_settings({PREFECT_API_URL: self.env["PREFECT_API_URL"]}):
            try:
                yield
            finally:  # A process sends what is left in these queues as it exits.
                EventsWorker.drain_all()
                APILogWorker.drain_all()

    def run(self, *arguments, status=0):
        with self.entered():
            return shipcast(*arguments, status=status)

    def json(self, *arguments):
        return json.loads(self.run(*arguments, "--json").stdout)

    def aliases(self):
        return {alias: row["version"] for row in self.json("models", "list") for alias in row["aliases"]}

    def lend_work(self, home):
        """Gives another home this one's cache, so that a run there on the same data and settings trains nothing."""
        shutil.copytree(self.home / "cache", home / "cache", dirs_exist_ok=True)

    def copy_to(self, home):
        """Returns a site with this one's runs, versions and cached work. MLflow's absolute paths are rewritten."""
        shutil.copytree(self.home, home, ignore=shutil.ignore_patterns("mlflow.db*", "locks", *_OF_THE_SERVERS))
        with closing(sqlite3.connect(self.home / "mlflow.db")) as database:
            script = "\n".join(database.iterdump()).replace(self.home.as_uri(), home.as_uri())
        with closing(sqlite3.connect(home / "mlflow.db")) as database:
            database.executescript(script)
        return Site(home, self.shared)
