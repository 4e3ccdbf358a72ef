"""Routes all held-out orders by the few arms that the business case compares."""

from collections.abc import Collection
from dataclasses import replace

import polars as pl

from shipcast.backtest.arms import Arm, SimulatorConfig, Simulators
from shipcast.backtest.business_case import BusinessCase, CaseArms
from shipcast.backtest.inputs import CASE_ORDERS, BacktestInputs
from shipcast.backtest.metrics import ON_TIME, OrderResults, keeps_on_time
from shipcast.backtest.penalties import search_penalties
from shipcast.backtest.replay import route_sample
from shipcast.backtest.selection import recommend
from shipcast.backtest.volume import Volume
from shipcast.forecast.holdout import Holdout
from shipcast.history.workspace import Workspace
from shipcast.jobs import Runner

_CHUNKS = 10
"""These jobs have few arms, so they take more orders to be worth starting."""


def build_case(
    workspace: Workspace, holdout: Holdout, sample: BacktestInputs, arms: CaseArms, run: Runner
) -> tuple[BusinessCase, Arm]:
    """Returns the business case, and the arm that it recommends. `sample` are the inputs of the studies."""
    settings, factory = sample.settings, arms.factory

    def all_kinds(orders: int | None) -> BacktestInputs:
        backtest = settings.backtest.with_overrides(single_items=True, orders=orders)
        return BacktestInputs.build(workspace, holdout, sample.forecasters, settings.with_overrides(backtest=backtest))

    inputs = all_kinds(settings.backtest.orders or CASE_ORDERS)

    def route(simulators: Simulators) -> pl.DataFrame:
        return route_sample(inputs, simulators, "Routing for the business case", run, _CHUNKS)

    if arms.recommended != arms.model:  # The studies' sample only proposes another method.
        assert arms.model.oracle is not None
        both = route({arm: [SimulatorConfig()] for arm in (arms.model, arms.recommended)})
        arms = replace(arms, recommended=recommend(arms.model.oracle, OrderResults(both, factory), factory))
    frame = route(routed := arms.on_all_orders())
    if not arms.is_shipped_enough(OrderResults(frame, factory)):
        arms = replace(arms, today=factory.arm("on-time-greedy"))
        if further := {arm: each for arm, each in arms.on_all_orders().items() if arm not in routed}:
            frame = pl.concat([frame, route(further)])

    by_penalty = _by_penalty(frame, arms, inputs, run)
    frames = [frame, *(results for arm, results in by_penalty.items() if arm != arms.to_vary)]
    if checks := arms.on_a_sample():
        frames.append(route_sample(all_kinds(None), checks, "Checking by the truth", run, _CHUNKS))
    results, volume = OrderResults(pl.concat(frames), factory), Volume.of(workspace, holdout, settings.training)
    return BusinessCase.of(
        results, replace(arms, by_penalty=tuple(by_penalty)), inputs.orders, volume
    ), arms.recommended


def _by_penalty(frame: pl.DataFrame, arms: CaseArms, inputs: BacktestInputs, run: Runner) -> dict[Arm, pl.DataFrame]:
    """The results under other late penalties, for the orders that all steps have a plan for."""
    today = OrderResults(frame, arms.factory).paired(*((arm, SimulatorConfig()) for arm in arms.steps))[0]
    if today.is_empty():
        return {}
    places = dict(inputs.open().lines.select("order_id", "sampled").rows())

    def route(arm: Arm, order_ids: Collection[str]) -> pl.DataFrame:
        orders = sorted(places[each] for each in order_ids)
        return route_sample(inputs, {arm: [SimulatorConfig()]}, "Trying another late penalty", run, _CHUNKS, orders)

    def keeps(results: pl.DataFrame) -> bool:
        return keeps_on_time(results.select(ON_TIME).item(), today.select(ON_TIME).item())

    own = frame.filter(arm=arms.to_vary.key).join(today, "order_id", "semi")
    return search_penalties(arms.to_vary, own, keeps, route)


def left_out_of_the_case(case: BusinessCase) -> list[str]:
    """Sentences on the held-out orders that it does not count."""
    notes = []
    if case.routed < case.held_out:
        notes.append(f"The business case routes a sample: {case.routed:,} of the {case.held_out:,} held-out orders.")
    if missing := case.routed - case.orders:
        notes.append(
            f"The business case leaves out {missing:,} of its {case.routed:,} orders, as the tables give no price for "
            "how they were shipped, or no plan with the stock and capacity of their hour. A year takes them to be like "
            "the rest."
        )
    return notes
