"""The expectations on each table, and on the history as a whole."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import great_expectations.expectations as gxe
import pandas as pd
import polars as pl
from great_expectations.expectations.expectation import Expectation
from great_expectations.expectations.metadata_types import FailureSeverity

from shipcast.enums import TableName
from shipcast.history.measures import Measure
from shipcast.history.repair import REPAIRS, Repair
from shipcast.ingest.clean import Cleaned
from shipcast.ingest.dataset import Dataset, Tables, is_listed
from shipcast.settings import Validation
from shipcast.tables.faults import FAULT, UNRECORDED, remedy
from shipcast.tables.packed import Packed
from shipcast.tables.report import tally
from shipcast.tables.schema import REFERENCES, TABLES, ColumnSpec, Table
from shipcast.tables.with_history import without_history

MIN_ROWS_TOLERATED = 2
"""This many rows may be set aside even in a small table, where they exceed the allowed share."""


@dataclass(frozen=True)
class Check:
    """An expectation, with what is needed to write its finding."""

    name: str
    column: str | None
    expectation: Expectation
    fault: str
    remedy: str
    rows: pl.DataFrame | Packed | None = None  # the offending rows, each with the `value` to show
    warns: bool = False  # whether to warn of offending rows even when the expectation passes
    fails: bool = True  # whether an unmet expectation stops the run
    is_routine: bool = False


@dataclass(frozen=True)
class Suite:
    """The checks on one table, and the pandas frame that they run on."""

    name: str
    table: TableName
    frame: Any
    checks: list[Check]


def table_suites(dataset: Dataset, limits: Validation) -> Iterator[Suite]:
    tables = {name: kept for name, kept in without_history(dataset.packed_tables).items() if kept.height}
    if "kits" in tables and "products" in tables:  # A kit need not be among the products.
        tables["products"] = pl.concat(tables[name].select("sku") for name in ("products", "kits"))
    for name, whole in dataset.cleaned.items():
        cleaned = whole.counting
        checks = [*_row_checks(cleaned, TABLES[name], limits), *_reference_checks(name, whole.usable, tables, limits)]
        yield Suite(name, name, _frame_to_validate(cleaned, TABLES[name], tables), checks)


def history_suite(measures: list[Measure], repairs: list[Repair]) -> Suite:
    """Checks the history as a whole, on a frame of one row. A fault that was repaired gives only a warning."""
    values: dict[str, float] = {each.check: each.value for each in measures}
    checks = [
        Check(
            each.check,
            None,
            gxe.ExpectColumnMaxToBeBetween(column=each.check, max_value=each.limit),
            each.fault,
            each.remedy,
        )
        for each in measures
    ]
    for name in REPAIRS:
        found = [repair for repair in repairs if repair.check == name]
        values[name] = sum(repair.parcels for repair in found)
        none = gxe.ExpectColumnMaxToBeBetween(column=name, max_value=0, severity=FailureSeverity.WARNING)
        fault, is_routine = "; ".join(each.fault for each in found), all(each.is_routine for each in found)
        checks.append(Check(name, None, none, fault, REPAIRS[name], fails=False, is_routine=is_routine))
    return Suite("history", "shipments", pl.DataFrame([values]).to_pandas(), checks)


def _frame_to_validate(cleaned: Cleaned, table: Table, tables: Tables) -> Any:
    """Builds the pandas frame that the expectations run on. It includes the rows that were set aside.

    References to other tables are resolved here in Polars, because an expectation that lists 20,000 SKUs takes minutes.
    """
    reason = pl.col(FAULT).struct.field("reason")
    references = (
        (column, tables[target]) for column, target in REFERENCES.get(table.name, {}).items() if target in tables
    )
    rows = cleaned.rows
    given = (column for column in table.columns if column.name not in cleaned.report.missing_columns)
    terms = [
        *(_as_checked(column) for column in given if column.required or (column.bounded and rows[column.name].count())),
        pl.when(reason != UNRECORDED).then(reason).cast(pl.Categorical),
        reason.ne_missing(UNRECORDED).cast(pl.Int8).alias("recorded"),
        *(
            pl.when(pl.col(FAULT).is_null()).then(is_listed(name, target).cast(pl.Int8)).alias(f"{name} listed")
            for name, target in references
        ),
    ]
    return pd.concat([rows.select(term).to_pandas() for term in terms], axis="columns")


def _as_checked(column: ColumnSpec) -> pl.Expr:
    """A column without a range is only checked for blanks, so one byte can stand for each of its values."""
    values = pl.col(column.name)
    filled = pl.when(values.is_not_null()).then(pl.lit("filled", pl.Enum(["filled"])))
    return values if column.bounded else filled.alias(column.name)


def _required_share(rows: int, tolerated_share: float) -> float:
    """Returns Great Expectations' `mostly`, the share of rows that must pass, when `tolerated_share` of them may fail.

    At least one row must always pass. The threshold lies between two row counts, so rounding cannot change the result.
    """
    min_allowed = MIN_ROWS_TOLERATED if tolerated_share else 0
    allowed = min(max(math.floor(rows * tolerated_share + 1e-9), min_allowed), rows - 1)
    return (rows - allowed - 0.5) / rows if rows else 1.0


def _row_checks(cleaned: Cleaned, table: Table, limits: Validation) -> Iterator[Check]:
    """Yields the checks that concern one table alone: its columns, its row count and the rows set aside."""
    frame = cleaned.rows
    report = cleaned.report
    set_aside = cleaned.set_aside
    needed = sorted({*(column.name for column in table.columns if column.required), *report.missing_columns})
    has_columns = gxe.ExpectTableColumnsToMatchSet(column_set=needed, exact_match=False)
    yield Check(
        "schema", next(iter(report.missing_columns), None), has_columns, "missing", report.missing_message or ""
    )
    if report.missing_columns:
        return
    min_rows = (
        limits.min_shipments
        if table.name == "shipments"
        else int(not table.is_optional and table.name not in ("orders", "zones"))
    )
    hidden = f" before the as-of date, which hides {report.hidden:,}" if report.hidden else ""
    skipped = f" that count ({report.reasons})" if frame.height < report.rows else ""
    yield Check(
        "row count",
        None,
        gxe.ExpectTableRowCountToBeBetween(min_value=min_rows),
        f"{frame.height:,} rows{skipped}{hidden}, and at least {min_rows:,} are needed",
        "Give a later date."
        if report.hidden
        else f"Check {'the filters, and ' if skipped else ''}that the export is complete.",
    )
    if not frame.height:
        return

    unrecorded = set_aside.filter(pl.col("reason") == UNRECORDED)
    if "ordered_at" in table.dtypes:
        yield Check(
            "unrecorded share",
            "ordered_at",
            gxe.ExpectColumnValuesToBeInSet(
                column="recorded", value_set=[1], mostly=_required_share(frame.height, limits.max_unrecorded_share)
            ),
            f"{unrecorded.height:,} of {frame.height:,} rows have words in place of an order time, and are set aside",
            "`validation.max_unrecorded_share` sets the share of such rows that is allowed.",
            unrecorded,
            warns=True,
        )
    if unrecorded.height == frame.height:
        return

    # The other limits are shares of the rows with a recorded order time. Each `mostly` is rescaled to the rows that
    # its expectation sees.
    set_aside = set_aside.filter(pl.col("reason") != UNRECORDED)
    recorded = frame.height - unrecorded.height
    mostly = 1 - (1 - _required_share(recorded, limits.max_dropped_share)) * recorded / frame.height
    otherwise = ", or raise `validation.max_dropped_share`." if report.kept else "."
    correct = ("Correct these rows" if report.kept else "Correct the export") + otherwise
    for column in table.columns:
        name = column.name
        if column.must_be_filled:
            rows = set_aside.filter(pl.col("reason").is_in([f"missing_{name}", f"unreadable_{name}"]))
            is_unrecorded = pl.col(FAULT).struct.field("reason") == UNRECORDED
            blank_and_unrecorded = frame.filter(pl.col(name).is_null(), is_unrecorded).height
            min_filled = max(0.0, mostly - blank_and_unrecorded / frame.height)
            not_null = gxe.ExpectColumnValuesToNotBeNull(column=name, mostly=min_filled)
            fault = f"blank or not a readable {column.kind} in {frame[name].null_count():,} of {frame.height:,} rows"
            yield Check("nulls", name, not_null, fault, correct, rows)
        if column.bounded and (filled := frame[name].count()):
            outside = frame.filter(~pl.col(name).is_between(column.low, column.high)).with_columns(value=name)
            between = gxe.ExpectColumnValuesToBeBetween(
                column=name,
                min_value=column.low,
                max_value=min(column.high, 1e18),
                mostly=max(0.0, 1 - (1 - mostly) * frame.height / filled),
            )
            fault = f"{outside.height:,} rows outside {column.low:g} to {column.high:g}"
            yield Check("range", name, between, fault, correct, outside)

    most_common = set_aside.filter(pl.col("reason") == pl.col("reason").mode().min())
    yield Check(
        "dropped share",
        most_common["column"][0] if most_common.height else None,
        gxe.ExpectColumnValuesToBeNull(column="reason", mostly=mostly),
        f"{set_aside.height:,} of {recorded:,} rows were set aside ({tally(report.faulty)}), over the limit of "
        f"{limits.max_dropped_share:.0%}",
        remedy(most_common["reason"][0]) + otherwise if most_common.height else correct,
        most_common,
    )


def _reference_checks(name: TableName, kept: Packed, tables: Tables, limits: Validation) -> Iterator[Check]:
    """Yields the checks that the carriers, locations and SKUs in the table `name` are listed in their own tables."""
    for column, target in REFERENCES.get(name, {}).items():
        if name != "deliveries" and target in tables and (filled := kept[column].count()):
            rows = kept.filter(~is_listed(column, tables[target])).with_columns(value=column)
            mostly = _required_share(filled, limits.max_unmatched_share)
            in_set = gxe.ExpectColumnValuesToBeInSet(column=f"{column} listed", value_set=[1], mostly=mostly)
            fault = f"{rows.height:,} of {filled:,} rows name a {column} that {target} does not list"
            add = f"Add them to {target}; `validation.max_unmatched_share` sets how many may be missing."
            yield Check("reference", column, in_set, fault, add, rows, warns=True)
