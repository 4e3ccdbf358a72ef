"""The stored parameters of a synthetic retailer's truth, and the odds that both kinds of retailer share."""

from functools import cached_property
from typing import Literal

import numpy as np
from pydantic import BaseModel
from scipy.special import expit, logit

from shipcast.arrays import Columns, Floats, Ints
from shipcast.calendars.timetable import Calendars, CarrierCalendar, LocationCalendar
from shipcast.enums import Release
from shipcast.synthetic.conditions import Disturbances

CELL_DEGREES = 3
CELLS = 9 * 20

SLIPS = np.arange(-2, 9)
"""The delivery days by which a parcel can miss its due day."""

HIDDEN_CAUSES = {("location", "day"): 0.4, ("carrier", "day"): 0.2, ("order_id",): 0.6}
"""The standard deviation of each cause that no column shows, by what shares it: a short-staffed shift, a missed
trailer, an address that is hard to find.
"""
HIDDEN_SPREAD = float(np.hypot.reduce(list(HIDDEN_CAUSES.values())))

NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
NODE_SHARES = _NODE_WEIGHTS / _NODE_WEIGHTS.sum()
"""Values of a standard normal variable and their weights, with which the hidden causes are averaged over."""


class CarrierTruth(BaseModel):
    shape: str
    weekmask: str
    reach_km: float
    effect: float
    by_destination: list[float]  # (CELLS,)


class LocationTruth(BaseModel):
    effect: float
    capacity: int
    cutoff_minute: int
    timezone: str | None = None


class Parameters(BaseModel):
    """The effects behind a retailer's deliveries. They add to the log-odds of lateness.

    Format 3 is a retailer that ships at once, and the earlier ones release to the promise. Format 1 had neither
    conditions nor hidden causes.
    """

    format: Literal[1, 2, 3] = 2
    synthetic: Literal[True] = True
    carriers: dict[str, CarrierTruth]
    locations: dict[str, LocationTruth]
    conditions: Disturbances = Disturbances()
    hidden_spread: float = 0.0  # the standard deviation of the sum of the hidden causes

    @property
    def release(self) -> Release:
        return "at_once" if self.format == 3 else "to_promise"

    @cached_property
    def calendars(self) -> Calendars:
        """Where parcels ship at once, a carrier collects on the days on which it delivers, and otherwise every day."""
        carriers = {name: CarrierCalendar(delivery_days=each.weekmask) for name, each in self.carriers.items()}
        if self.release == "at_once":
            carriers = {name: each._replace(pickup_days=each.delivery_days) for name, each in carriers.items()}
        locations = {
            name: LocationCalendar(cutoff=each.cutoff_minute, timezone=each.timezone)
            for name, each in self.locations.items()
        }
        return Calendars(carriers, locations, holidays=np.zeros(0, np.int64))


def destination_cell(parcels: Columns) -> Ints:
    """Each parcel's position in a carrier's `by_destination`."""
    row = (parcels["destination_lat"] - 24) // CELL_DEGREES
    column = (parcels["destination_lon"] + 125) // CELL_DEGREES
    cell: Ints = np.clip(row * 20 + column, 0, CELLS - 1).astype(int)
    return cell


def used_share(parcels: Columns, capacity: Floats) -> Floats:
    """The share of its location's `capacity` that was used before each parcel. An unknown load counts as none."""
    share: Floats = np.clip(1 - np.nan_to_num(parcels["open_capacity"] / capacity, nan=1.0), 0, 1)
    return share


def slip_chances(usually_early: float | Floats, usually_late: float | Floats, trouble: Floats) -> Floats:
    """Adds a last axis to `trouble`, with the chance of each of SLIPS. The usual chances are those without trouble."""
    trouble = trouble[..., None]
    late = expit(logit(usually_late) + trouble)
    early = (1 - late) * expit(logit(usually_early / (1 - usually_late)) - 0.3 * trouble)
    again = 0.15 + 0.35 * expit(trouble)  # the chance that a late parcel is later still
    tail = again ** np.arange((SLIPS > 0).sum())
    return np.concatenate([0.1 * early, 0.9 * early, 1 - early - late, late * tail / tail.sum(-1, keepdims=True)], -1)
