"""Plans many orders together, under the stock, capacity, carriers' limits and commitments that they share."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import NamedTuple

import numpy as np

from shipcast.calendars.timetable import date_of
from shipcast.domain.notes import Note
from shipcast.domain.plan import Plan
from shipcast.domain.records import changed
from shipcast.errors import ShipcastError
from shipcast.network.orders import Rejected, ResolvedOrder
from shipcast.network.quote import Placement, decision_days
from shipcast.network.state import NetworkState
from shipcast.optimisation.master import UNSHIPPED
from shipcast.optimisation.methods import ADDITIVE_METHODS
from shipcast.optimisation.planner import NOT_FOUND
from shipcast.routing.candidates import Candidate, Candidates
from shipcast.routing.decision import Decision, Planned, Refused
from shipcast.routing.explain import explain
from shipcast.routing.router import Router
from shipcast.routing.terms import keeps_terms_as
from shipcast.routing.wave_search import WaveSearch
from shipcast.settings import Routing

LEAST_SECONDS, SECONDS_AN_ORDER = 50.0, 0.01
"""The default time limit of a wave."""
_ORDER_SHARE, _LEAST_ORDER_SECONDS = 0.25, 1.0
"""What a hard order may take of a time limit that was given, each time that it is routed."""
_PROVEN_GAP = 1e-6
"""A smaller gap is the solvers' rounding."""
_CROWDED_OUT = Note("crowded_out", "it could ship on its own, but the wave's other orders need what it would use")


@dataclass(frozen=True)
class Wave:
    """The plans for orders that were planned together, and how good they are proven to be."""

    plans: list[Plan]
    placements: dict[int, Placement]  # of the orders that were planned together, by their positions
    total: float  # the objectives of those orders, and the cost of the shortfalls
    bound: float | None  # on the total of any plans that ship as many orders, or None if none is proven
    shortfalls: dict[tuple[str, date], int]  # the units below each commitment, by carrier and handover day
    notes: tuple[str, ...] = ()

    @property
    def gap(self) -> float | None:
        """The share of the total by which it may be above the optimum."""
        if self.bound is None:
            return None
        return max(1 - self.bound / self.total, 0.0) if self.total else 0.0

    def __str__(self) -> str:
        proof = "" if self.bound is None else f", lower bound {self.bound:.2f}, gap {self.gap:.3%}"
        lines = [f"Wave: total {self.total:.2f}{proof}."]
        if self.shortfalls:
            listed = (f"{units:,} for {carrier} on {day}" for (carrier, day), units in self.shortfalls.items())
            lines.append(f"The total counts the units below a daily_minimum: {', '.join(listed)}.")
        return " ".join([*lines, *self.notes])


class _Outcome(NamedTuple):
    """One way to plan the orders that could ship on their own."""

    choice: list[int]  # a column of the master for each
    shipped: dict[int, Candidate]  # by the order's position in the wave
    total: float


def require_additive(routing: Routing) -> None:
    if routing.method not in ADDITIVE_METHODS:
        raise ShipcastError(
            f"A wave adds up its orders' costs, and the objective of {routing.method} is not one sum over parcels. "
            f"Choose one of {', '.join(ADDITIVE_METHODS)}, or route in turn."
        )


def plan_wave(
    router: Router,
    orders: Sequence[ResolvedOrder | Rejected],
    state: NetworkState,
    seconds: float | None = None,
    workers: int = 1,
    explained: bool = False,
    on_decision: Callable[[int, Decision], None] | None = None,
) -> Wave:
    """Plans the orders together, and leaves `state` as it is.

    Whatever `seconds` allows, every order is routed once alone and once in turn.
    `on_decision` is given the position and the decision of each order that ships.
    """
    require_additive(router.routing)
    deadline = time.perf_counter() + (seconds or max(LEAST_SECONDS, SECONDS_AN_ORDER * len(orders)))
    if seconds:
        each_order = max(_ORDER_SHARE * seconds, _LEAST_ORDER_SECONDS)
        router = router.with_routing(time_limit=min(router.routing.time_limit, each_order))
    state = state.copy()
    if days := [decision_days(order, state) for order in orders if isinstance(order, ResolvedOrder)]:
        state.stock_days = state.stock_days or tuple(map(max, zip(*days, strict=True)))
    whole = [order.without("partial") if isinstance(order, ResolvedOrder) else order for order in orders]
    source = Candidates(router.with_routing(partial=False), state, whole, workers)
    found = list(source.cheapest(range(len(orders))))
    plans = [each.plan if isinstance(each, Candidate) else each for each in found]
    alone = {at: each for at, each in enumerate(found) if isinstance(each, Candidate)}
    search = WaveSearch(source, alone)
    in_turn = _route_in_turn(search, alone)
    search.offer(in_turn.choice)
    is_most = search.run(deadline) if alone else True
    is_most &= all(plan.reason != NOT_FOUND for plan in plans)
    best, bound, notes = _choose(search, in_turn)
    if not is_most:
        notes.insert(0, "It is not proven that no plan ships more orders.")

    names = state.network.daily_limits.owners
    overruns = search.master.overruns(best.choice)
    shortfalls = {(names[limit.at], date_of(limit.of)): units for limit, units in overruns.items()}
    placements = {at: candidate.placement for at, candidate in best.shipped.items()}
    waiting = sum(candidate.waiting for candidate in best.shipped.values())  # It steers, and is no cost.
    wave = Wave(plans, placements, best.total - waiting, bound and bound - waiting, shortfalls, tuple(notes))
    is_proven = is_most and wave.gap is not None and wave.gap < _PROVEN_GAP
    status, gap = ("optimal", None) if is_proven else ("feasible", 1.0 if wave.gap is None else wave.gap)
    for at, candidate in best.shipped.items():
        plans[at] = changed(candidate.plan, status=status, gap=gap)
        if explained or on_decision:
            decision: Decision = Planned(plans[at], *source.router.find(whole[at], state, candidate.placement))
            plans[at] = explain(source.router, decision, in_wave=True) if explained else plans[at]
            if on_decision:
                on_decision(at, decision)
    left = [
        at
        for at, order in enumerate(orders)
        if isinstance(order, ResolvedOrder) and at not in best.shipped
        if at in alone or (plans[at].status == "unroutable" and router.routing_for(order).partial)
    ]
    decisions = router.route((orders[at] for at in left), search.state_after(best.choice)) if left else ()
    for at, decision in zip(left, decisions, strict=True):
        plan = explain(router, decision) if explained else decision.plan
        plans[at] = changed(plan, notes=(_CROWDED_OUT, *plan.notes)) if at in alone else plan
        if on_decision:
            on_decision(at, decision)
    if afterwards := sum(bool(plans[at].parcels) for at in left):
        return replace(
            wave, notes=(*wave.notes, f"The total leaves out {afterwards} order(s) that took what was left.")
        )
    return wave


def _route_in_turn(search: WaveSearch, alone: dict[int, Candidate]) -> _Outcome:
    """The plans in turn, each forecast at the load of those before it.

    The search starts from these, so a wave ships at least as many orders, and never costs more for as many.
    """
    source = search.source
    choice, shipped = [], {}
    by_own_load = 0.0  # what that load adds to the costs of the master's columns
    decisions = source.router.route((source.orders[at] for at in alone), source.state.copy())
    for order, (at, decision) in enumerate(zip(alone, decisions, strict=True)):
        if not isinstance(decision, Planned):
            choice.append(UNSHIPPED)
            continue
        placement = decision.quote.placement(decision.allocation)
        is_same = all(map(np.array_equal, placement, alone[at].placement))
        candidate = alone[at] if is_same else source.adopted(at, placement)
        column = search.add(order, candidate) if keeps_terms_as(decision.plan, alone[at].plan) else UNSHIPPED
        choice.append(column)
        if column == UNSHIPPED:
            continue
        shipped[at] = candidate._replace(plan=decision.plan)
        by_own_load += shipped[at].cost - search.candidates[column].cost
    return _Outcome(choice, shipped, search.master.rank(choice)[1] + by_own_load)


def _choose(search: WaveSearch, in_turn: _Outcome) -> tuple[_Outcome, float | None, list[str]]:
    """The better of the search's plans and those in turn, any proven bound on its total, and notes on it."""
    notes = [
        f"HiGHS stopped with the status {status!r}, so the search may have ended early."
        for status in dict.fromkeys(search.master.failures)
    ]
    is_lower = in_turn.total < search.total and not math.isclose(in_turn.total, search.total, abs_tol=1e-9)
    if is_lower and in_turn.choice.count(UNSHIPPED) == search.unshipped:
        # The search's bound holds for forecasts at the wave's start, and says nothing of those at another load.
        at_start = search.master.rank(in_turn.choice)[1]
        notes.append(
            "These are the plans in turn, whose forecasts count their own load, so no bound is proven for them. "
            f"At the load of the wave's start they total {at_start:.2f}, and the lower bound is {search.bound:.2f}."
        )
        return in_turn, None, notes
    columns = zip(search.positions, search.choice, strict=True)
    shipped = {at: search.candidates[column] for at, column in columns if column != UNSHIPPED}
    return _Outcome(search.choice, shipped, search.total), search.bound, notes


def carry_out(wave: Wave, router: Router, orders: Sequence[ResolvedOrder], state: NetworkState) -> Iterator[Decision]:
    """Takes a wave's plans out of the state that it was planned in, one by one. Each is forecast at the load so far.

    The orders that the wave left out come last, and take what is left. No decision is kept, as each holds its quote.
    """
    for at, placement in sorted(wave.placements.items()):
        decision, plan = router.adopt(*router.find(orders[at], state, placement)), wave.plans[at]
        state.take_out(decision.draws())
        yield decision._replace(plan=changed(decision.plan, status=plan.status, gap=plan.gap))
    for at, plan in enumerate(wave.plans):
        if at not in wave.placements:
            yield from router.route([orders[at]], state) if plan.parcels else [Refused(plan)]
