"""Validates a dataset, and presents the result as text or JSON."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl

from shipcast.errors import ShipcastError
from shipcast.history.measures import Baseline, measure_history
from shipcast.history.parcels import deviation, to_parcels
from shipcast.history.repair import READ_BY_REPAIR, repair_history
from shipcast.ingest.dataset import Dataset, read_dataset
from shipcast.ingest.reader.table_files import find_table
from shipcast.reporting.tables import TextColumn, TextTable
from shipcast.settings import Settings
from shipcast.tables.faults import ENDINGS, FAULT, has_reason, is_usable
from shipcast.tables.packed import Packed
from shipcast.tables.remarks import Routine, of_source
from shipcast.tables.report import TableReport
from shipcast.tables.schema import FILE, ROW
from shipcast.validation.checks import Suite, history_suite, table_suites
from shipcast.validation.gate import Finding, run_gate

_CARRIERS_SHOWN = 20
_TABLE_COLUMNS = (
    TextColumn("table", "table"),
    TextColumn("rows", "rows", ","),
    TextColumn("kept", "kept", ","),
    TextColumn("dropped", "skipped or set aside"),
)
_AGREEMENT_COLUMNS = (
    TextColumn("carrier", "tariff against bills"),
    *(TextColumn(key, key, ",") for key in ("parcels", "priced")),
    TextColumn("agree", "within 2%", ".0%"),
    *(TextColumn(key, f"mean {key}", ".2f") for key in ("billed", "tariff")),
)


@dataclass(frozen=True)
class ValidationResult:
    """The report on each table, and the findings of the Great Expectations suites.

    `carriers` counts each carrier's kept shipment lines as early, on_time, late and in_flight and, if any parcel
    ended so, its returned and lost ones. `expectations` is the number of expectations checked.
    `notices` name the files that are not read and the rows that are not kept.
    network/review.py adds the last three fields.
    """

    synthetic: bool
    tables: dict[str, TableReport]
    carriers: dict[str, dict[str, int]]
    expectations: int
    findings: list[Finding]
    notices: list[str] = field(default_factory=list)
    network: list[str] = field(default_factory=list)
    tariff_agreement: list[dict[str, Any]] = field(default_factory=list)
    release: dict[str, Any] | None = None  # its `default`, `source`, `exceptions` by service, and `summary`

    @property
    def ok(self) -> bool:
        return not any(finding.failed for finding in self.findings)

    @property
    def warnings(self) -> list[str]:
        """All of them. Those on the network come first, as they bear on every plan, and the routine ones last."""
        from_reading = [of_source(name, warning) for name, table in self.tables.items() for warning in table.warnings]
        from_gate = [finding.message for finding in self.findings if not finding.failed]
        return sorted(
            [*self.network, *from_gate, *self.notices, *from_reading], key=lambda each: isinstance(each, Routine)
        )

    def raise_if_failed(self) -> None:
        if not self.ok:
            failures = "".join(f"\n  {finding.message}" for finding in self.findings if finding.failed)
            raise ShipcastError(f"The data failed validation.{failures}")

    def to_json(self) -> dict[str, Any]:
        return {"ok": self.ok, **asdict(self)}

    def table_grid(self) -> TextTable:
        return TextTable.of(
            _TABLE_COLUMNS,
            [asdict(table) | {"table": name, "dropped": table.reasons} for name, table in self.tables.items()],
        )

    def __str__(self) -> str:
        return self.text()

    def text(self, verbose: bool = False) -> str:
        """The report. Unless it is `verbose`, one line stands for the routine remarks."""
        carriers = [{"carrier": name, **counts} for name, counts in self.carriers.items()]
        columns = [
            TextColumn(key, key.replace("_", " "), "" if key == "carrier" else ",") for key in (carriers or [{}])[0]
        ]
        agreement = self.tariff_agreement[:_CARRIERS_SHOWN]
        omitted = len(carriers) - _CARRIERS_SHOWN
        serious = [f"Warning: {each}" for each in self.warnings if not isinstance(each, Routine)]
        routine = [f"Remark: {each}" for each in self.warnings if isinstance(each, Routine)]
        if routine and not verbose:
            routine = [f"{len(routine)} routine remark(s), which `validate --verbose` shows."]
        verdict = f"{'Passed' if self.ok else 'Failed'}: {self.expectations} expectations checked"
        verdict += " on synthetic data." if self.synthetic else "."
        parts = [
            "\n".join(serious),
            str(self.table_grid()),
            (str(TextTable.of(columns, carriers[:_CARRIERS_SHOWN])) if carriers else "")
            + (f"\nand {omitted:,} more carriers; --json lists all" if omitted > 0 else ""),
            str(TextTable.of(_AGREEMENT_COLUMNS, agreement)) if agreement else "",
            self.release["summary"] if self.release else "",
            "\n".join(routine),
            verdict + (f" Read the {len(serious)} warning(s) at the top." if serious else ""),
        ]
        return "\n\n".join(part for part in parts if part)


def _suites(dataset: Dataset, settings: Settings, baseline: Baseline, today: date) -> Iterator[Suite]:
    of_history = list(_history_suites(dataset, settings, baseline, today))  # first, while the gate holds no frame
    yield from table_suites(dataset, settings.validation)
    yield from of_history


def _history_suites(dataset: Dataset, settings: Settings, baseline: Baseline, today: date) -> Iterator[Suite]:
    is_whole = not any(table.report.missing_columns for table in dataset.cleaned.values())
    if is_whole and "shipments" in dataset.cleaned and (shipments := dataset.cleaned["shipments"].usable).height:
        history = repair_history(to_parcels(shipments).only(*READ_BY_REPAIR).unpack(), settings)
        yield history_suite(list(measure_history(shipments, history, settings, baseline, today)), history.repairs)


def _count_outcomes(lines: Packed) -> dict[str, dict[str, int]]:
    line = pl.struct(ROW, *{FILE} & {*lines.columns})  # A kit's components share theirs, and count once.
    shipments = lines.filter(line.is_first_distinct()).select("carrier", "delivered_at", "promised_date", FAULT)
    days = pl.when(is_usable()).then(deviation())
    outcomes = {"early": days < 0, "on_time": days == 0, "late": days > 0, "in_flight": is_usable() & days.is_null()}
    endings = {ending: has_reason(ending) for ending in ENDINGS}
    if shipments.filter(pl.any_horizontal(endings.values())).height:
        outcomes |= endings
    counts = (
        shipments.filter(pl.any_horizontal(is_usable(), *endings.values()), pl.col("carrier").is_not_null())
        .group_by("carrier")
        .agg(**{name: is_counted.sum() for name, is_counted in outcomes.items()})
        .sort(pl.sum_horizontal(pl.exclude("carrier")), "carrier", descending=[True, False])
    )
    return {row.pop("carrier"): row for row in counts.to_dicts()}


def _summarise(dataset: Dataset, settings: Settings, expectations: int, findings: list[Finding]) -> ValidationResult:
    carriers = _count_outcomes(dataset.cleaned["shipments"].rows) if "shipments" in dataset.cleaned else {}
    reports: dict[str, TableReport] = {name: table.report for name, table in dataset.cleaned.items()}
    losses = (loss for table in dataset.cleaned.values() if not table.report.missing_columns for loss in table.losses)
    return ValidationResult(settings.synthetic, reports, carriers, expectations, findings, [*dataset.warnings, *losses])


def validate_data(
    data: Path,
    settings: Settings,
    as_of: date | None = None,
    baseline: Baseline | None = None,
    data_docs: Path | None = None,
) -> tuple[Dataset, ValidationResult]:
    """Reads, cleans and checks the tables at `data`. The files themselves are never changed.

    With a `baseline`, the export is also compared with earlier ones. `data_docs` is a folder to write Data Docs to.
    """
    dataset = read_dataset(data, settings, as_of)
    if not {"shipments", "rates"} & set(dataset.cleaned):
        find_table(data, "shipments", settings)  # raises, with what to do
    if (
        "shipments" in dataset.cleaned
        and (stock := dataset.cleaned.get("inventory"))
        and stock.report.hidden
        and not stock.report.rows
    ):
        dataset = replace(
            dataset, cleaned={name: table for name, table in dataset.cleaned.items() if name != "inventory"}
        )
        dataset.cleaned["shipments"].report.warnings.append(
            "every stock snapshot is after the as-of date, so stock is inferred"
        )
    suites = _suites(dataset, settings, baseline or Baseline(), as_of or date.today())
    return dataset, _summarise(dataset, settings, *run_gate(suites, data_docs))
