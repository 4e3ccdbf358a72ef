"""The rules that a row can break: by being a copy, or by what its own cells hold."""

from collections.abc import Iterator, Sequence
from functools import partial

import polars as pl

from shipcast.ingest.reader.cells import SURPLUS
from shipcast.ingest.reader.parse import OTHER, unreadable
from shipcast.tables.faults import FAULT, UNRECORDED, fault, is_usable
from shipcast.tables.packed import Packed
from shipcast.tables.schema import Table

MAX_DAYS_TO_DELIVERY = 1095
_IS_COPY = "is copy"
_COMPARED_AT_ONCE = 1_000_000
"""About so many rows are unpacked whole to find the copies among them."""

Rule = tuple[str, str, pl.Expr, pl.Expr]
"""A reason, its column, the value to show, and whether a row breaks the rule."""


def with_broken_rules(frame: Packed, table: Table, may_repeat: bool) -> Packed:
    """Gives each row without a FAULT that of the first rule that it breaks."""
    texts = [name for column in table.columns if (name := unreadable(column.name)) in frame.columns]
    rows = frame
    if may_repeat and not table.repeats:
        rows = frame.with_columns(_is_copy(frame, [*table.dtypes, *texts, OTHER]).alias(_IS_COPY))
    rules = list(_rules(table, texts, _IS_COPY in rows.columns))
    return frame.updated(rows.by_batch(partial(_faults, rules)))


def _is_copy(frame: Packed, names: Sequence[str]) -> pl.Series:
    """Whether a usable row equals an earlier one in these columns. Only rows that share a hash are compared."""
    usable = frame.select(is_usable()).to_series().arg_true()
    hashes = pl.DataFrame({"at": usable, "hash": frame.only(*names).gather(usable).hash_rows()})
    suspects = hashes.filter(pl.col("hash").is_duplicated())
    is_copy = pl.repeat(False, frame.height, eager=True)
    for _, part in suspects.group_by(pl.col("hash") % (1 + suspects.height // _COMPARED_AT_ONCE)):
        is_first = frame.gather(part["at"]).select(pl.struct(names).is_first_distinct()).to_series()
        is_copy.scatter(part["at"], ~is_first)
    return is_copy


def _faults(rules: Sequence[Rule], rows: pl.DataFrame) -> pl.DataFrame:
    """A fault takes time and memory for every row, so one is built only for the rules that some row breaks."""
    in_use = rows.select(is_broken.any().alias(str(at)) for at, (*_, is_broken) in enumerate(rules)).row(0)
    faults = (
        pl.when(is_broken).then(fault(reason, name, value))
        for (reason, name, value, is_broken), is_used in zip(rules, in_use, strict=True)
        if is_used
    )
    return rows.select(pl.coalesce(FAULT, *faults))


def _rules(table: Table, texts: Sequence[str], has_copies: bool) -> Iterator[Rule]:
    """`texts` are the columns of unreadable text that the rows have."""
    first = table.columns[0].name
    if has_copies:
        yield "repeated", first, pl.col(first), pl.col(_IS_COPY) & table.harmless_repeats
        yield "duplicate", first, pl.col(first), pl.col(_IS_COPY)
    yield "too_many_cells", first, pl.col(SURPLUS), pl.col(SURPLUS).is_not_null()

    if (noted := unreadable("ordered_at")) in texts:
        yield UNRECORDED, "ordered_at", pl.col(noted), pl.col(noted).str.contains(r"^\D*\pL\D*$")
    for column in table.columns:
        name, value = column.name, pl.col(column.name)
        if unreadable(name) in texts and not column.descriptive:
            yield f"unreadable_{name}", name, pl.col(unreadable(name)), pl.col(unreadable(name)).is_not_null()
        if column.must_be_filled:
            yield f"missing_{name}", name, value, value.is_null()
        if column.bounded:
            yield f"out_of_range_{name}", name, value, ~value.is_between(column.low, column.high)

    for reason, name, is_broken in table.rules:
        yield reason, name, pl.col(name), is_broken
    for name, event in (("delivered_at", "delivered"), ("promised_date", "promised")):
        if table.has_orders and name in table.dtypes:
            days = (pl.col(name).cast(pl.Date) - pl.col("ordered_at").dt.date()).dt.total_days()
            yield f"{event}_before_order", name, pl.col(name), days < 0
            yield f"{event}_years_after_order", name, pl.col(name), days > MAX_DAYS_TO_DELIVERY
