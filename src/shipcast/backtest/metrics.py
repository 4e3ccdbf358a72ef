"""Computes a study's figures from the results for each order. docs/backtest.md defines them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from scipy.stats import t as student

from shipcast.arrays import Floats
from shipcast.backtest.arms import SHIPPED, TRUTH, Arm, SimulatorConfig, StudyRow
from shipcast.backtest.studies import ArmFactory

ON_TIME = 1 - pl.col("late_units").sum() / pl.col("units").sum()

_NEGLIGIBLE = 1e-12


def ratio(values: Floats, baseline: Floats) -> tuple[float | None, float | None]:
    """The ratio of two totals over the same orders, and the half-width of its 95% interval.

    Each order's value is a mean over its own realisations, so the spread between orders covers both sources of noise.
    """
    if not len(values) or abs(baseline.mean()) < _NEGLIGIBLE:
        return None, None
    share = float(values.sum() / baseline.sum())
    if len(values) < 2:
        return share, None
    error = (values - share * baseline).std(ddof=1) / len(values) ** 0.5 / abs(baseline.mean())
    return share, float(student.ppf(0.975, len(values) - 1) * error)


def is_surely_positive(saving: float | None, interval: float | None) -> bool:
    """Whether a saving's 95% interval lies above zero."""
    return saving is not None and interval is not None and saving > interval + 1e-9


def keeps_on_time(rate: float, before: float) -> bool:
    """Whether an on-time rate is no lower than another, to the tenth of a point that reports show."""
    return round(rate, 3) >= round(before, 3)


def needs(study_row: StudyRow, factory: ArmFactory) -> list[tuple[Arm, SimulatorConfig]]:
    """The arms that a row needs, each with its simulator: its own, the two baselines, and then any checks."""
    baselines = (study_row.arm.as_baseline(factory.arm(method)) for method in ("greedy", "on-time-greedy"))
    needed = [(arm, study_row.simulator) for arm in (study_row.arm, *baselines)]
    if study_row == StudyRow(study_row.arm) and _is_plain(study_row.arm):
        needed.append((SHIPPED, study_row.simulator))
        if factory.has_truth:
            needed += [
                (arm, SimulatorConfig("truth"))
                for arm in (study_row.arm, factory.arm("on-time-greedy"), factory.arm("expected", TRUTH))
            ]
    return needed


def _is_plain(arm: Arm) -> bool:
    return arm.discount is None and not arm.replay and not arm.what_if


class OrderResults:
    """The per-order results of a backtest."""

    def __init__(self, frame: pl.DataFrame, factory: ArmFactory) -> None:
        self._parts, self._empty, self._factory = (
            frame.partition_by("arm", "world", as_dict=True),
            frame.clear(),
            factory,
        )

    def of(self, arm: Arm, simulator: SimulatorConfig, late_penalty: float | None = None) -> pl.DataFrame:
        """An arm's orders with their costs: `objective` is the mean over realisations, `worst` the highest, and
        `expected` the exact expectation. `by_panel` has that by each member of the panel. An order's own late
        penalty wins over `late_penalty`, and that over the setting.
        """
        frame, routing = self._parts.get((arm.key, simulator.key), self._empty), self._factory.routing
        late, early = routing.late_penalty if late_penalty is None else late_penalty, routing.early_penalty
        own = frame["own_late_penalty"].fill_null(late)
        penalties = own.to_numpy()[:, None] * frame["late_days"].to_numpy() + early * frame["early_days"].to_numpy()
        freight = pl.sum_horizontal("fixed", "shipping", "surcharges", "fuel", "fees")
        fulfilment = freight + pl.col("discount")
        return frame.with_columns(
            freight=freight,
            fulfilment=fulfilment,
            penalty=penalties.mean(axis=1),
            objective=fulfilment + pl.Series(penalties.mean(axis=1)),
            worst=fulfilment + pl.Series(penalties.max(axis=1)),
            expected=fulfilment + pl.lit(own) * pl.col("expected_late_days") + early * pl.col("expected_early_days"),
            by_panel=pl.col("panel_late_days") * pl.lit(own) + early * pl.col("panel_early_days") + fulfilment,
            lateness=pl.col("late_days").arr.mean(),
        ).drop("late_days", "early_days")

    def paired(self, *arms: tuple[Arm, SimulatorConfig], late_penalty: float | None = None) -> list[pl.DataFrame]:
        """The results of each arm on the orders that all of them routed."""
        frames = [self.of(arm, simulator, late_penalty) for arm, simulator in arms]
        shared = set.intersection(*(set(frame["order_id"]) for frame in frames))
        return [frame.filter(pl.col("order_id").is_in(shared)).sort("order_id") for frame in frames]

    def saving(
        self, arm: Arm, baseline: Arm, simulator: SimulatorConfig, cost: str = "objective"
    ) -> tuple[float | None, float | None]:
        ours, theirs = self.paired((arm, simulator), (baseline, simulator))
        return saving_between(ours, theirs, cost)

    def row(self, study_row: StudyRow) -> dict[str, Any]:
        own, *baselines = needs(study_row, self._factory)[:3]
        counterparts = [(arm, study_row.simulator) for arm in study_row.counterparts]
        frames = self.paired(own, *baselines, *counterparts, late_penalty=study_row.late_penalty)[:3]
        unroutable = len(set(self.of(*baselines[0])["order_id"]) - set(self.of(*own)["order_id"]))
        if study_row.options is not None:
            frames = [frame.filter(pl.col("options").is_between(*study_row.options)) for frame in frames]
        ours, greedy, today = frames
        arm = study_row.arm
        row: dict[str, Any] = {
            "label": arm.label,
            "method": arm.method,
            "family": arm.family,
            "paper_name": arm.paper_name,
        }
        row |= {"x": study_row.x, "orders": ours.height, "unroutable": unroutable}
        row["objective"], row["objective_ci"] = _ratio(ours, greedy, "objective")
        for name, column in (("worst_case", "worst"), ("fulfilment", "fulfilment"), ("lateness", "lateness")):
            row[name] = _ratio(ours, greedy, column)[0]
        row |= (
            ours.select(
                consolidation=(pl.col("batched_units") / pl.col("units")).mean(),
                on_time=ON_TIME,
                parcels=pl.col("parcels").mean(),
                cost=pl.col("objective").mean(),
                fulfilment_cost=pl.col("fulfilment").mean(),
                base_freight=(pl.col("shipping") + pl.col("discount")).mean(),
                **{name: pl.col(name).mean() for name in ("surcharges", "fuel", "fees", "fixed")},
                overweight=pl.col("overweight").sum(),
                milliseconds=1000 * pl.col("seconds").mean(),
                unproven=(pl.col("status") != "optimal").sum(),
            )
            .fill_nan(None)
            .row(0, named=True)
        )

        row["saving"], row["saving_ci"] = saving_between(ours, today, "objective")
        saved, total = (today["objective"] - ours["objective"]).to_numpy(), today["objective"].to_numpy()
        for name, column in (("freight", "freight"), ("consolidation", "discount"), ("lateness", "penalty")):
            row[f"saving_{name}"] = ratio((today[column] - ours[column]).to_numpy(), total)[0]
        row["unsupported_share"] = (
            ratio(saved * ours["unsupported"].to_numpy(), saved)[0]
            if arm.family not in (None, TRUTH) and saved.sum() > 0
            else None
        )
        row["saving_unguarded"], row["saving_unguarded_ci"] = row["saving"], row["saving_ci"]  # released names
        return row | (self._checks(arm) if len(needs(study_row, self._factory)) > 3 else {})

    def _checks(self, arm: Arm) -> dict[str, Any]:
        """The saving against what was really shipped and, on synthetic data, by the truth."""
        checks: dict[str, Any] = {}
        checks["saving_vs_shipped"], checks["saving_vs_shipped_ci"] = self.saving(arm, SHIPPED, SimulatorConfig())
        if self._factory.has_truth:
            arms = (arm, self._factory.arm("on-time-greedy"), self._factory.arm("expected", TRUTH))
            ours, today, best = self.paired(*((each, SimulatorConfig("truth")) for each in arms))
            checks["true_saving"], checks["true_saving_ci"] = saving_between(ours, today, "expected")
            won, possible = ((today["expected"] - other["expected"]).to_numpy() for other in (ours, best))
            checks["share_of_possible"] = ratio(won, possible)[0]
        return checks

    def table(self, study_rows: Sequence[StudyRow]) -> list[dict[str, Any]]:
        """The rows that have any order."""
        return [row for row in map(self.row, study_rows) if row["orders"]]


def _ratio(ours: pl.DataFrame, theirs: pl.DataFrame, column: str) -> tuple[float | None, float | None]:
    """The interval of a ratio of objectives also holds the simulator's error, as its panel's disagreement shows it."""
    share, interval = ratio(ours[column].to_numpy(), theirs[column].to_numpy())
    if column != "objective" or interval is None:
        return share, interval
    own, other = (frame["by_panel"].to_numpy().sum(axis=0) for frame in (ours, theirs))
    shares = own / np.maximum(other, _NEGLIGIBLE)
    disagreement = student.ppf(0.975, len(shares) - 1) * shares.std(ddof=1) / len(shares) ** 0.5
    return share, float(np.hypot(interval, disagreement))


def saving_between(ours: pl.DataFrame, theirs: pl.DataFrame, column: str) -> tuple[float | None, float | None]:
    """The share of a cost that `ours` saves, and the half-width of its 95% interval."""
    share, interval = _ratio(ours, theirs, column)
    return None if share is None else 1 - share, interval
