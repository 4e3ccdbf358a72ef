"""The answer for one order."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

Status = Literal["optimal", "feasible", "unroutable", "invalid"]


@dataclass(frozen=True)
class Parcel:
    """`flags` tell where the forecast for this parcel is a fallback."""

    location: str
    carrier: str
    units: Mapping[str, int]
    flags: tuple[str, ...] = ()

    def to_json(self) -> dict[str, Any]:
        flags = {"flags": list(self.flags)} if self.flags else {}
        return {"location": self.location, "carrier": self.carrier, "units": dict(self.units), **flags}


@dataclass(frozen=True)
class Plan:
    """docs/routing.md describes the fields. `notes` record every fallback and assumption."""

    order_id: str | None
    status: Status
    objective: float | None = None
    seconds: float = 0.0
    parcels: tuple[Parcel, ...] = ()
    gap: float | None = None
    reason: str | None = None
    shortfall: Mapping[str, int] = field(default_factory=dict)
    bounds: Mapping[str, float] | None = None
    notes: tuple[str, ...] = ()
    explanation: Mapping[str, Any] | None = None

    def to_json(self) -> dict[str, Any]:
        optional = {
            "gap": self.gap,
            "reason": self.reason,
            "shortfall": dict(self.shortfall) or None,
            "bounds": self.bounds,
            "notes": list(self.notes) or None,
            "explanation": self.explanation,
        }
        return {
            "order_id": self.order_id,
            "status": self.status,
            "objective": None if self.objective is None else round(self.objective, 9),
            "seconds": round(self.seconds, 6),
            "parcels": [parcel.to_json() for parcel in self.parcels],
        } | {name: value for name, value in optional.items() if value is not None}

    def __str__(self) -> str:
        outcome = self.reason if self.objective is None else f"objective {self.objective:.2f}"
        parcels = (
            f"\n  {parcel.location} by {parcel.carrier}: "
            + ", ".join(f"{n} × {sku}" for sku, n in parcel.units.items())
            for parcel in self.parcels
        )
        return f"{self.order_id}: {self.status}, {outcome}" + "".join(parcels)
