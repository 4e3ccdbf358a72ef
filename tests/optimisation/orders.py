"""Priced orders for tests, and an enumeration that shares no code with the engines."""

import itertools
import json
import math
from statistics import fmean

import numpy as np

from shipcast.optimisation.jsonl import solve_lines
from shipcast.settings import Routing


def solve(order, method="expected", **routing):
    return next(solve_lines([json.dumps(order)], Routing(method=method, **routing)))


def simple(lines, offers, discount=0.0, **routing):
    """`offers` maps a location to `{sku: (price, stock)}`. One carrier, always on time."""
    return {
        "order_id": "O",
        "lines": [{"sku": sku, "quantity": quantity} for sku, quantity in lines],
        "carriers": [{"carrier": "K", "consolidation_discount": discount}],
        "locations": [
            {"location": name, "stock": {sku: held for sku, (_, held) in skus.items()}} for name, skus in offers.items()
        ],
        "options": [
            {
                "location": name,
                "carrier": "K",
                "ship_cost": {sku: price for sku, (price, _) in skus.items()},
                "deviation": {"0": 1},
            }
            for name, skus in offers.items()
        ],
        **routing,
    }


def random_order(seed, quantities=None, locations=3, stock=3, rules=True):
    """Prices are whole numbers from a short range, so ties are common."""
    rng = np.random.default_rng(seed)

    def sometimes(value, chance=0.3):
        return value if rules and rng.random() < chance else None

    quantities = quantities or rng.integers(1, 3, rng.integers(1, 4)).tolist()
    skus, units = [f"S{at}" for at in range(len(quantities))], sum(quantities)
    return {
        "order_id": f"random-{seed}",
        "late_penalty": float(rng.choice([0, 2.5, 10])),
        "early_penalty": float(rng.choice([0, 0.1, 3])),
        "coverage": float(rng.choice([0.7, 0.95])),
        "budget": float(rng.choice([0, 0.5, 1, 1.5, 100])),
        "max_parcels": sometimes(int(rng.integers(1, 3))),
        "parcel_fee": sometimes(2.5),
        "partial": sometimes(True),
        "lines": [{"sku": sku, "quantity": quantity} for sku, quantity in zip(skus, quantities, strict=True)],
        "carriers": [
            {
                "carrier": name,
                "consolidation_discount": float(rng.choice([0, 0.2, 0.5])),
                "discount_tiers": sometimes({"3": 0.6}),
                "daily_limit": sometimes(int(rng.integers(1, units + 1))),
            }
            for name in ("K0", "K1")
        ],
        "locations": [
            {
                "location": f"L{at}",
                "fixed_cost": int(rng.integers(3)),
                "capacity": sometimes(int(rng.integers(units + 1)), 0.5),
                "stock": {sku: int(rng.integers(stock + 1)) for sku in skus},
            }
            for at in range(locations)
        ],
        "options": [
            {
                "location": f"L{at}",
                "carrier": carrier,
                "ship_cost": {sku: int(rng.integers(4, 9)) for sku in skus if rng.random() < 0.85},
                "deviation": dict(
                    zip(("-2", "-1", "0", "1", "3"), rng.dirichlet([0.3, 0.5, 2, 0.5, 0.3]).tolist(), strict=True)
                ),
                "scenarios": rng.choice([-1, 0, 0, 0, 1, 2], 8).tolist(),
                "quoted_deviation": int(rng.integers(-1, 2)),
                "distance_km": int(rng.integers(1, 4)) * 100,
            }
            for at in range(locations)
            for carrier in ("K0", "K1")
        ],
    }


def every_plan(order, can_be_boxed=bool):
    """Each feasible plan as `{option: {sku: units}}`. Where partial shipment is allowed, those that ship the most."""
    choices = []
    for line in order["lines"]:
        eligible = [at for at, option in enumerate(order["options"]) if line["sku"] in option["ship_cost"]]
        choices.append(
            list(itertools.combinations_with_replacement(eligible + [None] * bool(order["partial"]), line["quantity"]))
        )
    plans = []
    for picks in itertools.product(*choices):
        plan = {}
        for line, options in zip(order["lines"], picks, strict=True):
            for option in set(options) - {None}:
                plan.setdefault(option, {})[line["sku"]] = options.count(option)
        if plan and is_feasible(order, plan) and can_be_boxed(plan):
            plans.append(plan)
    most = max(map(units_in, plans), default=0)
    return [plan for plan in plans if units_in(plan) == most]


def units_in(plan):
    return sum(sum(units.values()) for units in plan.values())


def as_dictionary(order, plan):
    pairs = [(option["location"], option["carrier"]) for option in order["options"]]
    return {pairs.index((parcel.location, parcel.carrier)): dict(parcel.units) for parcel in plan.parcels}


def is_feasible(order, plan):
    def drawn(key, name, skus=None):
        return sum(
            n
            for at, units in plan.items()
            for sku, n in units.items()
            if order["options"][at][key] == name and sku in (skus or units)
        )

    def within(used, limit):
        return limit is None or used <= limit

    return (
        within(len(plan), order["max_parcels"])
        and all(sku in order["options"][at]["ship_cost"] for at, units in plan.items() for sku in units)
        and all(within(drawn("carrier", each["carrier"]), each["daily_limit"]) for each in order["carriers"])
        and all(within(drawn("location", each["location"]), each["capacity"]) for each in order["locations"])
        and all(
            drawn("location", each["location"], [sku]) <= held
            for each in order["locations"]
            for sku, held in each["stock"].items()
        )
    )


def rank(order, plan, method):
    """What a method minimises, most important first, by the definitions of docs/method.md."""

    def penalty(day):
        return order["late_penalty"] * day if day > 0 else -order["early_penalty"] * day

    def quantile(deviation, level):
        return next(
            int(day)
            for day, reached in zip(deviation, itertools.accumulate(deviation.values()), strict=True)
            if reached >= level
        )

    parcels = [(order["options"][at], sum(units.values()), units) for at, units in plan.items()]
    listed = paid = 0.0
    for option, size, units in parcels:
        carrier = next(each for each in order["carriers"] if each["carrier"] == option["carrier"])
        tiers = {"1": 0, "2": carrier["consolidation_discount"], **(carrier["discount_tiers"] or {})}
        shipping = sum(option["ship_cost"][sku] * count for sku, count in units.items())
        rest = size * order["locations"][int(option["location"][1:])]["fixed_cost"] + (order["parcel_fee"] or 0)
        listed += rest + shipping
        paid += rest + shipping * (1 - max(discount for least, discount in tiers.items() if size >= int(least)))

    def total(of_option):
        return sum(size * of_option(option) for option, size, _ in parcels)

    def scenarios():
        return sorted((total(lambda option, at=at: penalty(option["scenarios"][at])) for at in range(8)), reverse=True)

    match method:
        case "greedy":
            return (listed,)
        case "on-time-greedy":
            return (total(lambda option: max(0, option["quoted_deviation"])), listed)
        case "quoted":
            return (paid + total(lambda option: penalty(max(0, option["quoted_deviation"]))),)
        case "fewest-parcels":
            return (len(plan), sum(option["distance_km"] for option, _, _ in parcels), paid)
        case "pto":
            return (paid + total(lambda option: penalty(sum(int(day) * p for day, p in option["deviation"].items()))),)
        case "expected":
            return (paid + total(lambda option: sum(penalty(int(day)) * p for day, p in option["deviation"].items())),)
        case "saa":
            return (paid + fmean(scenarios()),)
        case "robust-scenarios":
            return (paid + scenarios()[0],)
        case "cvar":  # at level 0.7, so 2.4 scenarios
            worst = scenarios()
            return (paid + 0.5 * fmean(worst) + 0.5 * (worst[0] + worst[1] + 0.4 * worst[2]) / 2.4,)
    spans = []
    for option, size, _ in parcels:
        low, high = (quantile(option["deviation"], (1 + side * order["coverage"]) / 2) for side in (-1, 1))
        spans.append([size * penalty(day) for day in range(low, high + 1)])
    widths = sorted((max(span) - min(span) for span in spans), reverse=True)
    budget = [min(1, max(0, order["budget"] - at)) for at in range(len(widths))]
    return (paid + sum(map(min, spans)) + math.fsum(np.multiply(widths, budget)),)
