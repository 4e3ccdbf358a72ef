"""Plans an order by `expected` in one compiled call, from its quote to a checked plan, for one date or for a promise.

It takes the `Problem` and the `Cost` that a `Planner` would, and finds the same plan in half the time. It leaves
the rest to that: hard orders, those without a plan, and oracles that have more than the hazard model.
"""

import time
from datetime import date
from typing import NamedTuple

import numpy as np

from shipcast.arrays import Floats, Ints, compiled, spliced
from shipcast.calendars.timetable import EPOCH, date_of
from shipcast.compiling.timer import Timer
from shipcast.domain.priced_order import Allocation
from shipcast.forecast.arrivals import expected_days
from shipcast.forecast.oracle import Oracle
from shipcast.forecast.quick import QuickForecaster, forecast_arrivals
from shipcast.network.option_features import OptionFacts, is_too_wide_to_split, option_rows
from shipcast.network.quote import Quote
from shipcast.optimisation.cost import Cost, compiled_penalty_for, total_cost
from shipcast.optimisation.narrowing import Shortlist, add_and_search, copy_of, narrow, next_round, shortlist_all
from shipcast.optimisation.planner import whole_problem
from shipcast.optimisation.problem import Problem, allows, reachable_units
from shipcast.optimisation.solvers.branch_and_bound import WORK_A_SECOND
from shipcast.optimisation.solvers.partition import is_searchable
from shipcast.optimisation.solvers.subproblem import QUICK_SECONDS
from shipcast.routing.coded_options import PROMISED, CodeTables, code_options, coder_for
from shipcast.settings import Routing

FIRST_ROUND = 6
"""Parcels for each SKU in the first round. Each later one is half as large again."""

TIME_SHARE = 0.1
"""An order that takes more of its time limit is left to a `Planner`."""

_LARGEST_ROUND = 256
_NO_DAY = -1


class QuickPlan(NamedTuple):
    allocation: Allocation  # on the quote's options
    objective: float
    flags: Ints  # of each parcel's forecast
    p_on_time: float
    promised_date: date
    seconds: float


class Dates(NamedTuple):
    """The promised dates to try in turn, until the plan for one keeps it with `confidence`."""

    first: date
    last: date
    confidence: float = 0.0


class _Order(NamedTuple):
    """What the compiled call needs to forecast an order's parcels, besides the `OptionFacts`."""

    rank: Ints  # (I,) the lowest leads a parcel
    coded: Floats
    minutes: Ints
    late_penalty: float
    early_penalty: float
    ignores_promise: bool


class _Forecasts(NamedTuple):
    """The arrivals that have been forecast so far, for an order's N kinds of parcel, which `narrowing.py` numbers."""

    length: Ints  # (1,)
    row: Ints  # (N,) into the next three, or -1
    probabilities: Floats
    dates: Ints
    flags: Ints
    penalties: Floats  # (N,) for a unit, under the date that is being tried
    on_time: Floats  # (N,) likewise


def plan_quickly(quote: Quote, oracle: Oracle, routing: Routing, dates: Dates) -> QuickPlan | None:
    """Returns None for an order that needs a `Planner`, or for which none of the `dates` will do."""
    started, priced, coder = time.perf_counter(), quote.priced, coder_for(oracle, quote.network)
    forecaster = coder.oracle.quick_forecaster
    if forecaster is None or is_too_wide_to_split(quote):
        return None
    rank, penalties = quote.network.lead_rank.take(quote.products), (routing.late_penalty, routing.early_penalty)
    order = _Order(rank, *coder.of_order(quote.order), float(penalties[0]), float(penalties[1]), oracle.ignores_promise)
    first, last = dates.first.toordinal() - EPOCH, dates.last.toordinal() - EPOCH
    work, timer = int(min(QUICK_SECONDS, routing.time_limit) * WORK_A_SECOND), Timer(TIME_SHARE * routing.time_limit)
    with timer:
        problem, fulfilment = whole_problem(priced, routing, timer.deadline), Cost.fulfilment(priced, routing)
        cost, facts = fulfilment.charged(priced), OptionFacts.of(quote)
        found = _plan(problem, cost, work, forecaster, coder.tables, facts, order, first, last, dates.confidence)
    day, options, units, flags, paid, penalty, p_on_time = found
    if day == _NO_DAY:
        return None
    allocation = Allocation(options, units)
    if cost is not fulfilment:  # The objective leaves the charges out.
        paid = fulfilment.of(allocation)
    return QuickPlan(allocation, paid + penalty, flags, p_on_time, date_of(day), time.perf_counter() - started)


@compiled
def _plan(
    problem: Problem,
    cost: Cost,
    work: int,
    forecaster: QuickForecaster,
    tables: CodeTables,
    facts: OptionFacts,
    order: _Order,
    first: int,
    last: int,
    confidence: float,
) -> tuple[int, Ints, Ints, Ints, float, float, float]:
    """Returns the day, or _NO_DAY, and the plan's options, units, flags, cost, penalty and chance.

    A search may take `work` steps.
    """
    options, units, count = facts.handover[:0], facts.arrival[:0], facts.arrival.size
    if reachable_units(problem.max_units, problem.quantity) < problem.units_due or not is_searchable(problem):
        return _NO_DAY, options, units, options, 0.0, 0.0, 0.0
    shape = (count, forecaster.slips)
    known = _Forecasts(
        np.zeros(1, np.int64),
        np.full(count, -1),
        np.empty(shape),
        np.empty(shape, np.int64),
        np.empty(count, np.int64),
        np.empty(count),
        np.empty(count),
    )
    everything = shortlist_all(problem, cost, facts.offers.price, order.rank)
    for day in range(first, last + 1):
        order.coded[PROMISED] = day
        if not order.ignores_promise:
            known.length[0], known.row[:] = 0, -1
        shortlist = everything if day == last else copy_of(everything)
        options, units, proven = _search(problem, shortlist, work, forecaster, tables, facts, order, known)
        if not proven or not allows(problem, options, units):
            break
        kinds, penalty, chance = _kinds_of(options, units, order.rank), 0.0, 1.0
        for parcel, kind in enumerate(kinds):
            penalty += known.penalties[kind] * units[parcel].sum()
            if not (options[:parcel] == options[parcel]).any():  # The boxes on one option arrive together.
                chance *= known.on_time[kind]
        if chance >= confidence:
            flags = known.flags[known.row[kinds]]
            return day, options, units, flags, total_cost(cost, options, units), penalty, chance
    return _NO_DAY, options, units, options, 0.0, 0.0, 0.0


@spliced
def _search(
    problem: Problem,
    shortlist: Shortlist,
    work: int,
    forecaster: QuickForecaster,
    tables: CodeTables,
    facts: OptionFacts,
    order: _Order,
    known: _Forecasts,
) -> tuple[Ints, Ints, bool]:
    """The best plan for one date, and whether it is proven. It forecasts only the kinds that could win."""
    options, units, skus = facts.handover[:0], facts.arrival[:0], len(order.rank)
    cutoff, size, proven = np.inf, FIRST_ROUND * skus, True
    while proven:
        narrow(problem, shortlist, cutoff)
        asked = next_round(shortlist, skus, min(size, _LARGEST_ROUND))
        if not len(asked):
            break
        _forecast(forecaster, tables, facts, order, asked, known)
        options, units, cutoff, proven = add_and_search(problem, shortlist, asked, known.penalties, work)
        size += size // 2
    return options, units, proven


@spliced
def _forecast(
    forecaster: QuickForecaster, tables: CodeTables, facts: OptionFacts, order: _Order, kinds: Ints, known: _Forecasts
) -> None:
    """Forecasts those of `kinds` that are new, and gives each its penalty and its chance under the present date."""
    new, count, start = np.empty((2, len(kinds)), np.int64), 0, known.length[0]
    for kind in kinds:
        if known.row[kind] < 0:
            new[0, count], new[1, count] = divmod(kind, len(order.rank))
            known.row[kind], count = start + count, count + 1
    if count:
        coded = code_options(tables, option_rows(facts, new[0, :count], new[1, :count]), order.coded, order.minutes)
        probabilities, dates, flags = forecast_arrivals(forecaster, coded)
        for at in range(count):
            known.flags[start + at] = flags[at]
            for slip in range(forecaster.slips):
                known.probabilities[start + at, slip] = probabilities[at, slip]
                known.dates[start + at, slip] = dates[at, slip]
        known.length[0] += count
    for kind in kinds:
        row = known.row[kind]
        late, early, on_time = expected_days(known.probabilities[row], known.dates[row], int(order.coded[PROMISED]))
        known.penalties[kind] = compiled_penalty_for(late, early, order.late_penalty, order.early_penalty)
        known.on_time[kind] = on_time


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
