"""Finds the plan that would save a parcel that has not shipped and is likely to be late."""

import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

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
from shipcast.routing.decision import Decision, Planned
from shipcast.routing.forecast_cache import ForecastCache
from shipcast.routing.router import Router

_LEAST_CHANCE, _LEAST_GAIN = 0.5, 0.1
"""A plan saves a parcel if it is then more likely on time than not, and by ten points more than before."""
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
    """Seeks the best plan that keeps a promise with CONFIDENCE, or else the likeliest. Its `router` must forecast."""

    router: Router

    def rescue(self, order: ResolvedOrder | Rejected, present: PresentPlan, state: NetworkState) -> Rescue | str | None:
        """The rescue of the parcel whose lines are `order`. It is taken out of `state`, in place of the parcel.

        Returns None if no plan saves it, and the reason if it cannot be routed at all.
        """
        if isinstance(order, Rejected):
            return order.reason
        terms = order.terms._replace(partial=False, min_on_time=max(order.terms.min_on_time or 0.0, CONFIDENCE))
        order, reserved = changed(order, terms=terms), _reserved(order, present, state)
        state.put_back(reserved)
        taken = reserved
        try:
            cache = self.router.quote(order, state)
            if isinstance(cache, Plan):
                return cache.reason
            if not len(cache.quote.priced):
                return self.router.plan(cache).plan.reason
            option = _option_of(cache.quote, present)
            decision = self._best(order, cache, option, present, state)
            if not isinstance(decision, Planned) or _chance(decision) < max(
                _LEAST_CHANCE, present.p_on_time + _LEAST_GAIN
            ):
                return None
            taken, cost = decision.draws(), self._cost(decision.quote, decision.allocation)
            before = None if option is None else self._present_cost(cache.quote, option)
            return Rescue(decision.plan, round(cost, 6), None if before is None else round(cost - before, 6))
        finally:
            state.take_out(taken)

    def _best(
        self, order: ResolvedOrder, cache: ForecastCache, option: int | None, present: PresentPlan, state: NetworkState
    ) -> Decision:
        """The best plan that leaves the present option out, as planning that again would only forget its delay.

        A new plan knows nothing of what holds a stuck parcel either, so other locations are tried first for one.
        """
        if not present.is_stuck:
            return self._without(cache, option)
        terms = order.terms._replace(excluded_locations=(*order.terms.excluded_locations, present.location))
        (elsewhere,) = self.router.route([changed(order, terms=terms)], state, independent=True)
        if elsewhere.plan.terms_met or _chance(anywhere := self._without(cache, option)) <= _chance(elsewhere):
            return elsewhere
        return anywhere._replace(plan=changed(anywhere.plan, notes=(_SAME_LOCATION, *anywhere.plan.notes)))

    def _without(self, cache: ForecastCache, option: int | None) -> Decision:
        """Leaving an option out takes the slower search, so that is done only if the best plan has it."""
        decision = self.router.plan(cache)
        if option is None or not isinstance(decision, Planned):
            return decision
        offers, used = cache.quote.offers, decision.allocation.options
        has_it = (offers.location[used] == offers.location[option]) & (offers.carrier[used] == offers.carrier[option])
        return self.router.replan([decision], without_option=option)[0] if has_it.any() else decision

    def _cost(self, quote: Quote, allocation: Allocation) -> float:
        return Cost.fulfilment(quote.priced, self.router.routing).of(allocation)

    def _present_cost(self, quote: Quote, option: int) -> float | None:
        if not np.isfinite(quote.priced.ship_cost[option]).all():
            return None
        routing, whole = self.router.routing, Allocation(np.array([option]), quote.priced.quantity[None].copy())
        boxes, _ = box_cheaply(quote.priced, routing, whole, time.perf_counter() + routing.time_limit)
        return None if boxes is None else self._cost(quote, boxes)


def _chance(decision: Decision) -> float:
    return decision.plan.p_on_time or 0.0


def _reserved(order: ResolvedOrder, present: PresentPlan, state: NetworkState) -> list[Draw]:
    """The parcel's own units, which the inventory no longer counts. They are dated so as to free no capacity."""
    network = state.network
    location = network.location_index.get(present.location)
    if location is None or not network.active[location]:
        return []
    lines = as_listed(order, network).lines
    units = {network.product_index[sku]: count for sku, count in lines.items() if sku in network.product_index}
    return [Draw(location, 0, order.ordered_at.toordinal() - EPOCH - 2, units)]


def _option_of(quote: Quote, present: PresentPlan) -> int | None:
    """The first of a quote's options that has the present location and service."""
    network, (carrier, level) = quote.network, present.service
    services = [at for at, service in enumerate(network.services) if is_meant(service, carrier, None)]
    if len(services) > 1:
        services = [at for at in services if level and is_meant(network.services[at], carrier, level)]
    if len(services) != 1:
        return None
    is_there = quote.offers.location == network.location_index.get(present.location, -1)
    options = np.flatnonzero(is_there & (quote.offers.carrier == services[0]))
    return int(options[0]) if len(options) else None
