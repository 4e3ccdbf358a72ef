"""The settings in YAML files, laid over each other."""

import re
from functools import cached_property
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from shipcast.errors import ShipcastError, describe_validation_error
from shipcast.settings.reading import Reading
from shipcast.settings.sections import Settings
from shipcast.urls import VARIABLE, scrubbed

SETTINGS_FILE = "shipcast.yaml"


def load_settings(
    config: Path | str | None = None, beside: Path | None = None, base: Reading | None = None
) -> Settings:
    """The `shipcast.yaml` beside the tables at `beside`, if any, laid over `base`, and the file `config` over both."""
    files = [Path(config)] if config else []
    if beside is not None:
        local = (beside if beside.is_dir() else beside.parent) / SETTINGS_FILE
        if local.is_file():
            files.insert(0, local)
    values = {} if base is None else base.model_dump(exclude_defaults=True)
    settings = Settings.model_validate(values)
    for file in files:
        values = _overlay(values, _read_yaml(file))
        try:
            settings = Settings.model_validate(values)
        except ValidationError as error:
            fault = scrubbed(describe_validation_error(error))  # A misplaced URL is quoted as an unknown name.
            raise ShipcastError(f"Bad setting in {file}: {fault}. See docs/settings.md.") from None
    return settings


class _Loader(yaml.SafeLoader):
    """YAML in which `${NAME}` needs no quotes between braces, and whose errors quote no line that may hold a secret."""

    def peek(self, index: int = 0) -> str:
        """The scanner decides by this where a text ends, and then takes the text itself from the buffer."""
        at = self.pointer + index
        character: str = super().peek(index)
        if character in "{}":
            variable = VARIABLE.match(self.buffer, max(self.buffer.rfind("$", 0, at), 0))
            return "_" if variable and at < variable.end() else character
        return character

    def get_mark(self) -> yaml.Mark:
        mark: yaml.Mark = super().get_mark()
        if self._has_secrets:
            mark.buffer = None
        return mark

    @cached_property
    def _has_secrets(self) -> bool:
        return bool(re.search("://|database", self.buffer))


def _read_yaml(file: Path) -> dict[str, Any]:
    try:
        values = yaml.load(file.read_bytes(), _Loader)
    except OSError as error:
        raise ShipcastError(f"Cannot read the settings file {file}: {error.strerror}. Check the path.") from error
    except yaml.YAMLError as error:
        raise ShipcastError(f"{file} is not valid YAML. Mend it here: {error}") from error
    if not isinstance(values, dict | None):
        raise ShipcastError(f"{file} must hold lines of `name: value`. See docs/settings.md.")
    if values and isinstance(values.get("geonames"), str):
        if not (named := file.parent / values["geonames"]).is_file():
            raise ShipcastError(f"The setting `geonames` in {file} names {named}, which is no file. Check the path.")
        values["geonames"] = str(named.resolve())
    return values or {}


def _overlay(below: dict[str, Any], above: dict[str, Any]) -> dict[str, Any]:
    merged = dict(below)
    for name, value in above.items():
        nested = isinstance(value, dict) and isinstance(below.get(name), dict)
        merged[name] = _overlay(below[name], value) if nested else value
    return merged
