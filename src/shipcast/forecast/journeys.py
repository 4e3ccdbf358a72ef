"""Learns from the history what is needed to plan a parcel's journey and to describe it to a model."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from shipcast.arrays import Bools, Columns, Floats, Ints, look_up
from shipcast.calendars.timetable import MINUTES_A_DAY, Calendars, LocationCalendar
from shipcast.domain.priced_order import service_name
from shipcast.forecast.encoder import IS_HELD, Encoder
from shipcast.forecast.features import LABELS, NAMES, Habits, Rows, build_rows
from shipcast.forecast.habits import find_habits, with_lane_days
from shipcast.forecast.inputs import InputFilter
from shipcast.forecast.outcomes import Scans
from shipcast.forecast.usual_load import UsualLoad
from shipcast.ingest.dataset import Tables
from shipcast.network.journeys import QuotedHistory
from shipcast.network.release import Releases
from shipcast.network.transit import TransitCards
from shipcast.tables.schema import OWN_FEATURE

_MIN_COMMON_COUNT = 10
_ROWS_AT_ONCE = 100_000


@dataclass(frozen=True, eq=False)
class JourneyEncoder(Encoder):
    """Turns parcels into `Rows`. A row never depends on the other rows of its batch."""

    cards: TransitCards | None
    releases: Releases
    habits: Habits

    @classmethod
    def fit(cls, history: QuotedHistory, scans: Scans, unknown_to_routing: Collection[str] = ()) -> tuple[Self, Rows]:
        """Also encodes the history's parcels."""
        parcels, tables, calendars = history.columns, history.tables, history.calendars
        carriers, _ = _rank_labels(parcels["carrier"].tolist())
        carrier = look_up({name: rank for rank, name in enumerate(carriers)}, parcels["carrier"], 0)
        inputs = InputFilter.fit(parcels, carrier, unknown_to_routing)
        minutes, known = calendars.local_minutes(parcels), inputs.apply(parcels, carrier)
        hour = minutes % MINUTES_A_DAY // 60
        usual_load = UsualLoad.fit(known["location"], hour, known["open_capacity"], _capacity(tables))
        own = [name for name in parcels if name.startswith(OWN_FEATURE)]
        labels, common = {}, {}
        for name in (*LABELS, *(name for name in own if parcels[name].dtype == object)):
            labels[name], common[name] = _rank_labels(known[name].tolist())
        ranks = {name: rank for rank, name in enumerate(labels["location"])}
        habits = find_habits(
            scans, carriers, carrier, look_up(ranks, known["location"], len(ranks)), len(ranks), tables
        )
        names = [*NAMES, *own]
        medians, expected = _medians(known, names, carrier)
        encoder = cls(
            names,
            labels,
            common,
            medians,
            expected,
            calendars,
            inputs,
            usual_load,
            history.cards,
            history.releases,
            habits,
            events=history.events,
        )

        del known  # Some of its columns are copies.
        parcels = {**inputs.with_distance(parcels), "local_minute": minutes}
        if history.events.rows:
            parcels |= history.events.effects_on(parcels, calendars, scans.shipped)
        encoder = replace(encoder, habits=with_lane_days(habits, encoder._rows_in_parts(parcels), scans))
        return encoder, encoder._rows_in_parts(parcels)

    def on_calendars(self, calendars: Calendars) -> Self:
        """The encoder for a network's present calendars, which may have changed or grown since training.

        A location that had no calendar, and has only a time zone now, stays on the clock that it was learned on.
        """
        locations = {
            name: calendar
            for name, calendar in calendars.locations.items()
            if name in self.calendars.locations or calendar._replace(timezone=None) != LocationCalendar()
        }
        return replace(self, calendars=replace(calendars, locations=locations))

    def uses_quotes(self, carrier: str, service_level: str | None = None) -> bool:
        """A new service starts from its quote."""
        is_new = self.ranks["carrier"].keys().isdisjoint((carrier, service_name(carrier, service_level)))
        return is_new or super().uses_quotes(carrier, service_level)

    def code(self, parcels: Columns) -> Floats:
        """A blank quote is filled from the cards."""
        if self.cards is not None:
            named = self.inputs.with_distance(self.by_service(parcels))
            parcels = {**parcels, "transit_days": self.cards.filled(named)}
        return super().code(parcels)

    def code_columns(self, columns: Columns) -> Columns:
        coded = super().code_columns(columns)
        if "carrier" not in columns:
            return coded
        is_held = {name: release == "to_promise" for name, release in self.releases.by_service.items()}
        return {**coded, IS_HELD: look_up(is_held, columns["carrier"], int(self.releases.default == "to_promise"))}

    def encode(self, coded: Floats) -> Rows:
        return build_rows(self.encoding, self.habits, coded)

    def _rows_in_parts(self, parcels: Columns) -> Rows:
        """Coded parcels take three times the memory of their features, so a history is not coded all at once."""
        count = len(parcels["carrier"])
        whole: list[NDArray[Any]] = []
        for start in range(0, count, _ROWS_AT_ONCE):
            part = slice(start, start + _ROWS_AT_ONCE)
            fields = self.encode(self.matrix({name: values[part] for name, values in parcels.items()}))[:-1]
            whole = whole or [np.empty((count, *each.shape[1:]), each.dtype) for each in fields]
            for target, each in zip(whole, fields, strict=True):
                target[part] = each
        return Rows._make([*whole, self.calendars.holidays])


def _capacity(tables: Tables) -> dict[str, int]:
    return dict(tables["locations"].select("location", "capacity").drop_nulls().rows()) if "locations" in tables else {}


def _rank_labels(values: list[str | None]) -> tuple[list[str], int]:
    """The distinct labels, commonest first, and how many of them are common enough for a code of their own."""
    counts = pl.Series("label", values, pl.String).drop_nulls().value_counts(name="count")
    ranked = counts.sort("count", "label", descending=[True, False])["label"].to_list()
    return ranked, int((counts["count"] >= _MIN_COMMON_COUNT).sum())


def _medians(parcels: Columns, names: list[str], carrier: Ints) -> tuple[Floats, Bools]:
    """Each carrier's median of each number, with everyone's in the last row, and which numbers few parcels lack."""
    is_number = {name: name in parcels and parcels[name].dtype != object for name in names}
    columns = {name: parcels[name] if is_number[name] else np.zeros(len(carrier)) for name in names}
    table = pl.DataFrame(columns).cast(pl.Float32).fill_nan(None)
    overall = table.median().fill_null(0).to_numpy()
    by_carrier = table.group_by(rank=pl.Series(carrier)).median().sort("rank").drop("rank").to_numpy()
    medians = np.vstack([np.where(np.isnan(by_carrier), overall, by_carrier), overall]).astype(np.float32)
    return medians, table.null_count().to_numpy()[0] < 0.05 * table.height
