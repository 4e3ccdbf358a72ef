"""Keeps machine code on disk, under the digest of what it was made from.

Numba's own cache looks only at the file that defines a function, and so misses a change to what that function calls.
Here an entry never changes its meaning, so any number of releases and processes can share the folder.
"""

import logging
import os
import pickle
import tempfile
import time
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any
from uuid import uuid4

from numba.core import caching, compiler, serialize
from numba.misc.appdirs import AppDirs

from shipcast.compiling.announcing import announce
from shipcast.compiling.digest import code_digest
from shipcast.paths import home_path

KEEP_DAYS = 30
"""An entry that has not been loaded for this long is removed when something else is compiled."""

log = logging.getLogger(__name__)


def cache_folders() -> tuple[Path, Path]:
    """The usual folder, and the one for when that cannot be written."""
    parent = os.environ.get("NUMBA_CACHE_DIR") or AppDirs("numba", appauthor=False).user_cache_dir
    return Path(parent, "shipcast-compiled"), home_path() / "cache" / "compiled"


class CodeCache(caching.NullCache):
    """The entries of one compiled function, with one for each set of argument types."""

    def __init__(self, function: Any) -> None:
        self._function = function

    def _file_name(self, signature: tuple[Any, ...]) -> str:
        function = self._function
        return f"{function.__module__}.{function.__name__}-{code_digest(function, signature)[:32]}.nbc"

    def load_overload(self, sig: tuple[Any, ...], target_context: Any) -> Any:
        target_context.refresh()
        name = self._file_name(sig)
        for folder in _folders_in_use(*cache_folders()):
            try:
                parts = pickle.loads((folder / name).read_bytes())
            except (OSError, EOFError, pickle.UnpicklingError):  # A damaged entry is compiled and written again.
                continue
            with suppress(OSError):
                os.utime(folder / name)
            return compiler.CompileResult._rebuild(target_context, *parts)
        announce(self._function.__module__)
        return None

    def save_overload(self, sig: tuple[Any, ...], cres: Any) -> None:
        if cres.library.has_dynamic_globals:
            raise TypeError(f"{self._function.__name__} holds a pointer or a large array. Pass it as an argument.")
        usual, fallback = cache_folders()
        folder = _folders_in_use(usual, fallback)[-1]
        try:
            _write(folder / self._file_name(sig), serialize.dumps(cres._reduce()))
        except OSError as error:
            _warn_once(
                f"Compiled code cannot be kept in {folder} ({error.strerror}), so every run compiles it again, which "
                "takes minutes. Set NUMBA_CACHE_DIR to a folder that you can write to."
            )
            return
        if folder != usual:
            _warn_once(f"Compiled code is kept in {folder}, as {usual} cannot be written.")
        _remove_unused(folder)


@cache
def _folders_in_use(usual: Path, fallback: Path) -> tuple[Path, ...]:
    """Entries are read from each of these, and written to the last."""
    try:
        usual.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=usual).close()
    except OSError:
        return usual, fallback
    return (usual,)


def _write(file: Path, content: bytes) -> None:
    """No reader sees a part of the file."""
    file.parent.mkdir(parents=True, exist_ok=True)
    draft = file.with_name(f"{uuid4().hex}.nbc")
    try:
        draft.write_bytes(content)
        draft.replace(file)
    finally:
        draft.unlink(missing_ok=True)


@cache
def _remove_unused(folder: Path) -> None:
    """Once in a process is enough."""
    oldest = time.time() - KEEP_DAYS * 86_400
    for file in folder.glob("*.nbc"):
        with suppress(OSError):
            if file.stat().st_mtime < oldest:
                file.unlink()


@cache
def _warn_once(message: str) -> None:
    log.warning("%s", message)
