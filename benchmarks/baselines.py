"""What the engine is measured against: the paper's big-M model in SCIP, and a compact model in HiGHS."""

import time
import warnings

import cvxpy as cp
import numpy as np
from pyscipopt import Model, quicksum

from shipcast.optimisation.solvers import milp

PAPER_GAP = 0.01


def big_m(problem, objective, seconds):
    """The linearisation of the paper's appendix, on eligible options only. Returns seconds, status and objective.

    As in the paper, building the model counts. Its budget dual has our one row an option.
    """
    started = time.perf_counter()
    cost, risk, quantity = objective.cost, objective.risk, problem.quantity.tolist()
    model = Model()
    model.hideOutput()
    eligible = np.isfinite(cost.shipping)
    units = {(v, i): model.addVar(vtype="I", ub=quantity[i]) for v, i in zip(*np.nonzero(eligible), strict=True)}
    total, sizes, most = [], [], sum(quantity) + 2
    for option in range(len(eligible)):
        skus = np.flatnonzero(eligible[option])
        size = quicksum(units[option, sku] for sku in skus)
        shipping = quicksum(cost.shipping[option, sku] * units[option, sku] for sku in skus)
        big = float(cost.shipping[option, skus] @ problem.quantity[skus])
        batched, discounted = model.addVar(vtype="B"), model.addVar()
        model.addCons(size >= 2 - most * (1 - batched))
        model.addCons(size <= 1 + most * batched)
        model.addCons(discounted <= big * batched)
        model.addCons(discounted <= shipping + big * (1 - batched))
        model.addCons(discounted >= shipping - big * (1 - batched))
        total.append(shipping + cost.per_unit[option, 0] * size - (1 - cost.paid[option, -1]) * discounted)
        sizes.append(size)

    for sku, wanted in enumerate(quantity):
        model.addCons(quicksum(units[option, sku] for option in np.flatnonzero(eligible[:, sku])) == wanted)
    for location in np.unique(problem.location):
        options = np.flatnonzero(problem.location == location)
        for row in np.unique(problem.capacity_row[options]):
            sharing = options[problem.capacity_row[options] == row]
            model.addCons(quicksum(sizes[option] for option in sharing) <= int(problem.capacity[row]))
        for sku in np.flatnonzero(eligible[options].any(axis=0)):
            drawn = quicksum(units[option, sku] for option in options[eligible[options, sku]])
            model.addCons(drawn <= int(problem.stock[location, sku]))

    if risk is not None:
        threshold = model.addVar()
        total.append(risk.share * risk.worst * threshold)
        for row in np.diag(risk.penalties[:, 0]) if risk.by_parcel else risk.penalties.T:
            excess = 0.0 if risk.worst == 1 and not risk.by_parcel else model.addVar()
            model.addCons(threshold + excess >= quicksum(row[option] * sizes[option] for option in np.flatnonzero(row)))
            total.append(risk.share * excess)
    model.setObjective(quicksum(total))
    model.setParams({"limits/time": seconds, "limits/gap": PAPER_GAP})
    model.optimize()
    return time.perf_counter() - started, model.getStatus(), model.getObjVal() if model.getNSols() else None


def compact_in_highs(problem, objective, seconds):
    """Our own MILP, unpruned, at zero gap."""
    started = time.perf_counter()
    model = milp.Formulation.build(problem, objective.cost.tier_from)
    program = cp.Problem(cp.Minimize(model.cost(objective.cost)), model.constraints)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        program.solve(solver=cp.HIGHS, time_limit=seconds, mip_rel_gap=0.0)
    return time.perf_counter() - started, "optimal" if program.status == "optimal" else "timelimit", program.value
