"""Selects the family that should serve, and recommends a routing method."""

from collections.abc import Iterable, Mapping

from shipcast.backtest.arms import Arm, SimulatorConfig
from shipcast.backtest.metrics import OrderResults, is_surely_positive
from shipcast.backtest.studies import ArmFactory

FOLLOW_JAMS = ("blend", "hazard")
"""The families whose daily refresh follows a jam. The others have no sense of time."""
CLEAR_LEAD, GROSS_LOSS = 0.1, 0.25
"""How far the default's CRPS must lie above another family's: with a surely dearer backtest, and without one.

One holdout is a poor judge of it. Its jams are a single draw, which the intervals do not cover, and its oracles are not
refreshed, so the hazard model goes on avoiding what has recovered. In 23 windows of real data, another family was over
10% ahead only once.
"""


def _surely_cheaper(results: OrderResults, arm: Arm, other: Arm) -> bool:
    return is_surely_positive(*results.saving(arm, other, SimulatorConfig()))


def _cost(results: OrderResults, arm: Arm) -> float:
    return float(results.of(arm, SimulatorConfig())["objective"].sum())


def default_family(families: Iterable[str]) -> str:
    """The first of the families that follows jams, or else the first."""
    return min(families, key=lambda family: family not in FOLLOW_JAMS)


def by_forecasts_alone(crps: Mapping[str, float], tolerance: float) -> str:
    """The family that serves unless a backtest says otherwise: the default, or the best CRPS if that is far ahead."""
    default, best = default_family(crps), min(crps, key=crps.__getitem__)
    is_near = crps[default] <= crps[best] * (1 + max(tolerance, GROSS_LOSS))
    return default if default in FOLLOW_JAMS and is_near else best


def choose_family(
    crps: Mapping[str, float], results: OrderResults, factory: ArmFactory, tolerance: float
) -> tuple[str, str]:
    """Returns the family to serve, and the reason. `crps` is in the order of the setting `training.families`.

    Another family replaces the default only on clear evidence. Among those within `tolerance` of the best CRPS on
    real deliveries, the lowest backtest cost then wins, and the better CRPS where it cannot tell two costs apart.
    """
    best, default = min(crps.values()), default_family(crps)
    arms = {family: factory.arm("expected", family) for family in crps}
    eligible = sorted((family for family in crps if crps[family] <= best * (1 + tolerance)), key=crps.__getitem__)
    if default in FOLLOW_JAMS and by_forecasts_alone(crps, tolerance) == default:
        eligible = [
            family
            for family in eligible
            if crps[default] > crps[family] * (1 + CLEAR_LEAD) and _surely_cheaper(results, arms[family], arms[default])
        ]
    if eligible:
        cheapest = min(eligible, key=lambda family: _cost(results, arms[family]))
        winner = next(family for family in eligible if not _surely_cheaper(results, arms[cheapest], arms[family]))
        reason = (
            f"{winner} serves, as no other is surely cheaper in the backtest among the families whose CRPS on real "
            f"held-out deliveries is near enough the best ({', '.join(eligible)})."
        )
    else:
        winner = default
        reason = (
            f"{winner} serves, as it is the default, and no other family is both over {CLEAR_LEAD:.0%} ahead in CRPS "
            "on real held-out deliveries and surely cheaper in the backtest."
        )
    return winner, f"{reason} Its CRPS is {crps[winner]:.3f}, and the best is {best:.3f}."


def recommend(family: str, results: OrderResults, factory: ArmFactory) -> Arm:
    """The arm of `expected`, unless `results` have another method that is surely cheaper.

    The method `lookup` is `expected` with that family, so `choose_family` has judged it already.
    """
    arm = factory.arm("expected", family)
    others = (factory.arm(method) for method in factory.methods if method != "lookup")
    cheaper = [other for other in others if _surely_cheaper(results, other, arm)]
    return min(cheaper, key=lambda other: _cost(results, other), default=arm)
