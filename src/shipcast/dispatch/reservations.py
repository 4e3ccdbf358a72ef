"""Reserves plans in the ledger, and follows their orders until they ship.

An order is planned without any lock. If the ledger has changed by the time that the plan is entered, the plan is
checked against what is left, and made again if it no longer fits.
"""

import time
from collections.abc import Callable, Collection, Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

from shipcast.dispatch.answer import Answer
from shipcast.dispatch.dispatcher import Dispatcher, Orders
from shipcast.dispatch.draft import Draft, fits
from shipcast.dispatch.rejection import Replanning
from shipcast.domain.notes import Note
from shipcast.domain.plan import Plan
from shipcast.domain.records import changed
from shipcast.errors import ShipcastError
from shipcast.ledger.book import Ledger, Sight
from shipcast.ledger.entries import Claim, OrderState, Reservation, identity, utc_text
from shipcast.ledger.errors import LedgerAway, UnknownOrder, WrongState
from shipcast.network.gaps import some_of
from shipcast.network.orders import Rejected, ResolvedOrder
from shipcast.network.state import NetworkState
from shipcast.network.stock_times import handover_ends
from shipcast.routing.look_ahead.charger import LookAhead
from shipcast.routing.request import MAX_NAME_LENGTH, Order
from shipcast.routing.wave import Wave
from shipcast.tables.ids import Ids

_Done = TypeVar("_Done")
_ATTEMPTS = 100
"""Each one that fails means that another order got what this one wanted."""
_STANDS = Note("earlier_plan_stands", "the order has been edited and cannot ship, so its earlier plan stays reserved")
_PASSED = Note(
    "handover_passed",
    "it holds a handover day that is over. To plan from the present, cancel the order, and send it again with the "
    "decision time: --at now, or decided_at",
)
_PLANNED_AGAIN = Note("planned_again", "another process took what the wave gave it, so it was planned again alone")


@dataclass(frozen=True)
class Reservations:
    """The changes that a `dispatcher` can make to its ledger. Threads can share it. Any may raise LedgerAway."""

    dispatcher: Dispatcher

    @property
    def _ledger(self) -> Ledger:
        if self.dispatcher.ledger is None:
            raise ShipcastError("There is no ledger to reserve in. Start the service with `--ledger URL`.")
        return self.dispatcher.ledger

    def reserve(self, order: Order, state: NetworkState, *, explain: bool = False) -> Answer[Plan]:
        """Plans a program's order and holds what the plan uses. The same order again gets the same answer.

        An order that gives no `ordered_at` keeps the one that it was first given, and is decided now.
        """
        if not _is_storable(order.order_id):
            raise ShipcastError("The ledger cannot hold an order_id with a NUL character. Leave that out.")

        def attempt(sight: Sight) -> Answer[Plan] | None:
            placed, conditions = order, state
            if (standing := _standing(sight)) and "ordered_at" not in order.model_fields_set:
                placed = order.model_copy(update={"ordered_at": standing.order.placed_at})
                conditions = state.at(state.decided_at or order.ordered_at)
            return self._attempt(self.dispatcher.resolve(placed), conditions, explain, None, None, sight)

        return self._until_done(order.order_id, attempt)

    def in_turn(self, orders: Orders, state: NetworkState, *, explain: bool = False) -> Iterator[Answer[Plan]]:
        """Reserves a file's orders one after another. Each is in the ledger before its answer is given."""
        orders = list(map(_storable, orders))
        ahead = self.dispatcher.look_ahead(state, orders)
        return (self._reserve(order, state, explain, ahead) for order in orders)

    def wave(
        self, orders: Orders, state: NetworkState, *, seconds: float | None = None, explain: bool = False
    ) -> tuple[Wave, list[Answer[Plan]]]:
        """Plans the orders that the ledger does not hold yet together, and reserves them. The others go first."""
        orders, answers = list(map(_storable, orders)), {}
        for at, order in enumerate(orders):
            if isinstance(order, Rejected) or _standing(self._ledger.look_up(order.order_id)):
                answers[at] = self._reserve(order, state, explain)
        new = {at: order for at, order in enumerate(orders) if at not in answers}
        self._ledger.catch_up()
        at_start = state.beside(self._ledger.held())
        wave, drafts = self.dispatcher.draft_wave(new.values(), at_start, seconds, explain, is_booked=True)
        for (at, order), draft in zip(new.items(), drafts, strict=True):
            answers[at] = self._reserve(order, state, explain, None, draft)
        return wave, [answers[at] for at in range(len(orders))]

    def find(self, order_id: str) -> Reservation:
        """Raises UnknownOrder."""
        return self._until_done(order_id, _known)

    def cancel(self, order_id: str) -> Reservation:
        """Frees all that an order holds. Raises UnknownOrder or WrongState."""
        return self._until_done(order_id, lambda sight: self._close(sight, "cancelled", ["shipped"]))

    def ship(self, order_id: str) -> Reservation:
        """Records that all of an order's parcels have left, even if it had expired. Raises as `cancel` does."""
        return self._until_done(order_id, lambda sight: self._close(sight, "shipped", ["cancelled", "rejected"]))

    def reject(self, order_id: str, location: str, state: NetworkState) -> Reservation:
        """Plans a location's part of an order again elsewhere, by default as of now. Raises as `cancel` does."""
        return self._until_done(order_id, partial(self._reject, location, state))

    def _until_done(self, order_id: str, attempt: Callable[[Sight], _Done | None]) -> _Done:
        """Repeats an `attempt` that the ledger has overtaken. Only the first lets this process's other threads in."""
        if not _is_storable(order_id):
            raise _unknown(order_id)
        for number in range(_ATTEMPTS):
            with self._ledger.turn if number else nullcontext():
                if (done := attempt(self._ledger.look_up(order_id))) is not None:
                    return done
        raise LedgerAway(f"Other orders took what {order_id!r} needed {_ATTEMPTS} times in a row. Send it again.")

    def _reserve(
        self,
        order: ResolvedOrder | Rejected,
        state: NetworkState,
        explain: bool,
        ahead: LookAhead | None = None,
        from_wave: Draft | None = None,
    ) -> Answer[Plan]:
        """The answer for an order of a file. One that cannot be changed any more is `invalid`."""
        if isinstance(order, ResolvedOrder):
            try:
                return self._until_done(order.order_id, partial(self._attempt, order, state, explain, ahead, from_wave))
            except WrongState as error:
                order = Rejected(order.order_id, str(error))
        return self.dispatcher.logged(self.dispatcher.draft(order, state))._replace(reserved=False)

    def _attempt(
        self,
        order: ResolvedOrder,
        state: NetworkState,
        explain: bool,
        ahead: LookAhead | None,
        from_wave: Draft | None,
        sight: Sight,
    ) -> Answer[Plan] | None:
        ledger, dispatcher, standing = self._ledger, self.dispatcher, _standing(sight)
        if standing and identity(standing.order) == identity(order):
            return answer_of(standing)
        if standing and standing.claim.state == "shipped":
            raise WrongState(f"The order {order.order_id!r} has shipped, so it cannot be edited. Give it a new id.")

        def present() -> NetworkState:
            return state.beside(ledger.held(free=order.order_id))

        if from_wave and fits(dispatcher.router, order, from_wave.booking, present()):
            draft = from_wave
        else:
            draft = dispatcher.draft(order, present(), explain, ahead, is_booked=True)
            draft = _with_note(draft, _PLANNED_AGAIN) if from_wave else draft
        if draft.booking is None:
            if not ledger.is_current(sight):  # A retry may have been planned beside the request that it repeats.
                return None
            return dispatcher.logged(_with_note(draft, _STANDS) if standing else draft)._replace(reserved=False)
        entered = ledger.write(
            sight,
            partial(self._reservation, order, state, draft, sight),
            lambda: fits(dispatcher.router, order, draft.booking, present()),
        )
        return None if entered is None else answer_of(entered)

    def _reservation(self, order: ResolvedOrder, state: NetworkState, draft: Draft, sight: Sight) -> Reservation:
        """The entry for a draft. The decision is logged first, so that no reserved one is missing from the log."""
        assert draft.booking is not None
        method, _, holds, parts = draft.booking
        ends, now = handover_ends(state.network, holds), time.time()
        if min(ends, default=now) < now:
            draft = _with_note(draft, _PASSED)
        plan, version, arm, logged, *_ = self.dispatcher.logged(draft)
        rejections = sight.reservation.claim.rejections if sight.reservation else ()
        claim = Claim(order.order_id, "reserved", now, self._ledger.expiry(holds), holds, rejections)
        return Reservation(claim, order, plan, parts, method, state.stock, version, arm, logged)

    def _close(self, sight: Sight, state: OrderState, refused: Collection[OrderState]) -> Reservation | None:
        found = _known(sight)
        if found.claim.state == state:
            return found
        if found.claim.state in refused:
            raise WrongState(f"The order {sight.order_id!r} is {found.claim.state}, so it cannot be {state}.")
        return self._ledger.write(sight, lambda: found.turned(state))

    def _reject(self, name: str, state: NetworkState, sight: Sight) -> Reservation | None:
        ledger, found = self._ledger, _known(sight)
        planned = dict.fromkeys(hold.location for hold in found.claim.holds)
        location = Ids([*planned, *(each.location for each in found.claim.rejections)]).find(name)
        if location not in planned:
            if any(each.location == location for each in found.claim.rejections):
                return found
            listed = some_of(planned) or "none"
            raise WrongState(f"The order {sight.order_id!r} has no parcel at {name!r}. Its locations are: {listed}.")
        if found.claim.state != "reserved":
            raise WrongState(f"The order {sight.order_id!r} is {found.claim.state}, so no part of it can be rejected.")
        replanning = Replanning(self.dispatcher, found, location)
        state = replanning.conditions(state)

        def present() -> NetworkState:
            return state.beside(ledger.held(free=sight.order_id, at=location))

        whole, booking = replanning.plan(present())
        claim = whole.claim._replace(expires_at=ledger.expiry(whole.claim.holds))
        return ledger.write(
            sight,
            lambda: replace(whole, claim=claim),
            lambda: fits(replanning.dispatcher.router, replanning.order, booking, present()),
        )


def answer_of(reservation: Reservation) -> Answer[Plan]:
    """What a request to reserve is told."""
    expires_at = utc_text(reservation.claim.expires_at)
    return Answer(reservation.plan, reservation.model_version, reservation.arm, reservation.logged, True, expires_at)


def _standing(sight: Sight) -> Reservation | None:
    """The order's reservation, unless it has been given up."""
    found = sight.reservation
    return found if found and found.claim.state in ("reserved", "shipped") else None


def _known(sight: Sight) -> Reservation:
    if sight.reservation is None:
        raise _unknown(sight.order_id)
    return sight.reservation


def _unknown(order_id: str) -> UnknownOrder:
    return UnknownOrder(f"The ledger has no order {order_id!r}. It has only those that were routed with `reserve`.")


def _with_note(draft: Draft, note: Note) -> Draft:
    plan = draft.answer.plan
    return draft._replace(answer=draft.answer._replace(plan=changed(plan, notes=(note, *plan.notes))))


def _is_storable(order_id: str) -> bool:
    """PostgreSQL has no NUL in its texts, and indexes only short ones."""
    return "\0" not in order_id and len(order_id) <= MAX_NAME_LENGTH


def _storable(order: ResolvedOrder | Rejected) -> ResolvedOrder | Rejected:
    if isinstance(order, Rejected) or _is_storable(order.order_id):
        return order
    return Rejected(order.order_id, f"the ledger takes an order_id of up to {MAX_NAME_LENGTH} characters, without NUL")
