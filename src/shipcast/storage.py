"""Dataclasses of arrays in a ZIP file of JSON, .npy and Parquet. No pickle, so opening one runs no code."""

import hashlib
import io
import json
import uuid
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from datetime import date
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from pydantic import BaseModel

MANIFEST = "manifest.json"

Migration = Callable[[type, dict[str, Any]], dict[str, Any]]
"""Takes a class and its fields as an earlier format stored them, and returns the fields that it has now."""


@cache
def _release() -> str:
    """Reading it takes a millisecond, and a backtest makes keys for every order."""
    return version("shipcast")


def key_of(*parts: object) -> str:
    """A name for whatever is computed from `parts` by this release of shipcast."""

    def plain(value: object) -> object:
        return value.model_dump(mode="json") if isinstance(value, BaseModel) else str(value)

    text = json.dumps([_release(), *parts], sort_keys=True, default=plain)
    return hashlib.sha256(text.encode()).hexdigest()[:24]


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """Yields a file to write, which takes the name `path` only once it is complete."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}.draft")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


class Archive:
    """Reads and writes values made of `types`. Their class and field names are the stored format.

    `stored_names` maps each class or field that has been renamed in the code to the name that it keeps in files.
    The fields `dropped` were stored by earlier releases, and are not read.
    """

    def __init__(
        self, types: Iterable[type], stored_names: Mapping[str, str] | None = None, dropped: Iterable[str] = ()
    ) -> None:
        self._dropped = set(dropped)
        self._stored_names = dict(stored_names or {})
        self._code_names = {stored: name for name, stored in self._stored_names.items()}
        self._types = {self._stored_name(each.__name__): each for each in types}

    def _stored_name(self, name: str) -> str:
        return self._stored_names.get(name, name)

    def write(self, value: object, path: Path, header: Mapping[str, Any] | None = None, compress: bool = False) -> None:
        method = zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED
        with atomic_write(path) as draft, zipfile.ZipFile(draft, "w", method, compresslevel=1) as file:
            file.writestr(MANIFEST, json.dumps({**(header or {}), "value": self._encode(value, file, {})}))

    def read(self, path: Path, migrate: Migration | None = None) -> Any:
        with zipfile.ZipFile(path) as file:
            return self._decode(json.loads(file.read(MANIFEST))["value"], cache(partial(_read_member, file)), migrate)

    @staticmethod
    def header(path: Path) -> dict[str, Any]:
        with zipfile.ZipFile(path) as file:
            return {name: value for name, value in json.loads(file.read(MANIFEST)).items() if name != "value"}

    def _encode(self, value: Any, file: zipfile.ZipFile, written: dict[int, str]) -> Any:
        if isinstance(value, np.ndarray | pl.DataFrame):
            if id(value) not in written:
                written[id(value)] = f"{len(written)}.{'npy' if isinstance(value, np.ndarray) else 'parquet'}"
                if isinstance(value, np.ndarray):
                    with file.open(written[id(value)], "w", force_zip64=value.nbytes > 2**30) as member:
                        np.save(member, value, allow_pickle=False)
                else:
                    buffer = io.BytesIO()
                    value.write_parquet(buffer)
                    file.writestr(written[id(value)], buffer.getbuffer())
            return {"file": written[id(value)]}
        if (name := self._stored_name(type(value).__name__)) in self._types:
            if isinstance(value, BaseModel):
                return {"type": name, "fields": value.model_dump(mode="json", exclude_defaults=True)}
            names = [field.name for field in fields(value)] if is_dataclass(value) else value._fields
            stored = {self._stored_name(each): self._encode(getattr(value, each), file, written) for each in names}
            return {"type": name, "fields": stored}
        if isinstance(value, Mapping):
            return {"items": {key: self._encode(item, file, written) for key, item in value.items()}}
        if isinstance(value, list | tuple):
            return [self._encode(item, file, written) for item in value]
        if isinstance(value, date):
            return {"date": value.isoformat()}
        return value.item() if isinstance(value, np.generic) else value

    def _decode(self, value: Any, member: Callable[[str], Any], migrate: Migration | None) -> Any:
        match value:
            case {"file": name}:
                return member(name)
            case {"type": name, "fields": stored} if issubclass(self._types[name], BaseModel):
                return self._types[name](**stored)
            case {"type": name, "fields": stored}:
                values = {
                    self._code_names.get(each, each): self._decode(item, member, migrate)
                    for each, item in stored.items()
                    if each not in self._dropped
                }
                kind = self._types[name]
                return kind(**(values if migrate is None else migrate(kind, values)))
            case {"items": items}:
                return {key: self._decode(item, member, migrate) for key, item in items.items()}
            case {"date": text}:
                return date.fromisoformat(text)
            case list():
                return [self._decode(item, member, migrate) for item in value]
        return value


def _read_member(file: zipfile.ZipFile, name: str) -> Any:
    if not name.endswith(".npy"):
        return pl.read_parquet(file.read(name))
    with file.open(name) as member:  # An array may be too large to hold twice.
        return np.lib.format.read_array(member, allow_pickle=False)
