"""Learns from the history how to code parcels and fill their blanks. `features.py` does the rest."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from shipcast.arrays import Bools, Columns, Floats, Ints, look_up
from shipcast.calendars.timetable import MINUTES_A_DAY, Calendars
from shipcast.domain.priced_order import UNLIMITED, service_name
from shipcast.forecast import rolling_features
from shipcast.forecast.features import CONTEXT, LABELS, NAMES, ROLLING_FEATURES, Encoded, Encoding, Rows, build_rows
from shipcast.forecast.inputs import InputFilter
from shipcast.forecast.rolling_features import RollingPerformance
from shipcast.forecast.usual_load import NO_USUAL_LOAD, UsualLoad
from shipcast.tables.schema import DESTINATION_TIMEZONE, OWN_FEATURE

_MIN_COMMON_COUNT = 10
_ROWS_AT_ONCE = 100_000


@dataclass(frozen=True, eq=False)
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
    ) -> tuple["Encoder", Rows]:
        """Also encodes `parcels`, whose carriers are services already."""
        carriers, _ = _rank_labels(parcels["carrier"].tolist())
        carrier = look_up({name: rank for rank, name in enumerate(carriers)}, parcels["carrier"], 0)
        inputs = InputFilter.fit(parcels, carrier, unknown_to_routing)
        parcels = inputs.apply(parcels, carrier)
        minutes = calendars.local_minutes(parcels)
        hour = minutes % MINUTES_A_DAY // 60
        usual_load = UsualLoad.fit(parcels["location"], hour, parcels["open_capacity"], capacity or {})
        own = [name for name in parcels if name.startswith(OWN_FEATURE)]
        labels, common = {}, {}
        for name in (*LABELS, *(name for name in own if parcels[name].dtype == object)):
            labels[name], common[name] = _rank_labels(parcels[name].tolist())
        names, parcels = [*NAMES, *own], {**parcels, "local_minute": minutes}
        no_medians = np.full((len(carriers) + 1, len(names)), np.nan, np.float32)
        draft = cls(names, labels, common, no_medians, np.zeros(len(names), bool), calendars, None, inputs, None)
        with_blanks = draft._rows_in_parts(parcels).features
        medians, expected = _medians(with_blanks, carrier), np.isnan(with_blanks).mean(axis=0) < 0.05
        del with_blanks
        encoder = replace(draft, medians=medians, expected=expected, usual_load=usual_load)
        return encoder, encoder._rows_in_parts(parcels)

    @cached_property
    def positions(self) -> dict[str, int]:
        """The columns of coded parcels."""
        return {name: at for at, name in enumerate((*CONTEXT, *self.names))}

    def code(self, parcels: Columns) -> Floats:
        """The coded form of parcels in the columns of `shipments`."""
        parcels = self.inputs.with_distance(self.by_service(parcels))
        return self._matrix({**parcels, "local_minute": self.calendars.local_minutes(parcels)})

    def code_columns(self, columns: Columns) -> Columns:
        """The coded columns that follow from any of the columns of `shipments`, each on its own."""
        coded = {name: values for name, values in columns.items() if name in self.positions}
        for name in coded.keys() & self.labels.keys():
            coded[name] = look_up(self.ranks[name], columns[name], len(self.labels[name]))
        for name, unit in (("ordered_at", "us"), ("promised_date", "D")):
            if name in columns:
                coded[name] = columns[name].astype(f"datetime64[{unit}]").astype(np.int64)
        for name in columns.keys() & {"carrier", "location"}:
            coded[f"{name}_calendar"] = self.calendars.rows_of(name, columns[name])
        if "location" in columns:
            coded["location_load"] = (self.usual_load or NO_USUAL_LOAD).rows_of(columns["location"])
        return coded

    def encode(self, coded: Floats, leads: tuple[int, int] = (-UNLIMITED, UNLIMITED)) -> Encoded:
        """`leads` are the least and the most days from order to promise that a row may have."""
        encoded = build_rows(self.encoding, coded, *leads)
        if self.rolling is not None:
            rows, is_blanked = encoded.rows, self.encoding.is_blanked[encoded.rows.carrier]
            places = {
                name: np.where(is_blanked[:, NAMES.index(name)], np.nan, coded[:, self.positions[name]])
                for name in rolling_features.COORDINATES
            }
            keys = rolling_features.keys(rows.carrier, rows.location, places)
            rows.features[:, : len(ROLLING_FEATURES)] = self.rolling.at(keys)
        return encoded

    def uses_quotes(self, carrier: str, service_level: str | None = None) -> bool:
        """Whether the history had this service's transit_days."""
        rank = self.ranks["carrier"]
        return self.inputs.uses(
            "transit_days", rank.get(service_name(carrier, service_level), rank.get(carrier, len(rank)))
        )

    def by_service(self, parcels: Columns) -> Columns:
        """Names each parcel's service as its carrier, where the history or the network had several."""
        if not self._has_services:
            return parcels
        known, listed = self.ranks["carrier"], self.calendars.carriers
        names = []
        for carrier, level in zip(parcels["carrier"], parcels["service_level"], strict=True):
            name = service_name(carrier, level)
            names.append(name if name in known or (name in listed and carrier not in known) else carrier)
        return {**parcels, "carrier": np.array(names, object)}

    @cached_property
    def _has_services(self) -> bool:
        return any(name.endswith(")") for name in (*self.labels["carrier"], *self.calendars.carriers))

    @cached_property
    def ranks(self) -> dict[str, dict[str, int]]:
        return {name: {label: rank for rank, label in enumerate(labels)} for name, labels in self.labels.items()}

    @cached_property
    def encoding(self) -> Encoding:
        never, blanked = np.zeros(len(self.medians), bool), self.inputs.blanked
        return Encoding(
            np.array([len(self.labels[name]) if name in self.labels else np.nan for name in self.names]),
            np.array([self.common.get(name, np.inf) for name in self.names]),
            np.column_stack([blanked.get(name, never) for name in self.names]),
            blanked.get(DESTINATION_TIMEZONE, never),
            np.ascontiguousarray(self.medians),
            self.expected,
            (self.usual_load or NO_USUAL_LOAD).open_capacity,
            self.calendars.timetable,
        )

    def _matrix(self, parcels: Columns) -> Floats:
        coded = np.full((len(parcels["carrier"]), len(self.positions)), np.nan)
        for name, values in self.code_columns(parcels).items():
            coded[:, self.positions[name]] = values
        return coded

    def _rows_in_parts(self, parcels: Columns) -> Rows:
        """Coded parcels take three times the memory of their features, so a history is not coded all at once."""
        starts = range(0, len(parcels["carrier"]), _ROWS_AT_ONCE)
        parts = ({name: values[at : at + _ROWS_AT_ONCE] for name, values in parcels.items()} for at in starts)
        rows = [self.encode(self._matrix(part)).rows for part in parts]
        return Rows._make(np.concatenate(arrays) for arrays in zip(*rows, strict=True))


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
