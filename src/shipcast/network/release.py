"""Finds from the history whether parcels leave at once, or are held so as to arrive on the promised day.

A parcel is held if a later promise makes it arrive later. Long lanes, cut-offs, weekends and busy seasons all bring
both later promises and later arrivals. So only what the lane, the quote, the day and the hour leave unexplained counts.
"""

from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np
import polars as pl

from shipcast.arrays import Floats, Ints
from shipcast.enums import Release
from shipcast.ingest.dataset import Tables
from shipcast.settings import Settings
from shipcast.tables.packed import Packed
from shipcast.tables.schema import CARRIERS
from shipcast.tables.services import SERVICE

PARCELS_READ = 100_000
"""So many parcels are plenty."""
_LEAST_SPAN = timedelta(28)
_HELD_SLOPE = 0.5
"""The days later that a parcel arrives for each day more that is promised: about 1 if it is held, and 0 if not."""
_STANDARD_ERRORS = 3
"""How far a history's slope must lie from that, on either side, to tell."""
_LEAST_SPREAD_DAYS = 0.35
"""The standard deviation of like parcels' promises, below which it may come from the edge of a zone or of a cut-off."""
_WEEKS = ("1111100", "1111110", "1111111")
"""The days that a promise may count. Counted in another week, a lane's promise seems to vary with the weekday."""
_HELD_EARLINESS = 2
"""A parcel that is held arrives, at the median, at most so many days before its promise."""
_MIN_PARCELS = 30
_CELL_DEGREES = 0.5
_BAND_KM = 50
_SWEEPS = 10
_OF_A_PLACE = ("destination_lat", "destination_lon", "destination_zip", "distance_km", "zone")


@dataclass(frozen=True)
class Releases:
    """How the parcels of each service are released, and those of any other."""

    by_service: dict[str, Release]
    default: Release
    source: str  # where the default comes from, in words

    def of(self, service: str) -> Release:
        return self.by_service.get(service, self.default)

    @property
    def exceptions(self) -> dict[str, Release]:
        return {name: release for name, release in sorted(self.by_service.items()) if release != self.default}

    def to_json(self) -> dict[str, Any]:
        return {"default": self.default, "source": self.source, "exceptions": self.exceptions, "summary": str(self)}

    def __str__(self) -> str:
        others = list(self.exceptions)
        other = "to_promise" if self.default == "at_once" else "at_once"
        exceptions = f" The exceptions, with {other}: {', '.join(others)}." if others else ""
        meaning = "leave at once" if self.default == "at_once" else "are held so as to arrive on the promised day"
        return f"Release: {self.default}, {self.source}. Parcels {meaning}.{exceptions}"


def is_read(parcels: pl.DataFrame | Packed) -> pl.Series:
    """Which parcels or lines the release is found from: PARCELS_READ recent ones, to as few places as that allows.

    A large retailer's newest parcels alone would tell nothing, as only those with the shortest promises are due yet.
    """
    ordered = pl.col("ordered_at")
    is_recent = ordered >= pl.min_horizontal(ordered.top_k(PARCELS_READ).min(), ordered.max() - _LEAST_SPAN)
    recent = parcels.select(is_recent).to_series().arg_true()
    shuffled = pl.struct(place=_place().hash(), order=pl.col("order_id").hash())
    batches = Packed.over(parcels).only("order_id", *_OF_A_PLACE).gather(recent).batches()
    ranks = pl.concat(batch.select(shuffled) for batch in batches).to_series().rank("ordinal")
    return pl.repeat(False, parcels.height, eager=True).scatter(recent.filter(ranks <= PARCELS_READ), True)


def find_releases(parcels: pl.DataFrame, quoted_days: pl.Series, tables: Tables, settings: Settings) -> Releases:
    """A service's own `release` holds first, then the setting, then what its history shows, then what all of it does.

    `quoted_days` has the days from each parcel's order to its quoted arrival, and is null where there is no quote.
    In `tables`, each service is a carrier of its own.
    """
    listed: dict[str, Release] = {}
    if "carriers" in tables:
        listed = dict(CARRIERS.complete(tables["carriers"]).select("carrier", "release").drop_nulls().rows())
    if settings.release is not None:
        return Releases(listed, settings.release, "as the settings say")
    journeys = _journeys(parcels.with_columns(quoted=quoted_days))
    own = {str(service): _verdict(rows) for (service,), rows in journeys.group_by(SERVICE, maintain_order=True)}
    found = {service: release for service, release in own.items() if release is not None} | listed
    overall = _verdict(journeys)
    if overall is None:
        return Releases(found, "at_once", "assumed, as the history does not tell; the setting `release` decides it")
    return Releases(found, overall, "found from the history")


def _journeys(parcels: pl.DataFrame) -> pl.DataFrame:
    """The delivered parcels that have a like, with the unexplained days that each was promised and took in each week.

    `freedom` is a parcel's share of the degrees of freedom that the explaining leaves.
    """
    ordered, promised, delivered = (
        pl.col(name).cast(pl.Date) for name in ("ordered_at", "promised_date", "delivered_at")
    )
    quoted = pl.col("quoted")
    # Among the newest orders only the quick have arrived. A promise before the quote holds no parcel back.
    could_wait = (promised - ordered).dt.total_days() >= quoted.fill_null(0)
    parcels = parcels.filter(delivered.is_not_null(), promised < ordered.max(), could_wait)
    parcels = parcels.with_columns(place=_place())
    lane = (SERVICE, "location", "origin_zip", "place")
    parcels = parcels.filter(pl.col("place").is_not_null() | quoted.is_not_null()).filter(pl.len().over(lane) > 1)
    hour = pl.col("ordered_at").dt.hour() + 24 * (ordered.dt.weekday() > 5)
    causes = parcels.select(
        lane=pl.struct(*lane).rank("dense"),
        quote=pl.struct(SERVICE, quoted, ordered.dt.weekday()).rank("dense"),
        day=pl.struct(SERVICE, ordered).rank("dense"),
        hour=pl.struct(SERVICE, hour).rank("dense"),
    )
    groups = [cause.cast(pl.Int64).to_numpy() for cause in causes]
    start, *ends = (day.to_numpy() for day in parcels.select(ordered, promised, delivered))
    unexplained = {
        f"{name} {week}": _unexplained(np.busday_count(start + 1, end + 1, week), groups)
        for week in _WEEKS
        for name, end in zip(("promised", "taken"), ends, strict=True)
    }
    freedom = 1 - sum(1 / np.bincount(group)[group] for group in groups)
    journeys = parcels.select(SERVICE, deviation=(delivered - promised).dt.total_days())
    return journeys.hstack(pl.DataFrame({**unexplained, "freedom": freedom}))


def _place() -> pl.Expr:
    """What best tells a parcel's destination from others, or null if nothing does."""
    cell = ((pl.col(f"destination_{axis}") / _CELL_DEGREES).floor() for axis in ("lat", "lon"))
    band = (pl.col("distance_km") / _BAND_KM).floor()
    return pl.coalesce(pl.format("cell {} {}", *cell), "destination_zip", pl.format("band {}", band), "zone")


def _unexplained(days: Ints, groups: list[Ints]) -> Floats:
    """`days` less a fitted effect for each group of each kind."""
    rest = days.astype(float)
    sizes = [np.bincount(group).clip(1) for group in groups]
    for _ in range(_SWEEPS):
        for group, size in zip(groups, sizes, strict=True):
            rest -= (np.bincount(group, rest) / size)[group]
    return rest


def _verdict(journeys: pl.DataFrame) -> Release | None:
    """None if these parcels do not tell."""
    if journeys.height >= _MIN_PARCELS and np.median(journeys["deviation"].to_numpy()) < -_HELD_EARLINESS:
        return "at_once"
    freedom = float(journeys["freedom"].sum())
    if freedom < _MIN_PARCELS:
        return None
    week = min(_WEEKS, key=lambda each: np.sum(journeys[f"promised {each}"].to_numpy() ** 2))
    promised, taken = (journeys[f"{name} {week}"].to_numpy() for name in ("promised", "taken"))
    if promised @ promised / freedom < _LEAST_SPREAD_DAYS**2:  # Then all that tells is whether parcels come early.
        return "at_once" if np.median(journeys["deviation"].to_numpy()) < 0 else None
    return _by_slope(promised, taken, freedom)


def _by_slope(promised: Floats, taken: Floats, freedom: float) -> Release | None:
    variation = promised @ promised
    slope = promised @ taken / variation
    error = np.sqrt(np.sum((taken - slope * promised) ** 2) / freedom / variation)
    if abs(slope - _HELD_SLOPE) < _STANDARD_ERRORS * error:
        return None
    return "to_promise" if slope > _HELD_SLOPE else "at_once"
