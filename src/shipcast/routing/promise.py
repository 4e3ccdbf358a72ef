"""Finds the earliest date that can be promised for an order, with the plan that `route` would make for that date."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np

from shipcast.arrays import Floats
from shipcast.calendars.timetable import date_of
from shipcast.domain.plan import Plan
from shipcast.domain.priced_order import Allocation
from shipcast.enums import CONFIDENCE
from shipcast.errors import ShipcastError
from shipcast.forecast.oracle import Oracle
from shipcast.network.limits import Charger
from shipcast.network.option_features import ParcelKinds
from shipcast.network.orders import Rejected, ResolvedOrder
from shipcast.network.quote import Quote
from shipcast.network.state import NetworkState
from shipcast.optimisation.cost import Cost, components
from shipcast.routing.decision import Planned
from shipcast.routing.forecast_cache import ForecastCache
from shipcast.routing.promise_chances import calibrated, in_by
from shipcast.routing.router import Router

_DAYS_WITHOUT_AN_ORACLE = 30
_TIME_LIMITS = 3
"""All the dates of an order together get this many of the router's time limits."""
_HOPELESS = 2.5
"""A date is hopeless if faster parcels than its plan's would miss it this many times as often as is allowed."""
_PROBE_DAYS, _HELD_DAYS = 4, 1.0
"""Parcels count as held back if a promise that is so many days later delays them by so many."""
_NO_QUOTES = (
    "the history has no transit_days, so a parcel is taken to be no faster than under your usual promise. Add "
    "transit_days to shipments for sharper dates"
)
_NO_USUAL_LEAD = (
    "the history has no transit_days, and this older model may take a short promise for a sign of a short journey, so "
    "p_on_time may be far too high. Retrain it"
)
_HELD_BACK = ". A later date would not help: in the history, parcels with a later promise also arrive later"


@dataclass(frozen=True)
class PromisedPlan(Plan):
    """A plan for `promised_date`, by which all its parcels arrive with the chance `p_on_time`.

    `fulfilment_cost` is what is paid. An order that cannot be promised has none of the three, and has a `reason`.
    """

    promised_date: date | None = None
    p_on_time: float | None = None
    fulfilment_cost: float | None = None

    def to_json(self) -> dict[str, Any]:
        found = super().to_json()
        return found | {name: found.get(name) for name in ("promised_date", "p_on_time")}

    def __str__(self) -> str:
        promise = f"\n  by {self.promised_date}, with a chance of {self.p_on_time:.1%}" if self.promised_date else ""
        return super().__str__() + promise


class Attempt(NamedTuple):
    """The router's decision for one date."""

    day: date
    decision: Planned
    cost: float  # zero unless the cost is limited
    in_by: Floats  # the chance that all parcels are in on that date, on the day after, and so on


def check_terms(confidence: float, max_cost: float | None) -> None:
    if not 0 < confidence < 1:
        raise ShipcastError(f"The confidence must lie between 0 and 1, and is {confidence}. For 90%, give 0.9.")
    if max_cost is not None and not max_cost >= 0:
        raise ShipcastError(f"The greatest cost must be zero or more, and is {max_cost}.")


@dataclass(frozen=True)
class Promiser:
    """Promises dates for plans of `router` that cost at most `max_cost` to fulfil. It reserves nothing."""

    router: Router
    confidence: float = CONFIDENCE
    max_cost: float | None = None
    tries_every_date: bool = False

    def __post_init__(self) -> None:
        check_terms(self.confidence, self.max_cost)
        if self.router.oracle is None:
            raise ShipcastError(
                "A promise needs a model. Run `shipcast retrain DATA`, and load a method that forecasts."
            )

    def promise(
        self, order: ResolvedOrder | Rejected, state: NetworkState, charger: Charger | None = None
    ) -> PromisedPlan:
        """Any promised date that the order has is ignored."""
        started = time.perf_counter()
        if isinstance(cache := self.router.quote(order, state, charger), Plan):
            return _as_promise(cache, reason=cache.reason or "there is nothing to ship")
        found = self._search(cache.quote, started + _TIME_LIMITS * self.router.routing.time_limit)
        seconds = time.perf_counter() - started
        if isinstance(found, Plan):
            return _as_promise(found, seconds=seconds)
        plan, _, allocation = found.decision
        return _as_promise(
            plan,
            seconds=seconds,
            notes=(*plan.notes, *self._notes(cache.quote, found.day)),
            promised_date=found.day,
            p_on_time=float(found.in_by[0]),
            fulfilment_cost=round(self._cost(cache.quote, allocation), 6),
        )

    def _search(self, quote: Quote, deadline: float) -> Attempt | Plan:
        """Tries dates in order, as a later date can bring a slower plan and so a lower chance. It seldom brings a
        faster one, so each plan also shows which of the next dates are hopeless.
        """
        known, last = self._horizons(quote)
        day = self._first_date(quote, last)
        missed: list[Attempt] = []
        while day <= last:
            if isinstance(attempt := self._attempt(quote, day), Plan):
                return attempt
            if day > known and missed and missed[-1].day <= known and self._is_held_back(attempt, known):
                return self._refusal(attempt, self._why_none(missed, known) + _HELD_BACK)
            if self._is_affordable(attempt.cost) and attempt.in_by[0] >= self.confidence:
                return attempt
            if not missed and not self._is_affordable(attempt.cost) and (reason := self._too_dear(quote)):
                return self._refusal(attempt, reason)
            missed.append(attempt)
            if time.perf_counter() > deadline:
                reason = f"no date up to {day} can be promised, and the time limit ended the search. Raise the limit"
                return replace(self._refusal(attempt, reason), status="invalid")
            day += timedelta(max(self._hopeless_days(attempt.in_by), 1))
        return self._refusal(missed[-1], self._why_none(missed, last))

    def _attempt(self, quote: Quote, day: date) -> Attempt | Plan:
        decision = self.router.plan(ForecastCache(quote.promised_for(day)))
        if not isinstance(decision, Planned) or not decision.plan.parcels:
            return decision.plan
        _, cache, allocation = decision
        chances = decision.chance_of_all(self._in_by(cache, ParcelKinds.of(quote, allocation)))
        cost = 0.0 if self.max_cost is None else self._cost(quote, allocation)
        return Attempt(day, decision, cost, calibrated(chances, self._shift or 0.0))

    def _in_by(self, cache: ForecastCache, kinds: ParcelKinds) -> Floats:
        assert self.router.oracle is not None
        return in_by(cache, kinds, self.router.oracle)

    def _cost(self, quote: Quote, allocation: Allocation) -> float:
        return sum(components(Cost.fulfilment(quote.priced, self.router.routing), allocation).values())

    @property
    def _shift(self) -> float | None:
        return self.router.oracle.promise_shift if isinstance(self.router.oracle, Oracle) else 0.0

    def _is_affordable(self, cost: float) -> bool:
        return self.max_cost is None or cost <= self.max_cost + 1e-9

    def _first_date(self, quote: Quote, last: date) -> date:
        """Passes over the dates that no service's fastest option comes near, as those are the slowest to route for.

        The dates from the quoted arrival on are all tried, but for the order's own day.
        """
        day, can_carry = quote.order.ordered_at.date(), np.isfinite(quote.priced.ship_cost)
        if not len(skus := np.flatnonzero(can_carry.any(axis=0))):
            return day
        day = max(day, date_of(max(quote.handover[can_carry[:, sku]].min() for sku in skus)))
        quoted, sku = max((quote.arrival[can_carry[:, sku], sku].min(), sku) for sku in skus)
        latest = min(max(date_of(quoted), quote.order.ordered_at.date() + timedelta(1)), last)
        if self.tries_every_date or day >= latest:
            return min(day, last)
        fastest = _fastest_of_each_service(quote, int(sku))
        while day < latest:
            chances = self._in_by(ForecastCache(quote.promised_for(day)), fastest).max(axis=0)
            if not (days := self._hopeless_days(calibrated(chances, self._shift or 0.0))):
                break
            day += timedelta(days)
        return min(day, latest)

    def _hopeless_days(self, chances: Floats) -> int:
        """The first half of them, as the forecast for a promise that is far too tight is a cautious one."""
        least = max(1 - _HOPELESS * (1 - self.confidence), self.confidence / 2)
        days = 0 if self.tries_every_date else int(np.searchsorted(chances, least))
        return max(days // 2, min(days, 1))

    def _horizons(self, quote: Quote) -> tuple[date, date]:
        """The last date that the history's promises reach, and the last that the forecast can tell from its tail."""
        ordered = quote.order.ordered_at.date()
        if not isinstance(oracle := self.router.oracle, Oracle):
            return (ordered + timedelta(_DAYS_WITHOUT_AN_ORACLE),) * 2
        known = ordered + timedelta(oracle.preprocessing.longest_lead)
        return known, known + timedelta(int(oracle.preprocessing.days[-1]) - 1)

    def _is_held_back(self, attempt: Attempt, known: date) -> bool:
        """Whether the plan's arrival follows its promise. Past `known`, the forecast would wrongly assume otherwise."""
        decision = attempt.decision
        quote = decision.quote
        days = (max(known - timedelta(_PROBE_DAYS), quote.order.ordered_at.date()), known)
        probes = [decision._replace(cache=ForecastCache(quote.promised_for(day))) for day in days]
        tight, loose = (each.deviations.mean() for each in self.router.forecast_parcels(probes))
        return bool((loose - tight).max() + (days[1] - days[0]).days >= _HELD_DAYS)

    def _refusal(self, attempt: Attempt, reason: str) -> Plan:
        plan, cache, _ = attempt.decision
        return Plan(plan.order_id, "unroutable", reason=reason, notes=(*cache.quote.order.notes, *self.router.notes))

    def _too_dear(self, quote: Quote) -> str | None:
        """Says so if it is proven that no plan at all is cheap enough."""
        thrifty = self.router.with_routing(method="quoted", late_penalty=0.0, early_penalty=0.0)
        cheapest = thrifty.plan(ForecastCache(quote.uncharged()))
        if not isinstance(cheapest, Planned) or cheapest.plan.status != "optimal":
            return None
        cost = self._cost(quote, cheapest.allocation)
        if self._is_affordable(cost):
            return None
        return f"the cheapest plan costs {cost:.2f}, over the limit of {self.max_cost:.2f}. Raise the limit"

    def _why_none(self, missed: list[Attempt], last: date) -> str:
        if not (affordable := [attempt for attempt in missed if self._is_affordable(attempt.cost)]):
            least = min(attempt.cost for attempt in missed)
            return (
                f"the plans for the dates up to {last} cost {least:.2f} or more, over the limit of "
                f"{self.max_cost:.2f}. Raise the limit"
            )
        best = max(affordable, key=lambda attempt: attempt.in_by[0])
        return (
            f"no date up to {last} is kept with a chance of {100 * self.confidence:g}%. The best that was tried is "
            f"{best.day}, with {np.floor(1000 * best.in_by[0]) / 10:g}%. Ask for less confidence"
        )

    def _notes(self, quote: Quote, day: date) -> Iterator[str]:
        if day > self._horizons(quote)[0]:
            yield "the history has hardly a promise as long as this, so it assumes that no parcel is held back for it"
        oracle = self.router.oracle
        if isinstance(oracle, Oracle) and not oracle.preprocessing.encoder.inputs.uses("transit_days"):
            yield _NO_QUOTES if oracle.preprocessing.usual_lead else _NO_USUAL_LEAD
        if self._shift is None:
            yield "p_on_time is not calibrated and may be too high. Retrain, on enough history for a backtest"


def _fastest_of_each_service(quote: Quote, sku: int) -> ParcelKinds:
    """By the quoted arrival, and then by distance."""
    priced = quote.priced
    assert priced.distance_km is not None
    options = np.flatnonzero(np.isfinite(priced.ship_cost[:, sku]))
    options = options[np.lexsort((priced.distance_km[options], quote.arrival[options, sku]))]
    options = options[np.unique(priced.carrier[options], return_index=True)[1]]
    return ParcelKinds(options, np.full(len(options), sku))


def _as_promise(plan: Plan, **changes: Any) -> PromisedPlan:
    return PromisedPlan(**vars(plan) | changes)
