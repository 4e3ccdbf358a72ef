"""Compares the arms of a trial, each order in the arm that it was assigned, whatever the warehouse did with it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
import polars as pl

from shipcast.arrays import Bools, Floats
from shipcast.trial.arms import ARMS
from shipcast.trial.estimate import Estimate, Scores, completed_days_late, orders_needed
from shipcast.trial.shipped import Shipped

Verdict = Literal["better", "worse", "undecided"]

OUTCOMES = ("freight", "handling", "days_late", "days_early", "on_time")
MEASURES = ("total", "cash", "freight", "handling", "penalty", "days_late", "on_time")
FEWEST_ORDERS = 30
"""Each arm needs so many orders that tell the arms apart before there is an interval."""
_CHECK_ALPHA, _IMBALANCE = 0.005, 0.02
"""The checks on the trial itself seldom raise a false alarm, and pass a share that is two points apart in the arms."""


def measures(outcomes: dict[str, Floats], orders: pl.DataFrame) -> dict[str, Floats]:
    """Adds the cash, the penalty and their total to the OUTCOMES, each of which is (orders, any number)."""
    late, early = (orders[f"{name}_penalty"].to_numpy()[:, None] for name in ("late", "early"))
    penalty = late * outcomes["days_late"] + early * outcomes["days_early"]
    cash = outcomes["freight"] + outcomes["handling"]
    found = outcomes | {"cash": cash, "penalty": penalty, "total": cash + penalty}
    return {name: found[name] for name in MEASURES}


def forecasts(orders: pl.DataFrame) -> dict[str, Floats]:
    """The logged OUTCOMES of both plans. They are zero where no model was loaded."""
    return {name: orders.select(f"{arm}_{name}" for arm in ARMS).fill_null(0).to_numpy() for name in OUTCOMES}


def with_outcomes(orders: pl.DataFrame, shipped: Shipped, most_days: int, counts_unscanned: bool) -> pl.DataFrame:
    """Adds the lateness of `orders`, whose promises have passed. It is blank where it cannot be known."""
    is_unknown = pl.col("is_closed_in_bulk") | (pl.col("is_unscanned") & (not counts_unscanned))
    lines = shipped.lines.join(orders.filter("is_whole").select("order_id", "arm"), "order_id")
    lines = lines.filter(~is_unknown.any().over("order_id")).sort("order_id")
    deviation, watched, units = (lines[name].to_numpy() for name in ("deviation", "watched", "units"))
    days_late = np.zeros(lines.height)
    for arm in ARMS:
        rows = (lines["arm"] == arm).to_numpy()
        days_late[rows] = completed_days_late(deviation[rows], watched[rows], units[rows], most_days)
    lateness = (
        lines.with_columns(days_late=days_late)
        .group_by("order_id")
        .agg(
            days_late=(pl.col("days_late") * pl.col("units")).sum(),
            days_early=((-pl.col("deviation")).clip(0) * pl.col("units")).sum(),
            on_time=(pl.col("deviation") <= 0).all().cast(pl.Float64),
            is_in_flight=pl.col("is_open").any(),
        )
    )
    return orders.join(lateness, "order_id", "left", maintain_order="left")


@dataclass(frozen=True)
class Comparison:
    """`orders` have their outcomes. `scores` has each measure's, and is empty while there are too few.

    `doubt` says why no verdict can be trusted, if that is so.
    """

    orders: pl.DataFrame
    scores: dict[str, Scores]
    doubt: str | None
    notes: tuple[str, ...]

    @classmethod
    def of(cls, due: pl.DataFrame, shipped: Shipped, most_days: int) -> Self:
        """`due` are the randomised orders whose promise has passed."""
        notes, unscanned = [], shipped.lines.filter("is_unscanned")["order_id"].implode()
        if lopsided := _imbalance(due, pl.col("order_id").is_in(unscanned)):
            notes.append(
                f"Long overdue parcels with no delivery scan make up {lopsided}. That is too far apart to set them "
                "aside, so they count as late. If they did arrive, mend the tracking before you act on this."
            )
        orders = with_outcomes(due, shipped, most_days, counts_unscanned=bool(lopsided))
        doubt = next(_doubts(orders), None)
        is_known = pl.col("on_time").is_not_null() & pl.col("freight").is_not_null()
        tells = orders["differs"].to_numpy()
        if _has_enough(same := orders.filter(~pl.col("differs")), is_known) and _differ(same):
            tells = np.ones(orders.height, bool)
            notes.append(
                "Orders for which both arms made the same plan fared differently by arm, so something besides the "
                "plan treats the arms apart. The differences include that."
            )
        found = _scores(orders, tells) if _has_enough(orders.filter(tells), is_known) else {}
        return cls(orders, found, doubt, tuple(notes))

    def estimate(self, measure: str) -> Estimate:
        """The interval allows for one more late parcel in the smaller arm than has been seen."""
        penalty, share = self.orders.select(pl.col("late_penalty").max(), pl.col("share").mean()).row(0)
        late_parcel = {"total": penalty, "penalty": penalty, "days_late": 1, "on_time": 1}.get(measure, 0)
        return self.scores[measure].estimate(late_parcel / min(share, 1 - share))

    def verdict(self, measure: str = "total") -> Verdict:
        if self.doubt or not self.scores or not (estimate := self.estimate(measure)).is_sure():
            return "undecided"
        return "better" if (estimate.difference > 0) == (measure == "on_time") else "worse"

    def more_orders(self) -> float:
        """Until a verdict if the difference so far holds, or else until a first interval. It may be infinite."""
        if self.scores:
            estimate = self.estimate("total")
            return max(orders_needed(estimate.spread, estimate.difference) - estimate.orders, 1)
        telling = self.orders.filter("differs").drop_nulls(["on_time", "freight"])
        if not (fewest := min(telling.filter(arm=arm).height for arm in ARMS)):
            return math.inf
        return self.orders.height * (FEWEST_ORDERS / fewest - 1)

    def rows(self) -> dict[str, dict[str, Any]]:
        """For each measure, the mean for an order under each arm, and the champion's less the control's."""
        rows = {}
        for name, scores in self.scores.items():
            estimate = self.estimate(name)
            difference, half_width = estimate.difference, estimate.half_width()
            rows[name] = dict(zip(ARMS, scores.arms.mean(axis=0).tolist(), strict=True)) | {
                "difference": difference,
                "low": difference - half_width,
                "high": difference + half_width,
                "verdict": self.verdict(name),
            }
        return rows


def _has_enough(orders: pl.DataFrame, is_known: pl.Expr) -> bool:
    counts = orders.select((is_known & (pl.col("arm") == arm)).sum().alias(arm) for arm in ARMS)
    return all(count >= FEWEST_ORDERS for count in counts.row(0))


def _assignment(orders: pl.DataFrame) -> tuple[Bools, Floats]:
    return (orders["arm"] == "champion").to_numpy(), orders["share"].to_numpy()


def _scores(orders: pl.DataFrame, tells: Bools) -> dict[str, Scores]:
    """An order that does not tell the arms apart has one outcome under both, and so adds no noise to the difference."""
    is_champion, share = _assignment(orders)
    arms: dict[str, Floats] = {}
    errors: dict[str, Floats] = {}
    for name, forecast in forecasts(orders).items():
        outcome = orders[name].to_numpy()
        arms[name], errors[name] = np.empty(forecast.shape), np.zeros((orders.height, 1))
        telling = Scores.of(outcome[tells], forecast[tells], is_champion[tells], share[tells])
        arms[name][tells], errors[name][tells, 0] = telling
        misses = (outcome - forecast[:, 0])[~tells]
        usual = np.nanmean(misses) if np.isfinite(misses).any() else 0.0
        arms[name][~tells] = (forecast[~tells, 0] + np.nan_to_num(misses, nan=usual))[:, None]
    arms, errors = measures(arms, orders), measures(errors, orders)
    return {name: Scores(arms[name], errors[name][:, 0]) for name in MEASURES}


def _differ(same: pl.DataFrame) -> bool:
    scores = _scores(same, np.ones(same.height, bool))
    return any(scores[name].estimate().is_sure(_CHECK_ALPHA / 2, 1e-6) for name in ("total", "on_time"))


def _imbalance(orders: pl.DataFrame, flag: pl.Expr) -> str | None:
    """Each arm's share of flagged orders in words, if they are surely far apart."""
    flags = orders.select(flag.cast(pl.Float64)).to_series().to_numpy()
    if not flags.any() or not _has_enough(orders, pl.lit(True)):
        return None
    scores = Scores.of(flags, np.zeros((orders.height, 2)), *_assignment(orders))
    if not scores.estimate().is_sure(margin=_IMBALANCE):
        return None
    return "{:.1%} of the champion's orders and {:.1%} of the control's".format(*scores.arms.mean(axis=0).clip(0, 1))


def _doubts(orders: pl.DataFrame) -> Iterator[str]:
    if shares := _imbalance(orders, ~pl.col("is_whole")):
        yield f"The export lacks all or part of {shares}. Find out what became of them, and export them too."
    if shares := _imbalance(orders, pl.col("on_time").is_null()):
        yield f"The delivery date is unknown for {shares}. Export their real dates."
    if shares := _imbalance(orders, pl.col("freight").is_null()):
        yield f"The freight is unknown for {shares}. Add ship_cost to the export."
