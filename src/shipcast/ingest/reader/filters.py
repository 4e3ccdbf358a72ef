"""Finds the rows that do not count, by the setting `filters` and by the rules of a known layout."""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cache

import polars as pl

from shipcast.errors import ShipcastError
from shipcast.ingest.reader.cells import Cells
from shipcast.ingest.reader.values import FLAGS
from shipcast.settings import Filter
from shipcast.tables.faults import FAULT, FAULT_TYPE, NOT_KEPT_BY_FILTER, SKIPPED_BY_FILTER, fault
from shipcast.tables.packed import Packed
from shipcast.tables.report import TableReport
from shipcast.tables.schema import ROW, Table

IS_DELIVERY = "is delivery"
"""The column that the filter `delivered` adds: whether a tracking event is its parcel's delivery."""
_OF_TRACKING = ("delivered", "returned", "lost", "label")
_SEPARATORS = r"[\s_]+|\b-\b"

Rules = Mapping[str, Mapping[str, Sequence[str]]]
"""For each reason to skip a row, the values under each header that give it."""


def matches(position: str, values: Sequence[str]) -> pl.Expr:
    """Whether a column's cell is one of `values`, whatever its case and spacing.

    `*` stands for any text, the empty string for a blank, and `true` and `false` for every way to write those.
    """
    cell = pl.col(position).cast(pl.String).fill_null("").str.to_lowercase().str.replace_all(_SEPARATORS, "")
    return cell.str.contains(_pattern(tuple(values))) if values else pl.lit(False)


def value_matches(value: object, values: Sequence[str]) -> bool:
    """As `matches`, for one value that a program has sent."""
    cell = re.sub(_SEPARATORS, "", "" if value is None else str(value).lower())
    return bool(values) and re.match(_pattern(tuple(values)), cell) is not None


@cache
def _pattern(values: tuple[str, ...]) -> str:
    def pattern(value: str) -> str:
        value = re.sub(_SEPARATORS, "", value.lower())
        if value in ("true", "false"):
            return "|".join(re.escape(word) for word, flag in FLAGS.items() if flag == (value == "true"))
        return ".+" if value == "*" else ".*".join(map(str, map(pl.escape_regex, value.split("*")))) + r"(\.0+)?"

    return f"(?s)^({'|'.join(map(pattern, values))})$"


def apply_filters(
    cells: Cells, positions: Mapping[str, str], table: Table, own: Filter, rules: Rules, report: TableReport
) -> tuple[Packed, set[str]]:
    """Returns each ROW with its FAULT and any IS_DELIVERY, and the positions of the columns that decided them."""
    if not table.is_history and (kinds := [kind for kind in _OF_TRACKING if getattr(own, kind)]):
        raise ShipcastError(f"The filter `{kinds[0]}` is for shipments and deliveries. Remove it from {table.name}.")
    used = set()

    def columns(tests: Mapping[str, Sequence[str]], is_needed: bool = True) -> Iterator[tuple[str, str, pl.Expr]]:
        for header, values in tests.items():
            if position := cells.position(header) or positions.get(header):
                used.add(position)
                yield header, position, matches(position, values)
            elif is_needed:
                report.unfiltered.append(header)
                report.warnings.append(f"it has no column {header!r}, so that filter does not apply to it")

    faults = [
        *(pl.when(test).then(fault(SKIPPED_BY_FILTER, header, pl.col(at))) for header, at, test in columns(own.skip)),
        *(pl.when(~test).then(fault(NOT_KEPT_BY_FILTER, header, pl.col(at))) for header, at, test in columns(own.keep)),
        *(
            pl.when(test).then(fault(reason, header, pl.col(at)))
            for reason, tests in rules.items()
            for header, at, test in columns(tests, is_needed=False)
        ),
    ]
    found = [pl.coalesce(faults).alias(FAULT)] if faults else []
    if deliveries := [test for _, _, test in columns(own.delivered)]:
        found.append(pl.all_horizontal(deliveries).alias(IS_DELIVERY))
    for header, at, test in columns({**own.keep, **own.delivered}, is_needed=False):
        if cells.frame.height and not cells.frame.select(test.any()).item():
            seen = ", ".join(repr(value) for value in cells.frame[at].cast(pl.String).str.head(40).unique().sort()[:10])
            report.warnings.append(f"no row matches the filter on {header!r}, whose values include {seen}")
    list(columns({**own.returned, **own.lost, **own.label}))  # scans.py reads these, but their headers must be there.
    verdicts = cells.frame.with_columns(found).only(ROW, FAULT, IS_DELIVERY).with_blanks({FAULT: FAULT_TYPE})
    if table.name == "orders" and "order_id" in positions:
        for header, at, _ in columns({**own.skip, **own.keep}, is_needed=False):
            _warn_of_parted_orders(cells.frame.updated(verdicts), positions["order_id"], header, at, report)
    return verdicts, used


def _warn_of_parted_orders(rows: Packed, order: str, header: str, position: str, report: TableReport) -> None:
    """A column that is filled on an order's first line alone would let the filter part its lines."""
    is_filtered = pl.col(FAULT).struct.field("column").eq_missing(header)
    is_parted = pl.col(position).is_null() & (is_filtered != is_filtered.first().over(order))
    if (parted := rows.filter(is_parted, pl.col(position).first().over(order).is_not_null())).height:
        report.assume(
            "filter_doubt",
            f"the filter on {header!r} takes only some lines of {parted[order].n_unique():,} orders, such as "
            f"{parted[order][0]!r}, as the others are blank there. For whole orders, fill it on every line",
        )


def require_filtered_headers(reports: Sequence[TableReport]) -> None:
    """Raises if a filter names a header that none of a table's files has."""
    if lacking := sorted(set.intersection(*(set(report.unfiltered) for report in reports))):
        raise ShipcastError(
            f"{reports[0].source} has no column {', '.join(map(repr, lacking))}, which the setting `filters` names. "
            "Correct the header there, or remove that filter."
        )
