"""`make bench`: routing speed on the paper-scale synthetic retailer. The figures stand in docs/performance.md."""

import argparse
import tracemalloc
from dataclasses import replace
from itertools import cycle, islice

import numpy as np

from benchmarks import baselines
from benchmarks.common import champion, keep, show, show_machine, timed
from shipcast.backtest.studies import SIZE_CLASSES
from shipcast.ingest.dataset import read_file
from shipcast.network.option_features import unsplit
from shipcast.network.orders import to_orders
from shipcast.network.quote import quote_order
from shipcast.network.state import NetworkState
from shipcast.optimisation.methods import METHOD_SPECS
from shipcast.optimisation.planner import plan_priced_order
from shipcast.optimisation.problem import Problem
from shipcast.reporting.tables import TextColumn
from shipcast.routing.forecast_cache import ForecastCache, forecast_together
from shipcast.routing.loading import load_model, load_network
from shipcast.routing.router import Router
from shipcast.settings import Routing, load_settings
from shipcast.tables.schema import ORDERS

CASES = {
    "expected": Routing(method="expected"),
    "saa": Routing(method="saa"),
    "robust-budget": Routing(method="robust-budget", budget=1.5),  # the paper's default budget never binds
    "robust-scenarios": Routing(method="robust-scenarios"),
    "cvar": Routing(method="cvar"),
}
SOLVING = (
    *(TextColumn("method", "method"), TextColumn("size", "options"), TextColumn("orders", "orders", ",")),
    *(TextColumn(name, f"{name} ms", ".2f") for name in ("mean", "median", "p99")),
    TextColumn("unproven", "unproven", "d"),
    TextColumn("gap", "worst gap", ".2%"),
    TextColumn("baseline", "baseline mean s", ".2f"),
    TextColumn("stopped", "at its limit"),
    TextColumn("ratio", "median ratio", ",.0f"),
)


def spread(seconds):
    milliseconds = 1000 * np.array(seconds)
    return {"mean": milliseconds.mean(), "median": np.median(milliseconds), "p99": np.percentile(milliseconds, 99)}


def forecast_everything(network, oracle, orders, by_lead_sku=False):
    """The orders with a forecast for every option. By default each pair of location and carrier is one option, as in
    the paper's model, which the baselines solve.
    """
    caches = [ForecastCache(quote_order(order, NetworkState(network))) for order in orders]
    listed = [cache.by_lead_sku if by_lead_sku else unsplit(cache.quote) for cache in caches]
    requests = [(cache, kinds) for cache, (_, kinds) in zip(caches, listed, strict=True)]
    forecasts = forecast_together(requests, oracle, "contextual")
    return [replace(order, deviations=each.deviations) for (order, _), each in zip(listed, forecasts, strict=True)]


def route(router, network, orders):
    return [decision.plan for decision in router.route(orders, NetworkState(network), independent=True)]


def against(solver, order, routing, seconds):
    """A baseline's time and status. `saa` has twenty like problems, so the first is timed and counted twenty times."""
    problem, objectives = Problem.of(order), METHOD_SPECS[routing.method].objectives(order, routing)
    took, status, value = solver(problem, objectives[0], seconds)
    if status != "timelimit" and len(objectives) == 1:
        ours = plan_priced_order(order, routing).plan.objective
        assert ours - 1e-4 <= value <= ours * (1 + 1.1 * baselines.PAPER_GAP), (order.order_id, ours, value)
    return took * len(objectives), status == "timelimit"


def solving(classes, arguments):
    """Baselines run on the first orders of each class, and the ratio is the median over those orders."""
    rows = []
    cases = [(name, routing, baselines.big_m) for name, routing in CASES.items()]
    for name, routing, solver in [("expected, against HiGHS", CASES["expected"], baselines.compact_in_highs), *cases]:
        for size, orders in classes.items():
            plan_priced_order(orders[0], routing)
            plans = [plan_priced_order(order, routing).plan for order in orders]
            gaps = [plan.gap for plan in plans if plan.status == "feasible"]
            row = {"method": name, "size": size, "orders": len(orders), **spread([plan.seconds for plan in plans])}
            row |= {"unproven": len(gaps), "gap": max(gaps, default=None)}
            if runs := [against(solver, order, routing, arguments.limit) for order in orders[: arguments.sample]]:
                seconds, stopped = np.array(runs).T
                row |= {"baseline": seconds.mean(), "stopped": f"{stopped.sum():.0f} of {len(runs)}"}
                row["ratio"] = np.median(seconds / [plan.seconds for plan in plans[: len(runs)]])
            rows.append(row)
    return rows


def pruning(router, network, large):
    def forecasting_everything():
        priced = forecast_everything(network, router.oracle, large, by_lead_sku=True)
        return [plan_priced_order(order, router.routing).plan for order in priced]

    route(router, network, large[:20])
    pruned, plans = timed(route, router, network, large)
    whole, same = timed(forecasting_everything)
    assert [[(p.location, p.carrier, p.units) for p in plan.parcels] for plan in plans] == [
        [(p.location, p.carrier, p.units) for p in plan.parcels] for plan in same
    ]
    return {"large orders: times faster than forecasting every option": whole / pruned}


def scaling(router, network, orders, large):
    def drain(count):
        for _ in router.route(islice(cycle(orders[:256]), count), NetworkState(network), independent=True):
            pass

    def peak(count):
        tracemalloc.start()
        drain(count)
        highest = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return highest

    tenths = [(order, order.take(np.arange(0, len(order), 10))) for order in large]
    pairs = [[plan_priced_order(order, router.routing).plan for order in pair] for pair in tenths]
    whole, tenth = np.sum([(a.seconds, b.seconds) for a, b in pairs if b.status == "optimal"], axis=0)
    return {
        "ten times the options: times the time": whole / tenth,
        "ten times the orders: times the time": timed(drain, 2560)[0] / timed(drain, 256)[0],
        "ten times the orders: times the peak memory": peak(2560) / peak(256),
    }


def huge(router, network, orders):
    lines = dict.fromkeys(islice(dict.fromkeys(sku for order in orders for sku in order.lines), 200), 1)
    limited = router.with_routing(time_limit=20.0)
    seconds, (plan,) = timed(route, limited, network, [replace(orders[0], lines=lines)])
    return {
        f"200 lines under a 20 s limit ({plan.status}): seconds": seconds,
        "200 lines: gap in percent": 100 * (plan.gap or 0),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", default="paper")
    parser.add_argument("--orders", type=int, default=1_000)
    parser.add_argument("--sample", type=int, default=10, help="the orders of each size class that baselines solve")
    parser.add_argument("--limit", type=float, default=5.0, help="seconds for each baseline problem")
    arguments = parser.parse_args()
    show_machine()
    data, model = champion(arguments.scale)
    settings = load_settings(None, data)
    network = load_network(data, settings).network
    router = Router(load_model(str(model)).oracle, CASES["expected"])
    orders = [order for order in to_orders(read_file(data, ORDERS, settings).frame) if sum(order.lines.values()) > 1]
    orders = [orders[at] for at in np.random.default_rng(0).permutation(len(orders))[: arguments.orders]]
    priced = [
        each
        for start in range(0, len(orders), 100)
        for each in forecast_everything(network, router.oracle, orders[start : start + 100])
    ]
    classes = {
        size: [order for order in priced if low <= len(order) <= high] for size, (low, high) in SIZE_CLASSES.items()
    }
    classes = {size: members for size, members in classes.items() if members}
    large = [*classes.values()][-1][:200]
    large_orders = [order for order in orders if order.order_id in {each.order_id for each in large}]

    figures = (
        pruning(router, network, large_orders) | scaling(router, network, orders, large) | huge(router, network, orders)
    )
    rows = [{"what": what, "value": value} for what, value in figures.items()]
    show(
        f"Pruning and scaling, with the {router.oracle.family} oracle",
        (TextColumn("what", "what"), TextColumn("value", "measured", ",.2f")),
        rows,
    )
    table = solving(classes, arguments)
    show(f"Solving; orders have up to {max(map(len, priced)):,} options", SOLVING, table)
    keep("routing", {"solving": table, "figures": figures})


if __name__ == "__main__":
    main()
