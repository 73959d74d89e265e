"""Measurements that use only the public interface, so that an earlier release can run them too."""

from collections.abc import Callable
from importlib import import_module
from time import perf_counter
from typing import Any

import scuc_pyomo as scuc


def load_kernels() -> dict[str, Any]:
    case = scuc.read_case("guo31")
    prefilter = scuc.Prefilter(case)
    prefilter.evaluate(schedule := scuc.read_schedule("guo31_table6", case))
    prefilter.check_many(schedule)
    scuc.solve(case.slice(1, 4), method="lagrangian", gap=0.01)
    return {}


def solve(read: Callable[[], Any], time_limit: float, options: dict[str, Any]) -> dict[str, Any]:
    """Time the way from the file to a solution. Imports are off the clock."""
    for module in "formats", "solving", "solvers.lagrangian.stages":
        import_module(f"scuc_pyomo.{module}")
    start = perf_counter()
    case = read()
    read_in = perf_counter() - start
    solution = scuc.solve(case, time_limit=max(time_limit - read_in, 0.0), **options)
    costed = solution.history.dropna(subset="cost")["seconds"]
    return {
        "seconds": perf_counter() - start,
        "first_schedule_seconds": read_in + costed.min() if len(costed) else None,
        "status": solution.status,
        "cost": solution.cost,
        "bound": solution.bound,
        # A method that gives up early has not reached the gap either.
        "capped": solution.status not in ("optimal", "infeasible"),
    }


def extensive_form(
    read: Callable[[], Any], demands: Any, gap: float, time_limit: float
) -> dict[str, Any]:
    import pyomo.environ as pyo

    case, build_model, start = read(), scuc.build_model, perf_counter()
    model = build_model({k: case.replace(demand=d) for k, d in enumerate(demands)}, lines="lazy")
    solver = pyo.SolverFactory("scuc")
    results = solver.solve(model, rel_gap=gap, timelimit=time_limit, load_solutions=False)
    return {
        "seconds": perf_counter() - start,
        "cost": results.problem.upper_bound,
        "bound": results.problem.lower_bound,
        "capped": not pyo.check_optimal_termination(results),
    }
