"""The orders that a day is expected to bring, learnt from the history before it."""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from statistics import median
from typing import Self

import polars as pl

from shipcast.network.infer import identified
from shipcast.network.orders import ResolvedOrder, to_orders

DAYS = 28
"""Demand is learnt from this many days, up to the last with orders."""
SAMPLE = 3_000
"""A day is represented by at most this many orders."""

_DAY = pl.col("day")


@dataclass(frozen=True)
class OrderHistory:
    """The orders of past days: how many each day had, their units, and a sample of them."""

    lines: pl.DataFrame  # of up to SAMPLE orders a day, each with its `day` and its `turn` in a shuffle of that day
    counts: dict[date, int]  # all the orders of each day that had any
    units: pl.DataFrame  # the `quantity` of each `sku` in all the orders of each `day`

    @classmethod
    def of(cls, shipments: pl.DataFrame) -> Self:
        """The history of some shipped lines. A line without an order_id is an order of its own."""
        lines = identified(shipments).with_columns(
            order_id=pl.coalesce("order_id", pl.format("row {}", pl.int_range(pl.len())))
        )
        orders = lines.group_by("order_id", maintain_order=True).agg(day=pl.col("ordered_at").min().dt.date())
        orders = orders.with_columns(turn=pl.int_range(pl.len()).shuffle(seed=0).over(_DAY))
        kept = lines.join(orders.filter(pl.col("turn") < SAMPLE), "order_id", maintain_order="left")
        units = lines.group_by("sku", day=pl.col("ordered_at").dt.date()).agg(pl.col("quantity").sum())
        return cls(kept, dict(orders.group_by(_DAY).len().rows()), units)

    def last_day_before(self, day: date) -> date | None:
        """The latest day with orders before `day`."""
        return max((each for each in self.counts if each < day), default=None)

    def volume(self, day: date, last: date, has_orders: bool = False) -> float:
        """The orders to expect on `day`: the median of its weekday up to `last`, or else of all days with orders."""
        span = min(DAYS, (last - min(self.counts)).days + 1)
        days = [last - timedelta(days=back) for back in range(span)]
        alike = [self.counts.get(each, 0) for each in days if each.weekday() == day.weekday()]
        if len(alike) < 2 or (has_orders and not median(alike)):
            return median([self.counts[each] for each in days if each in self.counts])
        return median(alike)

    def units_an_order(self, last: date) -> dict[str, float]:
        """The mean units of each SKU in an order, over the DAYS up to `last`."""
        first = last - timedelta(days=DAYS - 1)
        orders = sum(count for day, count in self.counts.items() if first <= day <= last)
        totals = self.units.filter(_DAY.is_between(first, last)).group_by("sku").agg(pl.col("quantity").sum())
        return {sku: units / orders for sku, units in totals.sort("sku").rows()}

    def sample(self, day: date, last: date) -> list[ResolvedOrder]:
        """Orders up to `last`, moved to `day`, in time order. Its weekday is taken first, and then the latest days."""
        recent = self.lines.filter(_DAY.is_between(last - timedelta(days=DAYS - 1), last))
        age = pl.when(_DAY.dt.weekday() == day.isoweekday()).then(0).otherwise((last - _DAY).dt.total_days() + 1)
        chosen = recent.unique("order_id", maintain_order=True).sort(age, "turn", _DAY).head(SAMPLE)
        lines = recent.join(chosen, "order_id", "semi", maintain_order="left")
        # Orders with the same time of day are interleaved as they were listed, so that each day keeps its sequence.
        lines = lines.sort(
            pl.col("ordered_at").dt.time(), pl.int_range(pl.len()).over(_DAY) / pl.len().over(_DAY), _DAY
        )
        return [moved(order, day) for order in to_orders(lines) if isinstance(order, ResolvedOrder)]


def moved(order: ResolvedOrder, day: date) -> ResolvedOrder:
    """The same order, placed at the same time on another day."""
    shift = day - order.ordered_at.date()
    return replace(order, ordered_at=order.ordered_at + shift, promised_date=order.promised_date + shift)
