"""Runs the Great Expectations suites that decide whether a dataset may be trained on."""

import gc
import shutil
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import great_expectations as gx
import pyarrow
from great_expectations.data_context.data_context.context_factory import project_manager
from great_expectations.data_context.types.base import ProgressBarsConfig

from shipcast.tables.remarks import routine_if
from shipcast.tables.report import sample
from shipcast.validation.checks import Check, Suite

_MANY_ROWS = 500_000
"""Frames with so many rows take enough memory to be worth a collection."""


@dataclass(frozen=True)
class Finding:
    """An expectation that some rows do not meet. It stops the run if `failed` is true, and is otherwise a warning."""

    table: str
    column: str | None
    check: str
    failed: bool
    message: str


def run_gate(suites: Iterable[Suite], data_docs: Path | None = None) -> tuple[int, list[Finding]]:
    """Returns the number of expectations checked and the findings, and writes Data Docs to a folder if one is given."""
    count, findings, rows = _run(suites, data_docs)
    # Great Expectations keeps its last context, with all the frames, and its objects refer to each other in circles.
    project_manager.set_project(None)
    if rows > _MANY_ROWS:
        gc.collect()
        pyarrow.default_memory_pool().release_unused()  # The frames were made there.
    return count, findings


def _run(suites: Iterable[Suite], data_docs: Path | None) -> tuple[int, list[Finding], int]:
    """Also returns the number of rows in all the frames."""
    context = gx.get_context(mode="ephemeral")
    context.variables.progress_bars = ProgressBarsConfig(globally=False)
    data_source = context.data_sources.add_pandas("shipcast")
    count = rows = 0
    findings = []
    for suite in suites:
        for index, check in enumerate(suite.checks):
            check.expectation.meta = {"index": index}
        batch = data_source.add_dataframe_asset(suite.name).add_batch_definition_whole_dataframe(suite.name)
        expectations = context.suites.add(
            gx.ExpectationSuite(suite.name, [check.expectation for check in suite.checks])
        )
        definition = context.validation_definitions.add(
            gx.ValidationDefinition(name=suite.name, data=batch, suite=expectations)
        )
        results = definition.run(batch_parameters={"dataframe": suite.frame}).results
        passed = {result["expectation_config"].meta["index"]: bool(result.success) for result in results}
        count += len(suite.checks)
        rows += len(suite.frame)
        for index, check in enumerate(suite.checks):
            offending = check.rows is not None and check.rows.height > 0
            if not passed[index] or (offending and check.warns):
                failed = check.fails and not passed[index]
                findings.append(Finding(suite.table, check.column, check.name, failed, _message(suite, check)))
    if data_docs is not None:
        store = {"class_name": "TupleFilesystemStoreBackend", "base_directory": str(data_docs.resolve())}
        site: Any = {"class_name": "SiteBuilder", "show_how_to_buttons": False, "store_backend": store}
        context.add_data_docs_site("shipcast", site)
        context.build_data_docs(["shipcast"])
        shutil.rmtree(data_docs / "static", ignore_errors=True)  # 4 MB of fonts and images that the pages do not use
    return count, findings, rows


def _message(suite: Suite, check: Check) -> str:
    where = suite.table if check.column is None else f"{suite.table}.{check.column}"
    name = "" if suite.name == suite.table else f" ({check.name})"
    examples = f": {sample(check.rows, 'value')}" if check.rows is not None and check.rows.height else ""
    return routine_if(check.is_routine, f"{where}{name}: {check.fault}{examples}. {check.remedy}")
