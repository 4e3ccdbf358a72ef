"""Forecasts for rows that a user brings: every row gets an answer, or an error if it cannot be forecast."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any, Self

import numpy as np
import polars as pl

from shipcast.arrays import Ints
from shipcast.domain.deviations import Deviations
from shipcast.forecast.flags import flag_lists
from shipcast.forecast.oracle import Forecast, Oracle
from shipcast.forecast.progress import Progress, State, on_destinations_clocks, without_scans_from
from shipcast.history.parcels import enrich, to_columns
from shipcast.ingest.clean import Cleaned
from shipcast.ingest.dataset import read_file, read_frame
from shipcast.ingest.locate import with_home_country
from shipcast.settings import Reading
from shipcast.tables.faults import FAULT, describe_fault
from shipcast.tables.report import row_name
from shipcast.tables.schema import FILE, ROW, SCANS, SHIPMENTS, TO_FORECAST

_QUANTILES = {"low": 0.025, "median": 0.5, "high": 0.975}
_DIGITS = 12
"""Rounding to so many makes a lateness that is certain exactly 1."""
_WITH_SCANS = replace(
    TO_FORECAST,
    columns=(
        *TO_FORECAST.columns,
        *(replace(each, required=False) for each in SHIPMENTS.columns if each.name in SCANS),
    ),
)


def read_rows(
    rows: Path | pl.DataFrame, oracle: Oracle, settings: Reading | None = None, scans: bool = False
) -> Cleaned:
    """Reads rows to forecast with the ids and the country that the oracle knows and, by default, with its settings.

    `shipped_at` and `delivered_at` are read only with `scans`.
    """
    known, table = oracle.preprocessing, _WITH_SCANS if scans else TO_FORECAST
    settings = with_home_country(settings or known.reading, known.catalogue.get("locations"))
    if isinstance(rows, Path):
        return read_file(rows, table, settings, known.ids)
    return read_frame(rows, table, settings, known.ids)


@dataclass(frozen=True)
class RowForecasts:
    """`summary` has every row; `deviations` has those without an `error`."""

    summary: pl.DataFrame
    deviations: Deviations
    table_days: Ints  # the deviations that `table` has a column for

    @classmethod
    def of(cls, oracle: Oracle, rows: Cleaned, at: datetime | None = None) -> Self:
        """With `at`, the forecasts are given the scans before then, and have a `state`. The rows must have scans."""
        rows = replace(rows, rows=rows.rows.with_row_index("at"))
        usable = enrich(rows.kept, oracle.preprocessing.catalogue)
        figures = usable.select("at")
        if at is None:
            deviations, flags = oracle.forecast(to_columns(usable))
        else:
            (deviations, flags), states = _forecast_at(oracle, usable, at, "shipped_at" in rows.given)
            figures = figures.with_columns(states)
        figures = figures.with_columns(
            mean=deviations.mean(),
            p_early=deviations.expect(deviations.days < 0),
            p_on_the_day=deviations.expect(deviations.days == 0),
            p_late=deviations.late() if at is None else deviations.late().round(_DIGITS),
            **{name: deviations.quantile(level) for name, level in _QUANTILES.items()},
            flags=flag_lists(pl.Series(flags)),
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


def _forecast_at(oracle: Oracle, rows: pl.DataFrame, at: datetime, has_handovers: bool) -> tuple[Forecast, pl.Series]:
    """The forecasts and the states. A row that is delivered by then is certain of its day."""
    until = on_destinations_clocks(at, rows)
    rows = without_scans_from(rows, until)
    columns = to_columns(rows)
    missed = 1.0 - (oracle.expects_handover_scans(columns) & has_handovers)
    progress = Progress.of(columns, rows["shipped_at"], until, missed, oracle.preprocessing.encoder.calendars)
    remaining = oracle.forecast_open(columns, progress)
    is_delivered = rows["delivered_at"].is_not_null()
    remaining = remaining.arrived(
        is_delivered.to_numpy(), rows["delivered_at"].drop_nulls().cast(pl.Date).cast(pl.Int64).to_numpy()
    )
    deviations = remaining.deviations(columns["promised_date"].astype(np.int64))
    return Forecast(deviations, remaining.flags), progress.states.set(is_delivered, State.DELIVERED.value)
