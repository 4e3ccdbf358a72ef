"""The prices of the limits that one order could use, and the reasons for them.

Shapes are in L locations, I SKUs and the R limits of a day, as `network/daily_limits.py` numbers them.
"""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from shipcast.arrays import Bools, Floats, Ints, compiled, inlined
from shipcast.calendars.timetable import EPOCH, MINUTES_A_DAY, date_of
from shipcast.domain.priced_order import Allocation
from shipcast.network.limits import Limit, charge, greatest_reward, usage
from shipcast.network.quote import Quote
from shipcast.optimisation.bid_prices import Regrets, last_unit_value
from shipcast.routing.look_ahead.demand_forecast import DemandForecast, DualSolution, RemainingDemand
from shipcast.routing.look_ahead.stock import ProductDemand


class PriceBasis(NamedTuple):
    """All that an order's prices depend on, besides what is left of the limits. Several orders in a row share one."""

    forecast: DemandForecast
    solution: DualSolution
    remaining: RemainingDemand
    stock_volume: float  # the orders that stock must last for, as a multiple of those still to come in the forecast
    is_lone: bool  # the state of a lone order knows only the load that it was told
    last_priced: Floats  # for each of the forecast's daily limits, the units left when it was last priced and the price

    @classmethod
    def of(cls, forecast: DemandForecast, solution: DualSolution, remaining: RemainingDemand, is_lone: bool) -> Self:
        stock_volume = remaining.volume * forecast.cover(remaining)
        return cls(forecast, solution, remaining, stock_volume, is_lone, np.zeros((forecast.first_stock, 2)))


class OrderPrices(NamedTuple):
    """What a unit of one order pays for each limit that it could use, in the currency of the rate cards."""

    quote: Quote  # without charges
    basis: PriceBasis
    daily: Floats  # (days, R) on the quote's handover days. A commitment's price is a reward
    stock: Floats  # (L, I)
    meets_backlog: bool  # whether the prices of capacity and of the carriers' limits were dropped for that reason

    @classmethod
    def of(cls, quote: Quote, basis: PriceBasis) -> Self:
        """The prices for an order that has at least one option."""
        forecast, solution, remaining = basis.forecast, basis.solution, basis.remaining
        supply, limits = quote.priced.supply, quote.network.daily_limits
        first_limit = np.array([forecast.first_limit.get(day, -1) for day in quote.days])
        daily = _price_daily_limits(
            solution.duals,
            solution.regrets,
            basis.last_priced,
            first_limit,
            limits.left(quote.days, supply.capacity, supply.carrier_limit),
            quote.is_load_known,
            limits.carrier_limit,
            basis.is_lone,
            remaining.start,
            remaining.volume,
        )
        # A day beyond the forecast has no price, so charging the others would drive orders into the longest queues.
        of_room = daily[:, : limits.first_commitment]
        meets_backlog = _may_queue_for(quote, first_limit < 0) and bool(of_room.any())
        if meets_backlog:
            of_room[:] = 0.0
        stock = _price_stock(
            solution.regrets,
            solution.pooled,
            forecast.stock.by_product,
            forecast.stock.location,
            forecast.first_stock,
            quote.products,
            supply.stock,
            remaining.start,
            basis.stock_volume,
            remaining.volume * remaining.stock_orders,
        )
        return cls(quote, basis, daily, stock, meets_backlog)

    def charged(self) -> Quote:
        """The quote with these prices as charges on its options."""
        return charge(self.quote, self.daily, self.stock, greatest_reward(self.daily, self.quote.network))

    def account(self, allocation: Allocation) -> dict[str, Any]:
        """What a plan is charged, in all and for each limit. Charges that round to nothing are not listed."""
        charges = []
        for limit, units in usage(allocation, self.quote).items():
            if limit.before is not None:  # Looking ahead prices all of a location's stock as one.
                continue
            described = self._describe_stock(limit) if limit.kind == "stock" else self._describe_daily(limit)
            price = float(described["price"])
            charges.append(described | {"price": round(price, 4), "charge": round(price * abs(units), 4)})
        listed = [each for each in charges if abs(each["charge"]) >= 0.005]
        listed.sort(key=lambda each: -each["charge"])
        return {"charge": round(sum(each["charge"] for each in charges), 4), "charges": listed}

    def _describe_stock(self, limit: Limit) -> dict[str, Any]:
        """The price of a unit of stock, and the reason for it."""
        priced, column = self.quote.priced, self.quote.products.tolist().index(limit.of)
        location, sku = priced.locations.names[limit.at], priced.skus[column]
        left = priced.supply.stock[limit.at, column]
        why = f"later orders may need the stock of {sku} at {location}, where {left:,} can ship"
        return {"limit": "stock", "location": location, "sku": sku, "price": self.stock[limit.at, column], "why": why}

    def _describe_daily(self, limit: Limit) -> dict[str, Any]:
        """The price of a unit of a daily limit, which is negative toward a commitment, and the reason for it."""
        network, limits = self.quote.network, self.quote.network.daily_limits
        name, day = limits.owners[limit.at], date_of(limit.of)
        price = self.daily[self.quote.days.index(limit.of), limit.at]
        whole = np.concatenate(limits.on(limit.of, network.capacity))
        if limit.kind == "capacity":
            when = self._used_up(limit, whole[limit.at])
            why = f"is usually full {when}" if when else f"may fill up for {day}"
        elif limit.kind == "daily_limit":
            when = self._used_up(limit, whole[limit.at])
            why = f"usually reaches its daily limit {when}" if when else f"may reach its daily limit for {day}"
        else:
            price, why = -price, f"may fall short of its daily minimum on {day}"
        owner = "location" if limit.kind == "capacity" else "carrier"
        return {"limit": limit.kind, owner: name, "day": day.isoformat(), "price": price, "why": f"{name} {why}"}

    def _used_up(self, limit: Limit, units: int) -> str | None:
        """The time, in words, by which the parcels that want a daily limit would have taken all its `units`."""
        forecast, regrets = self.basis.forecast, self.basis.solution.regrets
        if limit.of not in forecast.first_limit:
            return None
        number = forecast.first_limit[limit.of] + limit.at
        wanting = slice(regrets.first[number], regrets.first[number + 1])
        in_time_order = np.argsort(regrets.parcel[wanting])
        taken = np.cumsum(regrets.units[wanting][in_time_order])
        last = int(taken.searchsorted(units - 1e-6))
        if last == len(taken):
            return None
        parcel = regrets.parcel[wanting][in_time_order[last]]
        day, minute = divmod(int(forecast.minute[parcel]), MINUTES_A_DAY)
        hour = math.ceil(minute / 60)
        when = f"by {hour:02}:00" if 0 < hour < 24 else "by the end of the day"
        is_today = day + EPOCH == self.quote.order.ordered_at.toordinal()
        return when if is_today else f"{when} on {date_of(day)}"


def _may_queue_for(quote: Quote, is_chosen: Bools) -> bool:
    """Whether any option waits for room until one of the quote's days that `is_chosen` (days,)."""
    priced = quote.priced
    if priced.waits is None or not is_chosen.any():
        return False
    queues = (priced.waits > 0) & is_chosen[priced.capacity_row // len(priced.locations.names)]
    for location, _, day, _ in priced.supply.inbound.tolist():
        queues &= ~((priced.location == location) & (quote.disturbance.first_open < day) & (day <= quote.handover))
    return bool(queues.any())


@compiled
def _price_daily_limits(
    duals: Floats,
    regrets: Regrets,
    last_priced: Floats,
    first_limit: Ints,
    left: Ints,
    is_capacity_known: Bools,
    carrier_limit: Ints,
    is_lone: bool,
    start: int,
    volume: float,
) -> Floats:
    """(days, R) the prices when so much is `left` (days, R), and the parcels from `start` on are still to come.

    `first_limit` has the forecast's number for each day's first limit, or -1 if it expects no handover then. A limit
    whose use is unknown is priced as at the start, when all of it is left for all the parcels.
    """
    holders = len(carrier_limit)
    locations = left.shape[1] - 2 * holders
    prices = np.zeros(left.shape)
    for day, first in enumerate(first_limit):
        if first < 0:
            continue
        for at in range(locations + holders):
            if at < locations:
                is_known = is_capacity_known[day * locations + at]
            else:
                is_known = left[day, at] < carrier_limit[at - locations]
            since = start if is_known or not is_lone else 0
            prices[day, at] = _price(regrets, last_priced, first + at, left[day, at], since, volume)
        for at in range(locations + holders, left.shape[1]):
            if left[day, at] < 0:  # Units are still owed on the commitment.
                prices[day, at] = duals[first + at]
    return prices


@inlined
def _price(regrets: Regrets, last_priced: Floats, limit: int, left: int, start: int, volume: float) -> float:
    """The value of a limit's last unit. It is worked out again only when what is left has changed."""
    if last_priced[limit, 0] != left:
        last_priced[limit, 0] = left
        last_priced[limit, 1] = last_unit_value(regrets, limit, left, start, volume)
    price: float = last_priced[limit, 1]
    return price


@compiled
def _price_stock(
    regrets: Regrets,
    pooled: Regrets,
    by_product: ProductDemand,
    pair_location: Ints,
    first_limit: int,
    products: Ints,
    stock: Ints,
    start: int,
    volume: float,
    orders: float,
) -> Floats:
    """(L, I) the prices when `stock` must last for so many `orders`, which are `volume` times those from `start` on."""
    prices = np.zeros(stock.shape)
    for column, product in enumerate(products):
        credibility = by_product.credibility[product]
        demand = by_product.rate[product] * orders
        for location, left in enumerate(stock[:, column]):
            prices[location, column] = (1 - credibility) * last_unit_value(pooled, location, left, 0, demand)
        scale = volume * by_product.scale[product]
        for pair in range(by_product.first_pair[product], by_product.first_pair[product + 1]):
            location = pair_location[pair]
            own_price = last_unit_value(regrets, first_limit + pair, stock[location, column], start, scale)
            prices[location, column] += credibility * own_price
    return prices
