"""The one place where parcels become features: for training, for backtests and for live routing."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl

from shipcast.arrays import Bools, Columns, Floats, Ints, look_up
from shipcast.data.calendars import Calendars
from shipcast.data.schema import OWN_FEATURE
from shipcast.forecast import rolling_features
from shipcast.forecast.rolling_features import RollingPerformance

# The paper's three groups: the order, the location and the carrier.
NUMBERS = (
    *("destination_lat", "destination_lon", "weight_kg", "length_cm", "width_cm", "height_cm", "quantity"),
    *("origin_lat", "origin_lon", "open_capacity", "on_hand"),
    *("transit_days", "ship_cost", "distance_km"),
)
LABELS = ("carrier", "location", "sku_type", "location_type", "service_level", "zone")
DERIVED = ("lead_days", "order_hour", "order_weekday", "quoted_days", "slack_days")
ROLLING_FEATURES = rolling_features.NAMES
"""Features beyond the paper's. They stand first, and the paper's families do not see them."""

BASE_FEATURES = slice(len(ROLLING_FEATURES), None)
NAMES = (*ROLLING_FEATURES, *DERIVED, *NUMBERS, *LABELS)
"""A retailer's own features follow these."""

_COMMON_FROM = 10
_LARGEST = 1e30


class Rows(NamedTuple):
    features: Floats  # (n, F) float32, without NaN
    day: Ints  # of the order, since 1970
    lead: Ints  # days from the order to the promised date

    def take(self, rows: Ints | Bools | slice) -> "Rows":
        return Rows(self.features[rows], self.day[rows], self.lead[rows])

    def column(self, name: str) -> Floats:
        return self.features[:, NAMES.index(name)]


class Encoded(NamedTuple):
    rows: Rows
    carrier: Ints  # into the encoder's carriers; one past them for a new carrier
    filled: Bools  # (n,) whether a number that history nearly always had was blank


@dataclass(frozen=True)
class Encoder:
    """A label is coded by its rank in frequency, and all rare or new labels alike. A blank number takes its carrier's
    median. Nothing here depends on the other rows of a batch.
    """

    names: list[str]
    labels: dict[str, list[str]]  # commonest first
    common: dict[str, int]  # how many of them have a code of their own
    medians: Floats  # (carriers + 1, F) the last row is for new carriers
    expected: Bools  # (F,) numbers that history nearly always had
    calendars: Calendars
    rolling: RollingPerformance

    @classmethod
    def fit(cls, parcels: Columns, days_to_delivery: Ints, cut: int, calendars: Calendars) -> tuple["Encoder", Encoded]:
        """Also encodes `parcels`, each with the recent performance that was known when it was ordered."""
        own = [name for name in parcels if name.startswith(OWN_FEATURE)]
        names, labels, common = [*NAMES, *own], {}, {}
        for name in (*LABELS, *(name for name in own if parcels[name].dtype == object)):
            counts = pl.Series(name, parcels[name].tolist(), pl.String).drop_nulls().value_counts(name="n")
            labels[name] = counts.sort("n", name, descending=[True, False])[name].to_list()
            common[name] = int((counts["n"] >= _COMMON_FROM).sum())
        draft = cls(names, labels, common, np.zeros((0, 0)), np.zeros(0, bool), calendars, RollingPerformance([], []))
        rows, codes = draft._raw(parcels)
        performance, rows.features[:, : len(ROLLING_FEATURES)] = RollingPerformance.fit(
            rolling_features.keys(codes, parcels), rows.day, rows.lead, days_to_delivery, cut
        )

        table = pl.DataFrame(rows.features).fill_nan(None)
        overall = table.median().fill_null(0).to_numpy()
        by_carrier = (
            table.group_by(carrier=pl.Series(codes["carrier"])).median().sort("carrier").drop("carrier").to_numpy()
        )
        medians = np.vstack([np.where(np.isnan(by_carrier), overall, by_carrier), overall]).astype(np.float32)
        encoder = cls(
            names, labels, common, medians, np.isnan(rows.features).mean(axis=0) < 0.05, calendars, performance
        )
        return encoder, encoder._fill(rows, codes["carrier"])

    def encode(self, parcels: Columns) -> Encoded:
        rows, codes = self._raw(parcels)
        rows.features[:, : len(ROLLING_FEATURES)] = self.rolling.at(rolling_features.keys(codes, parcels))
        return self._fill(rows, codes["carrier"])

    @cached_property
    def _ranks(self) -> dict[str, dict[str, int]]:
        return {name: {label: rank for rank, label in enumerate(labels)} for name, labels in self.labels.items()}

    def _raw(self, parcels: Columns) -> tuple[Rows, dict[str, Ints]]:
        midnight = parcels["ordered_at"].astype("datetime64[D]")
        day = midnight.astype(np.int64)
        lead = parcels["promised_date"].astype("datetime64[D]").astype(np.int64) - day
        quoted = self.calendars.quoted_days(parcels)
        codes = {
            name: look_up(self._ranks[name], parcels[name], len(self.labels[name]))
            for name in self.labels
            if name in parcels
        }
        values = {
            "lead_days": lead,
            "order_hour": (parcels["ordered_at"] - midnight) / np.timedelta64(1, "h"),
            "order_weekday": (day + 3) % 7,
            "quoted_days": quoted,
            "slack_days": lead - quoted,
            **dict.fromkeys(rolling_features.NAMES, 0.0),
            **{name: np.minimum(code, self.common[name]) for name, code in codes.items()},
        }
        features = np.empty((len(day), len(self.names)), np.float32)
        with np.errstate(over="ignore"):
            for index, name in enumerate(self.names):
                features[:, index] = values[name] if name in values else parcels.get(name, np.nan)
        return Rows(np.clip(features, -_LARGEST, _LARGEST, out=features), day, lead), codes

    def _fill(self, rows: Rows, carrier: Ints) -> Encoded:
        blank = np.isnan(rows.features)
        if blank.any():
            np.copyto(rows.features, self.medians[carrier], where=blank)
        return Encoded(rows, carrier, (blank & self.expected).sum(axis=1) > 0)
