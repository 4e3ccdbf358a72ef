"""What a caller is told about an order."""

from typing import Any, Generic, NamedTuple, TypeVar

from shipcast.domain.plan import Plan
from shipcast.trial.arms import Arm

_Plan = TypeVar("_Plan", bound=Plan, covariant=True)


class Answer(NamedTuple, Generic[_Plan]):
    """A plan or a promise, with the model that was loaded, the order's arm in a trial, and whether it is in the log."""

    plan: _Plan
    model_version: str | None = None
    arm: Arm | None = None
    logged: bool | None = None

    def to_json(self) -> dict[str, Any]:
        """The plan's fields, and those of the other three that apply."""
        beside = {"model_version": self.model_version, "arm": self.arm, "logged": self.logged}
        return self.plan.to_json() | {name: value for name, value in beside.items() if value is not None}
