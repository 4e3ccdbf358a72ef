"""Whether a file was stored whole, as far as its format can show."""

import csv
import gzip
import io
import json
import zipfile
import zlib
from collections import deque
from itertools import islice
from pathlib import Path
from typing import IO

import polars as pl

from shipcast.remote.attempts import Fault

_PARQUET = (".parquet", ".pqt")
_JSON_LINES = (".jsonl", ".ndjson")
_BLOCK_BYTES = 2**20
_ROWS_COMPARED = 5


def require_whole(path: Path, name: str) -> None:
    """Raises if the file has no bytes or ends too soon. A text file that is cut at the end of a line cannot be told."""
    remedy = "Check the job that writes it."
    if not path.stat().st_size:
        raise Fault(f"{name} is empty, without even a header. {remedy}")
    try:
        if _suffix(path) in _PARQUET:
            pl.scan_parquet(path, glob=False).collect_schema()
        elif _suffix(path) == ".xlsx":
            zipfile.ZipFile(path).close()
        elif _suffix(path) != ".xls" and _ends_within_a_row(path):
            raise Fault(f"{name} is cut short within its last row. {remedy} If it is whole, end it with a line break.")
    except (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile, pl.exceptions.PolarsError):
        raise Fault(f"{name} is cut short, or is not in the format that its name says. {remedy}") from None


def has_rows(path: Path) -> bool:
    """Whether a whole file has more than its header. The rows of a workbook are left for the reader to count."""
    if _suffix(path) in _PARQUET:
        return bool(pl.scan_parquet(path, glob=False).select(pl.len()).collect().item())
    if _suffix(path) in (".xlsx", ".xls"):
        return True
    header = 0 if _suffix(path) in _JSON_LINES else 1
    with _as_text(path) as text:
        return len(list(islice((line for line in text if line.strip("\0\r\n ")), 2))) > header


def _suffix(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def _as_text(path: Path) -> IO[str]:
    """Latin-1 takes any bytes, and keeps the separators and the line breaks of every encoding that is read."""
    if path.suffix.lower() == ".gz":
        return io.TextIOWrapper(gzip.GzipFile(path), "latin-1")
    return path.open(encoding="latin-1")


def _ends_within_a_row(path: Path) -> bool:
    """Whether the last line has no line break, and is no whole record or has fewer cells than the rows above it."""
    with _as_text(path) as text:
        tail = ""
        while block := text.read(_BLOCK_BYTES):
            tail = (tail + block)[-_BLOCK_BYTES:]
    tail = tail.replace("\0", "").rstrip("\x1a ")
    if tail.endswith("\n") or not tail:
        return False
    try:
        if _suffix(path) in _JSON_LINES:
            json.loads(tail.rpartition("\n")[2].removeprefix("\xef\xbb\xbf"))
            return False
        with _as_text(path) as text:
            lines = (line.replace("\0", "") for line in text)
            rows = deque(filter(None, csv.reader(lines, delimiter=max(",;\t|", key=tail.count))), _ROWS_COMPARED)
    except ValueError:
        return True
    except csv.Error:  # The reader says what is wrong with such a file.
        return False
    *above, last = map(len, rows)
    return last < min(above, default=0)
