import json
from pathlib import Path

import pytest

from shipcast.optimisation.jsonl import solve_lines
from shipcast.settings import Routing
from tests.optimisation.orders import as_dictionary, every_plan, is_feasible, random_order, rank, solve, units_in

METHODS = (
    "greedy",
    "on-time-greedy",
    "fewest-parcels",
    "quoted",
    "pto",
    "expected",
    "saa",
    "robust-scenarios",
    "robust-budget",
    "cvar",
)


@pytest.mark.parametrize(("engine", "seeds"), [("auto", range(120)), ("milp", range(120, 140))])
def test_engines_match_enumeration(engine, seeds):
    routed = 0
    for seed in seeds:
        order = random_order(seed)
        plans = every_plan(order)
        routed += bool(plans)
        for method in METHODS:
            plan = solve(order, method, engine=engine, cvar_level=0.7)
            assert plan.status == ("optimal" if plans else "unroutable"), (seed, method, plan)
            if plans:
                found, best = as_dictionary(order, plan), min(rank(order, each, method) for each in plans)
                assert found in plans, (seed, method)
                assert rank(order, found, method) == pytest.approx(best), (seed, method)
                assert plan.objective == pytest.approx(best[0 if method == "fewest-parcels" else -1])
                assert sum(plan.shortfall.values()) == sum(line["quantity"] for line in order["lines"]) - units_in(
                    found
                )
    assert len(seeds) / 2 < routed < len(seeds)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "methods"),
    [
        ({"quantities": [3, 2, 1], "locations": 8, "stock": 1}, METHODS),
        ({"quantities": [2, 1, 1, 1], "locations": 10}, METHODS),
        ({"quantities": [60], "locations": 8, "stock": 25}, ("expected", "robust-budget")),
        ({"quantities": [1] * 40, "locations": 12, "rules": False}, ("expected", "on-time-greedy")),
    ],
    ids=["scarce", "wide", "60 units", "40 lines"],
)
@pytest.mark.parametrize("seed", range(3))
def test_engines_agree_beyond_enumeration(shape, methods, seed):
    order = random_order(seed, **shape)
    for method in methods:
        auto, milp = (solve(order, method, engine=engine, cvar_level=0.7) for engine in ("auto", "milp"))
        assert auto.status == milp.status != "feasible"
        if auto.parcels:
            assert is_feasible(order, as_dictionary(order, auto))
            assert rank(order, as_dictionary(order, auto), method) == pytest.approx(
                rank(order, as_dictionary(order, milp), method)
            )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["saa", "robust-scenarios", "cvar", "carrier-saa"])
@pytest.mark.parametrize("seed", range(2))
def test_pruned_sampling_gives_the_unpruned_objective(method, seed):
    order = random_order(seed, [1, 1], locations=40, rules=False) | {"late_penalty": 2.5}
    for option in order["options"]:
        del option["scenarios"]
        option["ship_cost"] = {
            sku: price + hash((seed, price, int(option["location"][1:]))) % 997 / 997
            for sku, price in option["ship_cost"].items()
        }
    routing = {"scenarios": 10, "saa_problems": 3}
    assert solve(order, method, **routing).objective == pytest.approx(
        solve(order, method, engine="milp", **routing).objective
    )


@pytest.mark.parametrize(
    "method",
    [
        "greedy",
        "pto",
        "expected",
        *(pytest.param(name, marks=pytest.mark.slow) for name in ("robust-budget", "robust-scenarios")),
    ],
)
def test_the_known_optima(method):
    folder = Path(__file__).with_name("solver")
    optima = [json.loads(line)[method] for line in (folder / "optima.jsonl").read_text().splitlines()]
    plans = list(solve_lines((folder / "orders.jsonl").read_text().splitlines(), Routing(method=method)))
    assert [plan.status for plan in plans] == ["unroutable" if value is None else "optimal" for value in optima]
    assert [plan.objective for plan in plans] == pytest.approx(optima, abs=2e-6)
