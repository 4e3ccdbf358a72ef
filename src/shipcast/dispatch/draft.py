"""A decision that is made and not yet given out, with all that the log and the ledger need of it."""

from typing import NamedTuple, Self

import numpy as np

from shipcast.dispatch.answer import Answer
from shipcast.domain.plan import Plan
from shipcast.domain.priced_order import Allocation
from shipcast.enums import Method
from shipcast.ledger.entries import Part
from shipcast.network.held import Hold
from shipcast.network.limits import units_left, usage
from shipcast.network.orders import ResolvedOrder
from shipcast.network.quote import Placement
from shipcast.network.state import EVERY_DAY, NetworkState
from shipcast.routing.decision import Decision, Planned
from shipcast.routing.forecast_cache import ForecastCache
from shipcast.routing.look_ahead.sample import stand_in
from shipcast.routing.router import Router


class Booking(NamedTuple):
    """What a plan would hold, and the method that made it. It has no `placement` if there is nothing to ship."""

    method: Method
    placement: Placement | None = None
    holds: tuple[Hold, ...] = ()
    parts: tuple[Part, ...] = ()

    @classmethod
    def of(cls, router: Router, decision: Decision) -> Self | None:
        """None if the order cannot ship."""
        if decision.plan.status not in ("optimal", "feasible"):
            return None
        if not isinstance(decision, Planned):
            return cls(router.routing.method)
        quote, allocation = decision.quote, decision.allocation
        holds = quote.holds(allocation)
        parts = parts_of(router, decision) if len({hold.location for hold in holds}) > 1 else ()
        return cls(router.routing.method, quote.placement(allocation), holds, parts)


class Draft(NamedTuple):
    """An answer, its record if there is a log, and its booking if it is to be reserved."""

    answer: Answer[Plan]
    record: str | None = None
    booking: Booking | None = None


def fits(router: Router, order: ResolvedOrder, booking: Booking | None, state: NetworkState) -> bool:
    """Whether `state` has room for a plan that was made in another."""
    if booking is None or booking.placement is None:
        return True
    for view in (state, state.under(EVERY_DAY)):
        cache = router.quote(order, view)
        if isinstance(cache, ForecastCache) and (allocation := cache.quote.allocation(booking.placement)) is not None:
            used = usage(allocation, cache.quote)
            limits = (limit for limit in used if limit.kind != "daily_minimum")
            return all(used[limit] <= left for limit, left in units_left(limits, cache.quote).items())
    return False


def parts_of(router: Router, decision: Planned) -> tuple[Part, ...]:
    """Each location's part of a plan. A method whose objective is no sum over parcels gets an additive stand-in."""
    if (method := stand_in(router)) != router.routing.method:
        router = router.with_routing(method=method)
    if router.view == "contextual":
        router.forecast_parcels([decision])  # One batch is quicker than one for each part, and it is cached.
    options, units = decision.allocation
    locations, parts = decision.quote.offers.location[options], []
    for location in np.unique(locations).tolist():
        is_there = locations == location
        plan = router.adopt(decision.cache, Allocation(options[is_there], units[is_there])).plan
        parts.append(Part(plan.parcels[0].location, plan.objective or 0.0, plan.p_on_time, plan.notes, plan.events))
    return tuple(parts)
