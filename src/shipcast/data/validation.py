"""The outcome of validation, for people and for programs."""

from dataclasses import asdict, dataclass
from typing import Any

import polars as pl

from shipcast.data.dataset import Dataset
from shipcast.data.gate import Finding, run_gate
from shipcast.data.parcels import deviation
from shipcast.data.report import TableReport
from shipcast.errors import ShipcastError
from shipcast.layout import aligned
from shipcast.settings import Settings

_CARRIERS_SHOWN = 20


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

    def __str__(self) -> str:
        tables = [
            (name, f"{table.rows:,}", f"{table.kept:,}", ", ".join(f"{r} {n:,}" for r, n in table.dropped.items()))
            for name, table in self.tables.items()
        ]
        carriers = [(name, *(f"{n:,}" for n in counts.values())) for name, counts in self.carriers.items()]
        more = len(carriers) - _CARRIERS_SHOWN
        verdict = f"{'Passed' if self.ok else 'Failed'}: {self.expectations} expectations checked"
        parts = [
            aligned(("table", "rows", "kept", "set aside"), tables, left=(0, 3)),
            aligned(("carrier", "early", "on time", "late", "in flight"), carriers[:_CARRIERS_SHOWN])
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
