"""The locks that keep runs apart. On one machine they take turns to train, and on all machines to promote."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager

from filelock import FileLock, Timeout
from mlflow import MlflowClient
from mlflow.exceptions import MlflowException
from sqlalchemy.exc import SQLAlchemyError

from shipcast.errors import ShipcastError
from shipcast.paths import home, home_id
from shipcast.registry.connection import connect
from shipcast.registry.names import MODEL

LOCK = f"{MODEL}-lock"
WAIT_SECONDS = 30

log = logging.getLogger(__name__)


@contextmanager
def training_turn() -> Iterator[None]:
    """Waits until no other run of this SHIPCAST_HOME is making a version, and keeps the next one waiting."""
    lock = FileLock(home("locks") / "training")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        log.info("Waiting for another `retrain` or `refresh` to finish")
        lock.acquire()
    try:
        yield
    finally:
        lock.release()


def promotion_lock() -> FileLock:
    """Returns this machine's reentrant lock, which is held while the champion is compared and replaced."""
    return FileLock(home("locks") / "promotion", is_singleton=True)


@contextmanager
def alias_lock() -> Iterator[MlflowClient]:
    """Keeps every other machine from moving the aliases, and yields a client.

    MLflow cannot compare and set an alias, but it lets only one client create a name. The lock is therefore an empty
    registered model, which exists for a fraction of a second.
    """
    with promotion_lock(), connect() as client:
        deadline = time.monotonic() + WAIT_SECONDS
        while (holder := _try_lock(client)) not in (None, home_id()):
            if time.monotonic() > deadline:
                raise ShipcastError(
                    f"Another machine ({holder}) is moving the champion, or stopped while it did. Its next run "
                    f"releases the lock. If that machine is gone, delete the registered model {LOCK} in MLflow."
                )
            time.sleep(0.5)
        try:
            yield client
        finally:
            _release(client)


def _release(client: MlflowClient) -> None:
    """Releases the lock. A failure is only warned of, as it undoes nothing that was done under the lock."""
    try:
        client.delete_registered_model(LOCK)
    except (MlflowException, SQLAlchemyError) as error:
        # MLflow's client repeats a deletion whose answer was lost, and then finds nothing to delete.
        if getattr(error, "error_code", None) != "RESOURCE_DOES_NOT_EXIST":
            log.warning(
                "MLflow did not confirm that the lock on the aliases was released. This machine's next promotion "
                "releases it. If another machine waits for it before then, delete the registered model %s in MLflow.",
                LOCK,
            )


def _try_lock(client: MlflowClient) -> str | None:
    """Takes the lock and returns None, or returns its holder.

    A lock of this home is left from a run that died, or from a request whose answer was lost.
    """
    try:
        client.create_registered_model(LOCK, description=home_id())
    except MlflowException as error:
        holders = client.search_registered_models(f"name = '{LOCK}'")
        if holders:
            return str(holders[0].description)
        # MLflow gives the second code if the name was released while it looked into the conflict.
        if error.error_code not in ("RESOURCE_ALREADY_EXISTS", "RESOURCE_DOES_NOT_EXIST"):
            raise
        return "unknown"
    return None
