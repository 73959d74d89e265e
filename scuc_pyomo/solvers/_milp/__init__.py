"""Solve a case, or a Pyomo model with `SCUCBlock`s in it, as a mixed-integer linear program."""

from scuc_pyomo.solvers._milp._case_solver import solve_milp

__all__ = ["solve_milp"]
