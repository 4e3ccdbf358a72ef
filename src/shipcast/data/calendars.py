"""Turns quoted transit days into a date, by delivery days, holidays and cut-off times."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from shipcast.arrays import Columns, Floats, Ints, look_up
from shipcast.enums import TableName
from shipcast.errors import ShipcastError

EVERY_DAY = "1111111"
NO_CUTOFF = 24 * 60
LONGEST_TRANSIT = 3650


def holiday_days(holidays: Sequence[date | str]) -> Ints:
    """Days since 1970. Text names a country's public holidays (`US`), or a region's (`US-CO`)."""
    days = {day for day in holidays if isinstance(day, date)}
    for place in (place for place in holidays if isinstance(place, str)):
        from holidays import country_holidays

        country, _, region = place.partition("-")
        try:
            days.update(country_holidays(country, region or None, years=range(2000, 2061)))
        except NotImplementedError as error:
            raise ShipcastError(
                f"holidays: {place!r} is no date and no country code. Write 2026-11-26, US or US-CO."
            ) from error
    return np.array(sorted(days), "datetime64[D]").astype(np.int64)


@dataclass(frozen=True)
class Calendars:
    """A parcel is handed over on the day of its order, or on the next from the cut-off on. It is quoted to arrive on
    its carrier's n-th delivery day after that; with no transit days, on the first from then on.
    """

    weekmasks: list[str]  # the first is EVERY_DAY
    carrier_week: dict[str, int]
    carrier_cutoff: dict[str, int]  # minute of the day
    location_cutoff: dict[str, int]
    holidays: Ints

    @classmethod
    def of(cls, tables: Mapping[TableName, pl.DataFrame], holidays: Sequence[date | str] = ()) -> Self:
        def given(table: TableName, key: str, column: str) -> dict[str, Any]:
            return dict(tables[table].select(key, column).drop_nulls().rows()) if table in tables else {}

        weeks = given("carriers", "carrier", "delivery_days")
        masks = [EVERY_DAY, *sorted(set(weeks.values()) - {EVERY_DAY})]
        return cls(
            masks,
            {carrier: masks.index(mask) for carrier, mask in weeks.items()},
            given("carriers", "carrier", "cutoff_time"),
            given("locations", "location", "cutoff_time"),
            holiday_days(holidays),
        )

    @cached_property
    def _weeks(self) -> list[np.busdaycalendar]:
        return [np.busdaycalendar(mask, self.holidays.astype("datetime64[D]")) for mask in self.weekmasks]

    def arrival(self, week: int, handover: NDArray[np.datetime64], transit: Ints) -> NDArray[np.datetime64]:
        """The quoted date for carriers that deliver on `weekmasks[week]`."""
        same_day = transit == 0  # the first delivery day from the handover on is the first after the day before
        arrival: NDArray[np.datetime64] = np.busday_offset(
            handover - same_day.astype(int), transit + same_day, "backward", busdaycal=self._weeks[week]
        )
        return arrival

    def quoted_days(self, parcels: Columns) -> Floats:
        """Calendar days from each order to its quoted arrival; NaN where no transit time was quoted."""
        quoted = np.full(len(parcels["carrier"]), np.nan)
        known = ~np.isnan(parcels["transit_days"])
        if not known.any():
            return quoted
        ordered = parcels["ordered_at"].astype("datetime64[D]")
        cutoff = np.minimum(
            look_up(self.carrier_cutoff, parcels["carrier"], NO_CUTOFF),
            look_up(self.location_cutoff, parcels["location"], NO_CUTOFF),
        )
        handover = ordered + ((parcels["ordered_at"] - ordered) / np.timedelta64(1, "m") >= cutoff).astype(int)
        weeks = look_up(self.carrier_week, parcels["carrier"], 0)
        for week in range(len(self.weekmasks)):
            if len(rows := np.flatnonzero(known & (weeks == week))):
                transit = np.ceil(np.minimum(parcels["transit_days"][rows], LONGEST_TRANSIT)).astype(np.int64)
                quoted[rows] = (self.arrival(week, handover[rows], transit) - ordered[rows]).astype(np.int64)
        return quoted
