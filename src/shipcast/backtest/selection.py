"""What the results say: which family should serve, and whether to switch."""

from collections.abc import Mapping
from typing import Any

from shipcast.backtest.arms import Arm, Point, World
from shipcast.backtest.metrics import Results
from shipcast.backtest.studies import Lineup


def _surely_cheaper(results: Results, arm: Arm, other: Arm) -> bool:
    saving, interval = results.saving(arm, other, World())
    return saving is not None and interval is not None and saving > interval + 1e-9


def choose_family(crps: Mapping[str, float], results: Results, lineup: Lineup, tolerance: float) -> tuple[str, str]:
    """The family with the lowest backtest cost, among those within `tolerance` of the best CRPS on real deliveries.

    The simulator is a classifier and favours its own kind, which is why real deliveries have a veto. Costs that the
    backtest cannot tell apart are a tie, and the better CRPS takes it.
    """
    best = min(crps.values())
    sound = sorted((family for family in crps if crps[family] <= best * (1 + tolerance)), key=crps.__getitem__)
    arms = {family: lineup.arm("expected", family) for family in sound}
    cheapest = min(sound, key=lambda family: results.of(arms[family], World())["objective"].sum())
    winner = next(family for family in sound if not _surely_cheaper(results, arms[cheapest], arms[family]))
    cost = (
        "the lowest backtest cost"
        if winner == cheapest
        else f"a backtest cost that cannot be told from the lowest ({cheapest})"
    )
    return winner, (
        f"{winner} has {cost} among the families whose CRPS on real held-out deliveries is within {tolerance:.0%} of "
        f"the best ({', '.join(sound)}). Its CRPS is {crps[winner]:.3f}."
    )


def recommend(family: str, results: Results, lineup: Lineup) -> dict[str, Any]:
    """The row of `expected`, unless another method is surely cheaper, and whether it surely beats today's practice."""
    arm = lineup.arm("expected", family)
    cheaper = [other for other in map(lineup.arm, lineup.methods) if _surely_cheaper(results, other, arm)]
    arm = min(cheaper, key=lambda other: results.of(other, World())["objective"].sum(), default=arm)
    return results.row(Point(arm)) | {"switch": _surely_cheaper(results, arm, lineup.arm("on-time-greedy"))}
