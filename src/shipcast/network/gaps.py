"""Finds what a network's tables hold that routing cannot use, although each row is valid on its own."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import polars as pl

from shipcast.data.calendars import NO_CUTOFF, Calendars
from shipcast.data.dataset import Tables, is_listed
from shipcast.data.schema import REFERENCES
from shipcast.enums import TableName

_NAMES_SHOWN = 5


class Gap(NamedTuple):
    table: TableName
    text: str

    def __str__(self) -> str:
        return f"{self.table}: {self.text}"


def find_gaps(tables: Tables, calendars: Calendars) -> Iterator[Gap]:
    """`tables` are all six network tables."""
    for name, table in tables.items():
        for column, target in REFERENCES.get(name, {}).items():
            if len(unlisted := table.filter(~is_listed(column, tables[target]))[column]):
                yield Gap(name, f"rows are not used, as {target} does not list their {column}: {some_of(unlisted)}")
    rates, places = tables["rates"], tables["locations"]
    if len(uncharted := rates.drop_nulls("zone").filter(~is_listed("carrier", tables["zones"]))["carrier"]):
        yield Gap("rates", f"bands by zone are not used, as there is no zone chart for {some_of(uncharted)}")
    by_distance = pl.concat([rates["max_distance_km"], tables["carriers"]["max_distance_km"]]).is_finite().any()
    for needed, column, what in ((by_distance, "lat", "distance"), (rates["zone"].count(), "zip", "zone")):
        if needed and len(unplaced := places.filter(pl.col(column).is_null())["location"]):
            yield Gap("locations", f"rates by {what} do not apply where `{column}` is unknown: {some_of(unplaced)}")
    timetable = calendars.timetable
    for carrier, pickup_days in zip(calendars.carriers, timetable.pickup_days, strict=False):
        open_days = zip(calendars.locations, timetable.open_days, strict=False)
        if closed := [location for location, days in open_days if not days & pickup_days]:
            yield Gap("locations", f"{carrier!r} collects on none of the open_days of {some_of(closed)}")


def unknown_clocks(calendars: Calendars) -> list[str]:
    """The locations that have a cut-off, of their own or a carrier's, but no time zone to read it in."""
    by_carrier = any(carrier.cutoff < NO_CUTOFF for carrier in calendars.carriers.values())
    return [
        name
        for name, location in calendars.locations.items()
        if location.timezone is None and (by_carrier or location.cutoff < NO_CUTOFF)
    ]


def some_of(names: Iterable[str]) -> str:
    """The first few distinct names, and how many more there are."""
    distinct = list(dict.fromkeys(names))
    shown = ", ".join(map(repr, distinct[:_NAMES_SHOWN]))
    return shown if len(distinct) <= _NAMES_SHOWN else f"{shown} and {len(distinct) - _NAMES_SHOWN:,} more"
