"""Recognises the export of a known system by its headers, and reshapes it. known_layouts.py has the layouts."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import polars as pl

from shipcast.enums import TableName
from shipcast.ingest.reader.cells import Cells
from shipcast.ingest.reader.filters import Rules, matches
from shipcast.ingest.reader.grids import Unfolded, as_cells, unpivot
from shipcast.ingest.reader.sources import plain_name
from shipcast.tables.schema import ROW, Table


@dataclass(frozen=True)
class Inheritance:
    """A blank under one of `headers` takes the value of the first row that is called what this row's `parent` says.

    `called` gives the headers that name a row, each with the prefix that `parent` puts before it.
    """

    parent: str
    called: Mapping[str, str]
    headers: Sequence[str]
    blanks: Sequence[str] = ("",)


@dataclass(frozen=True)
class Override:
    """Where the cell under `header` is one of `values`, the row's `column` is `value`."""

    header: str
    values: Sequence[str]
    column: str
    value: str


@dataclass(frozen=True)
class Layout:
    """How one export is read as one table.

    Args:
        signature: The headers by which it is recognised. It must have all of them.
        columns: The headers of each column, of which the first one present is read. With none, it has no such column.
        skip: The rows that do not count.
        optional: The rows that are skipped if they lack a required value.
        fixed_headers: If given, each other header is a location, and its cells are the stock there.
        promises_end_a_day: Whether each promise is the last second of a day on the seller's clock.
        remark: What a user should know of this export.
    """

    name: str
    table: TableName
    signature: Sequence[str]
    columns: Mapping[str, Sequence[str]]
    skip: Rules = field(default_factory=dict)
    optional: Mapping[str, Sequence[str]] = field(default_factory=dict)
    inheritance: Inheritance | None = None
    overrides: Sequence[Override] = ()
    fixed_headers: Sequence[str] = ()
    promises_end_a_day: bool = False
    remark: str = ""

    def fits(self, plain_headers: Collection[str]) -> bool:
        return all(plain_name(header) in plain_headers for header in self.signature)

    def mapping(self, cells: Cells) -> dict[str, str | None]:
        """The header of each column that `cells` has, and None for a column that must not be read."""
        found = {name: next(filter(cells.position, headers), None) for name, headers in self.columns.items()}
        return {name: header for name, header in found.items() if header or not self.columns[name]}


def inherit(cells: Cells, rule: Inheritance, own_headers: Collection[str] = ()) -> Cells:
    """A header of `rule` also stands for itself with a unit, as `Weight` does for `Weight (kg)`."""
    frame, parent = cells.frame, cells.position(rule.parent)
    wanted = {plain_name(header) for header in (*rule.headers, *own_headers)}
    positions = [
        str(at) for at, header in enumerate(cells.headers) if plain_name(re.split(r"[(\uff08]", header)[0]) in wanted
    ]
    if parent is None or not positions:
        return cells

    def name(position: str) -> pl.Expr:
        return pl.col(position).cast(pl.String).str.strip_suffix(".0")

    children = frame.select(name(parent).alias("parent"))
    parents = pl.concat(
        frame.select((prefix + name(at)).alias("parent")).with_row_index("at")
        for header, prefix in rule.called.items()
        if (at := cells.position(header))
    ).unique("parent", keep="first")
    of_parent = frame.gather(children.join(parents, "parent", "left", maintain_order="left")["at"])
    for at in positions:
        frame = frame.with_columns(pl.coalesce(pl.when(matches(at, rule.blanks)).then(of_parent[at]), at).alias(at))
    return replace(cells, frame=frame)


def override(cells: Cells, positions: dict[str, str], rules: Sequence[Override]) -> Unfolded:
    for rule in rules:
        if (at := cells.position(rule.header)) is None:
            continue
        if rule.column not in positions:
            cells, positions = (
                cells.with_column(rule.column, pl.lit(None)),
                positions | {rule.column: str(len(cells.headers))},
            )
        target = positions[rule.column]
        value = pl.when(matches(at, rule.values)).then(pl.lit(rule.value)).otherwise(pl.col(target).cast(pl.String))
        cells = replace(cells, frame=cells.frame.with_columns(value.alias(target)))
    return cells, positions


def lacking_rows(cells: Cells, positions: Mapping[str, str], layout: Layout, table: Table) -> pl.Series:
    """The ROW of each optional row that lacks a required value."""
    is_optional = [matches(at, values) for header, values in layout.optional.items() if (at := cells.position(header))]
    blanks = [
        pl.col(positions[each.name]).is_null() for each in table.columns if each.required and each.name in positions
    ]
    return cells.frame.filter(pl.any_horizontal(False, *is_optional), pl.any_horizontal(False, *blanks))[ROW]


def unfold_locations(cells: Cells, positions: dict[str, str], fixed_headers: Sequence[str]) -> Unfolded:
    """Makes a row for each SKU and location. A blank cell is no stock."""
    fixed = {*map(cells.position, fixed_headers), *positions.values()}
    locations = {str(at): header for at, header in enumerate(cells.headers) if header and str(at) not in fixed}
    if not locations or "on_hand" in positions:
        return cells, positions
    rows = unpivot(cells, locations, list(positions.values())).with_columns(pl.col("value").fill_null("0"))
    return as_cells(cells, rows, {at: name for name, at in positions.items()} | {"key": "location", "value": "on_hand"})
