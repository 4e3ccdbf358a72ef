"""Finds the plan that would save a parcel that has not shipped and is likely to be late."""

import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from shipcast.arrays import Bools
from shipcast.calendars.timetable import EPOCH
from shipcast.domain.notes import Note
from shipcast.domain.plan import Plan
from shipcast.domain.priced_order import Allocation
from shipcast.domain.records import changed
from shipcast.domain.service_names import Service, is_meant
from shipcast.enums import CONFIDENCE
from shipcast.network.orders import Rejected, ResolvedOrder
from shipcast.network.quote import Quote, as_listed
from shipcast.network.state import Draw, NetworkState
from shipcast.optimisation.boxing import box_cheaply
from shipcast.optimisation.cost import Cost
from shipcast.routing.decision import Planned
from shipcast.routing.expectation import Dates
from shipcast.routing.forecast_cache import ForecastCache
from shipcast.routing.router import Router

_LEAST_CHANCE, _LEAST_GAIN = 0.5, 0.1
"""A plan saves a parcel if it is then more likely on time than not, and by ten points more than before."""
_FAIR_CHANCE = 0.7
"""Between CONFIDENCE and the least chance, a plan with this one is tried."""
_SAME_LOCATION = Note(
    "same_location",
    "the parcel is overdue at this location, and the chance assumes that it now leaves as a new one would",
)


class PresentPlan(NamedTuple):
    """How a parcel is meant to ship."""

    location: str
    service: Service
    p_on_time: float  # given that it has not left yet
    is_stuck: bool  # whether it should have left on an earlier day


class Rescue(NamedTuple):
    """A plan for a parcel's lines, with its fulfilment cost."""

    plan: Plan
    cost: float
    extra_cost: float | None  # over the present plan's at today's prices; None if the network cannot price that


@dataclass(frozen=True)
class Rescuer:
    """Seeks the best plan that keeps a promise with CONFIDENCE, or else with less. Its `router` must forecast."""

    router: Router

    def rescue(self, order: ResolvedOrder | Rejected, present: PresentPlan, state: NetworkState) -> Rescue | str | None:
        """The rescue of the parcel whose lines are `order`. It is taken out of `state`, in place of the parcel.

        Returns None if no plan saves it, and the reason if it cannot be routed at all.
        """
        if isinstance(order, Rejected):
            return order.reason
        taken = _reserved(order, present, state)
        state.put_back(taken)
        try:
            cache = self.router.quote(changed(order, terms=order.terms._replace(partial=False)), state)
            if isinstance(cache, Plan):
                return cache.reason
            if not _carries_all(quote := cache.quote):
                return self.router.plan(cache).plan.reason
            is_there, is_present = _present_options(quote, present)
            if (decision := self._best(quote, is_there, is_present, present)) is None:
                return None
            plan, cost, taken = decision.plan, self._cost(quote, decision.allocation), decision.draws()
            if present.is_stuck and is_there[decision.allocation.options].any():
                plan = changed(plan, notes=(_SAME_LOCATION, *plan.notes))
            before = self._present_cost(quote, int(is_present.argmax())) if is_present.any() else None
            return Rescue(plan, round(cost, 6), None if before is None else round(cost - before, 6))
        finally:
            state.take_out(taken)

    def _best(self, quote: Quote, is_there: Bools, is_present: Bools, present: PresentPlan) -> Planned | None:
        """The best plan without the present option, as planning that again would only forget its delay.

        A new plan knows nothing of what holds a stuck parcel either, so other locations are tried first for one.
        """
        least = max(_LEAST_CHANCE, present.p_on_time + _LEAST_GAIN)
        wanted = {quote.order.terms.min_on_time or 0.0, CONFIDENCE, _FAIR_CHANCE, least}
        quotes = [_without(quote, barred) for barred in ((is_there, is_present) if present.is_stuck else (is_present,))]
        searches = [_Search(self.router, each) for each in quotes if _carries_all(each)]
        for chance in sorted((each for each in wanted if each >= least), reverse=True):
            for search in searches:
                if (decision := search.with_chance(chance)) is not None:
                    return decision
        return None

    def _cost(self, quote: Quote, allocation: Allocation) -> float:
        return Cost.fulfilment(quote.priced, self.router.routing).of(allocation)

    def _present_cost(self, quote: Quote, option: int) -> float | None:
        if not np.isfinite(quote.priced.ship_cost[option]).all():
            return None
        routing, whole = self.router.routing, Allocation(np.array([option]), quote.priced.quantity[None].copy())
        boxes, _ = box_cheaply(quote.priced, routing, whole, time.perf_counter() + routing.time_limit)
        return None if boxes is None else self._cost(quote, boxes)


class _Search:
    """Plans one quote for several least chances, and forecasts its options only once."""

    def __init__(self, router: Router, quote: Quote) -> None:
        self._router, self._quote, self._quick = router, quote, router.quick_search(quote)
        self._highest = 1.0  # the chance of the likeliest plan, once that is known

    def with_chance(self, chance: float) -> Planned | None:
        """The best plan that has `chance` of being on time, if there is one."""
        order = self._quote.order
        if self._quick is not None:
            found, is_sure = self._quick.plan(Dates(order.promised_date, order.promised_date), chance)
            if is_sure:
                return found and self._router.from_quick_plan(ForecastCache(self._quote), found)
        if chance > self._highest:
            return None
        bound = changed(order, terms=order.terms._replace(min_on_time=chance))
        decision = self._router.plan(ForecastCache(changed(self._quote, order=bound)))
        if isinstance(decision, Planned) and decision.plan.terms_met:
            return self._router.adopt(ForecastCache(self._quote), decision.allocation)  # under the order's own terms
        self._highest = decision.plan.p_on_time or 0.0
        return None


def _carries_all(quote: Quote) -> bool:
    return bool(np.isfinite(quote.priced.ship_cost).any(axis=0).all())


def _without(quote: Quote, is_barred: Bools) -> Quote:
    ship_cost = np.where(is_barred[:, None], np.inf, quote.priced.ship_cost)
    return changed(quote, priced=changed(quote.priced, ship_cost=ship_cost))


def _reserved(order: ResolvedOrder, present: PresentPlan, state: NetworkState) -> list[Draw]:
    """The parcel's own units, which the inventory no longer counts. They are dated so as to free no capacity."""
    network = state.network
    location = network.location_index.get(present.location)
    if location is None or not network.active[location]:
        return []
    lines = as_listed(order, network).lines
    units = {network.product_index[sku]: count for sku, count in lines.items() if sku in network.product_index}
    return [Draw(location, 0, order.ordered_at.toordinal() - EPOCH - 2, units)]


def _present_options(quote: Quote, present: PresentPlan) -> tuple[Bools, Bools]:
    """(V,) which of a quote's options are at the present location, and which of those have the present service."""
    network, (carrier, level) = quote.network, present.service
    services = [at for at, service in enumerate(network.services) if is_meant(service, carrier)]
    if len(services) > 1:
        services = [at for at in services if level and is_meant(network.services[at], carrier, level)]
    is_there = quote.offers.location == network.location_index.get(present.location, -1)
    return is_there, is_there & (quote.offers.carrier == (services[0] if services else -1))
