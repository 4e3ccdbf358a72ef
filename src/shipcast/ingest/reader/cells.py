"""Reads a text, Excel, Parquet or JSON Lines file into a frame of cells under its headers."""

import csv
import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import chain, islice
from pathlib import Path
from typing import Any

import polars as pl

from shipcast.errors import ShipcastError
from shipcast.ingest.reader.header_row import find_header
from shipcast.ingest.reader.json_lines import read_json_lines
from shipcast.ingest.reader.sources import Source, plain_name
from shipcast.ingest.reader.text_blocks import read_blocks
from shipcast.ingest.reader.text_rows import RowSplitter
from shipcast.ingest.reader.workbooks import outline, read_grid
from shipcast.tables import packed
from shipcast.tables.packed import Packed
from shipcast.tables.schema import ROW

MAX_WORKBOOK_BYTES = 4 * 2**30
"""A workbook is the one kind of file that is read whole."""
HEADER_SEARCH_ROWS = 30
SURPLUS = "surplus"

_SEPARATORS = ",;\t|"
_HEADER_SEARCH_CHARACTERS = 2**20


@dataclass(frozen=True)
class Cells:
    """A file's headers and the cells below them, before any parsing.

    `frame` has the row number ROW, one column per header, and SURPLUS, which holds the cell just to the right of the
    last header. A header's column is named by its position: "0", "1" and so on. `counts_from_1904` is true for a
    workbook whose serial dates do.
    """

    headers: list[str]
    frame: Packed
    warnings: tuple[str, ...] = ()
    counts_from_1904: bool = False

    def position(self, header: str) -> str | None:
        """The column under `header`, whatever its case and spacing."""
        plain, wanted = [plain_name(each) for each in self.headers], plain_name(header)
        if header in self.headers:
            return str(self.headers.index(header))
        return str(plain.index(wanted)) if wanted and wanted in plain else None

    def with_column(self, header: str, values: pl.Expr) -> "Cells":
        frame = self.frame.with_columns(values.cast(pl.String).alias(str(len(self.headers))))
        return replace(self, headers=[*self.headers, header], frame=frame)


def read_cells(source: Source, expected: Collection[str], encoding: str | None, compresses: bool = False) -> Cells:
    """Reads the cells of `source`. The `expected` names help to find its header.

    `expected` must be normalised with `plain_name`. `encoding` applies only to text that is not Unicode.
    `compresses` is as in `Packed`.
    """
    try:
        if source.format == "parquet":
            return _read_parquet(source, compresses)
        if source.is_workbook:
            return _read_sheet(source, expected)
        blocks, warnings = read_blocks(source.path, encoding)
        if source.format == "json_lines":
            records = read_json_lines(blocks, str(source))
            cells = _make_cells(records.columns, records.batches(), 1, compresses)
        else:
            cells = _read_text(source, blocks, expected, compresses)
        return replace(cells, warnings=warnings + cells.warnings)
    except (OSError, EOFError, zlib.error, csv.Error, UnicodeError, pl.exceptions.PolarsError) as error:
        cause = str(error).strip().splitlines()[0][:200]
        raise ShipcastError(f"Cannot read {source.path}: {cause}. Check the file, or export it again.") from error


def leading_names(source: Source) -> frozenset[str]:
    """The plain names in the first rows of `source`, among which are its headers. An unreadable file has none."""
    try:
        status = source.path.stat()
        return _leading_names(source.path, source.sheet, status.st_mtime_ns, status.st_size)
    except (OSError, EOFError, zlib.error, ShipcastError, pl.exceptions.PolarsError):
        return frozenset()


@lru_cache(maxsize=256)
def _leading_names(path: Path, sheet: str | None, *_stamp: int) -> frozenset[str]:
    if Source(path).format == "parquet":
        names = pl.scan_parquet(path, glob=False).collect_schema().names()
    elif Source(path).is_workbook:
        names = [cell or "" for row in read_grid(path, sheet, HEADER_SEARCH_ROWS).rows() for cell in row]
    else:
        with (gzip.open if path.suffix.lower() == ".gz" else open)(path, "rb") as file:
            text = file.read(2**16).replace(b"\0", b"").decode("ascii", "ignore")  # The known headers are all ASCII.
        head = ",".join(text.splitlines()[:HEADER_SEARCH_ROWS])
        is_json = Source(path).format == "json_lines"
        names = re.findall(r'"([^"]*)"\s*:', head) if is_json else re.split(f"[{_SEPARATORS}]", head)
    return frozenset(map(plain_name, names))


def to_frame(rows: Any) -> pl.DataFrame:
    """Converts a pandas frame, a list of records, one record or a mapping of columns to a Polars frame of text.

    A Polars frame is returned unchanged.
    """
    if isinstance(rows, pl.DataFrame):
        return rows
    import pandas as pd

    is_one_record = isinstance(rows, Mapping) and all(map(pd.api.types.is_scalar, rows.values()))
    table = pd.DataFrame([rows] if is_one_record else rows, dtype=object)

    def as_text(value: Any) -> str | None:
        if pd.isna(value):
            return None
        return str(value).removesuffix(".0") if isinstance(value, float) else str(value)

    return pl.DataFrame([pl.Series(str(name), list(map(as_text, table[name])), pl.String) for name in table.columns])


def frame_cells(frame: pl.DataFrame) -> Cells:
    """Wraps a frame as cells, with its column names as headers. Rows are numbered from 1, and empty ones are kept."""
    return _make_cells(frame.columns, [frame], first_row=1, skip_empty=False)


def _check_size(source: Source, size: int) -> None:
    if size > MAX_WORKBOOK_BYTES:
        raise ShipcastError(f"{source} is over {MAX_WORKBOOK_BYTES >> 30} GiB. Save it as CSV or Parquet.")


def _read_parquet(source: Source, compresses: bool) -> Cells:
    query = pl.scan_parquet(source.path, glob=False)
    rows = max(query.select(pl.len()).collect().item(), 1)
    batch = packed.BATCH_ROWS if compresses else rows
    grids = (query.slice(start, batch).collect() for start in range(0, rows, batch))
    return _make_cells(query.collect_schema().names(), grids, 1, compresses, skip_empty=False)


def _read_sheet(source: Source, expected: Collection[str]) -> Cells:
    _check_size(source, source.path.stat().st_size)
    book = outline(source.path)
    if zipfile.is_zipfile(source.path):
        with zipfile.ZipFile(source.path) as archive:
            _check_size(source, sum(part.file_size for part in archive.infolist()))
    grid = read_grid(source.path, source.sheet)
    rows = [[cell or "" for cell in row] for row in grid.head(HEADER_SEARCH_ROWS).rows()]
    _, header_index = _find_header(source, rows, expected)
    cells = _make_cells(rows[header_index], [grid.slice(header_index + 1)], first_row=header_index + 2)
    return replace(cells, counts_from_1904=book.counts_from_1904)


def _read_text(source: Source, blocks: Iterator[str], expected: Collection[str], compresses: bool) -> Cells:
    text = ""
    for block in blocks:
        text += block
        if len(text) >= _HEADER_SEARCH_CHARACTERS or text.count("\n") >= HEADER_SEARCH_ROWS:
            break
    lines = list(islice(io.StringIO(text[:_HEADER_SEARCH_CHARACTERS]), HEADER_SEARCH_ROWS))
    rows_for = {sep: [next(csv.reader([line], delimiter=sep), []) for line in lines] for sep in _SEPARATORS}
    separator = max(rows_for, key=lambda sep: _find_header(source, rows_for[sep], expected)[0])
    _, header_index = _find_header(source, rows_for[separator], expected)
    headers = rows_for[separator][header_index]
    body = text[sum(map(len, lines[: header_index + 1])) :]
    splitter = RowSplitter(separator, len(headers), header_index + 2, str(source))
    cells = _make_cells(headers, splitter.grids(chain([body], blocks)), header_index + 2, compresses)
    return replace(cells, warnings=tuple(splitter.warnings))


def _find_header(source: Source, rows: Sequence[Sequence[str]], expected: Collection[str]) -> tuple[list[int], int]:
    """As `find_header`. Raises if the rows are all empty."""
    if not any(cell.strip() for row in rows for cell in row):
        raise ShipcastError(f"{source} is empty. Export it again, with a header row.")
    return find_header(rows, expected)


def _make_cells(
    headers: Sequence[str],
    grids: Iterable[pl.DataFrame],
    first_row: int,
    compresses: bool = False,
    skip_empty: bool = True,
) -> Cells:
    """Packs the rows of `grids`, which are numbered from `first_row`."""
    parts = []
    for grid in grids:
        rows = _trimmed(grid, len(headers)).with_row_index(ROW, offset=first_row)
        if skip_empty:
            rows = rows.filter(pl.any_horizontal(pl.exclude(ROW).is_not_null()))
        parts.append(Packed.of(rows, compresses))
        first_row += grid.height
    return Cells([header.strip() for header in headers], Packed.concat(parts))


def _trimmed(grid: pl.DataFrame, headers: int) -> pl.DataFrame:
    """Names the columns of `grid` by position, and trims its text."""
    grid = grid.rename(dict(zip(grid.columns, map(str, range(grid.width)), strict=True)))
    grid = grid.with_columns(pl.col(pl.Categorical, pl.Enum).cast(pl.String))
    grid = grid.with_columns(pl.col(pl.String).str.strip_chars().replace("", None))
    extra = str(headers)
    return grid.rename({extra: SURPLUS}) if extra in grid.columns else grid.with_columns(pl.lit(None).alias(SURPLUS))
