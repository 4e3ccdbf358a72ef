"""The two legs of a parcel at the synthetic retailer that ships at once. The promise moves neither.

The location hands a parcel over on the planned day, or waits some pickup days. The odds of missing the planned day
depend on the location, its load, how near the cut-off the order came, and hidden causes. Peaks and jams hold parcels
back on every day on which they last.

The carrier then delivers some delivery days before or after the real handover plus the card's transit days. Those
odds depend on the carrier, the lane, the weight, its disruptions and drift, storms, peaks and other hidden causes.

A carrier collects on the days on which it delivers, so both legs are counted in its working days.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from shipcast.arrays import Columns, Floats, Ints
from shipcast.domain.deviations import Deviations
from shipcast.errors import ShipcastError
from shipcast.synthetic.parameters import (
    HIDDEN_CAUSES,
    HIDDEN_SPREAD,
    NODE_SHARES,
    NODES,
    SLIPS,
    Parameters,
    destination_cell,
    slip_chances,
    used_share,
)
from shipcast.tables.schema import HANDOVER_DAY

SHAPES = {"punctual": (0.03, 0.04), "scattered": (0.2, 0.07), "early": (0.45, 0.05)}
"""A typical parcel's chance of beating its quote, and of missing it, for each kind of carrier."""

WAITS = 13
"""A parcel leaves on one of this many pickup days: two weeks after the planned day at the latest."""
_HELD, _HELD_AGAIN = 0.06, 0.2
"""A typical parcel's chance of missing the planned pickup, and then each later one."""
_PEAK_EFFECT = 0.7
"""A peak doubles the odds of missing a pickup."""
_RUSH_MINUTES = 120
"""Within this time before the cut-off, the odds of missing the day's pickup rise, to 3.3 times at the last minute."""


class Journeys(NamedTuple):
    """What is settled about some parcels when they are ordered. Days are counted from 1970."""

    carrier: Ints
    location: Ints
    transit: Ints  # the card's days
    days: Ints  # (rows, N) the planned handover day, and the carrier's working days after it
    steps: Ints  # (rows, SLIPS) the working days from the handover to the delivery
    pressure: Floats  # the effect of the load and the hour on the planned handover

    @property
    def planned(self) -> Ints:
        return self.days[:, 0]


class Legs:
    """A truth's parameters as tables by carrier, location and day, so that a batch needs no loop over its parcels."""

    def __init__(self, truth: Parameters) -> None:
        self._calendars, self._conditions = truth.calendars, truth.conditions
        carriers, locations = truth.carriers.values(), truth.locations.values()
        self.cutoff = np.array([each.cutoff_minute for each in locations])
        self._capacity = np.array([each.capacity for each in locations], float)
        self._site = np.array([each.effect for each in locations])
        self._lane = np.array([np.add(each.by_destination, each.effect) for each in carriers])
        self._reach_km = np.array([each.reach_km for each in carriers])
        self._shape = np.array([SHAPES[each.shape] for each in carriers])
        self._weekmasks = [each.weekmask for each in carriers]
        self._ahead = np.zeros((len(carriers), 7, 0), np.int64)

        conditions, days = truth.conditions, truth.conditions.span()
        self._first_day = days[0]
        self._location_days = conditions.disrupted("location", list(truth.locations), days)
        self._location_days += _PEAK_EFFECT * (conditions.volume(days) > 1)
        self._carrier_days = conditions.disrupted("carrier", list(truth.carriers), days)
        self._carrier_days += np.array([conditions.peaks_and_drift(name, days) for name in truth.carriers])

        at_location = HIDDEN_CAUSES["location", "day"] * truth.hidden_spread / HIDDEN_SPREAD
        self._hidden_at_location = at_location * NODES
        self._hidden_on_the_way = np.sqrt(truth.hidden_spread**2 - at_location**2) * NODES

    def deviations(self, parcels: Columns) -> Deviations:
        """The convolution of the two legs, against each parcel's promise. It lists every day that can happen."""
        count = len(parcels["carrier"])
        if not count:
            return Deviations(np.zeros(1, np.int64), np.zeros((0, 1)))
        journeys, rows = self.journeys(parcels), np.arange(count)[:, None, None]
        arrival = journeys.days[rows, np.arange(WAITS)[:, None] + journeys.steps[:, None]]
        deviation = arrival - parcels["promised_date"].astype("datetime64[D]").astype(np.int64)[:, None, None]
        days = np.arange(min(deviation.min(), 0), max(deviation.max(), 1) + 1)
        cell = rows * len(days) + deviation - days[0]
        sums = np.bincount(cell.ravel(), self._chances(journeys, parcels).ravel(), count * len(days))
        return Deviations(days, sums.reshape(count, len(days)).astype(float))

    def chances(self, parcels: Columns) -> Floats:
        """The (rows, WAITS, SLIPS) chance of each wait and slip, averaged over the hidden causes."""
        return self._chances(self.journeys(parcels), parcels)

    def _chances(self, journeys: Journeys, parcels: Columns) -> Floats:
        waits = np.einsum("rnw,n->rw", self.wait_chances(journeys, self._hidden_at_location[None]), NODE_SHARES)
        trouble = self.carrier_trouble(journeys, parcels)[:, :, None] + self._hidden_on_the_way
        slips = np.einsum("rwns,n->rws", self.slip_chances(journeys, trouble), NODE_SHARES)
        chances: Floats = waits[:, :, None] * slips
        return chances

    def journeys(self, parcels: Columns) -> Journeys:
        """The planned handover is the router's where it gives one, and otherwise the calendars'."""
        if np.isnan(parcels["transit_days"].astype(float)).any():
            raise ShipcastError("The synthetic truth needs every parcel's transit_days. Fill them from the rates.")
        carrier, location = (self._calendars.rows_of(kind, parcels[kind]) for kind in ("carrier", "location"))
        minute, earliest, _ = self._calendars.schedule(parcels)
        planned = earliest
        if HANDOVER_DAY in parcels:
            planned = np.where(np.isnan(parcels[HANDOVER_DAY]), earliest, parcels[HANDOVER_DAY]).astype(np.int64)
        transit = parcels["transit_days"].astype(np.int64)
        steps = np.maximum(transit[:, None] + SLIPS, np.minimum(transit, 1)[:, None])
        days = planned[:, None] + self._days_ahead(WAITS + int(steps.max()))[carrier, planned % 7]

        minutes_left = self.cutoff[location] - minute
        is_same_day = (minutes_left > 0) & (planned == parcels["ordered_at"].astype("datetime64[D]").astype(np.int64))
        rush = is_same_day * np.maximum(1 - minutes_left / _RUSH_MINUTES, 0)
        load = used_share(parcels, self._capacity[location])
        return Journeys(carrier, location, transit, days, steps, 1.2 * rush + 1.2 * (load**2 - 0.25))

    def _days_ahead(self, count: int) -> Ints:
        """(carriers, 7, count or more) the days from a day to its n-th next working day, by that day modulo 7."""
        if self._ahead.shape[2] < count:
            week = np.arange(7).astype("datetime64[D]")[:, None]
            later = [np.busday_offset(week, np.arange(count), "backward", mask) - week for mask in self._weekmasks]
            self._ahead = np.maximum(np.array(later).astype(np.int64), 0)
        return self._ahead

    def wait_chances(self, journeys: Journeys, hidden: Floats) -> Floats:
        """The (rows, N, WAITS) chance of leaving on each pickup day, under the location's `hidden` causes (rows, N)."""
        site = self._site[journeys.location, None]
        of_day = self._on(self._location_days, journeys.location, journeys.days[:, : WAITS - 1])
        first = expit(logit(_HELD) + site + of_day[:, :1] + journeys.pressure[:, None] + hidden)
        again = expit(logit(_HELD_AGAIN) + 0.5 * site + of_day[:, 1:])
        waiting = np.zeros((*first.shape, WAITS + 1))
        waiting[:, :, 0], waiting[:, :, 1] = 1, first
        waiting[:, :, 2:-1] = first[:, :, None] * again.cumprod(axis=1)[:, None]
        return waiting[:, :, :-1] - waiting[:, :, 1:]

    def carrier_trouble(self, journeys: Journeys, parcels: Columns) -> Floats:
        """The (rows, WAITS) sum of the visible effects on the carrier's leg, for a handover on each pickup day."""
        carrier = journeys.carrier
        of_parcel = (
            self._lane[carrier, destination_cell(parcels)]
            + 0.8 * (np.sqrt(parcels["distance_km"] / self._reach_km[carrier]) - 0.4)
            + 0.25 * np.log(np.clip(parcels["weight_kg"] / 1.5, 0.2, None))
        )
        trouble: Floats = of_parcel[:, None] + self._on(self._carrier_days, carrier, journeys.days[:, :WAITS])
        due = np.take_along_axis(journeys.days, journeys.transit[:, None] + np.arange(WAITS), axis=1)
        for effect in self._conditions.storm_effects(parcels, due.T):
            trouble += effect.T
        return trouble

    def slip_chances(self, journeys: Journeys, trouble: Floats) -> Floats:
        """Adds a last axis to `trouble` (rows, M, N), with the chance of each of SLIPS."""
        usually_early, usually_late = self._shape[journeys.carrier].T[:, :, None, None, None]
        return slip_chances(usually_early, usually_late, trouble)

    def _on(self, table: Floats, rows: Ints, days: Ints) -> Floats:
        """The effects in a table by day, for each of `rows` on its `days` (rows, N)."""
        effects: Floats = table[rows[:, None], np.clip(days - self._first_day, 0, table.shape[1] - 1)]
        return effects
