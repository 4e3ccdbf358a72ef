import json
import subprocess
import sys

import numpy as np
import pytest

from shipcast.domain.deviations import Deviations
from shipcast.domain.priced_order import Allocation
from shipcast.optimisation.jsonl import read_order, solve_lines
from shipcast.optimisation.problem import Problem
from shipcast.optimisation.sampling import Stream, draw
from shipcast.optimisation.solvers import milp
from shipcast.optimisation.solvers.subproblem import FALLBACK
from shipcast.settings import Routing
from tests.optimisation.orders import as_dictionary, is_feasible, random_order, simple, solve
from tests.support import ROOT, json_lines, shipcast

ONE_EACH = {"A": {"X": (5, 1)}, "B": {"X": (5, 1)}}
CROSSED = {"A": {"X": (5, 9), "Y": (6, 9)}, "B": {"X": (6, 9), "Y": (5, 9)}}
both_engines = pytest.mark.parametrize("engine", ["auto", "milp"])


@both_engines
@pytest.mark.parametrize(
    ("order", "cost", "sizes"),
    [
        (simple([("X", 2)], ONE_EACH), 10.0, [1, 1]),
        (simple([("X", 1), ("X", 1)], {"A": {"X": (5, 9)}}, 0.2), 8.0, [2]),
        (simple([("X", 1), ("Y", 1)], CROSSED, 0.2), 8.8, [2]),
        (simple([("X", 1), ("Y", 1)], CROSSED, 0.05), 10.0, [1, 1]),
        (simple([("X", 1), ("Y", 1)], CROSSED, max_parcels=1), 11.0, [2]),
        (simple([("X", 1), ("Y", 1)], CROSSED, parcel_fee=1.5), 12.5, [2]),
        (simple([("X", 13)], {"A": {"X": (1, 10)}, "B": {"X": (2, 15)}}), 16.0, [10, 3]),
        (simple([("X", 3)], ONE_EACH, partial=True), 10.0, [1, 1]),
    ],
)
def test_cases_solved_by_hand(order, cost, sizes, engine):
    plan = solve(order, engine=engine)
    assert (plan.status, plan.objective) == ("optimal", pytest.approx(cost))
    assert [sum(parcel.units.values()) for parcel in plan.parcels] == sizes


@both_engines
@pytest.mark.parametrize(
    ("order", "reason", "shortfall"),
    [
        (simple([("X", 3)], ONE_EACH), "no stock for X: shortfall of 1", {"X": 1}),
        (simple([("X", 1), ("Z", 1)], ONE_EACH), "no stock for Z", {"Z": 1}),
        (simple([("X", 1)], {}), "no stock for X", {"X": 1}),
        (simple([("X", 2)], ONE_EACH, max_parcels=1), "limit of 1 parcel", {"X": 1}),
    ],
)
def test_unroutable_names_the_sku_and_the_cause(order, reason, shortfall, engine):
    plan = solve(order, engine=engine)
    assert (plan.status, plan.shortfall, plan.parcels) == ("unroutable", shortfall, ())
    assert reason in plan.reason


def test_a_mixed_parcel_risks_the_sum_of_its_units():
    order = simple([("X", 1), ("Y", 1)], {"A": CROSSED["A"]}, budget=1)
    order["options"][0]["deviation"] = {"0": 0.5, "2": 0.5}
    assert solve(order, "robust-budget").objective == 11 + 2 * 20
    assert solve(order | {"budget": 0}, "robust-budget").objective == 11


def test_saa_reports_bounds_around_the_exact_expectation():
    order = random_order(1, [2, 1], rules=False) | {"late_penalty": 10}
    for option in order["options"]:
        del option["scenarios"]
    exact, plan = solve(order), solve(order, "saa", saa_samples=2_000, saa_evaluation_samples=50_000)
    assert plan.parcels == exact.parcels
    assert [plan.bounds["lower"], plan.bounds["upper"]] == pytest.approx([exact.objective] * 2, rel=0.02)
    rough = [solve(order, "saa", saa_samples=1, saa_evaluation_samples=20_000, seed=seed).bounds for seed in range(20)]
    assert np.mean([each["lower"] for each in rough]) < 0.95 * exact.objective  # one sample is fitted too well
    assert min(each["upper"] for each in rough) > 0.98 * exact.objective
    assert np.mean([each["gap"] for each in rough]) > 5 * abs(plan.bounds["gap"])


def test_samples_follow_the_distribution_and_belong_to_their_option():
    order = read_order(random_order(2), Routing())[0]
    drawn = draw(order, order.deviations, 20_000, 0, Stream.SCENARIOS)
    shares = [np.bincount(row, minlength=5) / len(row) for row in drawn]
    assert np.array(shares) == pytest.approx(order.deviations.probabilities, abs=0.015)
    assert abs(np.corrcoef(drawn[0], drawn[1])[0, 1]) < 0.03
    some = order.take(np.array([4, 1]))
    assert np.array_equal(draw(some, some.deviations, 100, 0, Stream.SCENARIOS), drawn[[4, 1], :100])


def test_a_quantile_is_the_smallest_day_that_reaches_the_level():
    deviations = Deviations.from_mappings([{-1: 0.1, 0: 0.7, 2: 0.2}])
    assert [deviations.quantile(level)[0] for level in (0.1, 0.11, 0.8, 0.81)] == [-1, 0, 0, 2]


def test_solver_values_are_rounded_and_then_checked():
    priced = read_order(simple([("X", 2)], ONE_EACH), Routing())[0]
    problem = Problem.of(priced)
    model = milp.Formulation.build(problem, priced.carriers.tier_from)
    model.units.save_value(np.array([0.9999999999999998, 1.0000000001]))
    assert model.allocation().units.tolist() == [[1], [1]]
    model.units.save_value(np.zeros(2))
    assert model.allocation() is None
    assert not problem.allows(Allocation(np.array([0]), np.array([[2]])))


@pytest.mark.slow
@both_engines
def test_a_time_limit_gives_a_flagged_plan_and_an_honest_gap(engine):
    order = random_order(0, [1] * 200, locations=30, rules=False) | {"parcel_fee": 5}
    plan = solve(order, engine=engine, time_limit=1e-6)
    assert (plan.status, plan.notes[0]) == ("feasible", FALLBACK)
    assert is_feasible(order, as_dictionary(order, plan))
    assert plan.objective * (1 - plan.gap) <= solve(order, time_limit=3.0).objective + 1e-6 < plan.objective


def test_a_time_limit_never_makes_an_order_unroutable():
    order = simple([("X", 1), ("Y", 1)], {"A": {"X": (1, 1), "Y": (1, 1)}, "B": {"X": (2, 1)}, "C": {"Y": (2, 1)}})
    order["locations"] = [order["locations"][0] | {"capacity": 1}, order["locations"][1], order["locations"][2]]
    order["carriers"].append({"carrier": "tight", "daily_limit": 1})
    order["options"][0]["carrier"] = order["options"][2]["carrier"] = "tight"
    plan = solve(order, engine="milp", time_limit=1e-9)  # cheapest first gives X to A, and then has no room for Y
    assert (plan.status, plan.notes, len(plan.parcels)) == ("feasible", (FALLBACK,), 2)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"lines": [{"sku": "X", "quantity": -1}]}, "lines.0.quantity"),
        ({"lines": [{"sku": f"S{at}", "quantity": 1} for at in range(501)]}, "too large"),
        ({"late_penalty": float("nan")}, "late_penalty"),
        ({"carriers": []}, "`carriers` does not list"),
        ({"carriers": [{"carrier": "K", "discount_tiers": {"2": 0.5, "3": 0.1}}]}, "must not fall"),
        ({"options": [{"location": "A", "carrier": "K", "ship_cost": {"X": 1}}]}, "needs a forecast"),
        (
            {"options": [{"location": "A", "carrier": "K", "ship_cost": {"X": 1}, "deviation": {"0": 0.5}}]},
            "sum to 0.5",
        ),
        ({"options": [{"location": "A", "carrier": "K", "ship_cost": {}}] * 2}, "same location and carrier"),
    ],
)
def test_a_bad_line_is_invalid_and_the_batch_goes_on(change, reason):
    good = simple([("X", 1)], ONE_EACH)
    plans = list(solve_lines([json.dumps(good | change), "{not json", "", json.dumps(good)], Routing()))
    assert [(plan.order_id, plan.status) for plan in plans] == [("O", "invalid"), (None, "invalid"), ("O", "optimal")]
    assert reason in plans[0].reason
    assert "line 2: not valid JSON" in plans[1].reason


@pytest.mark.slow
def test_the_command_needs_no_model_and_loads_no_heavy_library():
    example = ROOT / "docs" / "examples" / "priced-orders.jsonl"
    (plan,) = json_lines(shipcast("solve", example, "--method", "expected").stdout)
    assert plan["objective"] == pytest.approx(2 * (1.2 + 5.5 + 0.2))
    assert plan["parcels"] == [{"location": "DC1", "carrier": "express", "units": {"X": 2}}]
    imports = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "shipcast", "solve", example], capture_output=True, text=True
    ).stderr
    assert "numba" in imports
    assert not {"mlflow", "prefect", "cvxpy", "polars", "xgboost"} & set(imports.split())
    shipcast("solve", example, "--method", "best", status=2)
