"""Selects the family that should serve, and recommends a routing method."""

from collections.abc import Mapping
from typing import Any

from shipcast.backtest.arms import UNGUARDED, Arm, SimulatorConfig, StudyRow
from shipcast.backtest.metrics import OrderResults
from shipcast.backtest.studies import ArmFactory


def _surely_cheaper(results: OrderResults, arm: Arm, other: Arm, simulator: SimulatorConfig | None = None) -> bool:
    """Whether the 95% interval of the saving against `other` lies above zero."""
    saving, interval = results.saving(arm, other, simulator or SimulatorConfig())
    return saving is not None and interval is not None and saving > interval + 1e-9


def choose_family(
    crps: Mapping[str, float], results: OrderResults, factory: ArmFactory, tolerance: float
) -> tuple[str, str]:
    """The family with the lowest backtest cost, among those within `tolerance` of the best CRPS on real deliveries.

    The simulator is a classifier and favours its own kind, which is why real deliveries have a veto. Costs that the
    backtest cannot tell apart are a tie, and the better CRPS takes it.
    """
    best = min(crps.values())
    eligible = sorted((family for family in crps if crps[family] <= best * (1 + tolerance)), key=crps.__getitem__)
    arms = {family: factory.arm("expected", family) for family in eligible}
    cheapest = min(eligible, key=lambda family: results.of(arms[family], SimulatorConfig())["objective"].sum())
    winner = next(family for family in eligible if not _surely_cheaper(results, arms[cheapest], arms[family]))
    cost = (
        "the lowest backtest cost"
        if winner == cheapest
        else f"a backtest cost that cannot be told from the lowest ({cheapest})"
    )
    return winner, (
        f"{winner} has {cost} among the families whose CRPS on real held-out deliveries is within {tolerance:.0%} of "
        f"the best ({', '.join(eligible)}). Its CRPS is {crps[winner]:.3f}."
    )


def recommend(family: str, results: OrderResults, factory: ArmFactory) -> dict[str, Any]:
    """The row of `expected`, unless another method is surely cheaper, and whether to switch to it.

    It must surely beat today's practice both with and without the guard, so the advice never rests on that prior alone.
    """
    arm = factory.arm("expected", family)
    cheaper = [other for other in map(factory.arm, factory.methods) if _surely_cheaper(results, other, arm)]
    arm = min(cheaper, key=lambda other: results.of(other, SimulatorConfig())["objective"].sum(), default=arm)
    today = factory.arm("on-time-greedy")
    switch = _surely_cheaper(results, arm, today) and _surely_cheaper(results, arm, today, UNGUARDED)
    return results.row(StudyRow(arm)) | {"switch": switch}
