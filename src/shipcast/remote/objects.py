"""Fetches the objects at a URL that have changed, and leaves out those that are surely older than a window."""

import hashlib
import re
import time
from collections.abc import Callable, Sequence
from datetime import date
from itertools import groupby
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from shipcast.errors import ShipcastError
from shipcast.remote.attempts import Deadline, Fault
from shipcast.remote.copies import Copy, Fetched, Kept, RunFolder
from shipcast.remote.partitions import dated
from shipcast.remote.request import Request
from shipcast.remote.stores import StoredObject, objects_at
from shipcast.remote.wholeness import has_rows, require_whole
from shipcast.remote.window import Dating, Window
from shipcast.storage import key_of
from shipcast.urls import expanded

_BLOCK_BYTES = 2**20
_NAMES_SHOWN = 5
_NO_TABLE = re.compile(r"(^|/)[._~]")
"""Markers and unfinished files, such as Spark's `_SUCCESS` and `_temporary/`."""
_TABLE_FORMAT = re.compile(r"(^|/)(_delta_log/|\.hoodie/|metadata/.*\.metadata\.json$)")


class _Taken(NamedTuple):
    copies: list[Copy]
    earliest: date | None = None  # as in `Fetched`
    undated: int = 0  # the objects that were fetched whatever the window


def fetch_objects(request: Request, suffixes: tuple[str, ...], deadline: Deadline) -> Fetched:
    """Of the objects in a folder or a pattern, only those with one of the `suffixes` are read."""
    url, folder = expanded(request.entry.file), RunFolder()
    is_bucket = url.lower().startswith("s3:")

    def download(stored: StoredObject) -> Copy:
        return _copy_of(stored, Kept(stored.name if is_bucket else url), folder, deadline)

    with objects_at(url, request.name) as listed:
        objects, remarks = _readable(listed, suffixes)
        if request.window:
            taken = _in_window(objects, download, request.window, request.dating)
        else:
            taken = _Taken([download(each) for each in objects])
    if not request.may_be_empty and not any(has_rows(copy.path) for copy in taken.copies):
        raise Fault("it has no rows. Check the job that writes it.")
    extent = f"{len(objects):,} object(s)"
    if len(taken.copies) < len(objects):
        extent = f"{len(taken.copies):,} of {extent}, as the others are older than the window"
    if taken.undated:
        extent += f". {taken.undated:,} have no date in their keys, so all their rows are fetched, whatever the window"
    copies = tuple(sorted(taken.copies, key=lambda copy: copy.name))
    return Fetched(copies, url if is_bucket else request.name, folder, extent, remarks, taken.earliest)


def _readable(listed: Sequence[StoredObject], suffixes: tuple[str, ...]) -> tuple[list[StoredObject], tuple[str, ...]]:
    """The objects that hold the table, and a remark on any others."""
    if any(_TABLE_FORMAT.search(each.below) for each in listed):
        raise ShipcastError(
            "it is a Delta, Hudi or Iceberg table, whose files include rows that were deleted. "
            "Read it with a query, or export it."
        )
    visible = [each for each in listed if not _NO_TABLE.search(each.below)]
    objects = [each for each in visible if not each.below or each.key.lower().endswith(suffixes)]
    if not objects:
        raise Fault(f"there is no such object, and none under it ends in {', '.join(suffixes)}. Check the URL.")
    others = [each.below for each in visible if each.below and not each.key.lower().endswith(suffixes)]
    remark = f"{len(others):,} object(s) are in no known format, and are not read: {', '.join(others[:_NAMES_SHOWN])}"
    return objects, (remark,) if others else ()


def _in_window(
    objects: Sequence[StoredObject], download: Callable[[StoredObject], Copy], window: Window, dating: Dating
) -> _Taken:
    """Takes the dated objects from new to old, and ends a series once both a name and its rows are before the window.

    A name alone is not enough, as a file may be named for the first day of its quarter. No object is too new: it may
    have the deliveries of older orders.
    """
    names = [(dated(each.below), each) for each in objects]
    copies = [download(each) for name, each in names if name is None]
    undated = len(copies)
    newest_first = sorted(
        ((name, each) for name, each in names if name), key=lambda pair: (pair[0].last_day, pair[0].series)
    )[::-1]
    if len({name for name, _ in newest_first}) == 1:  # None can be left out, so none need be read twice.
        return _Taken([*copies, *(download(each) for _, each in newest_first)], None, undated)
    counts: dict[date, int] = {}
    ended: set[str] = set()
    for name, group in groupby(newest_first, lambda pair: pair[0]):
        if name.series in ended:
            continue
        found: dict[date, int] = {}
        for _, stored in group:
            copies.append(download(stored))
            for day, orders in dating.count(copies[-1].path, stored.name).items():
                found[day] = max(found.get(day, 0), orders)  # Files may overlap, and a lower count only fetches more.
        counts |= {day: max(counts.get(day, 0), orders) for day, orders in found.items()}
        if found and max(name.last_day, *found) < window.first_day(counts):
            ended.add(name.series)
    return _Taken(copies, min(counts) if len(copies) < len(objects) and not undated else None, undated)


def _copy_of(stored: StoredObject, kept: Kept, folder: RunFolder, deadline: Deadline) -> Copy:
    key, began_ns = PurePosixPath(stored.key), time.time_ns()
    path = folder.new_file(key.name if key.name.strip(".") else "object")
    version = key_of(stored.etag, stored.size, stored.modified) if stored.etag else None
    is_kept = version is not None and kept.lend(version, path)
    if not is_kept:
        _download(stored, path, deadline)
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    version = version or key_of(digest, stored.modified)
    if not is_kept and not kept.lend(version, path):
        kept.keep(version, path, round(stored.modified.timestamp() * 1e6) * 1000 if stored.modified else began_ns)
    return Copy(path, stored.name, digest, f"{key.parent.name}/" if key.parent.name else "")


def _download(stored: StoredObject, path: Path, deadline: Deadline) -> None:
    body = stored.open()
    with path.open("wb") as file:
        while block := body.read(_BLOCK_BYTES):
            deadline.check()
            file.write(block)
    if stored.size is not None and (size := path.stat().st_size) != stored.size:
        raise Fault(
            f"the transfer of {stored.name} was cut short, at {size:,} of {stored.size:,} bytes. "
            "Check the store and the network."
        )
    require_whole(path, stored.name)
