"""The outcome of validation, for people and for programs."""

from dataclasses import asdict, dataclass
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl

from shipcast.data.dataset import Dataset, read_dataset
from shipcast.data.gate import Finding, run_gate
from shipcast.data.parcels import deviation
from shipcast.data.reader.sources import find_table
from shipcast.data.report import TableReport
from shipcast.errors import ShipcastError
from shipcast.reporting.tables import TextColumn, TextTable
from shipcast.settings import Settings

_CARRIERS_SHOWN = 20
_TABLES = (
    TextColumn("table", "table"),
    TextColumn("rows", "rows", ","),
    TextColumn("kept", "kept", ","),
    TextColumn("dropped", "set aside"),
)
_CARRIERS = (
    TextColumn("carrier", "carrier"),
    *(TextColumn(key, key.replace("_", " "), ",") for key in ("early", "on_time", "late", "in_flight")),
)


@dataclass(frozen=True)
class ValidationResult:
    """`carriers` counts kept lines: early, on_time, late, in_flight."""

    synthetic: bool
    tables: dict[str, TableReport]
    carriers: dict[str, dict[str, int]]
    expectations: int
    findings: list[Finding]

    @property
    def ok(self) -> bool:
        return not any(finding.failed for finding in self.findings)

    @property
    def warnings(self) -> list[str]:
        read = [f"{name}: {warning}" for name, table in self.tables.items() for warning in table.warnings]
        return read + [finding.message for finding in self.findings if not finding.failed]

    def raise_if_failed(self) -> None:
        if not self.ok:
            failures = "".join(f"\n  {finding.message}" for finding in self.findings if finding.failed)
            raise ShipcastError(f"The data failed validation.{failures}")

    def to_json(self) -> dict[str, Any]:
        return {"ok": self.ok, **asdict(self)}

    def table_grid(self) -> TextTable:
        return TextTable.of(
            _TABLES, [asdict(table) | {"table": name, "dropped": table.reasons} for name, table in self.tables.items()]
        )

    def __str__(self) -> str:
        carriers = [{"carrier": name, **counts} for name, counts in self.carriers.items()]
        more = len(carriers) - _CARRIERS_SHOWN
        verdict = f"{'Passed' if self.ok else 'Failed'}: {self.expectations} expectations checked"
        parts = [
            str(self.table_grid()),
            str(TextTable.of(_CARRIERS, carriers[:_CARRIERS_SHOWN]))
            + (f"\nand {more:,} more carriers; --json lists all" if more > 0 else ""),
            "\n".join(f"Warning: {warning}" for warning in self.warnings),
            verdict + (" on synthetic data." if self.synthetic else "."),
        ]
        return "\n\n".join(part for part in parts if part)


def validate_dataset(dataset: Dataset, settings: Settings) -> ValidationResult:
    days = deviation()
    counts = (
        dataset.cleaned["shipments"]
        .kept.group_by("carrier")
        .agg(early=(days < 0).sum(), on_time=(days == 0).sum(), late=(days > 0).sum(), in_flight=days.null_count())
        .sort(pl.sum_horizontal(pl.exclude("carrier")), "carrier", descending=[True, False])
    )
    carriers = {row.pop("carrier"): row for row in counts.to_dicts()}
    reports: dict[str, TableReport] = {name: table.report for name, table in dataset.cleaned.items()}
    return ValidationResult(settings.synthetic, reports, carriers, *run_gate(dataset, settings.validation))


def validate_data(data: Path, settings: Settings, as_of: date | None = None) -> tuple[Dataset, ValidationResult]:
    """Reads, cleans and checks the tables at `data`. The files themselves are never changed."""
    find_table(data, "shipments")
    dataset = read_dataset(data, settings, as_of)
    if (stock := dataset.cleaned.get("inventory")) and stock.report.hidden and not stock.report.rows:
        dataset = Dataset({name: table for name, table in dataset.cleaned.items() if name != "inventory"})
        dataset.cleaned["shipments"].report.warnings.append(
            "every stock snapshot is after the as-of date, so stock is inferred"
        )
    return dataset, validate_dataset(dataset, settings)
