"""A column that is kept compressed, and unpacked each time that it is read."""

import io
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import polars as pl

PACKED_FROM_ROWS = 5_000
"""Fewer values are kept as they are, as packing would cost time and save next to nothing."""
_MOST_READINGS = 3
"""Packing a column anew takes about as long as unpacking it so many times."""


class Piece(NamedTuple):
    """A stretch of a column: its values, a query that reads them from Parquet, or None if all are blank."""

    values: pl.Series | pl.LazyFrame | None
    length: int

    def read(self, start: int, end: int, dtype: pl.DataType) -> pl.Series:
        if self.values is None:
            return pl.Series(dtype=dtype).clear(end - start)
        part = self.values.slice(start, end - start)
        return (part if isinstance(part, pl.Series) else part.collect().to_series()).cast(dtype)


@dataclass(frozen=True)
class PackedColumn:
    """The values of `pieces` in turn or, if there are `rows`, those at these positions. A null position is a blank."""

    pieces: Sequence[Piece]
    dtype: pl.DataType
    rows: pl.Series | None = None

    @classmethod
    def of(cls, values: pl.Series) -> Self:
        """Packs `values` as Parquet in memory, which takes about a tenth of the room."""
        if len(values) < PACKED_FROM_ROWS or values.null_count() == len(values):
            return cls.over(values)
        buffer = io.BytesIO()
        try:
            values.to_frame("values").write_parquet(buffer, compression="lz4", statistics=False)
        except pl.exceptions.InvalidOperationError:  # Parquet has no form for a few types.
            return cls.over(values)
        return cls([Piece(pl.scan_parquet(buffer.getvalue()), len(values))], values.dtype)

    @classmethod
    def over(cls, values: pl.Series) -> Self:
        """Keeps `values` as they are, unless all are blank."""
        return cls([Piece(None if values.null_count() == len(values) else values, len(values))], values.dtype)

    @classmethod
    def blank(cls, dtype: pl.DataType, length: int) -> Self:
        return cls([Piece(None, length)], dtype)

    @classmethod
    def concat(cls, parts: Sequence["PackedColumn"], dtype: pl.DataType) -> Self:
        whole = (part if part.rows is None else cls.of(part.read()) for part in parts)
        return cls([piece for part in whole for piece in part.pieces], dtype)

    @property
    def is_blank(self) -> bool:
        """Whether it is known to hold no value, without being read."""
        return all(piece.values is None for piece in self.pieces)

    def is_scattered(self, batch: int) -> bool:
        """Whether reading it `batch` rows at a time would unpack most values several times."""
        if self.rows is None or self.is_blank:
            return False
        parts = self.rows.to_frame("row").iter_slices(batch)
        read = sum(part.select(pl.max("row") - pl.min("row")).item() or 0 for part in parts)
        return read > _MOST_READINGS * sum(piece.length for piece in self.pieces)

    def at(self, rows: pl.Series) -> Self:
        """The values at other positions of the same pieces. Nothing is read or copied."""
        return replace(self, rows=rows)

    def read(self) -> pl.Series:
        """Only the stretch from the first to the last of the `rows` is unpacked."""
        if self.rows is None:
            return self._between(0, sum(piece.length for piece in self.pieces))
        first, last = self.rows.min(), self.rows.max()
        if not isinstance(first, int) or not isinstance(last, int) or self.is_blank:
            return pl.Series(dtype=self.dtype).clear(len(self.rows))
        return self._between(first, last + 1).gather(self.rows - first)

    def _between(self, start: int, end: int) -> pl.Series:
        if self.is_blank:
            return Piece(None, end).read(start, end, self.dtype)
        parts, offset = [], 0
        for piece in self.pieces:
            if max(start, offset) < min(end, offset + piece.length):
                parts.append(piece.read(max(start - offset, 0), min(end - offset, piece.length), self.dtype))
            offset += piece.length
        return pl.concat(parts, rechunk=True) if parts else pl.Series(dtype=self.dtype)
