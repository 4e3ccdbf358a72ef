"""What the ledger knows of an order. Each change is a new entry, and the latest says it all."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Literal, NamedTuple, Self

from shipcast.domain.notes import Note
from shipcast.domain.plan import Plan
from shipcast.enums import Method
from shipcast.network.held import Hold
from shipcast.network.orders import ResolvedOrder
from shipcast.network.state import Stock
from shipcast.trial.arms import Arm

OrderState = Literal["reserved", "shipped", "cancelled", "expired", "rejected"]
"""An order is `rejected` if no part of its plan is left, and none could be planned again."""


class Rejection(NamedTuple):
    """A location's word that it cannot ship some SKUs."""

    location: str
    skus: tuple[str, ...]
    at: float  # seconds since 1970


class Part(NamedTuple):
    """What one location's parcels add to a plan. It is kept for when another location rejects its own."""

    location: str
    objective: float
    p_on_time: float | None
    notes: tuple[Note, ...]
    events: tuple[str, ...]


class Claim(NamedTuple):
    """The side of an entry that concerns other orders. Times are in seconds since 1970."""

    order_id: str
    state: OrderState
    written_at: float
    expires_at: float
    holds: tuple[Hold, ...]  # one for each parcel of the plan. They count if it is reserved or shipped
    rejections: tuple[Rejection, ...] = ()


@dataclass(frozen=True)
class Reservation:
    """An order, the answer that it got, and what that holds.

    Attributes:
        parts: Empty if the plan has a single location.
        method: The one that made the plan, and that plans a rejected part again.
        stock: What the request gave in place of the inventory.
    """

    claim: Claim
    order: ResolvedOrder
    plan: Plan
    parts: tuple[Part, ...]
    method: Method
    stock: Stock | None = None
    model_version: str | None = None
    arm: Arm | None = None
    logged: bool | None = None

    def turned(self, state: OrderState) -> Self:
        """The entry by which the order takes another state now."""
        return replace(self, claim=self.claim._replace(state=state, written_at=time.time()))


def identity(order: ResolvedOrder) -> Mapping[str, object]:
    """What makes an order the same as another, whichever way it came in and in whatever order its lines are."""
    terms = order.terms._replace(
        services=tuple(sorted(order.terms.services)), excluded_locations=tuple(sorted(order.terms.excluded_locations))
    )
    return vars(order) | {
        "notes": (),
        "terms": terms,
        "features": {name: value for name, value in order.features.items() if value is not None},
        "destination_lat": f"{order.destination_lat:.6f}",  # NaN differs from itself.
        "destination_lon": f"{order.destination_lon:.6f}",
    }


def utc_text(seconds: float) -> str:
    """One of the ledger's times, as answers give it."""
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="seconds")
