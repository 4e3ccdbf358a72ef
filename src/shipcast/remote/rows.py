"""A query's rows as a Parquet file that the reader takes as it would take their export."""

import hashlib
import json
from collections.abc import Iterable, Sequence
from datetime import date, datetime, timedelta
from decimal import Decimal
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import polars as pl
import pyarrow.parquet as pq

_LARGEST_INTEGER = 10**38
"""Polars' Int128 holds all whole numbers below this, and so the longest tracking number."""
_PLAIN: dict[type, type[pl.DataType]] = {str: pl.String, float: pl.Float64, bool: pl.Boolean, date: pl.Date}


class Written(NamedTuple):
    rows: int
    digest: str  # the same for the same rows in any order


def write_rows(headers: Sequence[str], batches: Iterable[Sequence[Sequence[Any]]], path: Path) -> Written:
    """Writes the leading cells of each row under `headers`, with one batch in memory at a time.

    A column's type is known only after the last batch, so the batches wait in files of their own until then.
    """
    with TemporaryDirectory(dir=path.parent) as folder:
        parts: list[Path] = []
        shapes = [pl.DataFrame(schema=dict.fromkeys(headers, pl.Null))]
        for batch in batches:
            frame = pl.DataFrame(dict(zip(headers, map(_column, zip(*batch, strict=True)), strict=False)))
            parts.append(Path(folder, str(len(parts))))
            frame.write_ipc(parts[-1], compression="lz4")
            shapes.append(frame.clear())
        common = pl.concat(shapes, how="vertical_relaxed").schema
        schema = pl.Schema({name: _stored(dtype) for name, dtype in common.items()})
        rows = total = 0
        with pq.ParquetWriter(path, schema.to_frame().to_arrow().schema, compression="zstd") as writer:
            for part in parts:
                frame = pl.read_ipc(part.read_bytes()).cast(common).cast(schema)
                writer.write_table(frame.to_arrow())
                rows, total = rows + frame.height, total + _sum_of_hashes(frame)
    return Written(rows, hashlib.sha256(json.dumps([list(headers), rows, total]).encode()).hexdigest())


def _stored(dtype: pl.DataType) -> pl.DataType:
    """Parquet has no integers of 128 bits, and a column of nothing but nulls is one of blank text."""
    return {pl.Int128(): pl.Decimal(38, 0), pl.Null(): pl.String()}.get(dtype, dtype)


def _sum_of_hashes(frame: pl.DataFrame) -> int:
    """Polars' own hash of a row may change with its release, which a run's lineage must not."""
    rows = frame.select(pl.struct(pl.all()).struct.json_encode().cast(pl.Binary)).to_series()
    return sum(int.from_bytes(hashlib.sha256(row).digest()) for row in rows.to_list())


def _column(values: Sequence[Any]) -> pl.Series:
    """Numbers stay numbers, so that no decimal mark is guessed. A time with an offset is text, which keeps that."""
    kinds = set(map(type, values)) - {type(None)}
    if not kinds:
        return pl.Series(values, dtype=pl.Null)
    if len(kinds) == 1 and (dtype := _PLAIN.get(*kinds)):
        return pl.Series(values, dtype=dtype)
    present = [value for value in values if value is not None]
    if kinds == {datetime} and not any(value.tzinfo for value in present):
        return pl.Series(values, dtype=pl.Datetime("us"))
    if kinds <= {int, Decimal} and (kinds == {int} or all(map(_is_whole, present))):
        if max(map(abs, present)) < _LARGEST_INTEGER:
            return pl.Series([None if value is None else int(value) for value in values], dtype=pl.Int128)
    elif kinds <= {int, float, Decimal}:
        return pl.Series([None if value is None else float(value) for value in values], dtype=pl.Float64)
    return pl.Series([None if value is None else _text(value) for value in values], dtype=pl.String)


def _is_whole(number: int | Decimal) -> bool:
    return isinstance(number, int) or (number.is_finite() and number == number.to_integral_value())


def _text(value: object) -> str:
    if isinstance(value, dict | list):
        return json.dumps(value, ensure_ascii=False, default=str)
    if isinstance(value, bytes | memoryview):
        return value.hex()
    if isinstance(value, timedelta) and value == timedelta(days=value.days):
        return f"{value.days} days"
    return str(value)
