"""Part of `make bench`: billing by the parcel, on the paper-scale network with the demo's kind of tariff.

The synthetic truth supplies the forecasts, so nothing is trained.
"""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import optimize, sparse

from benchmarks.common import keep, show, show_machine
from benchmarks.routing import forecast_everything, route, timed
from shipcast.backtest.studies import SIZE_CLASSES
from shipcast.ingest.dataset import read_file
from shipcast.network.orders import to_orders
from shipcast.network.quote import quote_order
from shipcast.network.state import NetworkState
from shipcast.optimisation.methods import METHOD_SPECS
from shipcast.optimisation.planner import plan_priced_order
from shipcast.optimisation.problem import Problem
from shipcast.optimisation.solvers.box_patterns import list_patterns
from shipcast.reporting.tables import TextColumn
from shipcast.routing.loading import load_network
from shipcast.routing.router import Router
from shipcast.settings import Routing, Settings
from shipcast.synthetic.generate import build
from shipcast.tables.schema import ORDERS

EXPECTED = Routing(method="expected")
ORDER_COUNT, BASELINE_ORDERS, BASELINE_SECONDS = 1_000, 20, 10.0
HUGE = ((1, 200), (5, 40), (20, 10), (200, 1))
"""The SKUs of each order of 200 units, and the units of each."""


def retailer(billing):
    tables, truth = build("paper", 0, days=1, billing=billing)
    with tempfile.TemporaryDirectory() as scratch:
        for name, frame in tables.items():
            frame.write_parquet(Path(scratch, f"{name}.parquet"))
        orders = to_orders(read_file(Path(scratch), ORDERS, Settings()).frame)
        return load_network(Path(scratch), Settings()).network, truth, list(orders)


def set_partitioning(order):
    """Solves a column for each option and box in HiGHS, at zero gap. Returns the objective, if it is proven."""
    problem, (objective,) = Problem.of(order), METHOD_SPECS["expected"].objectives(order, EXPECTED)
    option, units, freight = list_patterns(problem, 10**7)
    box, sku = np.nonzero(units)
    rows = []
    for group, limit in (
        (sku, problem.quantity),
        (problem.location[option[box]] * len(order.skus) + sku, problem.stock.ravel()),
        (problem.capacity_row[option[box]], problem.capacity),
    ):
        matrix = sparse.csr_array((units[box, sku], (group, box)), shape=(len(limit), len(option)))
        is_demand = group is sku
        can_bind = is_demand | ((limit < problem.units_due) & (matrix.sum(axis=1) > 0))
        rows.append(optimize.LinearConstraint(matrix[can_bind], limit[can_bind] * is_demand, limit[can_bind]))
    cost = freight + (units * objective.cost.per_unit[option]).sum(axis=1)
    limits = {"mip_rel_gap": 0, "time_limit": BASELINE_SECONDS}
    found = optimize.milp(cost, constraints=rows, integrality=np.ones(len(cost)), options=limits)
    return found.fun if found.success else None


def solving(networks, truth, orders):
    priced = {billing: forecast_everything(network, truth, orders) for billing, network in networks.items()}
    for each in priced.values():
        plan_priced_order(each[0], EXPECTED)
    plans = {billing: [plan_priced_order(order, EXPECTED).plan for order in each] for billing, each in priced.items()}
    for size, (low, high) in SIZE_CLASSES.items():
        members = [at for at, order in enumerate(priced["parcel"]) if low <= len(order) <= high]
        means = {billing: 1000 * np.mean([each[at].seconds for at in members]) for billing, each in plans.items()}
        sample = [at for at in members if plans["parcel"][at].parcels][:BASELINE_ORDERS]
        runs = [timed(set_partitioning, priced["parcel"][at]) for at in sample]
        for at, (_, value) in zip(sample, runs, strict=True):
            assert value is None or abs(value - plans["parcel"][at].objective) < 1e-4, orders[at].order_id
        highs = np.array([seconds for seconds, _ in runs])
        ours = np.array([plans["parcel"][at].seconds for at in sample])
        yield means | {
            "size": size,
            "orders": len(members),
            "ratio": means["parcel"] / means["unit"],
            "unproven": sum(plans["parcel"][at].status == "feasible" for at in members),
            "highs": 1000 * highs.mean(),
            "speed_up": highs.sum() / ours.sum(),
            "median_speed_up": np.median(highs / ours),
        }


def huge(network, truth, orders, seconds):
    skus = list(dict.fromkeys(sku for order in orders for sku in order.lines))
    router = Router(truth, EXPECTED.with_overrides(time_limit=seconds))
    for count, units in HUGE:
        (plan,) = route(router, network, [replace(orders[0], lines=dict.fromkeys(skus[:count], units))])
        figures = {name: getattr(plan, name) for name in ("status", "seconds", "objective", "gap")}
        yield {"order": f"{count} × {units}", "limit": seconds, "boxes": len(plan.parcels), **figures}


def main():
    show_machine()
    (by_unit, truth, _), (by_parcel, _, orders) = retailer("unit"), retailer("parcel")
    orders = [order for order in orders if sum(order.lines.values()) > 1][:ORDER_COUNT]
    orders = [
        order
        for order in orders
        if all(len(quote_order(order, NetworkState(each)).priced) for each in (by_unit, by_parcel))
    ]
    table = list(solving({"unit": by_unit, "parcel": by_parcel}, truth, orders))
    columns = [
        TextColumn("size", "options"),
        TextColumn("orders", "orders", ","),
        *(TextColumn(billing, f"by the {billing}, ms", ".2f") for billing in ("unit", "parcel")),
        TextColumn("ratio", "ratio", ".1f"),
        TextColumn("unproven", "unproven", "d"),
        TextColumn("highs", "HiGHS, ms", ",.0f"),
        TextColumn("speed_up", "times faster", ",.0f"),
        TextColumn("median_speed_up", "its median", ",.0f"),
    ]
    show("`expected`, by the unit and by the parcel", columns, table)
    next(huge(by_parcel, truth, orders, 0.2))  # loads the compiled code
    large = [row for seconds in (2.0, 10.0) for row in huge(by_parcel, truth, orders, seconds)]
    columns = [
        *(TextColumn("order", "SKUs × units"), TextColumn("limit", "time limit, s", "g")),
        *(TextColumn("seconds", "seconds", ".1f"), TextColumn("status", "status"), TextColumn("boxes", "boxes", "d")),
        *(TextColumn("objective", "objective", ",.2f"), TextColumn("gap", "gap", ".1%")),
    ]
    show("Orders of 200 units", columns, large)
    keep("billing", {"solving": table, "huge": large})


if __name__ == "__main__":
    main()
