"""Oracles against real deliveries that they have not seen."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any, Self

import numpy as np
import polars as pl

from shipcast.arrays import Columns, Ints
from shipcast.data.parcels import to_columns
from shipcast.deviations import Deviations, View
from shipcast.forecast import scores
from shipcast.forecast.families import FAMILIES
from shipcast.forecast.history import without_lost
from shipcast.forecast.oracle import Oracle
from shipcast.forecast.outcomes import Outcomes
from shipcast.settings import Training

MOST_PARCELS = 60_000
FEWEST_PARCELS = 30
DRIFT_Z = 3.0
DRIFT_SIZE = 0.25

HISTOGRAM = "carrier-histogram"


@dataclass(frozen=True)
class Unseen:
    """The parcels ordered from some day on, as they stand at the cut. Past MOST_PARCELS they are evenly thinned."""

    parcels: pl.DataFrame
    outcomes: Outcomes

    @classmethod
    def since(cls, start: date, parcels: pl.DataFrame, cut: date, training: Training) -> Self:
        later = without_lost(parcels, cut, training).filter(
            pl.col("ordered_at").dt.date().is_between(start, cut, closed="left")
        )
        later = later.gather_every(max(1, -(-later.height // MOST_PARCELS)))
        return cls(later, Outcomes.of_parcels(later, cut))

    @property
    def is_enough(self) -> bool:
        return int(self.outcomes.arrived.sum()) >= FEWEST_PARCELS

    @cached_property
    def columns(self) -> Columns:
        return to_columns(self.parcels)

    @cached_property
    def by_carrier(self) -> dict[str, Ints]:
        """Each carrier's rows, largest carrier first."""
        groups = (
            self.parcels.with_row_index("at")
            .group_by("carrier")
            .agg("at")
            .sort(-pl.col("at").list.len().cast(pl.Int64), "carrier")
        )
        return {carrier: np.array(rows) for carrier, rows in groups.rows()}

    def forecast(self, oracle: Oracle, view: View = "contextual") -> Deviations:
        return oracle.forecast(self.columns, view).deviations

    def crps(self, oracle: Oracle) -> float:
        return float(scores.crps(self.forecast(oracle), self.outcomes).mean())

    def forecasts(self, oracles: Mapping[str, Oracle]) -> dict[str, Deviations]:
        """Each family's, the mean regressor's and the histogram's."""
        first = next(iter(oracles.values()))
        found = {HISTOGRAM: self.forecast(first, "carrier")}
        for name, oracle in oracles.items():
            as_mean = Oracle(name, oracle.ground, oracle.models, oracle.models)
            found[name] = self.forecast(as_mean, "mean") if is_point(name) else self.forecast(oracle)
        return found | ({"mean": self.forecast(first, "mean")} if first.means else {})

    def score_table(self, forecasts: Mapping[str, Deviations]) -> pl.DataFrame:
        """A row for each family, overall (a null carrier) and for each carrier. A point model has only its MSE."""
        rows: list[dict[str, Any]] = []
        for carrier, at in [(None, np.arange(self.parcels.height)), *self.by_carrier.items()]:
            for family, forecast in forecasts.items():
                summary = scores.summarise(forecast[at], self.outcomes.take(at))
                kept = {"mse": summary["mse"]} if is_point(family) else summary
                rows.append({"family": family, "carrier": carrier, "parcels": len(at), **kept})
        return pl.DataFrame(rows, schema_overrides={"carrier": pl.String}, infer_schema_length=None)

    def drift(self, champion: Oracle) -> list[dict[str, Any]]:
        """Each carrier's CRPS beside the one that the champion expected of itself.

        A carrier has `moved` if the excess is both sure (DRIFT_Z standard errors) and large (DRIFT_SIZE), in CRPS or
        in the share of promises missed.
        """
        forecast = self.forecast(champion)
        cumulative, seen = forecast.cumulative(), forecast.days < self.outcomes.unseen_from[:, None]
        crps, expected = scores.crps(forecast, self.outcomes), (cumulative * (1 - cumulative) * seen).sum(axis=1)
        due = self.outcomes.unseen_from > 0
        late, chance = (self.outcomes.deviation > 0) & due, forecast.late() * due
        report = []
        for carrier, at in self.by_carrier.items():
            if len(at) < FEWEST_PARCELS:
                continue
            excess, missed, promises = crps[at] - expected[at], late[at].sum() - chance[at].sum(), max(due[at].sum(), 1)
            worse = excess.mean() > max(DRIFT_Z * excess.std() / len(at) ** 0.5, DRIFT_SIZE * expected[at].mean(), 0.02)
            spread = (chance[at] * (1 - chance[at])).sum() ** 0.5
            shifted = abs(missed) > max(DRIFT_Z * spread, DRIFT_SIZE * chance[at].sum(), 0.05 * promises)
            report.append(
                {
                    "carrier": carrier,
                    "parcels": len(at),
                    "crps": float(crps[at].mean()),
                    "expected_crps": float(expected[at].mean()),
                    "late_share": float(late[at].sum() / promises),
                    "expected_late_share": float(chance[at].sum() / promises),
                    "moved": bool(worse or shifted),
                }
            )
        return report


def is_point(family: str) -> bool:
    return family == "mean" or (family in FAMILIES and FAMILIES[family].kind == "point")
