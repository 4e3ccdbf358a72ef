"""Selects the family that should serve, and recommends a routing method."""

from collections.abc import Mapping

from shipcast.backtest.arms import Arm, SimulatorConfig
from shipcast.backtest.metrics import OrderResults, is_surely_positive
from shipcast.backtest.studies import ArmFactory

BLEND = "blend"
BLEND_TOLERANCE = 0.25
"""One holdout is a noisy judge, and the blend is the best over many, so only a gross loss rules it out."""


def _surely_cheaper(results: OrderResults, arm: Arm, other: Arm) -> bool:
    return is_surely_positive(*results.saving(arm, other, SimulatorConfig()))


def _cost(results: OrderResults, arm: Arm) -> float:
    return float(results.of(arm, SimulatorConfig())["objective"].sum())


def choose_family(
    crps: Mapping[str, float], results: OrderResults, factory: ArmFactory, tolerance: float
) -> tuple[str, str]:
    """The family with the lowest backtest cost, among those within `tolerance` of the best CRPS on real deliveries.

    Costs that the backtest cannot tell apart are a tie. The blend takes it, or else the better CRPS.
    """
    best = min(crps.values())
    limits = {family: max(tolerance, BLEND_TOLERANCE) if family == BLEND else tolerance for family in crps}
    eligible = [family for family in crps if crps[family] <= best * (1 + limits[family])]
    eligible.sort(key=lambda family: (family != BLEND, crps[family]))
    arms = {family: factory.arm("expected", family) for family in eligible}
    cheapest = min(eligible, key=lambda family: _cost(results, arms[family]))
    winner = next(family for family in eligible if not _surely_cheaper(results, arms[cheapest], arms[family]))
    cost = (
        "the lowest backtest cost"
        if winner == cheapest
        else f"a backtest cost that cannot be told from the lowest ({cheapest})"
    )
    return winner, (
        f"{winner} has {cost} among the families whose CRPS on real held-out deliveries is near enough the best "
        f"({', '.join(eligible)}). Its CRPS is {crps[winner]:.3f}, and the best is {best:.3f}."
    )


def recommend(family: str, results: OrderResults, factory: ArmFactory) -> Arm:
    """The arm of `expected`, unless another method is surely cheaper."""
    arm = factory.arm("expected", family)
    cheaper = [other for other in map(factory.arm, factory.methods) if _surely_cheaper(results, other, arm)]
    return min(cheaper, key=lambda other: _cost(results, other), default=arm)
