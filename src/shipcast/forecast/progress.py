"""Where parcels have got to at a time: the scans that are known by then, and how long the others have been awaited."""

from datetime import datetime
from enum import StrEnum
from typing import NamedTuple, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from shipcast.arrays import Bools, Columns, Floats, Ints
from shipcast.calendars.timetable import MINUTES_A_DAY, Calendars
from shipcast.forecast.outcomes import NOT_YET
from shipcast.geography.places import clock
from shipcast.tables.schema import DESTINATION_TIMEZONE, SCANS

_HOURS, _SHARES_GONE = (8, 20, 24), (0.0, 0.9, 1.0)
"""A model knows only days. Nine in ten of a day's scans are taken to fall evenly from 8:00 to 20:00, the rest later."""


class State(StrEnum):
    """What the scans say of a parcel."""

    NOT_SHIPPED = "not_shipped"
    IN_TRANSIT = "in_transit"
    UNKNOWN = "unknown"  # not delivered, and of a kind whose handover is not scanned
    DELIVERED = "delivered"


class Moments(NamedTuple):
    """A time for each of n parcels."""

    day: Ints  # since 1970
    gone: Floats  # the share of that day's scans that would have been made by then

    @classmethod
    def of(cls, minutes: Ints, ordered: Ints) -> Self:
        """Both are minutes since 1970. Of the day of an order, only the part after the order counts."""
        day = minutes // MINUTES_A_DAY
        gone, before = (np.interp(each / 60 - 24 * day, _HOURS, _SHARES_GONE) for each in (minutes, ordered))
        return cls(day, np.maximum(gone - before, 0) / np.maximum(1 - before, 1e-9))

    def take(self, rows: Ints | Bools) -> "Moments":
        return Moments(self.day[rows], self.gone[rows])


class Progress(NamedTuple):
    """What is known of n parcels that have not been delivered."""

    shipped: Ints  # the day of the handover scan on the location's clock, or NOT_YET
    at_location: Moments  # until when a parcel without that scan is known to have had none
    at_destination: Moments  # until when it is known to have had no delivery
    missed_scans: Floats  # the share of such parcels that leave without a handover scan; 1 if none is ever scanned

    @classmethod
    def of(
        cls, parcels: Columns, shipped_at: pl.Series, until: pl.Series, missed: Floats, calendars: Calendars
    ) -> Self:
        """`shipped_at` and the times `until` which the parcels were watched are on their destinations' clocks."""
        last_seen = shipped_at.fill_null(until).to_numpy()
        minutes = calendars.local_minutes({**parcels, "ordered_at": last_seen})
        shipped = np.where(shipped_at.is_null().to_numpy(), NOT_YET, minutes // MINUTES_A_DAY)
        watched, ordered = (_minutes(times) for times in (until.to_numpy(), parcels["ordered_at"]))
        at_location = Moments.of(minutes, ordered + minutes - _minutes(last_seen))
        return cls(shipped, at_location, Moments.of(watched, ordered), missed)

    @property
    def is_waiting(self) -> Bools:
        """Whether a parcel is at its location, unless its scan was missed."""
        is_waiting: Bools = (self.shipped == NOT_YET) & (self.missed_scans < 1)
        return is_waiting

    @property
    def states(self) -> pl.Series:
        names = pl.Series("state", [State.UNKNOWN.value, State.NOT_SHIPPED.value, State.IN_TRANSIT.value])
        return names.gather(self.is_waiting + 2 * (self.shipped != NOT_YET))


def _minutes(times: NDArray[np.datetime64]) -> Ints:
    return times.astype("datetime64[m]").astype(np.int64)


def on_destinations_clocks(at: datetime, parcels: pl.DataFrame) -> pl.Series:
    """The time `at` for each parcel. It stays as written if it has no UTC offset, or where the clock is unknown."""
    written, zones = at.replace(tzinfo=None), parcels[DESTINATION_TIMEZONE]
    if at.utcoffset() is None or not zones.count():
        return pl.repeat(written, parcels.height, dtype=pl.Datetime("us"), eager=True)
    local = {zone: at.astimezone(clock(zone)).replace(tzinfo=None) for zone in zones.drop_nulls().unique()}
    return zones.replace_strict(local, default=written, return_dtype=pl.Datetime("us"))


def without_scans_from(parcels: pl.DataFrame, times: pl.Series | datetime) -> pl.DataFrame:
    """The parcels as they stood at `times`. A scan with a date alone counts from just after its day began."""
    return parcels.with_columns(pl.when(pl.col(name) < times).then(name) for name in SCANS)
