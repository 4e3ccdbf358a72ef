"""How the synthetic carriers really deliver. Only the generator and the backtest's check of itself may read this.

The retailer releases a parcel so that it is due on the promised day, or on the quoted day if that is later. It then
arrives some delivery days before or after that, with odds that depend on the carrier, the lane, the location and its
load, the hour, the weekday, the parcel's size, the conditions of the day, and causes that no column shows.
"""

from collections.abc import Mapping
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import BaseModel, ValidationError
from scipy.special import expit, logit

from shipcast.arrays import Columns, Floats, Ints
from shipcast.calendars.timetable import Calendars, CarrierCalendar, LocationCalendar
from shipcast.domain.deviations import Deviations, View
from shipcast.errors import ShipcastError
from shipcast.forecast.oracle import Forecast
from shipcast.forecast.outcomes import day_number
from shipcast.synthetic.conditions import Disturbances

TRUTH_FILE = "synthetic-truth.json"

SHAPES = {"punctual": (0.0, 0.04), "scattered": (0.24, 0.26), "early": (0.72, 0.07)}
"""A typical parcel's chance of being early, and late, for the three kinds of carrier in the paper's appendix."""

CELL_DEGREES = 3
CELLS = 9 * 20

_SLIPS = np.arange(-2, 9)
_DAYS = np.arange(-8, 21)
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(5)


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


class Truth(BaseModel):
    """Effects add to the log-odds of lateness. Format 1 had neither conditions nor hidden causes."""

    format: Literal[1, 2] = 2
    synthetic: Literal[True] = True
    carriers: dict[str, CarrierTruth]
    locations: dict[str, LocationTruth]
    conditions: Disturbances = Disturbances()
    hidden_spread: float = 0.0  # the standard deviation of the sum of the hidden causes

    @classmethod
    def beside(cls, data: Path) -> Self | None:
        """The truth that was generated with the tables at `data`, if any."""
        file = data / TRUTH_FILE
        try:
            return cls.model_validate_json(file.read_bytes()) if file.is_file() else None
        except ValidationError as error:
            raise ShipcastError(f"{file} is damaged or from a newer shipcast. Generate the data again.") from error

    @property
    def own_features(self) -> Mapping[str, str]:
        return {}

    @property
    def ignores_promise(self) -> bool:
        return False

    @cached_property
    def _calendars(self) -> Calendars:
        return Calendars(
            {name: CarrierCalendar(delivery_days=carrier.weekmask) for name, carrier in self.carriers.items()},
            {
                name: LocationCalendar(cutoff=each.cutoff_minute, timezone=each.timezone)
                for name, each in self.locations.items()
            },
            holidays=np.zeros(0, np.int64),
        )

    def knows(self, carriers: set[str], locations: set[str]) -> bool:
        return carriers <= self.carriers.keys() and locations <= self.locations.keys()

    def known_before(self, cut: date) -> Self:
        """The most that a model which is trained at `cut` could know, and also when each disruption will end."""
        return self.model_copy(update={"conditions": self.conditions.known_before(day_number(cut))})

    def forecast(self, parcels: Columns, view: View = "contextual") -> Forecast:
        """Each parcel's true distribution, in place of a forecast. It is averaged over the hidden causes."""
        count = len(parcels["carrier"])
        hidden = np.tile(self.hidden_spread * _NODES, (count, 1))
        return Forecast(self._mixture(parcels, hidden, _NODE_WEIGHTS / _NODE_WEIGHTS.sum()), np.zeros(count, np.int64))

    def given(self, parcels: Columns, hidden: Floats) -> Deviations:
        """Each parcel's distribution once the sum of its hidden causes is known."""
        return self._mixture(parcels, hidden[:, None], np.ones(1))

    def _mixture(self, parcels: Columns, hidden: Floats, weights: Floats) -> Deviations:
        """Averages the distributions under `hidden` (rows, N), with `weights` (N,)."""
        names = parcels["carrier"]
        probabilities = np.zeros((len(names), len(_DAYS)))
        overflow = np.zeros(len(names))
        for name in set(names):
            rows = np.flatnonzero(names == name)
            days, chances = self._outcomes(name, {key: values[rows] for key, values in parcels.items()}, hidden[rows])
            chances = (chances * weights[:, None]).sum(axis=1)
            np.add.at(probabilities, (rows[:, None], np.clip(days - _DAYS[0], 0, len(_DAYS) - 1)), chances)
            overflow[rows] = (chances * np.maximum(days - _DAYS[-1], 0)).sum(axis=1)
        return Deviations(_DAYS, probabilities, overflow)

    def _outcomes(self, name: str, parcels: Columns, hidden: Floats) -> tuple[Ints, Floats]:
        """Returns the (rows, slips) deviation if a parcel arrives so many delivery days after it is due, and the
        (rows, N, slips) chance of that.
        """
        carrier = self.carriers[name]
        places = [self.locations[name] for name in parcels["location"]]
        site, capacity, cutoff = np.array([(p.effect, p.capacity, p.cutoff_minute) for p in places]).T
        ordered, promised = parcels["ordered_at"].astype("datetime64[D]"), parcels["promised_date"]
        minute, handover_day, quoted_days, *_ = self._calendars.schedule(parcels)
        handover, quoted = handover_day.astype("datetime64[D]"), ordered + quoted_days.astype(int)
        transit, week = parcels["transit_days"].astype(int), carrier.weekmask
        due = np.maximum(quoted, np.busday_offset(promised, 0, "backward", week))
        slack = np.minimum(np.busday_count(quoted, due, week), 3)

        cell = (parcels["destination_lat"] - 24) // CELL_DEGREES * 20 + (
            parcels["destination_lon"] + 125
        ) // CELL_DEGREES
        load = np.clip(1 - np.nan_to_num(parcels["open_capacity"] / capacity, nan=1.0), 0, 1)
        trouble = (
            carrier.effect
            + np.array(carrier.by_destination)[np.clip(cell, 0, CELLS - 1).astype(int)]
            + 0.8 * (np.sqrt(parcels["distance_km"] / carrier.reach_km) - 0.4)
            + site
            + 1.2 * (load**2 - 0.25)
            + 0.5 * ((cutoff - 180 <= minute) & (minute < cutoff))
            + 0.4 * np.is_busday(ordered, "0000111")
            + 0.25 * np.log(np.clip(parcels["weight_kg"] / 1.5, 0.2, None))
            - 0.4 * slack
            + self.conditions.effects(name, parcels, handover_day, due.astype(np.int64))
        )
        soonest = np.busday_offset(handover + (transit > 0), 0, "forward", week)
        arrival = np.maximum(np.busday_offset(due[:, None], _SLIPS, weekmask=week), soonest[:, None])
        return (arrival - promised[:, None]).astype(np.int64), _slip_chances(carrier.shape, trouble[:, None] + hidden)


def _slip_chances(shape: str, trouble: Floats) -> Floats:
    """Adds a last axis to `trouble`, with the chance of each of _SLIPS."""
    trouble = trouble[..., None]
    usually_early, usually_late = SHAPES[shape]
    late = expit(logit(usually_late) + trouble)
    early = (1 - late) * expit(logit(usually_early / (1 - usually_late)) - 0.3 * trouble)
    again = 0.15 + 0.35 * expit(trouble)  # the chance that a late parcel is later still
    tail = again ** np.arange((_SLIPS > 0).sum())
    return np.concatenate([0.1 * early, 0.9 * early, 1 - early - late, late * tail / tail.sum(-1, keepdims=True)], -1)
