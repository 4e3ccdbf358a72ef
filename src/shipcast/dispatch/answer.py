"""What a caller is told about an order."""

from typing import Any, Generic, NamedTuple, TypeVar

from shipcast.domain.plan import Plan
from shipcast.trial.arms import Arm

_Plan = TypeVar("_Plan", bound=Plan, covariant=True)


class Answer(NamedTuple, Generic[_Plan]):
    """A plan or a promise, with the model that was loaded, the order's arm in a trial, and whether it is in the log.

    A request to reserve is also told whether the ledger has this plan, and when its holds expire.
    """

    plan: _Plan
    model_version: str | None = None
    arm: Arm | None = None
    logged: bool | None = None
    reserved: bool | None = None
    expires_at: str | None = None

    def to_json(self) -> dict[str, Any]:
        """The plan's fields, and those of the others that apply."""
        beside = zip(self._fields[1:], self[1:], strict=True)
        return self.plan.to_json() | {name: value for name, value in beside if value is not None}
