"""Finds the earliest date that can be promised for an order, with the plan that `route` would make for that date."""

import time
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np

from shipcast.calendars.timetable import date_of
from shipcast.domain.plan import Plan
from shipcast.enums import CONFIDENCE
from shipcast.errors import ShipcastError
from shipcast.forecast.oracle import Oracle
from shipcast.network.limits import Charger
from shipcast.network.orders import Rejected, ResolvedOrder
from shipcast.network.quote import Quote
from shipcast.network.state import NetworkState
from shipcast.optimisation.cost import Cost
from shipcast.routing.decision import Planned
from shipcast.routing.expectation import Dates
from shipcast.routing.forecast_cache import ForecastCache
from shipcast.routing.router import Router

_TIME_LIMITS = 3
"""All the dates of an order together get this many of the router's time limits."""
_PATIENCE = timedelta(7)
"""Past every option's quoted arrival, the search ends once so many days have brought no better chance."""
_LEAST_GAIN = 1e-6
_HORIZON = timedelta(365)
"""It ends in any case this long after the order."""


@dataclass(frozen=True)
class PromisedPlan(Plan):
    """A plan for `promised_date`, by which all its parcels arrive with the chance `p_on_time`.

    `fulfilment_cost` is what is paid. An order that cannot be promised has none of the three, and has a `reason`.
    """

    promised_date: date | None = None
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
    cost: float  # of fulfilment
    chance: float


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
        found = self._search(cache, started + _TIME_LIMITS * self.router.routing.time_limit)
        seconds = time.perf_counter() - started
        if isinstance(found, Plan):
            return _as_promise(found, seconds=seconds)
        plan, oracle = found.decision.plan, self.router.oracle
        lead = (found.day - cache.quote.order.ordered_at.date()).days
        return _as_promise(
            plan,
            seconds=seconds,
            notes=(*plan.notes, *(oracle.promise_notes(lead) if isinstance(oracle, Oracle) else ())),
            promised_date=found.day,
            p_on_time=found.chance,
            fulfilment_cost=round(found.cost, 6),
        )

    def _search(self, cache: ForecastCache, deadline: float) -> Attempt | Plan:
        """Tries every date in order, as a later one can bring a slower plan and so a lower chance."""
        quote = cache.quote
        day, latest_quote = _first_date(quote), date_of(quote.arrival.max(initial=0))
        last = quote.order.ordered_at.date() + _HORIZON
        if self.max_cost is None:
            assert self.router.oracle is not None
            dates = Dates(
                day, last if self.router.oracle.ignores_promise else latest_quote + _PATIENCE, self.confidence
            )
            decision = self.router.plan_for_first(cache, dates)
            if decision is not None:
                return self._attempt(decision)
        missed: list[Attempt] = []
        best, give_up = 0.0, max(latest_quote, day) + _PATIENCE
        while not missed or day <= min(give_up, last):
            decided = self.router.plan(ForecastCache(quote.promised_for(day)))
            if not isinstance(decided, Planned) or not decided.plan.parcels:
                return decided.plan
            attempt = self._attempt(decided)
            if self._is_affordable(attempt.cost) and attempt.chance >= self.confidence:
                return attempt
            if not missed and not self._is_affordable(attempt.cost) and (reason := self._too_dear(quote)):
                return self._refusal(attempt, reason)
            missed.append(attempt)
            if time.perf_counter() > deadline:
                reason = f"no date up to {day} can be promised, and the time limit ended the search. Raise the limit"
                return replace(self._refusal(attempt, reason), status="invalid")
            if self._is_affordable(attempt.cost) and attempt.chance > best + _LEAST_GAIN:
                best, give_up = attempt.chance, max(give_up, day + _PATIENCE)
            day += timedelta(1)
        return self._refusal(missed[-1], self._why_none(missed, missed[-1].day))

    def _attempt(self, decision: Planned) -> Attempt:
        plan, cache, allocation = decision
        chance = self.router.chance(cache, allocation) if plan.p_on_time is None else plan.p_on_time
        return Attempt(cache.quote.order.promised_date, decision, self._cost(decision), chance)

    def _cost(self, decision: Planned) -> float:
        return Cost.fulfilment(decision.quote.priced, self.router.routing).of(decision.allocation)

    def _is_affordable(self, cost: float) -> bool:
        return self.max_cost is None or cost <= self.max_cost + 1e-9

    def _refusal(self, attempt: Attempt, reason: str) -> Plan:
        plan, cache, _ = attempt.decision
        return Plan(plan.order_id, "unroutable", reason=reason, notes=(*cache.quote.order.notes, *self.router.notes))

    def _too_dear(self, quote: Quote) -> str | None:
        """Says so if it is proven that no plan at all is cheap enough."""
        thrifty = self.router.with_routing(method="quoted", late_penalty=0.0, early_penalty=0.0)
        cheapest = thrifty.plan(ForecastCache(quote.uncharged()))
        if not isinstance(cheapest, Planned) or cheapest.plan.status != "optimal":
            return None
        cost = self._cost(cheapest)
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
        best = max(affordable, key=lambda attempt: attempt.chance)
        return (
            f"no date up to {last} is kept with a chance of {100 * self.confidence:g}%. The best that was tried is "
            f"{best.day}, with {np.floor(1000 * best.chance) / 10:g}%. Ask for less confidence"
        )


def _first_date(quote: Quote) -> date:
    """The first day by which each SKU that can ship at all could have been handed over."""
    handover = np.where(quote.priced.ship_cost < np.inf, quote.handover[:, None], np.inf).min(axis=0, initial=np.inf)
    return max(date_of(handover.max(initial=0, where=handover < np.inf)), quote.order.ordered_at.date())


def _as_promise(plan: Plan, **changes: Any) -> PromisedPlan:
    return PromisedPlan(**vars(plan) | changes)
