"""Plans many orders together, under the stock, capacity, carriers' limits and commitments that they share."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import NamedTuple

from shipcast.calendars.timetable import date_of
from shipcast.domain.plan import Plan
from shipcast.domain.priced_order import Allocation
from shipcast.domain.records import changed
from shipcast.errors import ShipcastError
from shipcast.network.orders import Rejected, ResolvedOrder
from shipcast.network.quote import decision_days
from shipcast.network.state import NetworkState
from shipcast.optimisation.master import UNSHIPPED
from shipcast.optimisation.methods import ADDITIVE_METHODS
from shipcast.routing.candidates import Candidate, Candidates
from shipcast.routing.decision import Decision, Planned, Refused
from shipcast.routing.explain import explain
from shipcast.routing.forecast_cache import ForecastCache
from shipcast.routing.router import Router
from shipcast.routing.wave_search import WaveSearch
from shipcast.settings import Routing

LEAST_SECONDS, SECONDS_AN_ORDER = 50.0, 0.01
"""The default time limit of a wave."""
_ORDER_SHARE, _LEAST_ORDER_SECONDS = 0.25, 1.0
"""What a hard order may take of a time limit that was given, each time that it is routed."""
_CROWDED_OUT = "it could ship on its own, but the wave's other orders need what it would use"


@dataclass(frozen=True)
class Wave:
    """`total` is the sum of the whole orders' objectives and the cost of the `shortfalls`, and `bound` is proven."""

    plans: list[Plan]
    allocations: dict[int, Allocation]  # for the orders that ship whole, on their quotes in the wave's state
    total: float
    bound: float
    shortfalls: dict[tuple[str, date], int]  # the units below each commitment, by carrier and handover day
    notes: tuple[str, ...] = ()

    @property
    def gap(self) -> float:
        return max(1 - self.bound / self.total, 0.0) if self.total else 0.0

    def __str__(self) -> str:
        lines = [f"Wave: total {self.total:.2f}, lower bound {self.bound:.2f}, gap {self.gap:.3%}."]
        if self.shortfalls:
            listed = (f"{units:,} for {carrier} on {day}" for (carrier, day), units in self.shortfalls.items())
            lines.append(f"The total counts the units below a daily_minimum: {', '.join(listed)}.")
        return " ".join([*lines, *self.notes])


class _Outcome(NamedTuple):
    """A column and a plan for each order that could ship on its own."""

    choice: list[int]
    plans: list[Plan]  # meaningless where the choice is UNSHIPPED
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
    """Leaves `state` as it is. Whatever `seconds` allows, every order is routed once alone and once in turn.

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
    source = Candidates(replace(router, routing=router.routing.with_overrides(partial=False)), state, orders, workers)
    found = list(source.cheapest(range(len(orders))))
    plans = [each.plan if isinstance(each, Candidate) else each for each in found]
    alone = {at: each for at, each in enumerate(found) if isinstance(each, Candidate)}
    search = WaveSearch(source, alone)
    in_turn = _route_in_turn(search, alone)
    search.offer(in_turn.choice)
    is_most = search.run(deadline) if alone else True
    best = _Outcome(search.choice, [search.candidates[column].plan for column in search.choice], search.total)
    notes = [] if is_most else ["It is not proven that no plan ships more orders."]
    if in_turn.choice.count(UNSHIPPED) == search.unshipped and in_turn.total < best.total - 1e-9:
        best = in_turn
        notes.append("These are the plans in turn, whose forecasts count their own load. The bound does not.")

    overruns, names = search.master.overruns(best.choice), state.network.daily_limits.owners
    shortfalls = {(names[limit.at], date_of(limit.of)): units for limit, units in overruns.items()}
    allocations = {
        at: search.candidates[column].allocation
        for at, column in zip(alone, best.choice, strict=True)
        if column != UNSHIPPED
    }
    wave = Wave(plans, allocations, best.total, min(search.bound, best.total), shortfalls, tuple(notes))
    status, gap = ("optimal", None) if is_most and wave.gap < 1e-6 else ("feasible", wave.gap)
    for at, column, plan in zip(alone, best.choice, best.plans, strict=True):
        if column != UNSHIPPED:
            plans[at] = changed(plan, status=status, gap=gap)
            if explained or on_decision:
                decision: Decision = Planned(plans[at], source.quote(at), allocations[at])
                plans[at] = explain(source.router, decision, in_wave=True) if explained else plans[at]
                if on_decision:
                    on_decision(at, decision)
    left = [at for at, column in zip(alone, best.choice, strict=True) if column == UNSHIPPED]
    if router.routing.partial:
        left = sorted([*left, *(at for at, plan in enumerate(plans) if plan.status == "unroutable")])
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
    """The search starts from this, so a wave ships at least as many orders, and never costs more for as many."""
    source, choice, plans, by_own_load = search.source, [], [], 0.0
    decisions = source.router.route((source.orders[at] for at in alone), source.state.copy())
    for order, (at, decision) in enumerate(zip(alone, decisions, strict=True)):
        plan = decision.plan
        plans.append(plan)
        if not isinstance(decision, Planned) or plan.objective is None:
            choice.append(UNSHIPPED)
        else:
            _, cache, allocation = decision
            is_same = plan.parcels == alone[at].plan.parcels
            choice.append(search.add(order, alone[at] if is_same else source.adopted(at, cache.quote, allocation)))
            by_own_load += plan.objective - search.candidates[choice[-1]].cost
    return _Outcome(choice, plans, search.master.rank(choice)[1] + by_own_load)


def carry_out(wave: Wave, router: Router, orders: Sequence[ResolvedOrder], state: NetworkState) -> Iterator[Decision]:
    """Takes a wave's plans out of the state that it was planned in, one by one. Each is forecast at the load so far."""
    planned_in = state.copy()
    for at, (order, plan) in enumerate(zip(orders, wave.plans, strict=True)):
        if at not in wave.allocations:
            yield Refused(plan)
            continue
        then, now = router.quote(order, planned_in), router.quote(order, state)
        assert isinstance(then, ForecastCache)
        assert isinstance(now, ForecastCache)
        decision = router.adopt(now, allocation := now.quote.same_as(wave.allocations[at], then.quote))
        state.take_out(now.quote.draws(allocation))
        yield decision._replace(plan=changed(decision.plan, status=plan.status))
