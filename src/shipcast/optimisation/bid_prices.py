"""Bid prices: what one more unit of each limit is worth to the parcels that are still expected.

The dual of the fluid problem prices all R limits together, but treats demand as certain. So it is used only to find
each parcel's regret, which is what the parcel would pay for a limit. A limit's price is then the regret of the parcel
that would get its last unit, averaged over Poisson demand. That is quick enough to be done again for every order.
"""

import math
from typing import NamedTuple

import numpy as np

from shipcast.arrays import Floats, Ints, compiled, inlined

SMOOTHING = 0.01
"""The dual takes a soft minimum over a parcel's options, with this share of the mean cost as its temperature."""
_NEGLIGIBLE = 12.0  # temperatures above the minimum
_ITERATIONS = 60
_ITERATIONS_WARM = 12  # from an earlier solution


class ExpectedParcels(NamedTuple):
    """N expected parcels in time order, with their A options and the E limits that those use."""

    weight: Floats  # (N,) how many such parcels are expected
    fallback: Floats  # (N,) the cost of having none of the options
    first_option: Ints  # (N + 1,)
    cost: Floats  # (A,) of the whole parcel
    first_use: Ints  # (A + 1,)
    limit: Ints  # (E,)
    units: Floats  # (E,) negative toward a commitment


class Regrets(NamedTuple):
    """The parcels that want each limit and what they would pay for it, in W rows, by limit and the keenest first."""

    first: Ints  # (R + 1,) each limit's first row
    regret: Floats  # (W,) for each unit
    parcel: Ints  # (W,)
    units: Floats  # (W,) that are expected to be wanted


def solve_dual(
    expected: ExpectedParcels, start: int, supply: Floats, ceiling: Floats, guess: Floats, cost: Floats
) -> Floats:
    """(R,) the prices at which the parcels from `start` on, at `cost` (A,), want no more than `supply` (R,).

    No price passes its `ceiling`. The search begins at `guess`.
    """
    wanted = _most_wanted(expected, start, cost, len(supply))
    is_commitment = supply < 0
    prices = np.where(is_commitment & (wanted == 0), ceiling, 0.0)
    free = np.flatnonzero((wanted > supply) & ((supply > 0) | is_commitment) & (wanted > 0))
    if not len(free):
        return prices
    from scipy.optimize import Bounds, minimize

    temperature = SMOOTHING * max(float(expected.cost[expected.first_option[:-1]].mean()), 1e-6)
    # A price that many parcels feel takes smaller steps.
    step = np.sqrt(temperature / np.minimum(wanted, 4 * np.abs(supply))[free])
    bound = supply[free]

    def negative_dual(scaled: Floats) -> tuple[float, Floats]:
        prices[free] = scaled * step
        value, used = _soft_choices(expected, start, cost, prices, temperature)
        return float(prices[free] @ bound) - value, (bound - used[free]) * step

    found = minimize(
        negative_dual,
        np.minimum(guess, ceiling)[free] / step,
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(0, ceiling[free] / step),
        options={"maxiter": _ITERATIONS_WARM if guess.any() else _ITERATIONS, "maxcor": 5, "ftol": 1e-6},
    )
    prices[free] = found.x * step
    return prices


@compiled
def open_costs(expected: ExpectedParcels, left: Floats) -> Floats:
    """(A,) the options' costs, which are infinite where too little is `left` (R,) for them."""
    cost = expected.cost.copy()
    for option in range(len(cost)):
        for use in range(expected.first_use[option], expected.first_use[option + 1]):
            if expected.units[use] > max(left[expected.limit[use]], 0):
                cost[option] = np.inf
    return cost


@compiled
def _most_wanted(expected: ExpectedParcels, start: int, cost: Floats, limits: int) -> Floats:
    """(R,) the units of all the parcels that could use each limit."""
    wanted, counted = np.zeros(limits), np.full(limits, -1)
    for parcel in range(start, len(expected.weight)):
        for option in range(expected.first_option[parcel], expected.first_option[parcel + 1]):
            for use in range(expected.first_use[option], expected.first_use[option + 1]):
                limit = expected.limit[use]
                if counted[limit] != parcel and cost[option] < np.inf:
                    counted[limit] = parcel
                    wanted[limit] += expected.weight[parcel] * abs(expected.units[use])
    return wanted


@inlined
def _charge(expected: ExpectedParcels, parcel: int, cost: Floats, prices: Floats, totals: Floats) -> int:
    """Fills `totals` (A,) for a parcel's options. Returns the cheapest, or -1 if the fallback is."""
    best, least = -1, expected.fallback[parcel]
    for option in range(expected.first_option[parcel], expected.first_option[parcel + 1]):
        total = cost[option]
        for use in range(expected.first_use[option], expected.first_use[option + 1]):
            total += expected.units[use] * prices[expected.limit[use]]
        totals[option] = total
        if total < least:
            best, least = option, total
    return best


@compiled
def _soft_choices(
    expected: ExpectedParcels, start: int, cost: Floats, prices: Floats, temperature: float
) -> tuple[float, Floats]:
    """The sum of the parcels' soft minima, and the units (R,) that they use."""
    value, used, totals = 0.0, np.zeros(len(prices)), np.empty(len(cost))
    for parcel in range(start, len(expected.weight)):
        best = _charge(expected, parcel, cost, prices, totals)
        least = expected.fallback[parcel] if best < 0 else totals[best]
        options = range(expected.first_option[parcel], expected.first_option[parcel + 1])
        mass = math.exp((least - expected.fallback[parcel]) / temperature)
        for option in options:
            excess = (totals[option] - least) / temperature
            totals[option] = math.exp(-excess) if excess < _NEGLIGIBLE else 0.0
            mass += totals[option]
        value += expected.weight[parcel] * (least - temperature * math.log(mass))
        for option in options:
            if totals[option]:
                for use in range(expected.first_use[option], expected.first_use[option + 1]):
                    used[expected.limit[use]] += expected.weight[parcel] * totals[option] / mass * expected.units[use]
    return value, used


def find_regrets(expected: ExpectedParcels, cost: Floats, prices: Floats, first_shared: int, share: Floats) -> Regrets:
    """What each parcel would pay for each limit, while all other limits have their `prices`.

    A parcel needs several of the limits from `first_shared` on at once, so it offers each only its `share` (N,).
    """
    limit, regret, parcel, units = _list_regrets(expected, cost, prices)
    regret *= np.where(limit >= first_shared, share[parcel], 1.0)
    order = np.argsort(limit - regret / (1 + regret.max(initial=0)))
    return Regrets(
        np.searchsorted(limit[order], np.arange(len(prices) + 1)), regret[order], parcel[order], units[order]
    )


@compiled
def _list_regrets(expected: ExpectedParcels, cost: Floats, prices: Floats) -> tuple[Ints, Floats, Ints, Floats]:
    """The limit, the regret, the parcel and the units of each row of `Regrets`, by parcel."""
    size = len(expected.limit)
    limits, parcels = np.empty(size, np.int64), np.empty(size, np.int64)
    regrets, units = np.empty(size), np.empty(size)
    totals = np.empty(len(cost))
    listed_at = np.full(len(prices), -1)  # each limit's latest row
    count = 0
    for parcel in range(len(expected.weight)):
        best, first = _charge(expected, parcel, cost, prices, totals), count
        least = expected.fallback[parcel] if best < 0 else totals[best]
        for option in range(expected.first_option[parcel], expected.first_option[parcel + 1]):
            for use in range(expected.first_use[option], expected.first_use[option + 1]):
                limit, needed = expected.limit[use], expected.units[use]
                without = _least_without(expected, parcel, limit, totals) if option == best else least
                regret = (without - totals[option]) / needed + prices[limit]
                if needed < 0 or not regret > 1e-9:
                    continue
                if listed_at[limit] < first:
                    listed_at[limit] = count
                    regrets[count] = 0.0
                    count += 1
                at = listed_at[limit]
                limits[at], parcels[at] = limit, parcel
                regrets[at] = max(regrets[at], regret)
                units[at] = needed * expected.weight[parcel]
    return limits[:count], regrets[:count], parcels[:count], units[:count]


@inlined
def _least_without(expected: ExpectedParcels, parcel: int, limit: int, totals: Floats) -> float:
    """The least of a parcel's `totals` among the options that do not use `limit`, or else its fallback."""
    least: float = expected.fallback[parcel]
    for option in range(expected.first_option[parcel], expected.first_option[parcel + 1]):
        if totals[option] < least:
            is_free_of_it = True
            for use in range(expected.first_use[option], expected.first_use[option + 1]):
                is_free_of_it &= expected.limit[use] != limit
            least = totals[option] if is_free_of_it else least
    return least


@inlined
def last_unit_value(regrets: Regrets, limit: int, left: float, start: int, volume: float) -> float:
    """The expected regret of whoever would get the last of `left` units, at `volume` times the expected demand."""
    if left < 1:
        return 0.0
    spread = math.sqrt(left)
    value = demand = chance = 0.0
    weighed = max(left - 4 * spread, 0.0)  # the demand beyond which the chance is next worked out
    for at in range(regrets.first[limit], regrets.first[limit + 1]):
        if regrets.parcel[at] >= start:
            demand += volume * regrets.units[at]
            if demand > weighed:
                # The chance that Poisson demand reaches `left`, by Wilson and Hilferty's approximation.
                score = 3 * spread * ((demand / left) ** (1 / 3) - 1 + 1 / (9 * left))
                reached = 0.5 * math.erfc(-score / math.sqrt(2))
                value += (reached - chance) * regrets.regret[at]
                chance = reached
                weighed = demand + spread / 8
                if chance > 0.999:
                    break
    # An order that is here wins a tie with one that is only expected.
    return 0.999 * value
