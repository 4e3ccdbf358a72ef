"""Runs a CVXPY program in SCIP, without holding up other threads or swallowing Ctrl-C."""

import time
import warnings
from contextlib import suppress
from typing import Any

import cvxpy as cp
from cvxpy.reductions.solvers.conic_solvers.scip_conif import SCIP

from shipcast.interrupts import run_interruptibly

NO_PLAN = "no plan"

# CVXPY warns of every stop at a limit. `warnings.catch_warnings` is not thread-safe, so the filter is set once.
warnings.filterwarnings("ignore", "Solution may be inaccurate", UserWarning)


class _ScipWithoutGil(SCIP):
    """CVXPY calls `optimize`, which holds the GIL. This solves without it first, so that call returns at once."""

    def name(self) -> str:
        return "SCIP_WITHOUT_GIL"

    def _solve(self, model: Any, *arguments: Any, **keywords: Any) -> dict[str, Any]:
        def optimise() -> None:
            with suppress(Exception):  # CVXPY's own call meets the same error, and reports it
                model.optimizeNogil()

        run_interruptibly(optimise, model.interruptSolve)
        return super()._solve(model, *arguments, **keywords)


def run_scip(program: cp.Problem, deadline: float, gap: float) -> tuple[str, float]:
    """Returns SCIP's status, or NO_PLAN, and its lower bound. `deadline` is a reading of `time.perf_counter`."""
    seconds = deadline - time.perf_counter()
    if seconds <= 0:
        return NO_PLAN, 0.0
    parameters = {"limits/time": seconds, "limits/gap": gap, "misc/catchctrlc": False}
    try:
        program.solve(solver=_ScipWithoutGil(), scip_params=parameters)
    except cp.SolverError:
        return NO_PLAN, 0.0
    details: Any = program.solver_stats.extra_stats
    return details["scip_status"], details["model"].getDualbound()
