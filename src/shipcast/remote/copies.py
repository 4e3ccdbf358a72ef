"""The local copies under SHIPCAST_HOME/sources, which only their owner can read.

`kept` has the last version of each query and object. A run reads hard links to those in a folder of its own under
`in-use`, so another process can replace or delete a kept version at any time.
"""

import os
import shutil
import tempfile
import time
import weakref
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

from shipcast.paths import home
from shipcast.storage import atomic_write, key_of

if TYPE_CHECKING:
    from filelock import BaseFileLock

KEPT_DAYS = 14
"""A version that no run has used for so long is deleted. A weekly run may thus skip a week."""
_SECONDS_TO_LOCK = 60
"""A younger folder may be one whose process has yet to lock it."""


@dataclass(frozen=True)
class Copy:
    """A local file with the content of a query or an object. Its mtime is the time as of which that content holds."""

    path: Path
    name: str  # for messages, so without secrets
    digest: str
    folder: str = ""  # the last folder in an object's key, with its slash


@dataclass(frozen=True)
class Fetched:
    """All that one entry of `files` gave."""

    copies: tuple[Copy, ...]
    location: str  # the redacted URL
    run_folder: "RunFolder"  # The copies last as long as this does.
    extent: str  # how much was fetched, in words
    remarks: tuple[str, ...] = ()
    earliest: date | None = None  # If older rows were left out, no row that was fetched is older than this.


class RunFolder:
    """A folder that is deleted with this object or, if its process is killed, by a later one."""

    def __init__(self) -> None:
        _delete_unused()
        self._path = Path(tempfile.mkdtemp(dir=_private("in-use")))
        lock = _lock_of(self._path)
        lock.acquire()
        weakref.finalize(self, _release, self._path, lock, os.getpid())

    def new_file(self, name: str) -> Path:
        """An empty file of that name. Any number of files may have the same one."""
        path = Path(tempfile.mkdtemp(dir=self._path)) / name
        path.touch(0o600)
        return path


class Kept:
    """The last version of the query or the object that `identity` names."""

    def __init__(self, *identity: object) -> None:
        self._folder = _private("kept") / key_of(*identity)

    def lend(self, version: str, path: Path) -> bool:
        """Makes `path` the kept file, with its mtime, if that has this `version`. Returns whether it has."""
        try:
            os.utime(self._folder)
            _link(self._folder / version, path)
        except FileNotFoundError:
            return False
        return True

    def keep(self, version: str, path: Path, as_of_ns: int) -> None:
        """Gives `path` the mtime `as_of_ns`, and keeps it in place of any other version."""
        os.utime(path, ns=(as_of_ns, as_of_ns))
        with suppress(FileNotFoundError):  # Another process has just deleted the folder, so nothing is kept.
            _link(path, self._folder / version)
            for other in self._folder.glob("[!.]*"):
                if other.name != version:
                    other.unlink(missing_ok=True)


def _private(name: str) -> Path:
    home("sources").chmod(0o700)
    return home("sources", name)


def _link(existing: Path, new: Path) -> None:
    with atomic_write(new) as draft:
        try:
            draft.hardlink_to(existing)
        except OSError:  # Some file systems have no hard links.
            shutil.copy2(existing, draft)


def _lock_of(folder: Path) -> "BaseFileLock":
    from filelock import FileLock  # A run on files need not wait for this import.

    return FileLock(folder / "lock", blocking=False, thread_local=False)


def _release(folder: Path, lock: "BaseFileLock", owner: int) -> None:
    if os.getpid() == owner:  # A forked worker leaves its parent's files alone.
        lock.release()
        shutil.rmtree(folder, ignore_errors=True)


def _delete_unused() -> None:
    for folder in _private("kept").iterdir():
        if _age_seconds(folder) > KEPT_DAYS * 86_400:
            shutil.rmtree(folder, ignore_errors=True)
    for folder in _private("in-use").iterdir():
        if _age_seconds(folder) > _SECONDS_TO_LOCK:
            with suppress(OSError), _lock_of(folder):  # The lock is refused while the folder's process lives.
                shutil.rmtree(folder)


def _age_seconds(folder: Path) -> float:
    try:
        return time.time() - folder.stat().st_mtime
    except FileNotFoundError:
        return 0.0
