"""Finds the worst lanes. A lane is a service from a location to an area, and any of the three may be left open.

A lane is listed if it misses clearly more often than its services do elsewhere. Lanes of every width compete, and the
clearest takes its parcels out of the others. So a bad region is one row, however many locations ship to it.
"""

from typing import Any

import numpy as np
import polars as pl

from shipcast.scorecard.areas import AREAS, PLACE, with_areas
from shipcast.scorecard.shares import by_best_measure, interval
from shipcast.tables.services import SERVICE

MAX_LANES = 10
FLUKES = 0.05
"""The chance that any lane is listed by luck, if parcels are independent."""
MIN_EXCESS = 0.03
"""A lane misses at least so much more of its parcels than is expected."""

_PRIOR_PARCELS = 20
"""A service's record elsewhere starts from so many parcels with the share of all others."""
_CANDIDATES = 300
_KINDS = (
    ("location",),
    (SERVICE, "location"),
    *((*parties, area) for area in AREAS for parties in ((SERVICE,), (), (SERVICE, "location"))),
)
_KEYS = (SERVICE, "location", *AREAS)


def worst_lanes(parcels: pl.DataFrame) -> list[dict[str, Any]]:
    """The worst lanes of some judged parcels, by the upper end of their share on time."""
    whole_degrees = pl.col("destination_lat", "destination_lon").floor()  # No area is any finer.
    place = pl.struct("destination_zip", "destination_country", whole_degrees)
    parcels = parcels.with_columns(place=place.hash())
    places = with_areas(parcels.select("place", *PLACE).unique("place"))
    cells = (
        by_best_measure(parcels, "carrier")
        .with_columns(pl.col(SERVICE, "location").cast(pl.Categorical))
        .join(places.select("place", pl.col(AREAS).cast(pl.Categorical)).lazy(), "place")
        .group_by("measure", *_KEYS)
        .agg(parcels=pl.len().cast(pl.Int64), late=(~pl.col("on_time")).sum().cast(pl.Int64))
        .collect()
    )
    services = {
        name: rest for name, *rest in parcels.select(SERVICE, "carrier", "service_level").unique(SERVICE).rows()
    }
    lanes = []
    for (measure,), own in cells.group_by("measure"):
        for lane in _lanes(own, str(measure)):
            carrier, level = services.get(lane[SERVICE], (None, None))
            lanes.append({"carrier": carrier, "service_level": level, **lane})
    return sorted(lanes, key=lambda lane: (lane[f"{lane['measure']}_high"], str(lane)))[:MAX_LANES]


def _lanes(cells: pl.DataFrame, measure: str) -> list[dict[str, Any]]:
    """`cells` count the parcels of the narrowest lanes, all by one measure."""
    anywhere, totals = _added_up(cells, SERVICE, *AREAS), _added_up(cells, SERVICE)
    candidates = pl.concat(
        (_scored(cells if "location" in kind else anywhere, kind, totals) for kind in _KINDS), how="diagonal"
    )
    least_evidence = np.log(max(candidates.height, 1) / FLUKES)
    is_clear = (pl.col("evidence") > least_evidence) & (pl.col("excess") >= MIN_EXCESS)
    # Of lanes with the same parcels, that with the most conditions says most.
    ranked = candidates.filter(is_clear).sort(pl.col("evidence").round(6), "kind", *_KEYS, descending=True)
    lanes, rest = [], cells
    for candidate in ranked.head(_CANDIDATES).to_dicts():
        conditions = {key: candidate[key] for key in _KEYS if candidate[key] is not None}
        is_inside = pl.all_horizontal(pl.col(key) == value for key, value in conditions.items()).fill_null(False)
        inside = rest.filter(is_inside)
        if inside.height and _scored(inside, tuple(conditions), totals).filter(is_clear).height:
            lanes.append(_describe(cells.filter(is_inside), candidate, measure))
            rest = rest.filter(~is_inside)
            totals = _added_up(rest, SERVICE)
        if len(lanes) == 2 * MAX_LANES:
            break
    return lanes


def _added_up(cells: pl.DataFrame, *keys: str) -> pl.DataFrame:
    return cells.group_by(keys).agg(pl.col("late", "parcels").sum())


def _scored(cells: pl.DataFrame, kind: tuple[str, ...], services: pl.DataFrame) -> pl.DataFrame:
    """The lanes of a kind, each with its `expected` share of misses, and the log likelihood ratio as its `evidence`.

    `services` has the counts of each whole service.
    """
    late, parcels = pl.col("late"), pl.col("parcels")
    totals = services.lazy().select(
        SERVICE, all_late=late, all_parcels=parcels, everyones_late=late.sum(), everyones=parcels.sum()
    )
    of_others = (pl.col("everyones_late") - late + 0.5) / (pl.col("everyones") - parcels + 1)
    elsewhere = pl.col("all_parcels") - parcels + _PRIOR_PARCELS
    missed_elsewhere = pl.col("all_late") - late + _PRIOR_PARCELS * of_others
    expected, miss = pl.col("expected"), late / parcels
    divergence = miss * (miss / expected).log() + ((1 - miss) * ((1 - miss) / (1 - expected)).log()).fill_nan(0)
    return (
        cells.lazy()
        .drop_nulls(kind)
        .group_by(*dict.fromkeys((SERVICE, *kind)))
        .agg(late.sum(), parcels.sum())
        .join(totals, SERVICE)
        .filter(pl.col("everyones") > parcels)
        .with_columns(expected=missed_elsewhere / elsewhere, elsewhere=elsewhere)
        .group_by(kind)
        .agg(late.sum(), parcels.sum(), pl.col("elsewhere").sum(), (expected * parcels).sum() / parcels.sum())
        .with_columns(
            excess=miss - expected,
            # What is expected is an estimate too, so a lane has at most the evidence of the parcels elsewhere.
            evidence=divergence.fill_nan(0) / (1 / parcels + 1 / pl.col("elsewhere")),
            kind=len(kind) * len(AREAS) + (AREAS.index(kind[-1]) if kind[-1] in AREAS else 0),
        )
        .collect()
    )


def _describe(cells: pl.DataFrame, candidate: dict[str, Any], measure: str) -> dict[str, Any]:
    """A lane's row, with all its parcels, whether or not a clearer lane has some of them too."""
    parcels = pl.col("parcels").sum()
    on_time = parcels - pl.col("late").sum()
    low, high = interval(on_time, parcels)
    figures = cells.select(parcels, **{measure: on_time / parcels, f"{measure}_low": low, f"{measure}_high": high})
    area = next((candidate[area] for area in AREAS if candidate[area] is not None), None)
    names = {SERVICE: candidate[SERVICE], "location": candidate["location"], "area": area, "measure": measure}
    blanks = {f"{name}{end}": None for name in ("on_quote", "on_promise") for end in ("", "_low", "_high")}
    return names | blanks | figures.row(0, named=True) | {"elsewhere": 1 - candidate["expected"]}
