"""Finds from the history whether parcels leave at once, or are held so as to arrive on the promised day.

A parcel is held if a later promise makes it arrive later. Long lanes have both later promises and later arrivals, so
only parcels with the same quote, or else on the same lane, are compared.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from shipcast.enums import Release
from shipcast.ingest.dataset import Tables
from shipcast.settings import Settings
from shipcast.tables.services import SERVICE

PARCELS_READ = 100_000
"""The newest so many are plenty."""
_HELD_SLOPE = 0.6
"""The days later that a parcel arrives for each day more that is promised: about 1 if it is held, and 0 if not."""
_GREATEST_ERROR = 0.15
"""The standard error of that slope, above which a history does not tell."""
_HELD_EARLINESS = 2
"""A parcel that is held arrives, at the median, at most so many days before its promise."""
_MIN_PARCELS = 30
_CELL_DEGREES = 0.5


@dataclass(frozen=True)
class Releases:
    """How the parcels of each service are released, and those of any other."""

    by_service: dict[str, Release]
    default: Release
    source: str  # where the default comes from, in words

    def of(self, service: str) -> Release:
        return self.by_service.get(service, self.default)

    def __str__(self) -> str:
        others = [name for name, release in self.by_service.items() if release != self.default]
        other = "to_promise" if self.default == "at_once" else "at_once"
        exceptions = f" The exceptions, with {other}: {', '.join(others)}." if others else ""
        meaning = "leave at once" if self.default == "at_once" else "are held so as to arrive on the promised day"
        return f"Release: {self.default}, {self.source}. Parcels {meaning}.{exceptions}"


def find_releases(parcels: pl.DataFrame, quoted_days: pl.Series, tables: Tables, settings: Settings) -> Releases:
    """A service's own `release` holds first, then the setting, then what its history shows, then what all of it does.

    `quoted_days` has the days from each parcel's order to its quoted arrival, and is null where there is no quote.
    In `tables`, each service is a carrier of its own.
    """
    listed: dict[str, Release] = {}
    if "carriers" in tables:
        listed = dict(tables["carriers"].select("carrier", "release").drop_nulls().rows())
    if settings.release is not None:
        return Releases(listed, settings.release, "as the settings say")
    journeys = _journeys(parcels.with_columns(quoted=quoted_days))
    own = {str(service): _verdict(rows) for (service,), rows in journeys.group_by(SERVICE, maintain_order=True)}
    found = {service: release for service, release in own.items() if release is not None} | listed
    overall = _verdict(journeys)
    if overall is None:
        return Releases(found, "at_once", "assumed, as the promises vary too little to tell. `release` sets it")
    return Releases(found, overall, "found from the history")


def _journeys(parcels: pl.DataFrame) -> pl.DataFrame:
    """The days that each delivered parcel was promised and took, less those of the parcels that are like it."""
    ordered = pl.col("ordered_at").dt.date()
    lead = (pl.col("promised_date") - ordered).dt.total_days()
    taken = (pl.col("delivered_at").dt.date() - ordered).dt.total_days()
    quoted = pl.col("quoted").fill_null(0)
    cell = ((pl.col(f"destination_{axis}") / _CELL_DEGREES).floor() for axis in ("lat", "lon"))
    lane = pl.when(pl.col("quoted").is_null()).then(pl.struct("location", "origin_zip", *cell))
    # Among the newest orders only the quick have arrived. A promise before the quote holds no parcel back.
    is_usable = pl.col("delivered_at").is_not_null() & (pl.col("promised_date") < ordered.max()) & (lead >= quoted)
    journeys = parcels.filter(is_usable).select(
        SERVICE,
        lane=lane,
        time=pl.col("ordered_at").dt.weekday() * 4 + pl.col("ordered_at").dt.hour() // 6,
        promised=(lead - quoted).cast(pl.Float64),
        taken=(taken - quoted).cast(pl.Float64),
        deviation=taken - lead,
    )
    both = pl.col("promised", "taken")
    journeys = journeys.filter(pl.len().over(SERVICE, "lane") > 1)
    journeys = journeys.with_columns(both - both.mean().over(SERVICE, "lane"))
    return journeys.with_columns(both - both.mean().over(SERVICE, "time"))


def _verdict(journeys: pl.DataFrame) -> Release | None:
    """None if these parcels do not tell."""
    if journeys.height < _MIN_PARCELS:
        return None
    promised, taken = journeys["promised"].to_numpy(), journeys["taken"].to_numpy()
    if np.median(journeys["deviation"].to_numpy()) < -_HELD_EARLINESS:
        return "at_once"
    variation = promised @ promised
    if variation < 1:
        return None
    slope = promised @ taken / variation
    if np.std(taken - slope * promised) / variation**0.5 > _GREATEST_ERROR:
        return None
    return "to_promise" if slope > _HELD_SLOPE else "at_once"
