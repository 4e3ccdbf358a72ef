"""Searches for the lowest late penalty that keeps today's on-time rate."""

from collections.abc import Callable, Collection
from dataclasses import replace

import polars as pl

from shipcast.backtest.arms import Arm
from shipcast.settings import Routing

FACTORS = (0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1, 1.2, 1.5, 2, 3, 5, 10, 30, 100)
"""The penalties to choose among, as multiples of the setting, so that they suit any currency."""

_PLAN = ("order_id", "route", "parcel_units", "shipping", pl.col("expected_late_days").round(9))
"""What tells two plans apart in their results. The last bits of a forecast depend on its batch."""


def search_penalties(
    arm: Arm,
    results: pl.DataFrame,
    keeps: Callable[[pl.DataFrame], bool],
    route: Callable[[Arm, Collection[str]], pl.DataFrame],
) -> dict[Arm, pl.DataFrame]:
    """The results for each order under each penalty that a bisection tries, the lowest first.

    `results` are those of `arm`, whose method is additive. `keeps` says whether some results are punctual enough, and
    `route` gives an arm's results for some order ids.

    An additive objective is linear in the penalty, so a plan that is best under two penalties is best between them.
    Each round therefore routes only the orders whose plans differ at its two ends.
    """
    routing = arm.routing
    assert routing is not None
    base = routing.late_penalty or Routing().late_penalty
    penalties = sorted({routing.late_penalty, *(float(f"{base * each:.2g}") for each in FACTORS if each != 1)})
    arms = [replace(arm, routing=routing.model_copy(update={"late_penalty": each})) for each in penalties]

    start = arms.index(arm)
    low, high = (0, start) if keeps(results) else (start, len(arms) - 1)
    tried = {start: results}
    for end in {low, high} - {start}:
        tried[end] = route(arms[end], results["order_id"].to_list())
    while high - low > 1:
        middle = (low + high) // 2
        settled = tried[low].join(tried[high], list(_PLAN), "semi").with_columns(arm=pl.lit(arms[middle].key))
        others = results.join(settled, "order_id", "anti")["order_id"].to_list()
        tried[middle] = pl.concat([settled, route(arms[middle], others)]) if others else settled
        low, high = (low, middle) if keeps(tried[middle]) else (middle, high)
    return {arms[at]: tried[at] for at in sorted(tried)}
