"""What a backtest predicted for the two methods of a trial."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self


@dataclass(frozen=True)
class Prediction:
    """`saving` is a share of the control's cash plus penalty, on the orders that `basis` names.

    `differences` has the measures that the backtest and the trial define alike, for an order of any kind.
    """

    run_id: str
    holdout: str
    basis: str
    saving: float
    differences: dict[str, float]

    @classmethod
    def of(cls, backtest: Mapping[str, Any], run_id: str, champion: str, control: str) -> Self | None:
        """`backtest` is a backtest's JSON, which has no business case if an older release made it."""
        steps = {row["label"]: row for row in backtest.get("case", {}).get("steps", [])}
        if ours := _row_for(steps, champion):
            theirs = _row_for(steps, control)
            if theirs and ours["cash"] is not None and (before := theirs["cash"] + theirs["penalty"]):
                differences = {
                    "total": ours["cash"] + ours["penalty"] - before,
                    **{part: ours[part] - theirs[part] for part in ("cash", "penalty")},
                }
                return cls(
                    run_id, backtest["holdout"], "orders of all kinds", -differences["total"] / before, differences
                )
        methods = {row["label"]: row for row in backtest["methods"]}
        ours, theirs = (
            methods.get(f"{each} ({backtest['winner']})") or _row_for(methods, each) for each in (champion, control)
        )
        if not (ours and theirs and ours["objective"] and theirs["objective"]):
            return None
        saving = 1 - ours["objective"] / theirs["objective"]
        return cls(run_id, backtest["holdout"], "the orders of its method table", saving, {})


def _row_for(rows: Mapping[str, Mapping[str, Any]], method: str) -> Mapping[str, Any] | None:
    """A label may name a family too."""
    return next((row for label, row in rows.items() if label.partition(" (")[0] == method), None)
