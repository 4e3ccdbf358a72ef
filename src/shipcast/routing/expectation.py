"""Plans an order by `expected` in one compiled call, from its quote to a checked plan.

It takes the steps that the router takes with a `Planner`, and finds the same plan in half the time. It leaves
the rest to that: hard orders, those without a plan, and oracles without a shared hazard model.
"""

import time
from typing import NamedTuple

import numpy as np

from shipcast.arrays import Floats, Ints, compiled, spliced
from shipcast.domain.priced_order import ANY_SKU, UNLIMITED, Allocation
from shipcast.domain.tariff import Tariff
from shipcast.forecast.ensemble import SharedForecaster, expected_penalties
from shipcast.forecast.oracle import Oracle
from shipcast.network.option_features import OptionFacts, ParcelKinds, is_too_wide_to_split, option_rows
from shipcast.optimisation.cost import Cost, Rates, expected_penalty, fulfilment_parts, total_cost
from shipcast.optimisation.narrowing import DEFERRED, WAITING, add_and_search, narrow, next_round, shortlist_all
from shipcast.optimisation.problem import Problem, allows, fill_max_units, reachable_units
from shipcast.optimisation.solvers.branch_and_bound import WORK_A_SECOND
from shipcast.optimisation.solvers.partition import is_searchable, tabulate_boxes
from shipcast.optimisation.solvers.subproblem import QUICK_SECONDS
from shipcast.routing.coded_options import CodeTables, code_options, coder_for
from shipcast.routing.forecast_cache import ForecastCache, forecast_together
from shipcast.settings import Routing

FIRST_ROUND = 6
"""Parcels for each SKU in the first round. Each later one is half as large again."""

_LARGEST_ROUND = 256
_NO_CHARGES = np.zeros((0, 0))
_PLANNED, _NEEDS_FORECASTS, _LEFT = range(3)


class QuickPlan(NamedTuple):
    allocation: Allocation  # on the quote's options
    objective: float
    flags: Ints | None  # of each parcel's forecast
    seconds: float


class _Order(NamedTuple):
    """What the compiled call needs besides the `OptionFacts`."""

    rank: Ints  # (I,) the lowest leads a parcel
    limit_row: Ints
    stock: Ints
    carrier_limit: Ints
    tariff: Tariff
    charges: Floats  # (V, I) or empty
    coded: Floats
    minutes: Ints
    max_parcels: int
    late_penalty: float
    early_penalty: float
    time_limit: float


def plan_quickly(cache: ForecastCache, oracle: Oracle, routing: Routing) -> QuickPlan | None:
    """Returns None for an order that needs a `Planner`."""
    started, quote, priced = time.perf_counter(), cache.quote, cache.quote.priced
    if (forecaster := oracle.shared_forecaster) is None or is_too_wide_to_split(quote):
        return None
    coder = coder_for(oracle.preprocessing.encoder, quote.network)
    order = _Order(
        quote.network.lead_rank.take(quote.products),
        priced.limit_row,
        priced.supply.stock,
        priced.supply.carrier_limit,
        priced.tariff.with_fee(routing.parcel_fee),
        _NO_CHARGES if priced.charges is None else priced.charges,
        *coder.of_order(quote.order),
        routing.max_parcels or UNLIMITED,
        float(routing.late_penalty),
        float(routing.early_penalty),
        float(routing.time_limit),
    )
    facts, rates = OptionFacts.of(quote), Rates.of(priced, routing)
    penalties, flags = np.full(priced.ship_cost.size, np.nan), np.empty(priced.ship_cost.size, np.int64)
    while True:
        outcome, kinds, units, value = _plan(forecaster, coder.tables, facts, rates, order, penalties, flags)
        if outcome == _LEFT:
            return None
        if outcome == _PLANNED:
            allocation = Allocation(kinds // len(priced.skus), units)
            return QuickPlan(allocation, value, flags.take(kinds), time.perf_counter() - started)
        request = (cache, ParcelKinds(*np.divmod(kinds, len(priced.skus))))
        ((deviations, flags[kinds]),) = forecast_together([request], oracle, "contextual")
        penalties[kinds] = expected_penalty(deviations, routing)
        assert not np.isnan(penalties[kinds]).any(), "a penalty of NaN would be asked for again and again"


@compiled
def _plan(
    forecaster: SharedForecaster,
    tables: CodeTables,
    facts: OptionFacts,
    rates: Rates,
    order: _Order,
    penalties: Floats,
    flags: Ints,
) -> tuple[int, Ints, Ints, float]:
    """Fills `penalties` and `flags` as far as needed, by the kinds of `narrowing.py`.

    Returns the outcome and some kinds: those of the plan's parcels, with their units and the objective, or else those
    that only their carriers' own models can forecast.
    """
    problem, cost = _problem_and_cost(facts, rates, order)
    options, units, skus = facts.handover[:0], facts.arrival[:0], len(order.rank)
    if reachable_units(problem.max_units, problem.quantity) < problem.units_due or not is_searchable(problem):
        return _LEFT, options, units, 0.0
    shortlist, size = shortlist_all(problem, cost, facts.offers.price, order.rank), FIRST_ROUND * skus
    cutoff, work = np.inf, int(min(QUICK_SECONDS, order.time_limit) * WORK_A_SECOND)
    while True:
        narrow(problem, shortlist, cutoff)
        asked = next_round(shortlist, skus, WAITING, min(size, _LARGEST_ROUND))
        if not len(asked):
            break
        _forecast(forecaster, tables, facts, order, asked, penalties, flags)
        options, units, cutoff, proven = add_and_search(problem, shortlist, asked, penalties, work)
        if not proven:
            return _LEFT, options, units, 0.0
        size += size // 2
    asked = next_round(shortlist, skus, DEFERRED, _LARGEST_ROUND)
    if len(asked):
        return _NEEDS_FORECASTS, asked, units, 0.0
    if not allows(problem, options, units):
        return _LEFT, options, units, 0.0

    kinds = _kinds_of(options, units, order.rank)
    for parcel, option in enumerate(options):  # The objective leaves the charges out.
        for sku in range(skus):
            cost.per_unit[option, sku] = rates.fixed_cost[problem.location[option]] + penalties[kinds[parcel]]
    return _PLANNED, kinds, units, total_cost(cost, options, units)


@spliced
def _problem_and_cost(facts: OptionFacts, rates: Rates, order: _Order) -> tuple[Problem, Cost]:
    """As `Problem.of` and `Cost.fulfilment` give them, with the charges in the cost."""
    offers, tariff = facts.offers, order.tariff
    problem = Problem(
        facts.quantity,
        (offers.price < np.inf).astype(np.int64),
        offers.location,
        offers.carrier,
        facts.capacity_row,
        order.limit_row,
        np.full(len(offers.price), ANY_SKU),
        order.stock,
        facts.capacity,
        order.carrier_limit,
        order.max_parcels,
        facts.quantity.sum(),
        tariff,
        np.zeros((0, 0, 0)),
    )
    fill_max_units(problem)
    if len(tariff.terms):
        problem = Problem(*problem[:-1], tabulate_boxes(problem, False, order.time_limit))
    shipping, paid, per_unit, fees = fulfilment_parts(rates, offers.location, offers.carrier, offers.price, tariff.row)
    for option in range(len(order.charges)):
        for sku in range(len(order.rank)):
            per_unit[option, sku] += order.charges[option, sku]
    return problem, Cost(shipping, paid, rates.tier_from, per_unit, fees, tariff)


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
    found, found_flags = expected_penalties(forecaster, coded, order.late_penalty, order.early_penalty)
    for at in range(count):
        kind = new[0, at] * skus + new[1, at]
        penalties[kind], flags[kind] = found[at], found_flags[at]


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
