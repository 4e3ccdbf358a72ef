"""Reads JSON Lines, in which each line is an object that gives one row."""

import json
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import polars as pl

from shipcast.errors import ShipcastError
from shipcast.tables.packed import Packed

_ROWS_AT_ONCE = 50_000
_EXACT = 2**53
"""A float holds every whole number below this."""


def read_json_lines(blocks: Iterable[str], source: str) -> Packed:
    """A row for each line, and a column for each name. That of a nested value is its path, such as `to.zip`."""
    lines, parts = enumerate(_lines(blocks), start=1), []
    while rows := [_row(line, number, source) for number, line in islice(lines, _ROWS_AT_ONCE)]:
        names = dict.fromkeys(name for row in rows for name in row) or {"": None}
        parts.append(Packed.of(pl.DataFrame([_column(name, [row.get(name) for row in rows]) for name in names])))
    records = Packed.concat(parts).drop("")
    if not records.columns:
        raise ShipcastError(f"{source} is empty. Export it again.")
    return records


def _lines(blocks: Iterable[str]) -> Iterator[str]:
    last = ""
    for block in blocks:
        *lines, last = block.split("\n")
        yield from lines
    yield last


def _row(line: str, number: int, source: str) -> dict[str, Any]:
    try:
        record = json.loads(line) if line.strip() else {}
        if isinstance(record, dict):
            return dict(_flattened(record))
    except (ValueError, RecursionError):
        pass
    raise ShipcastError(
        f"{source}: line {number} is no JSON object. Mend it, or export the file with one on each line."
    )


def _flattened(record: dict[str, Any], path: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in record.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{path}{name}.")
        else:
            yield path + name, value


def _column(name: str, values: list[Any]) -> pl.Series:
    """Numbers stay numbers, as no setting for the decimal mark concerns them. All else is text."""
    given = [value for value in values if value is not None]
    if not given:
        return pl.Series(name, values, pl.Null)
    if all(type(value) in (int, float) and abs(value) < _EXACT for value in given):
        return pl.Series(name, values, pl.Int64 if all(type(value) is int for value in given) else pl.Float64)
    texts = (value if value is None or isinstance(value, str) else json.dumps(value) for value in values)
    return pl.Series(name, list(texts), pl.String)
