"""A table that keeps its columns packed, so that a step needs memory only for the columns that it reads."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import polars as pl

from shipcast.tables.packed_column import PackedColumn, Piece

BATCH_ROWS = 250_000
"""Work that treats each row on its own is done on so many at a time."""

Term = str | pl.Expr | pl.Series
"""A column's name, an expression, or a value for each row."""


@dataclass(frozen=True)
class Packed:
    """A table with the methods of a Polars frame that reading needs. Immutable.

    An expression sees the whole of each column that it names, so it gives what it would on a frame. One that selects
    several columns at once, as `pl.col("a", "b")` does, unpacks all. Choosing rows copies nothing but their positions.
    If it `compresses`, it packs the columns that it gains. That is a waste for a table that is used whole in the end.
    """

    stored: Mapping[str, PackedColumn]
    height: int
    compresses: bool = True

    @classmethod
    def of(cls, frame: pl.DataFrame, compresses: bool = True) -> "Packed":
        column_of = PackedColumn.of if compresses else PackedColumn.over
        return cls({column.name: column_of(column) for column in frame}, frame.height, compresses)

    @classmethod
    def over(cls, frame: "pl.DataFrame | Packed") -> "Packed":
        """A table that shares the memory of a frame which is held anyway."""
        return frame if isinstance(frame, Packed) else cls.of(frame, compresses=False)

    @classmethod
    def scan(cls, file: Path) -> "Packed":
        """A table whose columns stay in a Parquet file."""
        query = pl.scan_parquet(file, glob=False)
        height = query.select(pl.len()).collect().item()
        types = query.collect_schema().items()
        stored = {
            name: PackedColumn([Piece(query.select(pl.nth(at)), height)], dtype)
            for at, (name, dtype) in enumerate(types)
        }
        return cls(stored, height)

    @classmethod
    def concat(cls, tables: Iterable["Packed"]) -> "Packed":
        """The rows of all `tables`. A column is blank where a table lacks it, and has a type that fits all."""
        parts = list(tables)
        if len(parts) == 1:
            return parts[0]
        if not parts[0].compresses:
            return cls.over(pl.concat((part.unpack() for part in parts), how="diagonal_relaxed", rechunk=True))
        schema = pl.concat((pl.DataFrame(schema=part.schema) for part in parts), how="diagonal_relaxed").schema
        filled = [part.with_blanks(schema).stored for part in parts]
        stored = {name: PackedColumn.concat([each[name] for each in filled], dtype) for name, dtype in schema.items()}
        return cls(stored, sum(part.height for part in parts))

    @property
    def columns(self) -> list[str]:
        return list(self.stored)

    @property
    def schema(self) -> dict[str, pl.DataType]:
        return {name: column.dtype for name, column in self.stored.items()}

    def is_empty(self) -> bool:
        return not self.height

    def __getitem__(self, name: str) -> pl.Series:
        return self.stored[name].read().alias(name)

    def unpack(self) -> pl.DataFrame:
        """The whole table as a frame, in which a blank column takes no memory."""
        return pl.DataFrame(height=self.height).with_columns(
            pl.lit(None, column.dtype).alias(name) if column.is_blank else self[name]
            for name, column in self.stored.items()
        )

    def only(self, *names: str) -> "Packed":
        """With those of the columns `names` that it has, in that order."""
        return replace(self, stored={name: self.stored[name] for name in names if name in self.stored})

    def drop(self, *names: str) -> "Packed":
        return self.only(*(name for name in self.stored if name not in names))

    def select(self, *terms: Term | Iterable[Term], **named: Any) -> pl.DataFrame:
        listed = _listed(terms)
        return self._read_by([*listed, *named.values()]).select(listed, **named)

    def with_columns(self, *terms: Term | Iterable[Term], **named: Any) -> "Packed":
        listed = _listed(terms)
        read = self._read_by([*listed, *named.values()])
        names = read.lazy().select(listed, **named).collect_schema().names()
        return self.updated(Packed.of(read.with_columns(listed, **named)[names], self.compresses)) if names else self

    def updated(self, other: "Packed") -> "Packed":
        """With the columns of `other`, which has the same rows."""
        assert other.height == self.height
        return replace(self, stored={**self.stored, **other.stored})

    def with_blanks(self, dtypes: Mapping[str, pl.DataType]) -> "Packed":
        """With a blank column for each of `dtypes` that it lacks."""
        absent = {name: dtype for name, dtype in dtypes.items() if name not in self.stored}
        blanks = {name: PackedColumn.blank(dtype, self.height) for name, dtype in absent.items()}
        return self.updated(Packed(blanks, self.height))

    def with_row_index(self, name: str) -> "Packed":
        return self.with_columns(pl.int_range(self.height, dtype=pl.UInt32, eager=True).alias(name))

    def filter(self, *conditions: Term) -> "Packed":
        meets_all = pl.all_horizontal(pl.lit(each) if isinstance(each, pl.Series) else each for each in conditions)
        meets = self._read_by(conditions).with_columns(meets_all.alias("meets all"))["meets all"]
        return self if meets.sum() == self.height else self.gather(meets.arg_true())

    def gather(self, rows: pl.Series) -> "Packed":
        """The rows at these positions. A null position gives a blank row."""
        earlier = {id(column.rows): column.rows for column in self.stored.values()}  # Most columns share theirs.
        later = {key: rows if each is None else each.gather(rows) for key, each in earlier.items()}
        stored = {name: column.at(later[id(column.rows)]) for name, column in self.stored.items()}
        return Packed(stored, len(rows), self.compresses)

    def slice(self, start: int, length: int) -> "Packed":
        return self.gather(pl.int_range(start, min(start + length, self.height), dtype=pl.UInt32, eager=True))

    def gather_every(self, step: int) -> "Packed":
        return self.gather(pl.int_range(0, self.height, step, dtype=pl.UInt32, eager=True))

    def tail(self, length: int) -> "Packed":
        return self if length >= self.height else self.slice(self.height - length, length)

    def look_up(self, other: pl.DataFrame, on: Sequence[str]) -> "Packed":
        """A left join, in which blanks match each other. The other columns of `other` are added."""
        theirs = other.select(on).with_row_index("their row")
        ours = self.select(on).with_row_index("our row")
        pairs = ours.join(theirs, on, "left", nulls_equal=True, maintain_order="left_right")
        rows = self if pairs.height == self.height else self.gather(pairs["our row"])
        return rows.updated(Packed.over(other.drop(on)).gather(pairs["their row"].rechunk()))

    def batches(self, rows: int | None = None) -> Iterator[pl.DataFrame]:
        """The rows in turn, as frames of up to `rows` or BATCH_ROWS. There is always at least one."""
        rows = rows or BATCH_ROWS
        if self.height <= rows:
            yield self.unpack()
            return
        shuffled = (name for name, column in self.stored.items() if column.is_scattered(rows))
        in_order = self.updated(Packed({name: PackedColumn.of(self[name]) for name in shuffled}, self.height))
        for start in range(0, self.height, rows):
            yield in_order.slice(start, rows).unpack()

    def by_batch(self, step: Callable[[pl.DataFrame], pl.DataFrame]) -> "Packed":
        """What `step` makes of the rows. It must treat each row on its own."""
        return Packed.concat(Packed.of(step(batch), self.compresses) for batch in self.batches())

    def hash_rows(self) -> pl.Series:
        return pl.concat([batch.hash_rows() for batch in self.batches()], rechunk=True)

    def may_repeat(self, *names: str) -> pl.Series:
        """Whether each row shares the hash of these columns with another. No other row can have an equal."""
        return self.only(*names).hash_rows().is_duplicated()

    def write_parquet(self, file: Path) -> None:
        """Writes a batch at a time, which PyArrow can and Polars cannot."""
        from pyarrow.parquet import ParquetWriter

        with ParquetWriter(
            file, pl.DataFrame(schema=self.schema).to_arrow().schema, compression="lz4", write_statistics=False
        ) as writer:
            for batch in self.batches():
                writer.write_table(batch.to_arrow())

    def _read_by(self, terms: Iterable[object]) -> pl.DataFrame:
        """A frame of the columns that `terms` name."""
        names = []
        for term in terms:
            if isinstance(term, pl.Expr):
                names += self.columns if term.meta.has_multiple_outputs() else term.meta.root_names()
            elif isinstance(term, str):
                names.append(term)
        return self.only(*names).unpack()


Frame = TypeVar("Frame", pl.DataFrame, Packed)
"""For a function that works on either, and returns the kind that it is given."""


def _listed(terms: Iterable[Term | Iterable[Term]]) -> list[Term]:
    return [each for term in terms for each in ([term] if isinstance(term, str | pl.Expr | pl.Series) else term)]
