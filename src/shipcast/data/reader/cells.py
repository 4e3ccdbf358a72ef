"""Reads a file into cells, however it was saved, and finds the header among them."""

import codecs
import csv
import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import polars as pl

from shipcast.data.reader.sources import Source, open_workbook, plain_name
from shipcast.data.schema import ROW
from shipcast.errors import ShipcastError

MAX_BYTES = 4 * 2**30
MAX_ROWS = 50_000_000
HEADER_WITHIN = 30
SURPLUS = "surplus"

_SEPARATORS = ",;\t|"
_STRAY = "[\udc80-\udcff]"
_MARKS = ((codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"))


@dataclass(frozen=True)
class Cells:
    """`frame` has ROW, a column per header named by its position, and SURPLUS: any text right of the last header."""

    headers: list[str]
    frame: pl.DataFrame
    warnings: tuple[str, ...] = ()


def read_cells(source: Source, expected: Collection[str], encoding: str | None) -> Cells:
    """The cells under the row that holds the most of the `expected` headers (plain names)."""
    try:
        _check_size(source, source.path.stat().st_size)
        if source.path.suffix.lower() == ".parquet":
            if pl.scan_parquet(source.path, glob=False).select(pl.len()).collect().item() > MAX_ROWS:
                raise ShipcastError(f"{source} has over {MAX_ROWS:,} rows. Export a shorter period.")
            return frame_cells(pl.read_parquet(source.path, glob=False))
        if source.is_workbook:
            return _from_sheet(source, expected)
        return _from_text(source, expected, encoding)
    except (OSError, EOFError, zlib.error, csv.Error, UnicodeError, pl.exceptions.PolarsError) as error:
        cause = str(error).strip().splitlines()[0][:200]
        raise ShipcastError(f"Cannot read {source.path}: {cause}. Check the file, or export it again.") from error


def to_frame(rows: Any) -> pl.DataFrame:
    """A Polars frame, or the text of a pandas frame, of records, or of one record or mapping of columns."""
    if isinstance(rows, pl.DataFrame):
        return rows
    import pandas as pd

    lone = isinstance(rows, Mapping) and all(map(pd.api.types.is_scalar, rows.values()))
    table = pd.DataFrame([rows] if lone else rows, dtype=object)

    def text(value: Any) -> str | None:
        return None if pd.isna(value) else str(value).removesuffix(".0") if isinstance(value, float) else str(value)

    return pl.DataFrame([pl.Series(str(name), list(map(text, table[name])), pl.String) for name in table.columns])


def frame_cells(frame: pl.DataFrame) -> Cells:
    return _cells(frame.columns, frame, first_row=1, skip_empty=False)


def _check_size(source: Source, size: int) -> None:
    if size > MAX_BYTES:
        raise ShipcastError(f"{source} is over {MAX_BYTES >> 30} GiB. Export a shorter period, or save it as Parquet.")


def _from_sheet(source: Source, expected: Collection[str]) -> Cells:
    book = open_workbook(source.path)
    if zipfile.is_zipfile(source.path):
        with zipfile.ZipFile(source.path) as packed:
            _check_size(source, sum(part.file_size for part in packed.infolist()))
    grid = book.load_sheet(source.sheet or 0, header_row=None, skip_rows=0, dtypes="string").to_polars()
    rows = [[cell or "" for cell in row] for row in grid.head(HEADER_WITHIN).rows()]
    _, at = _find_header(source, rows, expected)
    return _cells(rows[at], grid.slice(at + 1), first_row=at + 2)


def _from_text(source: Source, expected: Collection[str], encoding: str | None) -> Cells:
    with (gzip.open if source.path.suffix.lower() == ".gz" else open)(source.path, "rb") as file:
        raw = bytearray()
        while block := file.read(2**24):
            raw += block
            _check_size(source, len(raw))
    text, warnings = _decode(raw, encoding)
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")

    lines = list(islice(io.StringIO(text[: 2**20]), HEADER_WITHIN))
    splits = {mark: [next(csv.reader([line], delimiter=mark), []) for line in lines] for mark in _SEPARATORS}
    separator = max(splits, key=lambda mark: _find_header(source, splits[mark], expected)[0])
    _, at = _find_header(source, splits[separator], expected)
    headers = splits[separator][at]
    body = text[sum(map(len, lines[: at + 1])) :]
    grid = _split(body, separator, len(headers) + 1, first_row=at + 2, source=source)
    return _cells(headers, grid, first_row=at + 2, warnings=warnings)


def _split(body: str, separator: str, width: int, first_row: int, source: Source) -> pl.DataFrame:
    """`width` columns of text. Polars is fast on plain files; quoting is left to the more forgiving `csv`."""
    schema = dict.fromkeys(map(str, range(width)), pl.String)
    if '"' not in body:
        padded = (separator.join(schema) + "\n" + body).encode()
        return pl.read_csv(padded, separator=separator, schema=schema, truncate_ragged_lines=True, quote_char=None)
    reader = csv.reader(io.StringIO(body + "\n"), delimiter=separator, skipinitialspace=True)
    parts, blank = [pl.DataFrame(schema=schema)], [""] * width
    while rows := [(row + blank)[:width] for row in islice(reader, 100_000)]:
        parts.append(pl.DataFrame(rows, schema=schema, orient="row"))
    grid = pl.concat(parts)
    # The line break added above ends up inside a cell only if that cell's quote was never closed.
    if any(cell.endswith("\n") for cell in grid.row(-1)):
        row = first_row + grid.height - 1
        raise ShipcastError(f"{source}: row {row} opens a quote that is never closed. Close it or remove it.")
    return grid


def _decode(raw: bytearray, encoding: str | None) -> tuple[str, tuple[str, ...]]:
    for mark, marked in _MARKS:
        if raw.startswith(mark):
            return raw.decode(marked), ()
    if b"\0" in raw[:2]:
        return raw.decode("utf-16-le" if raw[0] else "utf-16-be"), ()
    try:
        return raw.decode("utf-8"), ()
    except UnicodeDecodeError:
        if encoding:
            return raw.decode(encoding), ()
    text = raw.decode("utf-8", "surrogateescape")
    strays = len(re.findall(_STRAY, text[: 2**22]))
    try:
        if len(re.findall(r"[^\x00-\x7f]", text[: 2**22])) > 2 * strays or not strays:
            text = re.sub(_STRAY, lambda stray: stray[0].encode("utf-8", "surrogateescape").decode("cp1252"), text)
            return text, ("UTF-8 with stray bytes, which are read as Windows-1252",)
        return raw.decode("cp1252"), ("not UTF-8, so read as Windows-1252; set `encoding` if letters look wrong",)
    except UnicodeDecodeError as error:
        raise UnicodeError("it is neither UTF-8 nor Windows-1252. Name its `encoding` in shipcast.yaml") from error


def _find_header(source: Source, rows: Sequence[Sequence[str]], expected: Collection[str]) -> tuple[list[int], int]:
    """The score and index of the likeliest header: most expected names, then most cells, then first."""
    scores = [
        [len({plain_name(cell) for cell in row}.intersection(expected)), sum(bool(cell.strip()) for cell in row)]
        for row in rows
    ]
    if not any(cells for _, cells in scores):
        raise ShipcastError(f"{source} is empty. Export it again, with a header row.")
    return max(scores), scores.index(max(scores))


def _cells(
    headers: Sequence[str], grid: pl.DataFrame, first_row: int, warnings: tuple[str, ...] = (), skip_empty: bool = True
) -> Cells:
    grid = grid.rename(dict(zip(grid.columns, map(str, range(grid.width)), strict=True)))
    grid = grid.with_columns(pl.col(pl.Categorical, pl.Enum).cast(pl.String))
    grid = grid.with_columns(pl.col(pl.String).str.strip_chars().replace("", None))
    extra = str(len(headers))
    grid = grid.rename({extra: SURPLUS}) if extra in grid.columns else grid.with_columns(pl.lit(None).alias(SURPLUS))
    frame = grid.with_row_index(ROW, offset=first_row)
    if skip_empty:
        frame = frame.filter(pl.any_horizontal(pl.exclude(ROW).is_not_null()))
    return Cells([header.strip() for header in headers], frame, warnings)
