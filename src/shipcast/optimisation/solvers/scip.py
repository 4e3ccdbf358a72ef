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

    def __init__(self, deadline: float) -> None:
        super().__init__()
        self._deadline = deadline

    def name(self) -> str:
        return "SCIP_WITHOUT_GIL"

    def _seconds_left(self) -> float:
        """SCIP's own limit leaves out the time to load the program, so each step of that asks here first."""
        seconds = self._deadline - time.perf_counter()
        if seconds <= 0:
            raise cp.SolverError("The time was up before the program was loaded.")
        return seconds

    def _create_variables(self, *arguments: Any, **keywords: Any) -> list[Any]:
        self._seconds_left()
        return super()._create_variables(*arguments, **keywords)

    def add_model_lin_constr(self, *arguments: Any, **keywords: Any) -> list[Any]:
        self._seconds_left()
        return super().add_model_lin_constr(*arguments, **keywords)

    def _solve(self, model: Any, *arguments: Any, **keywords: Any) -> dict[str, Any]:
        model.setParam("limits/time", self._seconds_left())

        def optimise() -> None:
            with suppress(Exception):  # CVXPY's own call meets the same error, and reports it
                model.optimizeNogil()

        run_interruptibly(optimise, model.interruptSolve)
        return super()._solve(model, *arguments, **keywords)


def run_scip(program: cp.Problem, deadline: float, gap: float) -> tuple[str, float]:
    """Returns SCIP's status, or NO_PLAN, and its lower bound. `deadline` is a reading of `time.perf_counter`."""
    if deadline <= time.perf_counter():
        return NO_PLAN, 0.0
    try:
        program.solve(solver=_ScipWithoutGil(deadline), scip_params={"limits/gap": gap, "misc/catchctrlc": False})
    except cp.SolverError:
        return NO_PLAN, 0.0
    details: Any = program.solver_stats.extra_stats
    return details["scip_status"], details["model"].getDualbound()
