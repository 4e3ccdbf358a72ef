"""The three measures of being on time, and their shares with confidence intervals."""

from collections.abc import Sequence
from typing import Literal

import polars as pl

from shipcast.tables.services import SERVICE

Measure = Literal["handed_over_on_time", "on_quote", "on_promise"]
Party = Literal["carrier", "location"]

DUE_DAYS: dict[Measure, str] = {
    "handed_over_on_time": "planned_handover",
    "on_quote": "quoted_arrival",
    "on_promise": "promised_date",
}
"""The column with the day on which each measure is decided."""
OWN_MEASURES: dict[Party, Measure] = {"carrier": "on_quote", "location": "handed_over_on_time"}
NAME_COLUMNS: dict[Party, str] = {"carrier": SERVICE, "location": "location"}
CAUSES = ("promise", "handover", "transit")

_MEASURES = pl.Enum(list(DUE_DAYS))
_Z = 1.959964
"""The standard errors on either side of a 95% interval."""


def interval(on_time: pl.Expr, parcels: pl.Expr) -> tuple[pl.Expr, pl.Expr]:
    """The ends of Wilson's 95% interval for a share, from two counts. They are null without parcels."""
    on_time, parcels = on_time.cast(pl.Float64), pl.when(parcels > 0).then(parcels.cast(pl.Float64))
    centre = (on_time + _Z**2 / 2) / (parcels + _Z**2)
    half = _Z * (on_time * (parcels - on_time) / parcels + _Z**2 / 4).sqrt() / (parcels + _Z**2)
    share = on_time / parcels
    return (centre - half).clip(0, share), (centre + half).clip(share, 1)


def shares(measures: Sequence[Measure]) -> list[pl.Expr]:
    """Aggregations of judged parcels: each measure's share, its `_low` and `_high` ends, and its `_parcels`."""
    found = []
    for measure in measures:
        verdict = pl.col(measure)
        low, high = interval(verdict.sum(), verdict.count())
        found += [
            verdict.mean(),
            low.alias(f"{measure}_low"),
            high.alias(f"{measure}_high"),
            verdict.count().alias(f"{measure}_parcels"),
        ]
    return found


def by_best_measure(parcels: pl.DataFrame, party: Party) -> pl.LazyFrame:
    """The parcels that can be judged, with their party's `measure`, and their `on_time` and `due` day by it.

    That is the party's own leg. Where most of its parcels cannot be judged so, it is the promise, which mixes both.
    """
    own = OWN_MEASURES[party]
    has_own = 2 * pl.col(own).count() >= pl.col("on_promise").count()
    return (
        parcels.lazy()
        .with_columns(has_own=has_own.over(NAME_COLUMNS[party]))
        .with_columns(
            measure=pl.when("has_own").then(pl.lit(own, _MEASURES)).otherwise(pl.lit("on_promise", _MEASURES)),
            on_time=pl.when("has_own").then(own).otherwise("on_promise"),
            due=pl.when("has_own").then(DUE_DAYS[own]).otherwise("promised_date"),
        )
        .drop_nulls("on_time")
    )
