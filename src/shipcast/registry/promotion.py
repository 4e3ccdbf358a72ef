"""Whether a challenger replaces the champion."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date

from shipcast.data.workspace import Workspace
from shipcast.forecast.evaluation.evaluation_set import EvaluationSet
from shipcast.forecast.oracle import Oracle
from shipcast.settings import Settings

CRPS_NOISE = 0.002
"""Days. Between two forecasts that are nearly perfect, a share of their CRPS means nothing."""


@dataclass(frozen=True)
class Decision:
    promote: bool
    reason: str
    challenger_crps: float | None = None
    champion_crps: float | None = None


def decide(
    champions: Sequence[Oracle],
    challenger_at: Callable[[date], Oracle | None],
    earliest: date,
    workspace: Workspace,
    settings: Settings,
) -> Decision:
    """The challenger serves unless its CRPS is worse beyond the tolerance, on orders that neither has seen.

    The challenger that would serve has seen everything, so it is fitted again on what was known when those orders
    began, and not before `earliest`. `champions` holds the champion, then its twin from before its own held-out week,
    which stands in when the champion has seen all the data too.
    """
    if not champions:
        return Decision(True, "There was no champion.")
    if settings.synthetic and not champions[0].preprocessing.synthetic:
        return Decision(
            False, "A model of synthetic data never replaces one of real data. Use `shipcast models promote`."
        )
    if champions[0].preprocessing.synthetic and not settings.synthetic:
        return Decision(True, "The champion was trained on synthetic data, and the challenger on real data.")

    tolerance, parcels = settings.promotion.champion_tolerance, workspace.parcels()
    preprocessing = champions[0].preprocessing
    if workspace.cut < preprocessing.cut and not set(parcels["carrier"].unique()).isdisjoint(
        preprocessing.encoder.labels["carrier"]
    ):
        return Decision(
            False,
            f"The champion knows these carriers up to {preprocessing.cut}, and this history ends before "
            f"{workspace.cut}. Use `shipcast models promote`.",
        )
    for champion in champions:
        start = max(champion.preprocessing.cut, earliest)
        unseen = EvaluationSet.since(start, parcels, workspace.cut, settings.training)
        if unseen.is_enough and (challenger := challenger_at(start)) is not None:
            ours, theirs = unseen.crps(challenger), unseen.crps(champion)
            promote = ours <= theirs * (1 + tolerance) + CRPS_NOISE
            rival = "the champion" if champion is champions[0] else "the champion's held-out twin"
            reason = (
                f"On {unseen.parcels.height:,} parcels ordered from {start}, which neither had seen, the "
                "challenger's CRPS is "
                f"{ours:.3f} and that of {rival} {theirs:.3f}: {'within' if promote else 'worse beyond'} the "
                f"tolerance of {tolerance:.0%}."
            )
            return Decision(promote, reason, ours, theirs)
    return Decision(
        True, "No comparison was possible: too few deliveries are new to both the champion and the challenger."
    )
