"""Finds a model in MLflow, and downloads its files."""

import shutil
import tempfile
from pathlib import Path

from mlflow import MlflowClient
from mlflow.artifacts import download_artifacts, list_artifacts
from mlflow.exceptions import MlflowException

from shipcast.endpoints import tracking_uri
from shipcast.errors import ShipcastError
from shipcast.paths import home
from shipcast.registry.connection import connect
from shipcast.registry.names import CHAMPION, FILES, MODEL, NoSuchModel, Part
from shipcast.storage import atomic_write, key_of

_MAX_CACHED_FILES = 12


def download(uri: str, part: Part) -> tuple[Path, str]:
    """As `files.fetch`. Only the most recently used downloads are kept."""
    with connect() as client:
        source, version, run_id = _locate(client, uri)
        file = home("models") / f"{key_of(tracking_uri(), source, version, run_id)}-{FILES[part]}"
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
                    if tracking_uri().startswith("http") and not _is_missing(error, source, part):
                        raise MlflowException(" ".join(str(error).split())) from error
                    raise ShipcastError(
                        f"The files of the model {uri} are not at {source}. Restore them, or retrain."
                    ) from error
    file.touch()
    for old in sorted(file.parent.glob("*.zip"), key=lambda each: -each.stat().st_mtime)[_MAX_CACHED_FILES:]:
        old.unlink(missing_ok=True)
    return file, version


def _is_missing(error: Exception, source: str, part: Part) -> bool:
    """Returns whether a download failed because the artifact store does not have the file, and not from an outage."""
    if isinstance(error, MlflowException) and error.error_code == "RESOURCE_DOES_NOT_EXIST":
        return True
    # MLflow drops the HTTP status of a failed download, so the store is asked which files it has.
    try:
        listed = list_artifacts(f"{source}/artifacts", tracking_uri=tracking_uri())
    except (OSError, MlflowException):
        return False
    return FILES[part] not in {Path(each.path).name for each in listed}


def _locate(client: MlflowClient, uri: str) -> tuple[str, str, str | None]:
    """Returns a model's artifact URI, its version number (or `uri`), and the id of the run that registered it."""
    if not uri.startswith("models:/"):
        if ":" not in uri:
            raise ShipcastError(f"There is no model at {uri}. Give a URI such as {CHAMPION} or models:/{MODEL}/1.")
        return uri, uri, None
    name, separator, choice = uri.removeprefix("models:/").rpartition("@" if "@" in uri else "/")
    try:
        if choice == "latest":
            newest = client.get_registered_model(name).latest_versions or []
            choice = str(max((int(each.version) for each in newest), default=0))
        found = (
            client.get_model_version_by_alias(name, choice)
            if separator == "@" and not choice.isdigit()
            else client.get_model_version(name, choice)
        )
    except MlflowException as error:
        if error.error_code not in ("RESOURCE_DOES_NOT_EXIST", "INVALID_PARAMETER_VALUE"):
            raise
        raise NoSuchModel(
            f"There is no model {uri}. Run `shipcast retrain DATA` first, or see `shipcast models list`."
        ) from error
    return str(found.source), str(found.version), found.run_id
