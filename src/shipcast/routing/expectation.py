"""Plans an order by `expected` in one compiled call, from its quote to a checked plan.

It takes the `Problem` and the `Cost` that a `Planner` would, and finds the same plan in half the time. It leaves
the rest to that: hard orders, those without a plan, and oracles without a shared hazard model.
"""

import time
from typing import NamedTuple

import numpy as np

from shipcast.arrays import Floats, Ints, compiled, spliced
from shipcast.compiling.timer import Timer
from shipcast.domain.priced_order import Allocation
from shipcast.forecast.ensemble import SharedForecaster, expected_days
from shipcast.forecast.oracle import Oracle
from shipcast.network.option_features import OptionFacts, ParcelKinds, is_too_wide_to_split, option_rows
from shipcast.optimisation.cost import Cost, compiled_penalty_for, expected_penalty, total_cost
from shipcast.optimisation.narrowing import DEFERRED, WAITING, add_and_search, narrow, next_round, shortlist_all
from shipcast.optimisation.planner import whole_problem
from shipcast.optimisation.problem import Problem, allows, reachable_units
from shipcast.optimisation.solvers.branch_and_bound import WORK_A_SECOND
from shipcast.optimisation.solvers.partition import is_searchable
from shipcast.optimisation.solvers.subproblem import QUICK_SECONDS
from shipcast.routing.coded_options import CodeTables, code_options, coder_for
from shipcast.routing.forecast_cache import ForecastCache, forecast_together
from shipcast.settings import Routing

FIRST_ROUND = 6
"""Parcels for each SKU in the first round. Each later one is half as large again."""

TIME_SHARE = 0.1
"""An order that takes more of its time limit is left to a `Planner`."""

_LARGEST_ROUND = 256
_PLANNED, _NEEDS_FORECASTS, _LEFT = range(3)


class QuickPlan(NamedTuple):
    allocation: Allocation  # on the quote's options
    objective: float
    flags: Ints | None  # of each parcel's forecast
    seconds: float


class _Order(NamedTuple):
    """What the compiled call needs to forecast an order's parcels, besides the `OptionFacts`."""

    rank: Ints  # (I,) the lowest leads a parcel
    coded: Floats
    minutes: Ints
    late_penalty: float
    early_penalty: float


def plan_quickly(cache: ForecastCache, oracle: Oracle, routing: Routing) -> QuickPlan | None:
    """Returns None for an order that needs a `Planner`."""
    started, quote, priced = time.perf_counter(), cache.quote, cache.quote.priced
    forecaster = oracle.shared_forecaster
    if forecaster is None or is_too_wide_to_split(quote):
        return None
    coder, facts = coder_for(oracle.preprocessing.encoder, quote.network), OptionFacts.of(quote)
    rank = quote.network.lead_rank.take(quote.products)
    order = _Order(rank, *coder.of_order(quote.order), float(routing.late_penalty), float(routing.early_penalty))
    penalties, flags = np.empty(priced.ship_cost.size), np.empty(priced.ship_cost.size, np.int64)
    penalties.fill(np.nan)
    work, timer = int(min(QUICK_SECONDS, routing.time_limit) * WORK_A_SECOND), Timer(TIME_SHARE * routing.time_limit)
    with timer:
        problem, fulfilment = whole_problem(priced, routing, timer.deadline), Cost.fulfilment(priced, routing)
        cost = fulfilment.charged(priced)
        while True:
            found = _plan(problem, cost, work, forecaster, coder.tables, facts, order, penalties, flags)
            outcome, kinds, units, paid, penalty = found
            if outcome != _NEEDS_FORECASTS:
                break
            request = (cache, ParcelKinds(*np.divmod(kinds, len(priced.skus))))
            ((deviations, flags[kinds]),) = forecast_together([request], oracle, "contextual")
            penalties[kinds] = expected_penalty(deviations, routing)
            assert not np.isnan(penalties[kinds]).any(), "a penalty of NaN would be asked for again and again"
    if outcome == _LEFT:
        return None
    allocation = Allocation(kinds // len(priced.skus), units)
    if cost is not fulfilment:  # The objective leaves the charges out.
        paid = fulfilment.of(allocation)
    return QuickPlan(allocation, paid + penalty, flags.take(kinds), time.perf_counter() - started)


@compiled
def _plan(
    problem: Problem,
    cost: Cost,
    work: int,
    forecaster: SharedForecaster,
    tables: CodeTables,
    facts: OptionFacts,
    order: _Order,
    penalties: Floats,
    flags: Ints,
) -> tuple[int, Ints, Ints, float, float]:
    """Fills `penalties` and `flags` as far as needed, by the kinds of `narrowing.py`. A search may take `work` steps.

    Returns the outcome and some kinds: those of the plan's parcels, with their units, their cost and their penalty, or
    else those that only their carriers' own models can forecast.
    """
    options, units, skus = facts.handover[:0], facts.arrival[:0], len(order.rank)
    if reachable_units(problem.max_units, problem.quantity) < problem.units_due or not is_searchable(problem):
        return _LEFT, options, units, 0.0, 0.0
    shortlist, size = shortlist_all(problem, cost, facts.offers.price, order.rank), FIRST_ROUND * skus
    cutoff = np.inf
    while True:
        narrow(problem, shortlist, cutoff)
        asked = next_round(shortlist, skus, WAITING, min(size, _LARGEST_ROUND))
        if not len(asked):
            break
        _forecast(forecaster, tables, facts, order, asked, penalties, flags)
        options, units, cutoff, proven = add_and_search(problem, shortlist, asked, penalties, work)
        if not proven:
            return _LEFT, options, units, 0.0, 0.0
        size += size // 2
    asked = next_round(shortlist, skus, DEFERRED, _LARGEST_ROUND)
    if len(asked):
        return _NEEDS_FORECASTS, asked, units, 0.0, 0.0
    if not allows(problem, options, units):
        return _LEFT, options, units, 0.0, 0.0

    kinds, penalty = _kinds_of(options, units, order.rank), 0.0
    for parcel, kind in enumerate(kinds):
        penalty += penalties[kind] * units[parcel].sum()
    return _PLANNED, kinds, units, total_cost(cost, options, units), penalty


@spliced
def _forecast(
    forecaster: SharedForecaster,
    tables: CodeTables,
    facts: OptionFacts,
    order: _Order,
    kinds: Ints,
    penalties: Floats,
    flags: Ints,
) -> None:
    """Forecasts those of `kinds` that have no penalty yet. It stays NaN where a carrier has models of its own."""
    new, count, skus = np.empty((2, len(kinds)), np.int64), 0, len(order.rank)
    for kind in kinds:
        new[0, count], new[1, count] = divmod(kind, skus)
        count += np.isnan(penalties[kind])
    coded = code_options(tables, option_rows(facts, new[0, :count], new[1, :count]), order.coded, order.minutes)
    days_late, days_early, found_flags = expected_days(forecaster, coded)
    for at in range(count):
        kind = new[0, at] * skus + new[1, at]
        penalties[kind] = compiled_penalty_for(days_late[at], days_early[at], order.late_penalty, order.early_penalty)
        flags[kind] = found_flags[at]


@compiled
def _kinds_of(options: Ints, units: Ints, rank: Ints) -> Ints:
    """The boxes on one option share their kind."""
    kinds = np.empty(len(options), np.int64)
    for parcel, option in enumerate(options):
        lead = -1
        for other in range(len(options)):
            for sku in range(len(rank)):
                if options[other] == option and units[other, sku] and (lead < 0 or rank[sku] < rank[lead]):
                    lead = sku
        kinds[parcel] = option * len(rank) + lead
    return kinds
