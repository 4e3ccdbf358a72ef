"""Finds in the history what the tables do not say: weekends, who scans a handover, and how long a lane takes."""

import numpy as np
import polars as pl

from shipcast.arrays import Bools, Ints
from shipcast.forecast.features import ALL_WEEK, Habits, Rows, transit_taken
from shipcast.forecast.outcomes import NOT_YET, Scans
from shipcast.ingest.dataset import Tables

_WEEKEND = (5, 6)
_QUIET_SHARE = 0.1
"""A Saturday or Sunday with less than this share of a weekday's scans is a day off."""
_MIN_SCANS_A_WEEKDAY = 20
_MIN_DELIVERED = 5
"""With fewer, a carrier or a location is taken to scan its handovers as all others do."""
_BANDS, _PRIOR_PARCELS = 16, 10
_HELD_QUANTILE = 0.1
"""A parcel that is held takes as long as its promise allows, so only the quickest show how long the lane takes."""


def find_habits(
    scans: Scans, carriers: list[str], carrier: Ints, location: Ints, locations: int, tables: Tables
) -> Habits:
    """All but the lanes' days. `carrier` and `location` are each parcel's ranks."""
    delivering, collecting = _listed(tables, "delivery_days"), _listed(tables, "pickup_days")
    is_delivered, is_shipped = scans.delivered != NOT_YET, scans.shipped != NOT_YET
    overall = is_shipped[is_delivered].mean() >= 0.5
    carrier_scans = _mostly(is_shipped[is_delivered], carrier[is_delivered], len(carriers), bool(overall))
    could_scan = is_delivered & carrier_scans[carrier]
    return Habits(
        _working_days(scans.delivered, carrier, carriers, delivering),
        _working_days(scans.shipped, carrier, carriers, delivering | collecting),
        carrier_scans,
        _mostly(is_shipped[could_scan], location[could_scan], locations, True),
        np.zeros(0),
        np.zeros((len(carriers) + 1, 1), np.int64),
    )


def with_lane_days(habits: Habits, rows: Rows, scans: Scans) -> Habits:
    """Adds the median transit days of each carrier in each band of distance, shrunk toward those of all carriers."""
    has_handover = rows.has_two_legs.astype(bool)
    is_known = (scans.delivered != NOT_YET) & (~has_handover | (scans.shipped != NOT_YET))
    start = np.where(has_handover & is_known, scans.shipped, rows.handover)
    taken = transit_taken(rows, start, np.where(is_known, scans.delivered, start))
    km = rows.column("distance_km")[is_known].astype(float)
    ends = np.unique(np.quantile(km, np.arange(1, _BANDS) / _BANDS, method="lower"))
    ends = ends[ends < km.max()]
    parcels = pl.DataFrame(
        {
            "carrier": rows.carrier[is_known],
            "band": np.searchsorted(ends, km),
            "is_held": rows.is_held[is_known],
            "days": taken[is_known],
        }
    )
    days = pl.col("days")
    usual = pl.when(pl.col("is_held").mean() > 0.5).then(days.quantile(_HELD_QUANTILE)).otherwise(days.median())
    overall = parcels.group_by("band").agg(usual).sort("band")["days"].to_numpy()
    table = np.tile(overall, (len(habits.lane_days), 1))
    for carrier, band, own, count in parcels.group_by("carrier", "band").agg(usual, pl.len()).rows():
        table[carrier, band] += (own - overall[band]) * count / (count + _PRIOR_PARCELS)
    return habits._replace(band_ends=ends, lane_days=np.rint(table).astype(np.int64))


def _listed(tables: Tables, column: str) -> set[str]:
    """The carriers whose `column` is filled in."""
    return set(tables["carriers"].drop_nulls(column)["carrier"]) if "carriers" in tables else set()


def _working_days(days: Ints, carrier: Ints, carriers: list[str], listed: set[str]) -> Ints:
    """(K + 1,) the weekdays on which each carrier that is not `listed` scans. One with few scans is like all."""
    counts = np.zeros((len(carriers) + 1, 7))
    is_scanned = days != NOT_YET
    np.add.at(counts, (carrier[is_scanned], (days[is_scanned] + 3) % 7), 1)
    counts[-1] = 0 if listed else counts.sum(axis=0)
    weekday = np.median(counts[:, :5], axis=1)
    week = ALL_WEEK - sum((counts[:, day] < _QUIET_SHARE * weekday) << day for day in _WEEKEND)
    week = np.where(weekday >= _MIN_SCANS_A_WEEKDAY, week, -1)
    week[week < 0] = ALL_WEEK if week[-1] < 0 else week[-1]
    return np.where([name in listed for name in (*carriers, None)], ALL_WEEK, week)


def _mostly(is_true: Bools, group: Ints, groups: int, otherwise: bool) -> Bools:
    """(groups + 1,) whether most of each group's entries are true."""
    count, true = (np.bincount(group, weights, groups + 1) for weights in (None, is_true))
    count[-1] = 0
    return np.where(count >= _MIN_DELIVERED, true >= count / 2, otherwise)
