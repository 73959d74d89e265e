"""Lagrangian relaxation: a proved lower bound, and schedules recovered from its iterates."""

from scuc_pyomo.solvers._lagrangian._solve import run_lagrangian, solve_lagrangian

__all__ = ["run_lagrangian", "solve_lagrangian"]
