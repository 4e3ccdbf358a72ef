"""The solvers: compiled branch and bound, presolve, and the MILP in SCIP."""
