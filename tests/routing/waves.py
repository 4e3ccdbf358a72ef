"""Small random waves, and their optima from a joint MILP and from enumeration, which share no code with the product."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from datetime import date, datetime
from itertools import product

import cvxpy as cp
import numpy as np

from shipcast.network.orders import ResolvedOrder
from tests.support import network_of, write_tables

SKUS, LOCATIONS, CARRIERS = "XYZ", "ABC", ("boxes", "units")
COMPANY = "both"
WEIGHTS, BANDS, DISCOUNT = {"X": 1, "Y": 2, "Z": 3}, (2, 5, 100), 0.3


@dataclass
class World:
    """`boxes` bills by the parcel and `units` by the unit. Every option arrives in time.

    If COMPANY has a daily limit, the two are its services, and share its limit and minimum besides having their own.
    """

    stock: dict
    capacity: dict
    fixed: dict
    prices: dict  # by location and carrier, for each of BANDS
    daily_limit: dict
    minimum: dict
    shortfall_cost: float
    orders: list

    @classmethod
    def draw(cls, seed, count, shared=False):
        rng = np.random.default_rng(seed)
        baskets = [Counter(rng.choice(list(SKUS), rng.integers(1, 4)).tolist()) for _ in range(count)]
        units = sum(basket.total() for basket in baskets)

        def about(share):
            return int(rng.integers(0, 2 * share * units + 2))

        world = cls(
            {pair: about(rng.choice([0.15, 0.5])) for pair in product(SKUS, LOCATIONS)},
            {location: about(0.45) for location in LOCATIONS},
            {location: round(rng.uniform(0, 3), 2) for location in LOCATIONS},
            # A heavier box costs more, but never as much as two lighter ones.
            {pair: np.round(5 + np.sort(rng.uniform(0, 4, 3)), 2) for pair in product(LOCATIONS, CARRIERS)},
            {carrier: about(0.8) for carrier in CARRIERS},
            {carrier: about(0.3) * (seed % 2) for carrier in CARRIERS},
            round(rng.uniform(0.5, 8), 2),
            [
                ResolvedOrder(f"O{at}", dict(basket), datetime(2026, 9, 1, 9), date(2026, 9, 9), None, 40.0, -75.0)
                for at, basket in enumerate(baskets)
            ],
        )
        if shared:
            world.daily_limit[COMPANY] = int(rng.integers(units // 2, units + 2))
            world.minimum[COMPANY] = about(0.5) * (seed % 3 > 0)
        return world

    def write(self, folder):
        def table(header, rows):
            return "\n".join([header, *(",".join(map(str, row)) for row in rows)])

        def service(name):
            if COMPANY in self.daily_limit:
                return COMPANY, "" if name == COMPANY else name
            return name, ""

        terms = {"boxes": ("parcel", ""), "units": ("unit", DISCOUNT), COMPANY: ("", "")}
        return write_tables(
            folder,
            products=table("sku,weight_kg", WEIGHTS.items()),
            inventory=table("sku,location,on_hand", ((*pair, units) for pair, units in self.stock.items())),
            locations=table(
                "location,capacity,fixed_cost", ((name, self.capacity[name], self.fixed[name]) for name in LOCATIONS)
            ),
            carriers=table(
                "carrier,service_level,billing,consolidation_discount,daily_limit,daily_minimum,shortfall_cost",
                (
                    (*service(name), *terms[name], limit, self.minimum[name], self.shortfall_cost)
                    for name, limit in self.daily_limit.items()
                ),
            ),
            rates=table(
                "location,carrier,service_level,max_weight_kg,price,transit_days",
                (
                    (location, *service(carrier), *band, 2)
                    for (location, carrier), prices in self.prices.items()
                    for band in zip(BANDS, prices, strict=True)
                ),
            ),
        )

    def network(self, folder):
        return network_of(self.write(folder))

    def parcel_cost(self, location, carrier, units):
        def price(kg):
            return self.prices[location, carrier][np.searchsorted(BANDS, kg)]

        count = sum(units.values())
        if carrier == "boxes":
            freight = price(sum(WEIGHTS[sku] * n for sku, n in units.items()))
        else:
            freight = sum(price(WEIGHTS[sku]) * n for sku, n in units.items()) * (1 - DISCOUNT * (count > 1))
        return freight + self.fixed[location] * count

    def limits(self):
        return self.stock | self.capacity | self.daily_limit

    def total(self, plans):
        """The cost of the plans and of the shortfalls. Fails if they break a limit."""
        used, total = Counter(), 0.0
        for parcel in (parcel for plan in plans for parcel in plan.parcels):
            carrier = parcel.service_level or parcel.carrier
            total += self.parcel_cost(parcel.location, carrier, parcel.units)
            for sku, units in parcel.units.items():
                used.update(dict.fromkeys([(sku, parcel.location), parcel.location, carrier, COMPANY], units))
        assert all(used[name] <= units for name, units in self.limits().items()), (used, self.limits())
        return total + sum(self.shortfall_cost * max(units - used[name], 0) for name, units in self.minimum.items())

    def optimum(self):
        """The most orders that can ship, and the least cost of that. There is a binary for every possible parcel."""
        ships, rows, cost, used = cp.Variable(len(self.orders), boolean=True), [], 0, Counter()
        for at, order in enumerate(self.orders):
            counts = list(product(*(range(units + 1) for units in order.lines.values())))[1:]
            parcels = list(product(LOCATIONS, CARRIERS, (dict(zip(order.lines, n, strict=True)) for n in counts)))
            chosen = cp.Variable(len(parcels), boolean=True)
            cost += np.array([self.parcel_cost(*parcel) for parcel in parcels]) @ chosen
            holds = np.array([[units.get(sku, 0) for *_, units in parcels] for sku in SKUS])
            rows.append(holds @ chosen == np.array([order.lines.get(sku, 0) for sku in SKUS]) * ships[at])
            where, how = (np.array([parcel[part] for parcel in parcels]) for part in (0, 1))
            by_limit = {(sku, name): holds[row] * (where == name) for row, sku in enumerate(SKUS) for name in LOCATIONS}
            by_limit |= {
                name: holds.sum(axis=0) * ((where == name) | (how == name)) for name in (*LOCATIONS, *CARRIERS)
            }
            for name, units in (*by_limit.items(), (COMPANY, holds.sum(axis=0))):
                used[name] += units @ chosen
        rows += [used[name] <= units for name, units in self.limits().items()]
        most = round(cp.Problem(cp.Maximize(cp.sum(ships)), rows).solve(solver=cp.SCIP))
        cost += sum(self.shortfall_cost * cp.pos(units - used[name]) for name, units in self.minimum.items())
        return most, cp.Problem(cp.Minimize(cost), [*rows, cp.sum(ships) == most]).solve(solver=cp.SCIP)

    def least_costs(self):
        """The least cost for each number of orders that can ship, by trying every option for every unit."""
        names = [*self.stock, *LOCATIONS, *CARRIERS, COMPANY]
        limits = np.array([self.limits().get(name, np.inf) for name in names])
        # A row for each way to plan the orders so far: its cost, the orders shipped, and the units of each limit.
        ways = np.zeros((1, 2 + len(names)))
        for order in self.orders:
            plans = [[0] * (2 + len(names))]
            plans += [[cost, 1, *(used[name] for name in names)] for cost, used in self._every_plan(order)]
            ways = (ways[:, None] + np.unique(plans, axis=0)).reshape(-1, 2 + len(names))
            ways = ways[(ways[:, 2:] <= limits).all(axis=1)]
        owed = np.maximum([self.minimum.get(name, 0) for name in names] - ways[:, 2:], 0)
        total = ways[:, 0] + self.shortfall_cost * owed.sum(axis=1)
        return {int(shipped): total[ways[:, 1] == shipped].min() for shipped in np.unique(ways[:, 1])}

    def _every_plan(self, order):
        units = list(Counter(order.lines).elements())
        for options in product(product(LOCATIONS, CARRIERS), repeat=len(units)):
            parcels, used = defaultdict(Counter), Counter()
            for sku, (location, carrier) in zip(units, options, strict=True):
                parcels[location, carrier][sku] += 1
                used.update([(sku, location), location, carrier, COMPANY])
            yield sum(self.parcel_cost(*option, held) for option, held in parcels.items()), used
