"""Local copies of a registered model's files. MLflow takes seconds to load, so it is imported only if needed."""

import json
import os
import time
from contextlib import suppress
from pathlib import Path
from urllib.parse import unquote

from shipcast.endpoints import tracking_uri
from shipcast.paths import home
from shipcast.registry.names import FILES, Part
from shipcast.storage import atomic_write, key_of

_SQLITE = "sqlite:///"
_TIMESTAMP_SECONDS = 2.0
"""On some file systems, two writes within this time leave the same timestamp."""


def fetch(uri: str, part: Part = "oracle") -> tuple[Path, str]:
    """Returns a local copy of one part of a model, and the model's version number.

    `uri` is a registry URI, another MLflow URI or a local path. For the last two, `uri` itself is returned in place of
    a version number. A registry in a SQLite file is asked again only if the file has changed.
    """
    if Path(uri).exists():
        return (Path(uri) / "artifacts" / FILES[part] if Path(uri).is_dir() else Path(uri)), uri
    state = _registry_state() if uri.startswith("models:/") else None
    answer = home("models") / f"{key_of(tracking_uri(), uri, part)}.json"
    with suppress(OSError, ValueError):
        asked_in, name, version = json.loads(answer.read_text())
        if asked_in == state:
            os.utime(file := home("models") / name)
            return file, version
    from shipcast.registry.downloads import download

    file, version = download(uri, part)
    if state:
        with suppress(OSError), atomic_write(answer) as draft:
            draft.write_text(json.dumps([state, file.name, version]))
    return file, version


def _registry_state() -> str | None:
    """A key that changes with every write to a SQLite registry. It is None for any other, or one just written.

    The file is not opened, as closing it would drop the locks that SQLite holds on it in this process.
    """
    address = os.environ.get("MLFLOW_REGISTRY_URI") or tracking_uri()
    if not address.startswith(_SQLITE):
        return None
    database = unquote(address.removeprefix(_SQLITE).partition("?")[0])
    files = []
    for suffix in ("", "-wal"):
        with suppress(OSError):
            files.append(Path(database + suffix).stat())
    if not files or any(time.time() - each.st_mtime < _TIMESTAMP_SECONDS for each in files):
        return None
    return key_of([(each.st_ino, each.st_mtime_ns, each.st_ctime_ns, each.st_size) for each in files])
