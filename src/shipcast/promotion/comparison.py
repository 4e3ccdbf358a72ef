"""Decides whether a challenger replaces the champion."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date

import polars as pl

from shipcast.forecast.evaluation.evaluation_set import EvaluationSet
from shipcast.forecast.oracle import Oracle
from shipcast.history.workspace import Workspace
from shipcast.promotion.rehearsal import rehearse
from shipcast.settings import Settings
from shipcast.tables.packed import Packed
from shipcast.tables.services import SERVICE

CRPS_NOISE = 0.002
"""An absolute tolerance in days. A relative one alone would be too strict when both CRPS values are near zero."""


@dataclass(frozen=True)
class PromotionDecision:
    """Whether to promote, and why. The CRPS values are in days, and are None if no comparison was made."""

    promote: bool
    reason: str
    challenger_crps: float | None = None
    champion_crps: float | None = None
    held: bool = False  # whether it is kept back for a person to judge, rather than for being worse
    opponent: int = 0  # the version number of the champion that was judged, or 0 if there was none

    @property
    def verdict(self) -> str:
        return "promote" if self.promote else "hold" if self.held else "refuse"

    @property
    def tags(self) -> dict[str, str]:
        """`compared_with` is last, so that a verdict that is only half rewritten cannot be carried out."""
        return {"verdict": self.verdict, "reason": self.reason, "compared_with": str(self.opponent)}

    def holding(self, reason: str) -> "PromotionDecision":
        remedy = "If the challenger is right, promote it with `shipcast models promote`."
        return replace(self, promote=False, held=True, reason=f"The promotion is held. {reason} {remedy}")


def confirm(
    decision: PromotionDecision, champion: Oracle, challenger: Oracle, workspace: Workspace, settings: Settings
) -> PromotionDecision:
    """Holds a promotion if the final `challenger` fails its rehearsal. A champion of other data is no yardstick."""
    if (
        not decision.promote
        or champion.preprocessing.synthetic != settings.synthetic
        or not knows_any(champion, workspace.parcels())
    ):
        return decision
    rehearsal = rehearse(champion, challenger, workspace, settings)
    if not rehearsal.passed:
        return decision.holding(rehearsal.reason)
    return replace(decision, reason=f"{decision.reason} {rehearsal.reason}")


def knows_any(oracle: Oracle, parcels: pl.DataFrame | Packed) -> bool:
    """Returns whether the oracle was trained on any of these parcels' carriers."""
    return not {*parcels["carrier"].unique(), *parcels[SERVICE].unique()}.isdisjoint(
        oracle.preprocessing.encoder.labels["carrier"]
    )


def decide(
    champions: Sequence[Oracle],
    challenger_at: Callable[[date], Oracle | None],
    earliest: date,
    workspace: Workspace,
    settings: Settings,
    refreshed: Oracle | None = None,
) -> PromotionDecision:
    """Promotes the challenger unless its CRPS is worse beyond the tolerance, on orders that neither was trained on.

    The final challenger is trained on all the data, so `challenger_at(day)` refits it on what was known before `day`,
    or returns None if that is too little. The comparison never starts before `earliest`.

    `champions` is empty if there is no champion. Otherwise it holds the champion and then, if available, its holdout
    oracle, which is compared instead when too few orders are new to the champion. `refreshed` is the champion as it
    serves now, if that may know later days.
    """
    if not champions:
        return PromotionDecision(True, "There was no champion.")
    if settings.synthetic and not champions[0].preprocessing.synthetic:
        return PromotionDecision(
            False, "A model of synthetic data never replaces one of real data. Use `shipcast models promote`."
        )
    if champions[0].preprocessing.synthetic and not settings.synthetic:
        return PromotionDecision(True, "The champion was trained on synthetic data, and the challenger on real data.")

    tolerance = settings.promotion.champion_tolerance
    parcels = workspace.parcels()
    preprocessing = (refreshed or champions[0]).preprocessing
    if workspace.cut < preprocessing.cut and knows_any(champions[0], parcels):
        return PromotionDecision(
            False,
            f"The champion was trained on these carriers up to {preprocessing.cut}, and this history ends before "
            f"{workspace.cut}. Use `shipcast models promote`.",
        )
    for champion in champions:
        start = max(champion.preprocessing.cut, earliest)
        evaluation_set = EvaluationSet.since(start, parcels, workspace.cut)
        if evaluation_set.is_enough and (challenger := challenger_at(start)) is not None:
            challenger_crps = evaluation_set.crps(challenger)
            champion_crps = evaluation_set.crps(champion)
            promote = challenger_crps <= champion_crps * (1 + tolerance) + CRPS_NOISE
            opponent = "the champion" if champion is champions[0] else "the champion's holdout oracle"
            reason = (
                f"On {evaluation_set.parcels.height:,} parcels ordered from {start}, which neither had seen, the "
                f"challenger's CRPS is {challenger_crps:.3f} and that of {opponent} {champion_crps:.3f}: "
                f"{'better, or within' if promote else 'worse beyond'} the tolerance of {tolerance:.0%}."
            )
            return PromotionDecision(promote, reason, challenger_crps, champion_crps)
    return PromotionDecision(
        True, "No comparison was possible: too few deliveries are new to both the champion and the challenger."
    )
