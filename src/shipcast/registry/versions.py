"""The registered model: its versions and their aliases."""

import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from mlflow import MlflowClient
from mlflow.exceptions import MlflowException

from shipcast.errors import ShipcastError
from shipcast.registry.connection import RegistryUnavailable, connect
from shipcast.registry.files import fetch
from shipcast.registry.locks import alias_lock, promotion_lock
from shipcast.registry.names import MODEL, Part
from shipcast.registry.runs import Run


@dataclass(frozen=True)
class Version:
    """One version of the registered model."""

    number: int
    aliases: tuple[str, ...]
    created: str
    run_id: str
    tags: Mapping[str, str]

    @property
    def uri(self) -> str:
        return f"models:/{MODEL}/{self.number}"

    @property
    def refreshes(self) -> int | None:
        """The number of the retrained version that this one brings up to date, or None if it was retrained itself."""
        return int(self.tags["refreshes"]) if "refreshes" in self.tags else None

    def to_json(self) -> dict[str, Any]:
        return {
            "version": self.number,
            "aliases": list(self.aliases),
            "created": self.created,
            "run_id": self.run_id,
            **self.tags,
        }


class ChampionChanged(ShipcastError):
    """Another run or a person replaced the champion that a challenger was compared with."""


def _aliases(client: MlflowClient) -> dict[str, int] | None:
    """Returns the version number of each alias, or None if the model is not registered yet."""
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
    """Returns all versions, newest first."""
    with connect() as client:
        aliases = _aliases(client) or {}
        found = [_version(each, aliases) for each in client.search_model_versions(f"name = '{MODEL}'")]
    return sorted(found, key=lambda version: -version.number)


def aliased(alias: str) -> Version | None:
    return next((version for version in versions() if alias in version.aliases), None)


def numbered(number: int) -> Version:
    return next(version for version in versions() if version.number == number)


def retrained(version: Version) -> Version:
    """Returns the retrained version behind `version`. If a user has deleted that, `version` stands in for it."""
    if version.refreshes is None:
        return version
    return next((each for each in versions() if each.number == version.refreshes), version)


def with_inputs(inputs: str) -> Version | None:
    """Returns the newest version whose `inputs` tag has this value, if any."""
    return next((version for version in versions() if version.tags.get("inputs") == inputs), None)


def register(run: Run, files: Mapping[Part, Path], tags: Mapping[str, str]) -> Version:
    """Uploads `files` as an MLflow model, and registers it as a new version without an alias."""
    from shipcast.registry.model_folder import write_model

    with connect() as client, tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "model")
        write_model(folder, files)
        client.log_artifacts(run.run_id, str(folder), "model")
        if _aliases(client) is None:
            client.create_registered_model(
                MODEL, description="Forecasts each parcel's delivery date minus its promised date."
            )
        source = f"{client.get_run(run.run_id).info.artifact_uri}/model"
        return _version(client.create_model_version(MODEL, source, run.run_id, tags=dict(tags)), {})


def tag(number: int, **tags: str) -> None:
    """Writes the tags in the order given."""
    with connect() as client:
        for name, value in tags.items():
            client.set_model_version_tag(MODEL, str(number), name, value[:5000])


def promote(number: int, replacing: int | None = None, keep_previous: bool = False) -> None:
    """Checks that a version loads, and makes it the champion. The former champion gets the alias `previous`.

    With `replacing`, that version must still be the champion, where 0 stands for none. With `keep_previous`, that
    alias moves only if no other version has it.
    """
    from shipcast.forecast.store import load_oracle

    known = {version.number: version for version in versions()}
    if number not in known:
        raise ShipcastError(f"There is no version {number} of {MODEL}. Its versions are: {list(known) or 'none yet'}.")
    load_oracle(fetch(known[number].uri)[0])
    with alias_lock() as client:
        aliases = _aliases(client) or {}
        champion = aliases.get("champion", 0)
        if champion == number:
            return
        if replacing not in (None, champion):
            raise ChampionChanged(f"Version {champion} has just become the champion. See `shipcast models list`.")
        _move_aliases(number, aliases.get("previous", champion) if keep_previous else champion)


def _move_aliases(champion: int, previous: int) -> None:
    """Sets both aliases. A failure names the command that finishes the move, as a second rollback could undo it."""
    try:
        with connect() as client:
            if previous:
                client.set_registered_model_alias(MODEL, "previous", str(previous))
            client.set_registered_model_alias(MODEL, "champion", str(champion))
    except RegistryUnavailable as error:
        raise RegistryUnavailable(
            f"{error} Version {champion} may or may not have become the champion. To make sure, run "
            f"`shipcast models promote {champion}`."
        ) from error


def rollback() -> int:
    """Swaps `champion` and `previous`, and returns the version that now serves."""
    with promotion_lock():
        numbers = {alias: version.number for version in versions() for alias in version.aliases}
        champion = numbers.get("champion", 0)
        if numbers.get("previous", champion) == champion:
            raise ShipcastError(
                "There is no previous champion. Choose one from `shipcast models list`, and promote it."
            )
        promote(numbers["previous"], replacing=champion)
        return numbers["previous"]
