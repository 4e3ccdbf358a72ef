"""Connects to MLflow at MLFLOW_TRACKING_URI or, by default, to a SQLite store under SHIPCAST_HOME."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from filelock import FileLock
from mlflow import MlflowClient
from mlflow.exceptions import MlflowException
from sqlalchemy.exc import SQLAlchemyError

from shipcast.endpoints import tracking_uri, without_password
from shipcast.errors import ShipcastError
from shipcast.paths import home

EXPERIMENT = "shipcast"
DAILY_EXPERIMENT = "shipcast-daily"
"""The daily runs have an experiment of their own, so that they do not bury the others."""

# MLflow's defaults would wait a quarter of an hour for a server that hangs. It reads these at each request.
os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "3")
os.environ.setdefault("MLFLOW_HTTP_REQUEST_TIMEOUT", "30")

logging.getLogger("mlflow").setLevel(logging.ERROR)
logging.getLogger("alembic").setLevel(logging.ERROR)


class RegistryUnavailable(ShipcastError):
    """A call to MLflow failed, and may succeed if it is retried."""


@contextmanager
def connect() -> Iterator[MlflowClient]:
    """Yields a client. MLflow errors inside the block are raised as `RegistryUnavailable`, with what to check."""
    try:
        yield _client(tracking_uri())
    except (MlflowException, SQLAlchemyError) as error:
        cause = without_password(str(error).splitlines()[0]).replace(tracking_uri(), without_password(tracking_uri()))
        raise RegistryUnavailable(
            f"MLflow at {without_password(tracking_uri())} failed: {cause[:300]}. "
            "Check that it is running, and check MLFLOW_TRACKING_URI and its credentials."
        ) from error


@cache
def _client(uri: str) -> MlflowClient:
    with FileLock(home("locks") / "mlflow-schema"):  # Two processes that create a SQLite store at once both crash.
        return MlflowClient(uri, os.environ.get("MLFLOW_REGISTRY_URI") or uri)


def experiment_id(client: MlflowClient, name: str = EXPERIMENT) -> str:
    """Returns the id of one of shipcast's experiments, creating the experiment on first use."""
    with FileLock(home("locks") / "mlflow-experiment"):
        experiment = client.get_experiment_by_name(name)
        if experiment is None:
            artifacts = None if tracking_uri().startswith("http") else home("artifacts").as_uri()
            return client.create_experiment(name, artifacts, {"mlflow.experimentKind": "custom_model_development"})
    if experiment.lifecycle_stage == "deleted":
        raise ShipcastError(
            f"The MLflow experiment {name} was deleted. Restore it: mlflow experiments restore -x "
            f"{experiment.experiment_id}"
        )
    return str(experiment.experiment_id)
