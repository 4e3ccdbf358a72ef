"""The Great Expectations suites that decide whether a dataset may be trained on."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import great_expectations as gx
import great_expectations.expectations as gxe
import polars as pl
from great_expectations.data_context.types.base import ProgressBarsConfig
from great_expectations.expectations.expectation import Expectation

from shipcast.data.clean import FAULT, UNRECORDED, Cleaned
from shipcast.data.dataset import Dataset, Tables, is_listed
from shipcast.data.report import sample
from shipcast.data.schema import REFERENCES, ROW, TABLES, Table
from shipcast.enums import TableName
from shipcast.settings import Validation

FEW_ROWS = 2
"""So many rows may be set aside in a table of any size."""


@dataclass(frozen=True)
class Finding:
    """An expectation that some rows do not meet. It stops the run if it `failed`, and is a warning otherwise."""

    table: str
    column: str | None
    check: str
    failed: bool
    message: str


@dataclass(frozen=True)
class _Check:
    name: str
    column: str | None
    expectation: Expectation
    fault: str
    remedy: str
    rows: pl.DataFrame | None = None  # ROW and `value` of those that offend
    warns: bool = False  # of any offending row, even within the limit


def run_gate(dataset: Dataset, limits: Validation) -> tuple[int, list[Finding]]:
    """The number of expectations checked, and the findings."""
    context = gx.get_context(mode="ephemeral")
    context.variables.progress_bars = ProgressBarsConfig(globally=False)
    frames = context.data_sources.add_pandas("shipcast")
    tables = {name: kept for name, kept in dataset.tables.items() if kept.height}
    count, findings = 0, []
    for name, cleaned in dataset.cleaned.items():
        checks = [*_row_checks(cleaned, TABLES[name], limits), *_reference_checks(name, tables, limits)]
        for index, check in enumerate(checks):
            check.expectation.meta = {"index": index}
        batch = frames.add_dataframe_asset(name).add_batch_definition_whole_dataframe(name)
        suite = gx.ExpectationSuite(name, [check.expectation for check in checks])
        results = batch.get_batch({"dataframe": _for_pandas(cleaned, TABLES[name], tables)}).validate(suite).results
        passed = {result["expectation_config"].meta["index"]: result.success for result in results}
        count += len(checks)
        for index, check in enumerate(checks):
            offending = check.rows is not None and check.rows.height > 0
            if not passed[index] or (offending and check.warns):
                where = name if check.column is None else f"{name}.{check.column}"
                shown = f": {sample(check.rows, 'value')}" if check.rows is not None and offending else ""
                message = f"{where}: {check.fault}{shown}. {check.remedy}"
                findings.append(Finding(name, check.column, check.name, not passed[index], message))
    return count, findings


def _for_pandas(cleaned: Cleaned, table: Table, tables: Tables) -> Any:
    """All rows, also those set aside. References are joined here, as an expectation on 20,000 SKUs takes minutes."""
    reason = pl.col(FAULT).struct.field("reason")
    references = (
        (column, tables[target]) for column, target in REFERENCES.get(table.name, {}).items() if target in tables
    )
    return cleaned.frame.select(
        *(
            each.name
            for each in table.columns
            if (each.required or each.bounded) and each.name not in cleaned.report.missing_columns
        ),
        pl.when(reason != UNRECORDED).then(reason),
        reason.ne_missing(UNRECORDED).cast(pl.Int8).alias("recorded"),
        *(
            pl.when(pl.col(FAULT).is_null()).then(is_listed(name, target).cast(pl.Int8)).alias(f"{name} listed")
            for name, target in references
        ),
    ).to_pandas()


def _mostly(rows: int, share: float) -> float:
    """The share of rows that must meet an expectation: never none of them."""
    allowed = min(max(math.floor(rows * share + 1e-9), FEW_ROWS if share else 0), rows - 1)
    return (rows - allowed - 0.5) / rows if rows else 1.0


def _row_checks(cleaned: Cleaned, table: Table, limits: Validation) -> Iterator[_Check]:
    frame, report, aside = cleaned.frame, cleaned.report, cleaned.set_aside
    needed = sorted({*(column.name for column in table.columns if column.required), *report.missing_columns})
    has_columns = gxe.ExpectTableColumnsToMatchSet(column_set=needed, exact_match=False)
    yield _Check(
        "schema", next(iter(report.missing_columns), None), has_columns, "missing", report.missing_message or ""
    )
    if report.missing_columns:
        return
    least = limits.min_shipments if table.name == "shipments" else int(table.name not in ("orders", "zones"))
    hidden = f" before the as-of date, which hides {report.hidden:,}" if report.hidden else ""
    yield _Check(
        "row count",
        None,
        gxe.ExpectTableRowCountToBeBetween(min_value=least),
        f"{report.rows:,} rows{hidden}, and at least {least:,} are needed",
        "Give a later date." if report.hidden else "Check that the export is complete.",
    )
    if not frame.height:
        return

    unrecorded = aside.filter(pl.col("reason") == UNRECORDED)
    if "ordered_at" in table.dtypes:
        yield _Check(
            "unrecorded share",
            "ordered_at",
            gxe.ExpectColumnValuesToBeInSet(
                column="recorded", value_set=[1], mostly=_mostly(frame.height, limits.max_unrecorded_share)
            ),
            f"{unrecorded.height:,} of {frame.height:,} rows have words in place of an order time, and are set aside",
            "`validation.max_unrecorded_share` sets how many may.",
            unrecorded,
            warns=True,
        )
    if unrecorded.height == frame.height:
        return

    # The other limits are shares of the rows that remain.
    aside, rest = aside.filter(pl.col("reason") != UNRECORDED), frame.height - unrecorded.height
    mostly = 1 - (1 - _mostly(rest, limits.max_dropped_share)) * rest / frame.height
    remedy = "Mend these rows, or raise `validation.max_dropped_share`." if report.kept else "Mend the export."
    for column in table.columns:
        name = column.name
        if column.must_be_filled:
            rows = aside.filter(pl.col("reason").is_in([f"missing_{name}", f"unreadable_{name}"]))
            excused = unrecorded.filter(pl.col(ROW).is_in(frame.filter(pl.col(name).is_null())[ROW].implode())).height
            filled_in = gxe.ExpectColumnValuesToNotBeNull(column=name, mostly=max(0.0, mostly - excused / frame.height))
            fault = f"blank or not a readable {column.kind} in {frame[name].null_count():,} of {frame.height:,} rows"
            yield _Check("nulls", name, filled_in, fault, remedy, rows)
        if column.bounded and (filled := frame[name].count()):
            rows = frame.filter(~pl.col(name).is_between(column.low, column.high)).select(ROW, value=name)
            between = gxe.ExpectColumnValuesToBeBetween(
                column=name,
                min_value=column.low,
                max_value=min(column.high, 1e18),
                mostly=max(0.0, 1 - (1 - mostly) * frame.height / filled),
            )
            fault = f"{rows.height:,} rows outside {column.low:g} to {column.high:g}"
            yield _Check("range", name, between, fault, remedy, rows)

    commonest = aside.filter(pl.col("reason") == pl.col("reason").mode().min())
    yield _Check(
        "dropped share",
        commonest["column"][0] if commonest.height else None,
        gxe.ExpectColumnValuesToBeNull(column="reason", mostly=mostly),
        f"{aside.height:,} of {rest:,} rows were set aside ({report.reasons}), over the limit of "
        f"{limits.max_dropped_share:.0%}",
        remedy,
        commonest,
    )


def _reference_checks(name: TableName, tables: Tables, limits: Validation) -> Iterator[_Check]:
    for column, target in REFERENCES.get(name, {}).items():
        if name in tables and target in tables and (filled := tables[name][column].count()):
            rows = tables[name].filter(~is_listed(column, tables[target])).select(ROW, value=column)
            mostly = _mostly(filled, limits.max_unmatched_share)
            in_set = gxe.ExpectColumnValuesToBeInSet(column=f"{column} listed", value_set=[1], mostly=mostly)
            fault = f"{rows.height:,} of {filled:,} rows name a {column} that {target} does not list"
            remedy = f"Add them to {target}; `validation.max_unmatched_share` sets how many may be missing."
            yield _Check("reference", column, in_set, fault, remedy, rows, warns=True)
