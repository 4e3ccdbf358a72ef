"""The registered model: its versions, its aliases, and the files of each."""

import json
import shutil
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.metadata import distribution
from pathlib import Path
from typing import Any, Literal

from filelock import FileLock
from mlflow import MlflowClient
from mlflow.artifacts import download_artifacts
from mlflow.exceptions import MlflowException

from shipcast.errors import ShipcastError
from shipcast.home import home
from shipcast.registry.connection import connect
from shipcast.registry.runs import Run
from shipcast.servers import tracking_uri
from shipcast.storage import key_of, whole_or_nothing

MODEL = "shipcast-oracle"
CHAMPION = f"models:/{MODEL}@champion"

Part = Literal["oracle", "audition", "recipes"]
"""The oracle that serves, its twin that was trained without the held-out week, and the tuned parameters."""

_FILES: dict[Part, str] = {"oracle": "oracle.zip", "audition": "audition.zip", "recipes": "recipes.zip"}
_KEPT_FILES = 12


class NoSuchModel(ShipcastError):
    """MLflow answered, and has no such model."""


@dataclass(frozen=True)
class Version:
    number: int
    aliases: tuple[str, ...]
    created: str
    run_id: str
    tags: Mapping[str, str]

    @property
    def uri(self) -> str:
        return f"models:/{MODEL}/{self.number}"

    def to_json(self) -> dict[str, Any]:
        return {
            "version": self.number,
            "aliases": list(self.aliases),
            "created": self.created,
            "run_id": self.run_id,
            **self.tags,
        }


def promotion_lock() -> FileLock:
    """Held while the champion is compared and changed. A process may take it again."""
    return FileLock(home("locks") / "promotion", is_singleton=True)


def _aliases(client: MlflowClient) -> dict[str, int] | None:
    """None before the model is registered."""
    try:
        return {alias: int(number) for alias, number in client.get_registered_model(MODEL).aliases.items()}
    except MlflowException as error:
        if error.error_code != "RESOURCE_DOES_NOT_EXIST":
            raise
        return None


def _version(stored: Any, aliases: Mapping[str, int]) -> Version:
    own = tuple(sorted(alias for alias, number in aliases.items() if number == int(stored.version)))
    created = f"{datetime.fromtimestamp(stored.creation_timestamp / 1000, UTC):%Y-%m-%d %H:%M} UTC"
    return Version(int(stored.version), own, created, stored.run_id or "", dict(stored.tags))


def versions() -> list[Version]:
    """Newest first."""
    with connect() as client:
        aliases = _aliases(client) or {}
        found = [_version(each, aliases) for each in client.search_model_versions(f"name = '{MODEL}'")]
    return sorted(found, key=lambda version: -version.number)


def aliased(alias: str) -> Version | None:
    return next((version for version in versions() if alias in version.aliases), None)


def register(run: Run, files: Mapping[Part, Path], tags: Mapping[str, str]) -> Version:
    """A new version, with no alias."""
    from mlflow.pyfunc import save_model

    with connect() as client, tempfile.TemporaryDirectory() as scratch:
        artifacts = {str(part): str(shutil.copy(file, Path(scratch, _FILES[part]))) for part, file in files.items()}
        folder = Path(scratch, "model")
        save_model(
            str(folder),
            python_model=str(Path(__file__).with_name("entry.py")),
            artifacts=artifacts,
            pip_requirements=[_requirement()],
        )
        client.log_artifacts(run.run_id, str(folder), "model")
        if _aliases(client) is None:
            client.create_registered_model(
                MODEL, description="Forecasts each parcel's delivery date minus its promised date."
            )
        source = f"{client.get_run(run.run_id).info.artifact_uri}/model"
        return _version(client.create_model_version(MODEL, source, run.run_id, tags=dict(tags)), {})


def _requirement() -> str:
    """Where this shipcast came from. Its bare name could fetch a stranger's package from an index."""
    installed = distribution("shipcast")
    origin = json.loads(installed.read_text("direct_url.json") or "{}")
    if "vcs_info" in origin:
        return f"shipcast @ git+{origin['url']}@{origin['vcs_info']['commit_id']}"
    return f"shipcast @ {origin['url']}" if origin else f"shipcast=={installed.version}"


def tag(number: int, **tags: str) -> None:
    with connect() as client:
        for name, value in tags.items():
            client.set_model_version_tag(MODEL, str(number), name, value[:5000])


def promote(number: int) -> None:
    """Makes a version the champion, once it is known to load. The one it replaces becomes `previous`."""
    from shipcast.forecast.store import load_oracle

    with promotion_lock():
        if number not in (known := [version.number for version in versions()]):
            raise ShipcastError(f"There is no version {number} of {MODEL}. Its versions are: {known or 'none yet'}.")
        load_oracle(fetch(f"models:/{MODEL}/{number}")[0])
        with connect() as client:
            if (champion := (_aliases(client) or {}).get("champion")) not in (None, number):
                client.set_registered_model_alias(MODEL, "previous", str(champion))
            client.set_registered_model_alias(MODEL, "champion", str(number))


def rollback() -> int:
    """Swaps `champion` and `previous`, and returns the version that now serves."""
    with promotion_lock():
        previous = aliased("previous")
        if previous is None or "champion" in previous.aliases:
            raise ShipcastError(
                "There is no previous champion. Choose one from `shipcast models list`, and promote it."
            )
        promote(previous.number)
        return previous.number


def fetch(uri: str, part: Part = "oracle") -> tuple[Path, str]:
    """A local copy of one of a model's files, and the model's version number or, outside the registry, its URI."""
    if Path(uri).exists():
        return (Path(uri) / "artifacts" / _FILES[part] if Path(uri).is_dir() else Path(uri)), uri
    with connect() as client:
        source, name, identity = _locate(client, uri)
        file = home("models") / f"{key_of(tracking_uri(), source, identity)}-{_FILES[part]}"
        if not file.exists():
            with tempfile.TemporaryDirectory(dir=home()) as scratch, whole_or_nothing(file) as draft:
                try:
                    shutil.move(
                        download_artifacts(
                            f"{source}/artifacts/{_FILES[part]}", dst_path=scratch, tracking_uri=tracking_uri()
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
