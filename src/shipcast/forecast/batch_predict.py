"""Forecasts for rows that a user brings: every row gets an answer, or an error if it cannot be forecast."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import polars as pl

from shipcast.arrays import Ints
from shipcast.domain.deviations import Deviations
from shipcast.forecast.flags import flag_names
from shipcast.forecast.oracle import Oracle
from shipcast.history.parcels import enrich, to_columns
from shipcast.ingest.clean import Cleaned
from shipcast.ingest.dataset import read_file, read_frame
from shipcast.ingest.locate import with_home_country
from shipcast.settings import Reading
from shipcast.tables.faults import FAULT, describe_fault
from shipcast.tables.report import row_name
from shipcast.tables.schema import FILE, ROW, TO_FORECAST

_QUANTILES = {"low": 0.025, "median": 0.5, "high": 0.975}


def read_rows(rows: Path | pl.DataFrame, oracle: Oracle, settings: Reading | None = None) -> Cleaned:
    """Reads rows to forecast with the ids and the country that the oracle knows and, by default, with its settings."""
    known = oracle.preprocessing
    settings = with_home_country(settings or known.reading, known.catalogue.get("locations"))
    if isinstance(rows, Path):
        return read_file(rows, TO_FORECAST, settings, known.ids)
    return read_frame(rows, TO_FORECAST, settings, known.ids)


@dataclass(frozen=True)
class RowForecasts:
    """`summary` has every row; `deviations` has those without an `error`."""

    summary: pl.DataFrame
    deviations: Deviations
    table_days: Ints  # the deviations that `table` has a column for

    @classmethod
    def of(cls, oracle: Oracle, rows: Cleaned) -> Self:
        rows = Cleaned(rows.frame.with_row_index("at"), rows.report)
        usable = enrich(rows.kept, oracle.preprocessing.catalogue)
        deviations, flags = oracle.forecast(to_columns(usable))
        figures = usable.select("at").with_columns(
            mean=deviations.mean(),
            p_early=deviations.expect(deviations.days < 0),
            p_on_the_day=deviations.expect(deviations.days == 0),
            p_late=deviations.late(),
            **{name: deviations.quantile(level) for name, level in _QUANTILES.items()},
            flags=pl.Series([list(flag_names(each)) for each in flags.tolist()], dtype=pl.List(pl.String)),
        )
        places = rows.frame.select(ROW, FAULT, *{FILE} & {*rows.frame.columns})
        errors = pl.Series(
            "error",
            [row[FAULT] and describe_fault(row_name(row), row[FAULT]) for row in places.iter_rows(named=True)],
            pl.String,
        )
        summary = rows.frame.select("at", "order_id", "location", "carrier").join(
            figures, "at", "left", maintain_order="left"
        )
        return cls(summary.drop("at").with_columns(errors), deviations, oracle.preprocessing.days)

    def records(self) -> Iterator[dict[str, Any]]:
        """With `deviation` as `{day: probability}`, or None beside an `error`."""
        distributions = iter(self.deviations.to_mappings())
        for row in self.summary.iter_rows(named=True):
            yield row | {"deviation": None if row["error"] else next(distributions)}

    def table(self) -> pl.DataFrame:
        """With a column `day_N` for each of `table_days`, of which the first and the last hold the tails."""
        deviations = self.deviations.within(int(self.table_days[0]), int(self.table_days[-1]))
        wide = np.full((self.summary.height, len(deviations.days)), np.nan)
        wide[self.summary["error"].is_null().to_numpy()] = deviations.probabilities
        days = pl.DataFrame(wide, [f"day_{day}" for day in deviations.days], orient="row").fill_nan(None)
        return self.summary.with_columns(pl.col("flags").list.join(" ")).hstack(days)
