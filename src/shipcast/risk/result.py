"""The open parcels with their risks, as a table."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import polars as pl

from shipcast.domain.plan import Plan
from shipcast.reporting.tables import to_csv

AT_RISK = 0.2
"""A parcel is at risk from this chance of being late on. A rescue aims at half of it."""


@dataclass(frozen=True)
class AtRisk:
    """Every open parcel of an export, as the day `as_of` began.

    Attributes:
        parcels: A row for each, riskiest first. docs/at-risk.md describes the columns.
        plans: The plans that would save some of them, by their positions among `parcels`.
        notes: Sentences on every assumption and fallback.
    """

    parcels: pl.DataFrame
    plans: Mapping[int, Plan]
    as_of: date
    notes: tuple[str, ...]

    def __str__(self) -> str:
        if self.parcels.is_empty():
            return f"No parcel is open at the start of {self.as_of}."
        p_late = self.parcels["p_late"]
        return (
            f"At the start of {self.as_of}, {self.parcels.height:,} parcel(s) are open, and about {p_late.sum():,.0f} "
            f"will be late. {(self.parcels['promised_date'] < self.as_of).sum():,} are past their promise, "
            f"{(p_late >= AT_RISK).sum():,} have a risk of {AT_RISK:.0%} or more, and another plan would save "
            f"{len(self.plans):,}."
        )

    def to_csv(self) -> str:
        return to_csv(self.parcels.with_columns(pl.col("flags").list.join(" "), as_of=self.as_of))

    def to_json_lines(self, model_version: str) -> str:
        """A line for each parcel, which also has its whole `plan`, or null."""
        rows = self.parcels.with_columns(as_of=self.as_of, model_version=pl.lit(model_version))
        plans = pl.repeat("null", rows.height, eager=True)
        if self.plans:
            plans.scatter(list(self.plans), [json.dumps(plan.to_json()) for plan in self.plans.values()])
        fields = pl.struct(pl.all()).struct.json_encode().str.strip_suffix("}")
        return "".join(rows.select(fields + ',"plan":' + pl.lit(plans) + "}\n").to_series())
