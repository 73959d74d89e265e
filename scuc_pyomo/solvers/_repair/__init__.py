"""Turn any candidate into a feasible schedule near it."""

from scuc_pyomo.solvers._repair._entry import repair, repair_schedule

__all__ = ["repair", "repair_schedule"]
