"""Gives orders the terms of the first rule under the setting `terms` that they match."""

from collections.abc import Collection, Mapping, Sequence
from functools import partial

import polars as pl

from shipcast.ingest.reader.cells import Cells
from shipcast.ingest.reader.filters import matches, value_matches
from shipcast.ingest.reader.sources import plain_name
from shipcast.settings import Reading, TermsRule
from shipcast.short_texts import LIST_SEPARATOR
from shipcast.tables.faults import is_usable
from shipcast.tables.packed import Packed
from shipcast.tables.report import TableReport
from shipcast.tables.schema import TERM_COLUMNS, Table

RULE = "rule of terms"
"""The column that holds the number of the first rule that a line matches."""


def takes_terms(table: Table) -> bool:
    return TERM_COLUMNS[0].name in table.dtypes


def match_rules(
    cells: Cells, positions: Mapping[str, str], table: Table, settings: Reading, report: TableReport
) -> tuple[pl.Series, set[str]]:
    """Returns each line's RULE, and the positions of the columns that decided it.

    A blank cell counts as the first filled one of its order, as an export may fill only an order's first line.
    """
    defaults, used = settings.defaults.get(table.name, {}), set()

    def condition(header: str, values: Sequence[str]) -> pl.Expr:
        if position := cells.position(header) or positions.get(header):
            used.add(position)
            return matches(position, values)
        if header not in defaults:
            warn = report.warnings.append if table.is_history else partial(report.assume, "filter_doubt")
            warn(f"the file has no column {header!r}, so a rule under `terms` takes it as blank")
        return pl.lit(value_matches(defaults.get(header), values))

    numbers = [
        pl.when(pl.lit(True), *(condition(*each) for each in rule.when.items())).then(number)
        for number, rule in enumerate(settings.terms)
    ]
    frame = cells.frame
    if order := positions.get("order_id"):
        frame = frame.with_columns(pl.coalesce(at, pl.col(at).first(ignore_nulls=True).over(order)) for at in used)
    return frame.with_columns(pl.coalesce(numbers).alias(RULE))[RULE], used


def with_ruled_terms(lines: Packed, rules: Sequence[TermsRule], own_columns: Collection[str]) -> Packed:
    """Fills in the terms of each order's rule. An order's values in `own_columns` win over it, and it over defaults."""
    lines = lines.with_columns(pl.when(is_usable()).then(RULE).min().over("order_id").alias(RULE))
    for name in (column.name for column in TERM_COLUMNS):
        values = {number: value for number, rule in enumerate(rules) if (value := getattr(rule, name)) is not None}
        if values:
            cells = {at: LIST_SEPARATOR.join(each) if isinstance(each, tuple) else each for at, each in values.items()}
            ruled = pl.col(RULE).replace_strict(cells, default=None, return_dtype=lines.schema[name])
            has_own = pl.col(name).count().over("order_id") > 0 if name in own_columns else pl.lit(False)
            lines = lines.with_columns(pl.when(has_own).then(name).otherwise(pl.coalesce(ruled, name)).alias(name))
    return lines.drop(RULE)


def first_rule(lines: Sequence[Mapping[str, object]], settings: Reading) -> TermsRule | None:
    """The rule of an order that a program has sent. Each of its `lines` has its values by column or by header."""
    columns = {plain_name(header): name for name, header in settings.columns.get("orders", {}).items() if header}
    by_name = [{plain_name(name): value for name, value in line.items()} for line in lines]

    def value(line: Mapping[str, object], header: str) -> object:
        name = plain_name(header)
        return line.get(name, line.get(plain_name(columns.get(name, name))))

    for rule in settings.terms:
        for line in by_name:
            if all(value_matches(value(line, header), values) for header, values in rule.when.items()):
                return rule
    return None
