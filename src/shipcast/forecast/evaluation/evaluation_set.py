"""Scores oracles on real deliveries that they were not trained on."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Any, Self

import numpy as np
import polars as pl

from shipcast.arrays import Columns, Ints
from shipcast.domain.deviations import Deviations, View
from shipcast.forecast import scores
from shipcast.forecast.families import FAMILIES
from shipcast.forecast.journey_oracle import JourneyOracle
from shipcast.forecast.oracle import Oracle
from shipcast.forecast.outcomes import Outcomes
from shipcast.history.parcels import to_columns
from shipcast.tables.packed import Packed
from shipcast.tables.services import SERVICE

MAX_EVALUATION_PARCELS = 60_000
MIN_PARCELS = 30

HISTOGRAM = "carrier-histogram"


@dataclass(frozen=True)
class EvaluationSet:
    """Parcels to score forecasts on, with their outcomes censored at the cut."""

    parcels: pl.DataFrame
    outcomes: Outcomes

    @classmethod
    def since(cls, start: date, parcels: pl.DataFrame | Packed, cut: date, include_in_flight: bool = False) -> Self:
        """Selects the parcels ordered from `start` until `cut`, subsampled evenly to MAX_EVALUATION_PARCELS.

        With `include_in_flight`, it also selects earlier parcels that had not arrived before `start`.
        """
        event_day = pl.col("delivered_at" if include_in_flight else "ordered_at").dt.date()
        rows = Packed.over(parcels).filter((event_day >= start).fill_null(True), pl.col("ordered_at").dt.date() < cut)
        selected = rows.gather_every(max(1, -(-rows.height // MAX_EVALUATION_PARCELS))).unpack()
        return cls(selected, Outcomes.of_parcels(selected, cut))

    @property
    def is_enough(self) -> bool:
        """Whether at least MIN_PARCELS parcels have arrived or are overdue."""
        return int((self.outcomes.arrived | (self.outcomes.deviation > 0)).sum()) >= MIN_PARCELS

    @cached_property
    def columns(self) -> Columns:
        return to_columns(self.parcels)

    @cached_property
    def by_carrier(self) -> dict[str, Ints]:
        """The row indices of each carrier, or of each service where it has several, largest first."""
        groups = (
            self.parcels.with_row_index("at")
            .group_by(carrier=SERVICE)
            .agg("at")
            .sort(-pl.col("at").list.len().cast(pl.Int64), "carrier")
        )
        return {carrier: np.array(rows) for carrier, rows in groups.rows()}

    def forecast(self, oracle: Oracle, view: View = "contextual") -> Deviations:
        return oracle.forecast(self.columns, view).deviations

    def crps(self, oracle: Oracle) -> float:
        return float(scores.crps(self.forecast(oracle), self.outcomes).mean())

    def forecasts(self, oracles: Mapping[str, JourneyOracle]) -> dict[str, Deviations]:
        """Returns the forecasts of each family, of the carrier histogram and, if fitted, of the mean regressor."""
        first = next(iter(oracles.values()))
        found = {HISTOGRAM: self.forecast(first, "carrier")}
        for name, oracle in oracles.items():
            as_mean = replace(oracle, means=oracle.models)
            found[name] = self.forecast(as_mean, "mean") if is_point(name) else self.forecast(oracle)
        if first.means:
            found["mean"] = self.forecast(first, "mean")
        return found

    def score_table(self, forecasts: Mapping[str, Deviations]) -> pl.DataFrame:
        """Returns each family's scores, overall (with a null carrier) and by carrier. Point models get only an MSE."""
        rows: list[dict[str, Any]] = []
        for carrier, at in [(None, np.arange(self.parcels.height)), *self.by_carrier.items()]:
            for family, forecast in forecasts.items():
                summary = scores.summarise(forecast[at], self.outcomes.take(at))
                kept = {"mse": summary["mse"]} if is_point(family) else summary
                rows.append({"family": family, "carrier": carrier, "parcels": len(at), **kept})
        return pl.DataFrame(rows, schema_overrides={"carrier": pl.String}, infer_schema_length=None)


def is_point(family: str) -> bool:
    """Returns whether a family or role forecasts only a mean."""
    return family == "mean" or (family in FAMILIES and FAMILIES[family].kind == "point")
