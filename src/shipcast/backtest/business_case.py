"""The business case: what the recommended method would save and change against today, on all held-out orders.

Today is what was really shipped, priced and delivered in the same way as any plan.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import polars as pl

from shipcast.backtest.arms import SHIPPED, TRUTH, TRUTH_AT_CUT, Arm, Row, SimulatorConfig, Simulators
from shipcast.backtest.comparisons import by_shipping_method, cash_by_part, changes, comparison, slower_services
from shipcast.backtest.metrics import OrderResults, is_surely_positive, keeps_on_time, ratio, saving_between
from shipcast.backtest.studies import ArmFactory
from shipcast.backtest.volume import Volume
from shipcast.backtest.what_if import describe_change
from shipcast.optimisation.methods import ADDITIVE_METHODS
from shipcast.settings import WhatIf

MIN_SHIPPED_SHARE = 0.5
"""What was shipped stands for today if this share of the orders could be priced that way."""
_POWER = 2
"""With twice the orders at which an interval would just exclude zero, it does so four times in five."""

_SIMULATOR, _TRUTH = SimulatorConfig(), SimulatorConfig(TRUTH)


@dataclass(frozen=True)
class CaseArms:
    """The arms of a business case. `model` is `expected` with the winning family."""

    model: Arm
    recommended: Arm
    factory: ArmFactory
    what_if: WhatIf
    today: Arm = SHIPPED
    by_penalty: tuple[Arm, ...] = ()  # `to_vary` under the late penalties that were tried, the lowest first

    @property
    def steps(self) -> list[Arm]:
        baselines = self.factory.arm("quoted"), self.factory.arm("lookup")
        return list(dict.fromkeys([self.today, *baselines, self.model, self.recommended]))

    @property
    def truths(self) -> list[Arm]:
        return [Arm(self.model.routing, name) for name in (TRUTH_AT_CUT, TRUTH) if self.factory.has_truth]

    @property
    def to_vary(self) -> Arm:
        """The arm to try under other late penalties: the recommended one, if the search can take its method."""
        return self.recommended if self.recommended.method in ADDITIVE_METHODS else self.model

    @property
    def under_what_if(self) -> dict[str, Arm]:
        """The arms that a what-if concerns. Today cannot stay as it is once a carrier or location is gone."""
        if self.what_if == WhatIf():
            return {}
        can_stay = not (self.what_if.without_carriers or self.what_if.without_locations)
        return ({"today": self.today} if can_stay else {}) | {"shipcast": self.recommended}

    def on_all_orders(self) -> Simulators:
        changed = [replace(arm, what_if=True) for arm in self.under_what_if.values()]
        return {arm: [_SIMULATOR] for arm in (self.model, *self.steps, *changed)}

    def on_a_sample(self) -> Simulators:
        """The truth is slow to ask, and only checks the simulator, so a sample does for it."""
        checked = {arm: [_TRUTH] for arm in self.steps} | {arm: [_SIMULATOR, _TRUTH] for arm in self.truths}
        return checked | {self.model: [_TRUTH, _own_forecast(self.model)]} if self.truths else {}

    def is_shipped_enough(self, results: OrderResults) -> bool:
        """Whether what was shipped can stand for today."""
        priced = results.paired((SHIPPED, _SIMULATOR), (self.model, _SIMULATOR))[0].height
        return priced >= MIN_SHIPPED_SHARE * results.of(self.model, _SIMULATOR).height


def _own_forecast(model: Arm) -> SimulatorConfig:
    assert model.oracle is not None
    return SimulatorConfig(model.oracle)


@dataclass(frozen=True)
class BusinessCase:
    """docs/backtest.md defines the rows. `steps` begins with today, and `against` has it and `quoted`.

    Of the `held_out` orders, `routed` were tried, and `orders` are those that every step has a plan for.
    """

    method: str
    orders: int
    routed: int
    held_out: int
    orders_a_year: int
    volume_measured: str
    against: list[Row]
    steps: list[Row]
    penalties: list[Row]
    keeps_on_time: Row | None
    to_settle: Row | None
    cash_by_part: list[Row]
    slower: Row | None
    by_shipping_method: list[Row]
    carriers: list[Row]
    locations: list[Row]
    what_if: Row | None
    truth: Row | None

    @classmethod
    def of(cls, results: OrderResults, arms: CaseArms, routed: int, volume: Volume) -> Self:
        """Every figure is on the same orders, but for those by the truth."""
        yearly, quoted = volume.a_year, arms.factory.arm("quoted")
        compared = list(dict.fromkeys([*arms.steps, *arms.by_penalty]))
        frames = dict(zip(compared, results.paired(*((arm, _SIMULATOR) for arm in compared)), strict=True))
        ours, today = frames[arms.recommended], frames[arms.today]
        steps = [{"label": arm.label} | comparison(frames[arm], today, yearly) for arm in arms.steps]
        steps, truth = _by_the_truth(steps, results, arms, yearly) if arms.truths else (steps, None)
        penalties: list[Row] = [
            {"label": arm.label, "late_penalty": arm.routing and arm.routing.late_penalty}
            | comparison(frames[arm], today, yearly)
            for arm in arms.by_penalty
        ]
        against = [{"label": arm.label} | comparison(ours, frames[arm], yearly) for arm in (arms.today, quoted)]
        keeping = (row for row in penalties if ours.height and keeps_on_time(row["on_time"], row["on_time_before"]))
        return cls(
            method=arms.recommended.label,
            orders=ours.height,
            routed=routed,
            held_out=volume.held_out,
            orders_a_year=yearly,
            volume_measured=volume.measured,
            against=against,
            steps=steps,
            penalties=penalties,
            keeps_on_time=next(keeping, None),
            to_settle=_to_settle(against[0], routed, volume),
            cash_by_part=cash_by_part(ours, today, yearly),
            slower=slower_services(ours, today, yearly),
            by_shipping_method=by_shipping_method(ours, today, yearly),
            carriers=changes(ours, today, "carriers", yearly),
            locations=changes(ours, today, "locations", yearly),
            what_if=_what_if(results, arms, frames, yearly),
            truth=truth,
        )

    @property
    def switch(self) -> bool:
        """Whether the method surely beats today, in cash and lateness together."""
        return is_sure(self.against[0])


def is_sure(row: Row) -> bool:
    """Whether a comparison's saving is surely positive."""
    return is_surely_positive(row["saving"], row["saving_ci"])


def _to_settle(today: Row, routed: int, volume: Volume) -> Row | None:
    """The orders that would settle an unclear verdict if the difference holds, and the holdout that has so many."""
    saving, interval = today["saving"], today["saving_ci"]
    if not saving or not interval or abs(saving) > interval:
        return None
    orders = _POWER * routed * (interval / saving) ** 2
    return {"orders": round(float(f"{orders:.2g}")), "holdout_days": volume.holdout_days_for(orders)}


def _what_if(results: OrderResults, arms: CaseArms, frames: dict[Arm, pl.DataFrame], yearly: int) -> Row | None:
    """What the change does to today and to the recommended method, each on the orders that it can still ship."""

    def rows() -> Iterator[tuple[str, Row]]:
        for name, arm in arms.under_what_if.items():
            changed = results.of(replace(arm, what_if=True), _SIMULATOR).sort("order_id")
            before = frames[arm].join(changed, "order_id", "semi", maintain_order="left")
            after = changed.join(before, "order_id", "semi", maintain_order="left")
            counts = {"orders": after.height, "unroutable": frames[arm].height - after.height}
            row = comparison(after, before, round(yearly * after.height / max(frames[arm].height, 1)))
            yield name, counts | row

    if not arms.under_what_if:
        return None
    change = {"change": describe_change(arms.what_if), "scales_prices": bool(arms.what_if.rate_changes)}
    return change | {"today": None} | dict(rows())


def _by_the_truth(steps: list[Row], results: OrderResults, arms: CaseArms, yearly: int) -> tuple[list[Row], Row]:
    """Returns the steps, with those of the truth and with each one's true saving, and a row on the model.

    That has what it truly saves against `quoted`, and how right it is about the parcels that it chose.
    """
    model, quoted, every = arms.model, arms.factory.arm("quoted"), [*arms.steps, *arms.truths]
    true = dict(zip(every, results.paired(*((arm, _TRUTH) for arm in every)), strict=True))
    steps = list(steps)
    for arm in arms.truths:
        knowing, today = results.paired((arm, _SIMULATOR), (arms.today, _SIMULATOR))
        steps.append({"label": arm.label} | comparison(knowing, today, yearly))
    for step, frame in zip(steps, true.values(), strict=True):
        step["true_saving"] = saving_between(frame, true[arms.today], "expected")[0]

    saved = {arm: (true[quoted]["expected"] - frame["expected"]).to_numpy() for arm, frame in true.items()}
    row: Row = {"orders": true[model].height, "saving": saving_between(true[model], true[quoted], "expected")[0]}
    ours, theirs, _ = results.paired((model, _SIMULATOR), (quoted, _SIMULATOR), (model, _TRUTH))
    row["simulated_saving"], row["simulated_saving_ci"] = saving_between(ours, theirs, "objective")
    for name, truth in (("share_of_possible", TRUTH), ("share_of_knowable", TRUTH_AT_CUT)):
        row[name] = ratio(saved[model], saved[Arm(model.routing, truth)])[0]
    sources = results.paired((model, _own_forecast(model)), (model, _TRUTH))
    for name, frame in zip(("forecast_late", "true_late"), sources, strict=True):
        row[name] = ratio(frame["expected_late_parcels"].to_numpy(), frame["parcels"].to_numpy())[0]
    return steps, row
