"""The files of a registered model, and local copies of them."""

import shutil
import tempfile
from pathlib import Path
from typing import Literal

from mlflow import MlflowClient
from mlflow.artifacts import download_artifacts
from mlflow.exceptions import MlflowException

from shipcast.errors import ShipcastError
from shipcast.local.endpoints import tracking_uri
from shipcast.local.paths import home
from shipcast.registry.connection import connect
from shipcast.storage import atomic_write, key_of

MODEL = "shipcast-oracle"
CHAMPION = f"models:/{MODEL}@champion"

Part = Literal["oracle", "holdout_oracle", "configs"]
"""The oracle that serves, the same family trained without the holdout, and the tuned hyperparameters."""

# Registered versions already have these file names, so they differ from the parts' names and must not change.
FILES: dict[Part, str] = {"oracle": "oracle.zip", "holdout_oracle": "audition.zip", "configs": "recipes.zip"}
_KEPT_FILES = 12


class NoSuchModel(ShipcastError):
    """MLflow answered, and has no such model."""


def fetch(uri: str, part: Part = "oracle") -> tuple[Path, str]:
    """A local copy of one of a model's files, and the model's version number or, outside the registry, its URI."""
    if Path(uri).exists():
        return (Path(uri) / "artifacts" / FILES[part] if Path(uri).is_dir() else Path(uri)), uri
    with connect() as client:
        source, name, identity = _locate(client, uri)
        file = home("models") / f"{key_of(tracking_uri(), source, name, identity)}-{FILES[part]}"
        if not file.exists():
            with tempfile.TemporaryDirectory(dir=home()) as scratch, atomic_write(file) as draft:
                try:
                    shutil.move(
                        download_artifacts(
                            f"{source}/artifacts/{FILES[part]}", dst_path=scratch, tracking_uri=tracking_uri()
                        ),
                        draft,
                    )
                except (OSError, MlflowException) as error:
                    if (
                        tracking_uri().startswith("http")
                        and "RESOURCE_DOES_NOT_EXIST" not in str(error)
                        and "404" not in str(error)
                    ):
                        raise
                    raise ShipcastError(
                        f"The files of the model {uri} are not at {source}. Restore them, or retrain."
                    ) from error
    file.touch()
    for old in sorted(file.parent.glob("*.zip"), key=lambda each: -each.stat().st_mtime)[_KEPT_FILES:]:
        old.unlink(missing_ok=True)
    return file, name


def _locate(client: MlflowClient, uri: str) -> tuple[str, str, str | None]:
    """Where a model's files are, what to call it, and the run that made it."""
    if not uri.startswith("models:/"):
        if ":" not in uri:
            raise ShipcastError(f"There is no model at {uri}. Give a URI such as {CHAMPION} or models:/{MODEL}/1.")
        return uri, uri, None
    name, by_alias, choice = uri.removeprefix("models:/").rpartition("@" if "@" in uri else "/")
    try:
        if choice == "latest":
            choice = max(
                (each.version for each in client.search_model_versions(f"name = '{MODEL}'")), key=int, default="0"
            )
        found = (
            client.get_model_version_by_alias(name, choice)
            if by_alias == "@" and not choice.isdigit()
            else client.get_model_version(name, choice)
        )
    except MlflowException as error:
        if error.error_code not in ("RESOURCE_DOES_NOT_EXIST", "INVALID_PARAMETER_VALUE"):
            raise
        raise NoSuchModel(
            f"There is no model {uri}. Run `shipcast retrain DATA` first, or see `shipcast models list`."
        ) from error
    return str(found.source), str(found.version), found.run_id
