"""Plans again the part of an order that a location has rejected, and joins it to the parts that stand."""

import math
import time
from collections import Counter
from dataclasses import replace
from datetime import UTC, datetime

from shipcast.dispatch.dispatcher import Dispatcher
from shipcast.dispatch.draft import Booking, parts_of
from shipcast.domain.notes import Note
from shipcast.domain.plan import Plan
from shipcast.domain.records import changed
from shipcast.ledger.entries import Part, Rejection, Reservation
from shipcast.network.gaps import some_of
from shipcast.network.orders import ResolvedOrder
from shipcast.network.state import NetworkState
from shipcast.routing.decision import Planned
from shipcast.routing.look_ahead.sample import stand_in
from shipcast.routing.terms import why_unmet


class Replanning:
    """One rejection. The order's other parcels may be packed already, so they stay as they are.

    The order keeps its method and its arm. Nothing is logged, so a trial sees a plan that was not followed.

    Attributes:
        order: The rejected units as an order of their own, under what is left of the whole order's terms.
    """

    def __init__(self, dispatcher: Dispatcher, before: Reservation, location: str) -> None:
        history = None if before.arm == "control" else dispatcher.history
        self.dispatcher = replace(dispatcher, trial=None, log=None, history=history).for_method(before.method)
        self._before, self._location = before, location
        self._parcels = tuple(parcel for parcel in before.plan.parcels if parcel.location != location)
        self._parts = tuple(part for part in before.parts if part.location != location)
        units: Counter[str] = Counter()
        for hold in (hold for hold in before.claim.holds if hold.location == location):
            units.update(hold.units)
        self._rejections = (*before.claim.rejections, Rejection(location, tuple(units), time.time()))
        self.order = self._order_of(dict(units))

    def _order_of(self, lines: dict[str, int]) -> ResolvedOrder:
        order = self._before.order
        terms = order.terms._replace(
            excluded_locations=(*order.terms.excluded_locations, *(each.location for each in self._rejections))
        )
        if (most := self.dispatcher.router.routing_for(order).max_parcels) is not None:
            terms = terms._replace(max_parcels=max(most - len(self._parcels), 1))
        if terms.min_on_time and (others := _chance(self._parts)) is not None:
            terms = terms._replace(min_on_time=terms.min_on_time / max(others, terms.min_on_time))
        return changed(order, lines=lines, terms=terms)

    def conditions(self, given: NetworkState) -> NetworkState:
        """Unless the request says otherwise, it is now, and the stock is any that the order came with."""
        return given.at(given.decided_at or datetime.now(UTC), self._before.stock)

    def plan(self, state: NetworkState) -> tuple[Reservation, Booking | None]:
        """The whole order's new entry, and the booking of its new part unless that cannot ship."""
        (router, decision, *_), _ = self.dispatcher.route_alone(self.order, state)
        booking, parts, notes = Booking.of(router, decision), self._parts, []
        if parts and isinstance(decision, Planned):
            parts += parts_of(router, decision)
        if parts and (method := stand_in(router)) != router.routing.method:
            notes.append(Note("stand_in", f"the parts were planned apart, so the objective is their sum by {method}"))
        plan = self._joined(decision.plan, parts, notes)
        holds = tuple(hold for hold in self._before.claim.holds if hold.location != self._location)
        holds += booking.holds if booking else ()
        claim = self._before.claim._replace(
            state="reserved" if holds else "rejected", written_at=time.time(), holds=holds, rejections=self._rejections
        )
        parts = parts or (booking.parts if booking else ())
        version = self.dispatcher.model_version
        return replace(self._before, claim=claim, plan=plan, parts=parts, model_version=version, logged=None), booking

    def _joined(self, new: Plan, parts: tuple[Part, ...], notes: list[Note]) -> Plan:
        """The `new` plan for the rejected units, with the parcels that stand. `parts` is empty if there are none."""
        before, parcels = self._before.plan, (*self._parcels, *new.parcels)
        missing = Counter(self.order.lines)
        for parcel in new.parcels:
            missing.subtract(parcel.units)
        shortfall = dict(+missing + Counter(before.shortfall))
        rejected = some_of(each.location for each in self._rejections)
        notes.insert(0, Note("rejected", f"this plan follows a rejection by {rejected}"))
        whole = changed(new, parcels=parcels, shortfall=shortfall, reason=new.reason or before.reason)
        if parts:
            objective, names = sum(part.objective for part in parts), (name for part in parts for name in part.events)
            events = tuple(dict.fromkeys((*names, *new.events)))
            whole = changed(whole, objective=objective, p_on_time=_chance(parts), bounds=None, events=events)
        if shortfall and not (parcels and self.dispatcher.router.routing_for(self.order).partial):
            status = "invalid" if new.status == "invalid" else "unroutable"
            whole = changed(whole, status=status, objective=None, p_on_time=None, gap=None)
        elif not new.parcels:
            whole = changed(whole, status=before.status, gap=before.gap)
        own = (*(note for part in self._parts for note in part.notes), *new.notes)
        notes += (note for note in own if note.code != "terms_unmet")
        least, terms_met = self._before.order.terms.min_on_time, None
        if least is not None and whole.objective is not None:
            unmet = why_unmet(least, parcels, whole.p_on_time)
            notes, terms_met = [*filter(None, [unmet]), *notes], unmet is None
        return changed(whole, notes=tuple(dict.fromkeys(notes)), terms_met=terms_met)


def _chance(parts: tuple[Part, ...]) -> float | None:
    """That of all the parts being on time, if each has one."""
    chances = [part.p_on_time for part in parts if part.p_on_time is not None]
    return round(math.prod(chances), 9) if len(chances) == len(parts) else None
