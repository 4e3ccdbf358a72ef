"""`make bench-exploration`: what picking among near-best plans at random would cost, and what it would buy.

shipcast does not explore, because of this measurement. For some weeks each order ships by a plan that is drawn evenly
from those within a budget of the best. A model is then trained on all that was delivered, and routes the next week.
"""

from dataclasses import replace
from datetime import timedelta
from itertools import product

import loky
import numpy as np
import polars as pl
from scipy.stats import sem, t

from benchmarks.common import FOLDER, keep, retailer, show, show_machine
from shipcast.forecast.oracle import POOLED
from shipcast.forecast.store import load_oracle
from shipcast.forecast.training.hyperparameters import default_config
from shipcast.forecast.training.trainer import Trainer
from shipcast.history.workspace import Workspace
from shipcast.ingest.clean import hide_from
from shipcast.ingest.dataset import read_dataset
from shipcast.jobs import ONE_THREAD, run_here
from shipcast.network.state import NetworkState
from shipcast.reporting.tables import TextColumn
from shipcast.routing.forecast_cache import ForecastCache
from shipcast.routing.loading import load_network
from shipcast.routing.router import Router
from shipcast.settings import load_settings
from shipcast.synthetic.deliveries import deliver
from shipcast.synthetic.truth import Truth
from shipcast.tables.schema import ROW
from tests.trial.world import LIVE_FROM, new_orders, shipped_lines, true_costs

SEEDS, BUDGETS = range(6), (0.0, 0.5, 2.0)
DAYS, ORDERS_A_DAY, ALTERNATIVES = 14, 1_400, 3
JUDGED_DAYS, JUDGED_ORDERS = 7, 5_000
_BARRED = 1e4
COLUMNS = (
    *(TextColumn("budget", "budget an order", ".2f"), TextColumn("explored", "orders off the best plan", ".0%")),
    TextColumn("cost", "cost an order", ".3f", interval="cost_ci"),
    TextColumn("gain", "gain an order afterwards", ".3f", interval="gain_ci"),
    TextColumn("net", "gain less cost", ".3f", interval="net_ci"),
)


def near_best(router, best):
    """The best plan and its successors, each of which uses no option of those before it."""
    found, quote = [best], best.cache.quote
    charges = np.zeros(quote.priced.ship_cost.shape)
    while len(found) <= ALTERNATIVES and found[-1].plan.objective <= best.plan.objective + max(BUDGETS):
        charges = charges.copy()
        charges[found[-1].allocation.options] = _BARRED
        other = router.plan(ForecastCache(replace(quote, priced=replace(quote.priced, charges=charges))))
        if other.allocation is None or charges[other.allocation.options].any():
            break
        found.append(other)
    return found


def trained(data, tables, settings):
    """The hazard model at its default parameters, so that no search adds noise to the comparison."""
    workspace = Workspace.create(data, tables, FOLDER / "exploration")
    return Router(
        load_oracle(
            Trainer.on(workspace, settings).fit(run_here, {POOLED: default_config()}, ["hazard"]).oracles["hazard"]
        ),
        settings.routing,
    )


def routed(router, network, orders):
    for start in range(0, len(orders), 1_000):
        yield [
            each
            for each in router.route(orders[start : start + 1_000], NetworkState(network), independent=True)
            if each.plan.parcels
        ]


def explore(seed):
    """All budgets meet the same orders, and are judged by the truth on the same later ones."""
    settings = load_settings(None, data := retailer("demo", seed))
    tables, network, truth = (
        read_dataset(data, settings).tables,
        load_network(data, settings).network,
        Truth.beside(data),
    )
    router, rng, cut = trained(data, tables, settings), np.random.default_rng(seed), LIVE_FROM + timedelta(DAYS)
    lines, costs, explored = ({budget: [] for budget in BUDGETS} for _ in range(3))
    for batch in routed(router, network, new_orders(network, "demo", DAYS * ORDERS_A_DAY, DAYS, seed)[1]):
        choices = [near_best(router, best) for best in batch]
        for budget in BUDGETS:
            allowed = [
                [plan for plan in plans if plan is plans[0] or plan.plan.objective < plans[0].plan.objective + budget]
                for plans in choices
            ]
            chosen = [plans[rng.integers(len(plans))] for plans in allowed]
            lines[budget].append(shipped_lines(chosen))
            costs[budget] += true_costs(truth, settings.routing, chosen).tolist()
            explored[budget] += [ours is not best for ours, best in zip(chosen, batch, strict=True)]
    later, rows = new_orders(network, "demo", JUDGED_ORDERS, JUDGED_DAYS, seed, cut)[1], []
    for budget in BUDGETS:
        delivered = hide_from(deliver(pl.concat(lines[budget]), truth, True, np.random.default_rng(seed)), cut)
        history = (
            pl.concat([tables["shipments"], delivered.drop("service")], how="diagonal_relaxed")
            .drop(ROW)
            .with_row_index(ROW)
        )
        after = trained(data, tables | {"shipments": history}, settings)
        judged = np.concatenate([true_costs(truth, settings.routing, batch) for batch in routed(after, network, later)])
        rows.append(
            {
                "seed": seed,
                "budget": budget,
                "explored": np.mean(explored[budget]),
                "during": np.mean(costs[budget]),
                "after": judged.mean(),
            }
        )
    return rows


def main():
    show_machine()
    found = pl.DataFrame(
        [row for rows in loky.get_reusable_executor(env=ONE_THREAD).map(explore, SEEDS) for row in rows]
    )
    none, rows = found.filter(budget=0), {budget: {"budget": budget} for budget in BUDGETS[1:]}
    for budget, name in product(rows, ("cost", "gain", "net")):
        own = found.filter(budget=budget)
        cost, gain = own["during"] - none["during"], none["after"] - own["after"]
        values = {"cost": cost, "gain": gain, "net": gain - cost}[name].to_numpy()
        rows[budget] |= {
            "explored": own["explored"].mean(),
            name: values.mean(),
            f"{name}_ci": t.ppf(0.975, len(values) - 1) * sem(values),
        }
    show("Exploration", COLUMNS, list(rows.values()))
    keep("exploration", found.to_dicts())


if __name__ == "__main__":
    main()
