"""The prices of the limits that one order could use, and the reasons for them."""

from typing import Any, NamedTuple, Self

import numpy as np

from shipcast.arrays import Bools, Floats, Ints, compiled, inlined
from shipcast.calendars.timetable import EPOCH, MINUTES_A_DAY, date_of
from shipcast.domain.priced_order import Allocation
from shipcast.domain.records import changed
from shipcast.network.limits import Limit, usage
from shipcast.network.quote import Quote
from shipcast.optimisation.bid_prices import Regrets, last_unit_value
from shipcast.routing.look_ahead.demand_forecast import DemandForecast, DualSolution, RemainingDemand
from shipcast.routing.look_ahead.stock import ProductDemand


class _ByLimit(NamedTuple):
    capacity: Floats  # by the supply's rows
    daily_limit: Floats
    daily_minimum: Floats  # a reward
    stock: Floats  # (L, I)


class PriceBasis(NamedTuple):
    """All that prices depend on, besides what is left."""

    forecast: DemandForecast
    solution: DualSolution
    remaining: RemainingDemand
    stock_volume: float  # the orders that stock must last for, as a multiple of those still expected in the forecast
    is_lone: bool  # the state of a lone order knows only the load that it was told
    known: Floats  # (R, 2) for each daily limit, what was left of it when it was last priced, and that price

    @classmethod
    def of(cls, forecast: DemandForecast, solution: DualSolution, remaining: RemainingDemand, is_lone: bool) -> Self:
        stock_volume = remaining.volume * forecast.cover(remaining)
        return cls(forecast, solution, remaining, stock_volume, is_lone, np.zeros((forecast.first_stock, 2)))


class OrderPrices(NamedTuple):
    """What a unit pays for each of a quote's limits."""

    quote: Quote
    forecast: DemandForecast
    regrets: Regrets
    by_limit: _ByLimit

    @classmethod
    def of(cls, quote: Quote, basis: PriceBasis) -> Self:
        forecast, (duals, regrets, pooled), (start, volume, orders), stock_volume, is_lone, known = basis
        (stock, capacity, carrier_limit), network = quote.priced.supply, quote.network
        first_limits = np.array([forecast.first_limit.get(day, -1) for day in quote.days])
        rows = _Rows(
            first_limits,
            capacity,
            quote.is_load_known,
            carrier_limit,
            network.carrier_limit,
            network.daily_minimum,
            is_lone,
        )
        daily = _price_rows(duals, regrets, rows, known, start, volume)
        pairs = (forecast.stock.by_product, forecast.stock.location, forecast.first_stock)
        by_pair = _price_stock(regrets, pooled, *pairs, quote.products, stock, start, stock_volume, volume * orders)
        return cls(quote, forecast, regrets, _ByLimit(*daily, by_pair))

    def charged(self) -> Quote:
        priced = self.quote.priced
        charges = _charges(self.by_limit, priced.location, priced.capacity_row, priced.limit_row)
        return changed(self.quote, priced=changed(priced, charges=charges)) if len(charges) else self.quote

    def account(self, allocation: Allocation) -> dict[str, Any]:
        """What a plan is charged, in all and for each limit. Charges that round to nothing are not listed."""
        charges = []
        for limit, units in usage(self.quote.draws(allocation), self.quote.network).items():
            described = self._describe(limit)
            charges.append(
                described
                | {"price": round(price := float(described["price"]), 4), "charge": round(price * abs(units), 4)}
            )
        listed = sorted((each for each in charges if abs(each["charge"]) >= 0.005), key=lambda each: -each["charge"])
        return {"charge": round(sum(each["charge"] for each in charges), 4), "charges": listed}

    def _describe(self, limit: Limit) -> dict[str, Any]:
        """A limit's price for each unit, which is negative toward a commitment, and the reason for it."""
        (kind, of, at), quote, network = limit, self.quote, self.quote.network
        if kind == "stock":
            column, location = quote.products.tolist().index(of), network.locations.names[at]
            sku, left = quote.priced.skus[column], quote.priced.supply.stock[at, column]
            why = f"later orders may need the stock of {sku} at {location}, where {left:,} can ship"
            return {
                "limit": kind,
                "location": location,
                "sku": sku,
                "price": self.by_limit.stock[at, column],
                "why": why,
            }
        owner, names = (
            ("location", network.locations.names) if kind == "capacity" else ("carrier", network.carriers.names)
        )
        price, day = getattr(self.by_limit, kind)[quote.days.index(of) * len(names) + at], date_of(of)
        if kind == "daily_minimum":
            price, why = -price, f"may fall short of its daily minimum on {day}"
        elif kind == "capacity":
            when = self._used_up(of, at, network.capacity[at])
            why = f"is usually full {when}" if when else f"may fill up for {day}"
        else:
            when = self._used_up(of, len(network.capacity) + at, network.carrier_limit[at])
            why = f"usually reaches its daily limit {when}" if when else f"may reach its daily limit for {day}"
        return {"limit": kind, owner: names[at], "day": day.isoformat(), "price": price, "why": f"{names[at]} {why}"}

    def _used_up(self, day: int, offset: int, units: int) -> str | None:
        """When the parcels that want a limit would have used all its `units`, each taking what it wants."""
        if (first := self.forecast.first_limit.get(day)) is None:
            return None
        wanting = slice(*self.regrets.first[first + offset : first + offset + 2])
        in_time = np.argsort(self.regrets.parcel[wanting])
        last = int(np.cumsum(self.regrets.units[wanting][in_time]).searchsorted(units - 1e-6))
        if last == len(in_time):
            return None
        minute = int(self.forecast.minute[self.regrets.parcel[wanting][in_time[last]]])
        on, hour = minute // MINUTES_A_DAY, -(-(minute % MINUTES_A_DAY) // 60)
        when = f"by {hour:02}:00" if 0 < hour < 24 else "by the end of the day"
        is_today = on + EPOCH == self.quote.order.ordered_at.toordinal()
        return when if is_today else f"{when} on {date_of(on)}"


class _Rows(NamedTuple):
    """The daily limits of a quote, by its supply's rows."""

    first_limit: Ints  # for each of its days, or -1 if no parcel is expected to be handed over then
    capacity: Ints
    is_capacity_known: Bools
    carrier_limit: Ints
    daily_limit: Ints  # (K,) before any is used
    daily_minimum: Ints  # (K,)
    is_lone: bool


@compiled
def _price_rows(
    duals: Floats, regrets: Regrets, rows: _Rows, known: Floats, start: int, volume: float
) -> tuple[Floats, Floats, Floats]:
    """A limit whose use is unknown is priced as at the start, when all of it is left for all the parcels."""
    carriers, count = len(rows.daily_limit), len(rows.carrier_limit)
    locations = len(rows.capacity) // len(rows.first_limit)
    capacity, daily_limit, daily_minimum = np.zeros(len(rows.capacity)), np.zeros(count), np.zeros(count)
    for day, first in enumerate(rows.first_limit):
        for location in range(locations * (first >= 0)):
            row = day * locations + location
            since = start * (rows.is_capacity_known[row] or not rows.is_lone)
            capacity[row] = _value(regrets, known, first + location, rows.capacity[row], since, volume)
        for carrier in range(carriers * (first >= 0)):
            row, limit = day * carriers + carrier, first + locations + carrier
            given = rows.daily_limit[carrier] - rows.carrier_limit[row]
            since = start * (given > 0 or not rows.is_lone)
            daily_limit[row] = _value(regrets, known, limit, rows.carrier_limit[row], since, volume)
            daily_minimum[row] = duals[limit + carriers] * (given < rows.daily_minimum[carrier])
    return capacity, daily_limit, daily_minimum


@inlined
def _value(regrets: Regrets, known: Floats, limit: int, left: int, start: int, volume: float) -> float:
    if known[limit, 0] != left:
        known[limit, 0], known[limit, 1] = left, last_unit_value(regrets, limit, left, start, volume)
    value: float = known[limit, 1]
    return value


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
    """(L, I) when `stock` must last for so many `orders`, which are `volume` times those from `start` on."""
    prices = np.zeros(stock.shape)
    for column, product in enumerate(products):
        own, demand = by_product.credibility[product], by_product.rate[product] * orders
        for location, left in enumerate(stock[:, column]):
            prices[location, column] = (1 - own) * last_unit_value(pooled, location, left, 0, demand)
        for pair in range(by_product.first_pair[product], by_product.first_pair[product + 1]):
            location, scale = pair_location[pair], volume * by_product.scale[product]
            prices[location, column] += own * last_unit_value(
                regrets, first_limit + pair, stock[location, column], start, scale
            )
    return prices


@compiled
def _charges(prices: _ByLimit, location: Ints, capacity_row: Ints, limit_row: Ints) -> Floats:
    """(V, I), or empty if nothing is charged. The solvers take no negative cost, so all pay the greatest reward."""
    charges, shift, is_charged = np.empty((len(location), prices.stock.shape[1])), prices.daily_minimum.max(), False
    for option, row in enumerate(limit_row):
        daily = prices.capacity[capacity_row[option]] + prices.daily_limit[row] + (shift - prices.daily_minimum[row])
        for sku in range(charges.shape[1]):
            charges[option, sku] = daily + prices.stock[location[option], sku]
            is_charged |= charges[option, sku] > 0
    return charges if is_charged else charges[:0]
