"""Forecasts for rows that a user brings: every row gets an answer, or an error if it cannot be forecast."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import polars as pl

from shipcast.data.clean import FAULT, Cleaned, describe_fault
from shipcast.data.parcels import enrich, to_columns
from shipcast.data.schema import ROW
from shipcast.domain.deviations import Deviations
from shipcast.forecast.oracle import Oracle, flag_names

_QUANTILES = {"low": 0.025, "median": 0.5, "high": 0.975}


@dataclass(frozen=True)
class RowForecasts:
    """`summary` has every row; `deviations` has those without an `error`."""

    summary: pl.DataFrame
    deviations: Deviations

    @classmethod
    def of(cls, oracle: Oracle, rows: Cleaned) -> Self:
        usable = enrich(rows.kept, oracle.preprocessing.catalogue)
        deviations, flags = oracle.forecast(to_columns(usable))
        figures = usable.select(ROW).with_columns(
            mean=deviations.mean(),
            p_early=deviations.expect(deviations.days < 0),
            p_on_the_day=deviations.expect(deviations.days == 0),
            p_late=deviations.late(),
            **{name: deviations.quantile(level) for name, level in _QUANTILES.items()},
            flags=pl.Series([list(flag_names(each)) for each in flags.tolist()], dtype=pl.List(pl.String)),
        )
        errors = pl.Series(
            "error",
            [fault and describe_fault(row, fault) for row, fault in rows.frame.select(ROW, FAULT).rows()],
            pl.String,
        )
        summary = rows.frame.select(ROW, "order_id", "location", "carrier").join(
            figures, ROW, "left", maintain_order="left"
        )
        return cls(summary.drop(ROW).with_columns(errors), deviations)

    def records(self) -> Iterator[dict[str, Any]]:
        """With `deviation` as `{day: probability}`, or None beside an `error`."""
        distributions = iter(self.deviations.to_mappings())
        for row in self.summary.iter_rows(named=True):
            yield row | {"deviation": None if row["error"] else next(distributions)}

    def table(self) -> pl.DataFrame:
        """With a column `day_N` for each day of the support."""
        wide = np.full((self.summary.height, len(self.deviations.days)), np.nan)
        wide[self.summary["error"].is_null().to_numpy()] = self.deviations.probabilities
        days = pl.DataFrame(wide, [f"day_{day}" for day in self.deviations.days], orient="row").fill_nan(None)
        return self.summary.with_columns(pl.col("flags").list.join(" ")).hstack(days)
