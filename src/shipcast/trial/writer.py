"""The log's files, and appending decisions to them. A disk that takes no more never stops routing."""

import logging
import os
import threading
import uuid
from collections import deque
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path

from shipcast.errors import ShipcastError

_FILES = "decisions-*.jsonl"
HELD_BYTES = 100_000_000
"""So much is held in memory while it cannot be written."""

log = logging.getLogger(__name__)


def log_files(folder: Path) -> list[Path]:
    if not (files := sorted(folder.glob(_FILES))):
        raise ShipcastError(
            f"{folder} holds no log of decisions. Give the folder that `route` or `serve` had as --log."
        )
    return files


class DecisionLog:
    """Each process writes a file of its own for each day, so that any number can share the folder.

    A decision is with the operating system when `append` returns True, and so outlives the process.
    """

    def __init__(self, folder: Path) -> None:
        if any(each.exists() and not each.is_dir() for each in (folder, *folder.parents)):
            raise ShipcastError(f"The log needs a folder, and {folder} is a file or lies under one. Give a folder.")
        self.folder = folder
        self.problem: str | None = None  # why the last write failed
        self.lost = 0
        self._name = uuid.uuid4().hex[:12]
        self._held: deque[bytes] = deque()
        self._held_bytes = 0
        self._lock = threading.Lock()
        self.flush()

    @property
    def unwritten(self) -> int:
        return len(self._held)

    def append(self, record: str) -> bool:
        """Returns whether the record is written. If it is not, it is held and tried again with the next."""
        line = f"{record}\n".encode()
        with self._lock:
            if self._held_bytes > HELD_BYTES and not self._write_held():
                self.lost += 1
                return False
            self._held.append(line)
            self._held_bytes += len(line)
            return self._write_held()

    def flush(self) -> bool:
        with self._lock:
            return self._write_held()

    def retry(self, seconds: float, stop: threading.Event) -> None:
        """Tries a log that has failed again and again, so that it catches up even if no order comes."""
        while not stop.wait(seconds):
            if self.problem is not None:
                self.flush()

    def close(self) -> None:
        self.flush()
        if missing := self.unwritten + self.lost:
            log.error(
                "%s decision(s) are not in the log. Make room in %s, and route them again.", f"{missing:,}", self.folder
            )

    def _write_held(self) -> bool:
        """Writes the held records in batches that double, so that trying a disk which is still full costs little."""
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            if not self._held and not os.access(self.folder, os.W_OK):
                raise PermissionError(0, "Permission denied")
            batch = 1
            while self._held:
                self._write_oldest(batch)
                batch *= 2
        except OSError as error:
            if self.problem is None:
                log.error("Routing goes on, but no decision can be logged in %s: %s.", self.folder, error.strerror)
            self.problem = error.strerror or repr(error)
            return False
        if self.problem is not None:
            log.info("Decisions are logged again.")
        self.problem = None
        return True

    def _write_oldest(self, count: int) -> None:
        """Writes so many held records, and forgets them after the close, as NFS may report a failure only then.

        A failure can therefore leave a record in the file that is written again later. The reader drops such copies.
        """
        records = list(islice(self._held, count))
        file = self.folder / _FILES.replace("*", f"{datetime.now(UTC):%Y-%m-%d}-{self._name}")
        # The file is opened anew each time, so that a folder which was moved away or has come back is noticed.
        with file.open("a+b", buffering=0) as stream:
            _append(stream.fileno(), b"".join(records))
        for _ in records:
            self._held_bytes -= len(self._held.popleft())


def _append(file: int, lines: bytes) -> None:
    size = os.fstat(file).st_size
    if size and os.pread(file, 1, size - 1) != b"\n":
        lines = b"\n" + lines  # A line that was cut short stays as it is, and the next one must not run on from it.
    while lines:
        lines = lines[os.write(file, lines) :]
