"""The one place where parcels become features: for training, for backtests and for live routing."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl

from shipcast.arrays import Bools, Columns, Floats, Ints, look_up
from shipcast.data.calendars import Calendars, Schedule
from shipcast.data.schema import MAX_OPEN_CAPACITY, OWN_FEATURE
from shipcast.domain.priced_order import service_name
from shipcast.forecast import rolling_features
from shipcast.forecast.inputs import InputFilter
from shipcast.forecast.rolling_features import RollingPerformance
from shipcast.forecast.usual_load import UsualLoad

# The paper's three groups: the order, the location and the carrier. Stored trees refer to features by position.
NUMBERS = (
    *("destination_lat", "destination_lon", "weight_kg", "length_cm", "width_cm", "height_cm", "quantity"),
    *("origin_lat", "origin_lon", "open_capacity", "on_hand"),
    *("transit_days", "ship_cost", "distance_km"),
)
LABELS = ("carrier", "location", "sku_type", "location_type", "service_level", "zone")
DERIVED = ("lead_days", "order_hour", "order_weekday", "quoted_days", "slack_days")
ROLLING_FEATURES = rolling_features.NAMES
"""These come first, are zero unless the oracle is of format 1, and are not seen by the paper's families."""
BASE_FEATURES = slice(len(ROLLING_FEATURES), None)
NAMES = (*ROLLING_FEATURES, *DERIVED, *NUMBERS, *LABELS)
"""A retailer's own features follow these."""

_OPEN_CAPACITY = NAMES.index("open_capacity")
_MIN_COMMON_COUNT = 10
_LARGEST = 1e30
_LONGEST_WAIT = 30


class Rows(NamedTuple):
    """n parcels as a model sees them, with F features each."""

    features: Floats  # (n, F) float32, without NaN
    day: Ints  # of the order, since 1970
    lead: Ints  # days from the order to the promised date
    holiday_list: Ints  # the carrier's, as `Calendars` numbers them
    delivery_days: Ints  # the carrier's, with bit 0 for Monday
    wait: Ints  # days from the order to the handover
    carrier: Ints  # its rank among the encoder's labels, however rare it is; one past them if it is new
    location: Ints  # likewise

    def take(self, rows: Ints | Bools | slice) -> "Rows":
        return Rows._make(values[rows] for values in self)

    def promised_later(self, days: Ints) -> "Rows":
        features = self.features.copy()
        features[:, [NAMES.index("lead_days"), NAMES.index("slack_days")]] += days[:, None]
        return self._replace(features=features, lead=self.lead + days)

    def column(self, name: str) -> Floats:
        return self.features[:, NAMES.index(name)]


class Encoded(NamedTuple):
    rows: Rows
    carrier: Ints  # into the encoder's carriers; one past them for a new carrier
    filled: Bools  # (n,) whether a median stands in for a number that the history nearly always had
    usual_load: Bools  # (n,) whether the location's usual load stands in for its open capacity
    handover_day: Ints  # by the calendars that the encoder was fitted with


@dataclass(frozen=True)
class Encoder:
    """Turns parcels into features. A row's features never depend on the other rows of its batch.

    A label is coded by its rank in frequency, and all rare or new labels share one code. A blank open capacity takes
    the location's usual one, and any other blank number takes its carrier's median.
    """

    names: list[str]
    labels: dict[str, list[str]]  # commonest first
    common: dict[str, int]  # how many of the labels have a code of their own
    medians: Floats  # (carriers + 1, F) the last row is for new carriers
    expected: Bools  # (F,) the numbers that the history nearly always had
    calendars: Calendars
    rolling: RollingPerformance | None  # only in an oracle of format 1
    inputs: InputFilter
    usual_load: UsualLoad | None  # None in an oracle of format 1

    @classmethod
    def fit(
        cls,
        parcels: Columns,
        calendars: Calendars,
        capacity: Mapping[str, int] | None = None,
        unknown_to_routing: Collection[str] = (),
    ) -> tuple["Encoder", Encoded]:
        """Also encodes `parcels`."""
        carriers, _ = _rank_labels(parcels["carrier"].tolist())
        carrier = look_up({name: rank for rank, name in enumerate(carriers)}, parcels["carrier"], 0)
        inputs = InputFilter.fit(parcels, carrier, unknown_to_routing)
        parcels = inputs.apply(parcels, carrier)
        schedule = calendars.schedule(parcels)
        usual_load = UsualLoad.fit(
            parcels["location"], schedule.minute_of_day // 60, parcels["open_capacity"], capacity or {}
        )
        own = [name for name in parcels if name.startswith(OWN_FEATURE)]
        labels, common = {}, {}
        for name in (*LABELS, *(name for name in own if parcels[name].dtype == object)):
            labels[name], common[name] = _rank_labels(parcels[name].tolist())
        no_medians, no_flags = np.zeros((0, 0)), np.zeros(0, bool)
        draft = cls([*NAMES, *own], labels, common, no_medians, no_flags, calendars, None, inputs, usual_load)
        rows, _ = draft._with_blanks(parcels, schedule)
        expected = np.isnan(rows.features).mean(axis=0) < 0.05
        encoder = replace(draft, medians=_medians(rows.features, carrier), expected=expected)
        return encoder, encoder._fill(rows, carrier, parcels, schedule)

    def encode(self, parcels: Columns) -> Encoded:
        parcels = self._by_service(parcels)
        carrier = look_up(self._ranks["carrier"], parcels["carrier"], len(self.labels["carrier"]))
        parcels = self.inputs.apply(parcels, carrier)
        schedule = self.calendars.schedule(parcels)
        rows, codes = self._with_blanks(parcels, schedule)
        if self.rolling is not None:
            rows.features[:, : len(ROLLING_FEATURES)] = self.rolling.at(rolling_features.keys(codes, parcels))
        return self._fill(rows, carrier, parcels, schedule)

    def _by_service(self, parcels: Columns) -> Columns:
        """Names each parcel's service as its carrier, where the history or the network had several."""
        if not self._has_services:
            return parcels
        known, listed = self._ranks["carrier"], self.calendars.carriers
        names = []
        for carrier, level in zip(parcels["carrier"], parcels["service_level"], strict=True):
            name = service_name(carrier, level)
            names.append(name if name in known or (name in listed and carrier not in known) else carrier)
        return {**parcels, "carrier": np.array(names, object)}

    @cached_property
    def _has_services(self) -> bool:
        return any(name.endswith(")") for name in (*self.labels["carrier"], *self.calendars.carriers))

    @cached_property
    def _ranks(self) -> dict[str, dict[str, int]]:
        return {name: {label: rank for rank, label in enumerate(labels)} for name, labels in self.labels.items()}

    def _with_blanks(self, parcels: Columns, schedule: Schedule) -> tuple[Rows, dict[str, Ints]]:
        """The features with NaN for blanks and zeros for recent performance, and each label's rank."""
        midnight = parcels["ordered_at"].astype("datetime64[D]")
        day = midnight.astype(np.int64)
        lead = parcels["promised_date"].astype("datetime64[D]").astype(np.int64) - day
        codes = {
            name: look_up(self._ranks[name], parcels[name], len(self.labels[name]))
            for name in self.labels
            if name in parcels
        }
        values = {
            "lead_days": lead,
            "order_hour": (parcels["ordered_at"] - midnight) / np.timedelta64(1, "h"),
            "order_weekday": (day + 3) % 7,
            "quoted_days": schedule.quoted_days,
            "slack_days": lead - schedule.quoted_days,
            **dict.fromkeys(ROLLING_FEATURES, 0.0),
            **{name: np.minimum(code, self.common[name]) for name, code in codes.items()},
        }
        features = np.empty((len(day), len(self.names)), np.float32)
        with np.errstate(over="ignore"):
            for index, name in enumerate(self.names):
                features[:, index] = values[name] if name in values else parcels.get(name, np.nan)
        np.clip(features, -_LARGEST, _LARGEST, out=features)
        wait = np.clip(schedule.handover_day - day, 0, _LONGEST_WAIT)
        calendar = (schedule.holiday_list, schedule.delivery_days, wait)
        return Rows(features, day, lead, *calendar, codes["carrier"], codes["location"]), codes

    def _fill(self, rows: Rows, carrier: Ints, parcels: Columns, schedule: Schedule) -> Encoded:
        """Fills the blanks of `rows` in place."""
        open_capacity = rows.features[:, _OPEN_CAPACITY]
        assumed = np.isnan(open_capacity)
        if "open_capacity" in self.inputs.blanked:
            assumed &= ~self.inputs.blanked["open_capacity"][carrier]
        if self.usual_load is not None and assumed.any():
            hour = schedule.minute_of_day[assumed] // 60
            open_capacity[assumed] = self.usual_load.at(parcels["location"][assumed], hour)
        blank = np.isnan(rows.features)
        np.copyto(rows.features, self.medians[carrier], where=blank)
        if MAX_OPEN_CAPACITY in parcels:
            np.minimum(open_capacity, parcels[MAX_OPEN_CAPACITY], out=open_capacity, where=assumed)
        filled = np.count_nonzero(blank & self.expected, axis=1) > 0
        return Encoded(rows, carrier, filled, assumed & ~blank[:, _OPEN_CAPACITY], schedule.handover_day)


def _rank_labels(values: list[str | None]) -> tuple[list[str], int]:
    """The distinct labels, commonest first, and how many of them are common enough for a code of their own."""
    counts = pl.Series("label", values, pl.String).drop_nulls().value_counts(name="count")
    ranked = counts.sort("count", "label", descending=[True, False])["label"].to_list()
    return ranked, int((counts["count"] >= _MIN_COMMON_COUNT).sum())


def _medians(features: Floats, carrier: Ints) -> Floats:
    """Each carrier's median of each feature, or everyone's where it has none. Everyone's is also the last row."""
    table = pl.DataFrame(features, orient="row").fill_nan(None)
    overall = table.median().fill_null(0).to_numpy()
    by_carrier = table.group_by(carrier=pl.Series(carrier)).median().sort("carrier").drop("carrier").to_numpy()
    return np.vstack([np.where(np.isnan(by_carrier), overall, by_carrier), overall]).astype(np.float32)
