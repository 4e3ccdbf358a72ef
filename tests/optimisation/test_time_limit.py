"""Every stage of a solve ends at the deadline, however much work its count of steps would still allow.

A deadline that has passed stands in for busy cores, so no test depends on the machine's speed.
"""

import subprocess
import sys
import time

import cvxpy as cp
import numpy as np
import pytest

from shipcast.arrays import compiled
from shipcast.compiling.timer import Timer
from shipcast.deadlines import has_passed
from shipcast.optimisation.jsonl import read_order
from shipcast.optimisation.methods import METHOD_SPECS
from shipcast.optimisation.planner import whole_problem
from shipcast.optimisation.solvers import branch_and_bound, scip, subproblem
from shipcast.optimisation.solvers.annealing import anneal
from shipcast.optimisation.solvers.partition import is_searchable, option_lower_bounds
from shipcast.optimisation.solvers.presolve import first_fit, unit_lower_bounds
from shipcast.settings import Routing
from tests.optimisation.orders import random_order, solve
from tests.optimisation.test_boxes import parcel_order

LONG_AGO, NEVER = 0.0, np.inf


def problem_and_objective(order, deadline, method="expected"):
    priced, routing, _ = read_order(order, Routing(method=method))
    return whole_problem(priced, routing, np.array([deadline])), METHOD_SPECS[method].objectives(priced, routing)[0]


def test_compiled_code_reads_the_clock_of_perf_counter():
    assert has_passed(np.array([time.perf_counter()]))
    assert not has_passed(np.array([time.perf_counter() + 600]))


def test_a_timer_stands_still_while_code_is_compiled(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    timer = Timer(1.0)
    with timer:
        before = timer.deadline.item()
        compiled(lambda: 1)()
        assert timer.deadline.item() > before


def test_boxes_are_not_tabulated_after_the_deadline():
    order = parcel_order(1, [3] * 6, stock=20, rules=False)
    assert is_searchable(problem_and_objective(order, NEVER)[0])
    assert not len(problem_and_objective(order, LONG_AGO)[0].packed)


def test_a_table_of_partitions_that_is_cut_short_still_gives_lower_bounds():
    order = random_order(1, [3] * 6, locations=8, stock=6, rules=False)
    whole, cut = (
        option_lower_bounds(problem, objective.cost)
        for problem, objective in (problem_and_objective(order, deadline) for deadline in (NEVER, LONG_AGO))
    )
    assert (cut <= whole).all()
    assert cut.min() < whole.min()


def test_branch_and_bound_ends_at_the_deadline():
    order, proven = random_order(1, [3] * 4, locations=30, stock=1, rules=False), []
    for deadline in (NEVER, LONG_AGO):
        problem, objective = problem_and_objective(order, deadline, "cvar")
        proven.append(branch_and_bound.search(problem, objective, np.zeros(len(problem.location)), 1e6).proven)
    assert proven == [True, False]


def test_annealing_ends_at_the_deadline_with_a_plan():
    order, costs = parcel_order(1, [2] * 12, locations=8, stock=10, rules=False), []
    for deadline in (NEVER, LONG_AGO):
        problem, objective = problem_and_objective(order, deadline)
        bounds = unit_lower_bounds(problem, objective)
        costs.append(objective.of(anneal(problem, objective.cost, bounds, first_fit(problem, bounds), 1e6)))
    assert costs[0] < costs[1]


def test_the_moves_of_annealing_do_not_depend_on_the_time_already_spent(monkeypatch):
    allowed = []

    def stop_after(problem, cost, bounds, start, seconds):
        allowed.append(seconds)
        problem.deadline[0] = LONG_AGO
        return anneal(problem, cost, bounds, start, seconds)

    monkeypatch.setattr(subproblem, "anneal", stop_after)
    plan = solve(parcel_order(1, [10] * 20, locations=8, stock=10, rules=False), time_limit=1000.0)
    assert (plan.status, allowed) == ("feasible", [subproblem.ANNEALING_SHARE * 1000.0])


def test_the_time_to_load_a_program_counts_toward_scips_limit(monkeypatch):
    def slowly(solver, data):
        solver._deadline = LONG_AGO
        return define_data(solver, data)

    units, define_data = cp.Variable(integer=True), scip._ScipWithoutGil._define_data
    program = cp.Problem(cp.Minimize(units), [units >= 1.5])
    assert scip.run_scip(program, time.perf_counter() + 600, 0.0) == ("optimal", 2.0)
    monkeypatch.setattr(scip._ScipWithoutGil, "_define_data", slowly)
    assert scip.run_scip(program, time.perf_counter() + 600, 0.0)[0] == scip.NO_PLAN


STOPS_AT_ITS_GAP = """
import time
import cvxpy as cp
import numpy as np
from shipcast.optimisation.solvers.scip import run_scip

weights = np.random.default_rng(0).uniform(1, 10, (6, 60))
chosen = cp.Variable(60, boolean=True)
program = cp.Problem(cp.Minimize(weights[0] @ chosen), [weights[1:] @ chosen >= 100])
print(run_scip(program, time.perf_counter() + 600, 0.5)[0])
"""


def test_a_stop_at_a_limit_does_not_tell_the_user_to_try_another_solver():
    """It runs in a process of its own, as pytest replaces the filters of warnings."""
    done = subprocess.run([sys.executable, "-c", STOPS_AT_ITS_GAP], capture_output=True, text=True, check=True)
    assert (done.stdout, done.stderr) == ("gaplimit\n", "")


@pytest.mark.parametrize("method", ["expected", "saa", "cvar", "greedy", "fewest-parcels"])
def test_an_order_gets_a_plan_that_says_so_when_there_is_no_time_at_all(method, monkeypatch):
    monkeypatch.setattr(branch_and_bound, "WORK_A_SECOND", 1e24)  # as if the cores were far slower than assumed
    plan = solve(parcel_order(1, [3] * 6, locations=8, stock=10, rules=False), method, time_limit=1e-9)
    assert sum(sum(parcel.units.values()) for parcel in plan.parcels) == 18
    assert plan.status == "feasible" or subproblem.ANNEALED in plan.notes
