"""Ways to solve and to fix Pyomo models that the tests of blocks and plugins share."""

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory


def optimum(model, solver="highs", **options):
    """Solve to a tiny gap and load the solution. An infeasible model costs `inf`."""
    results = SolverFactory(solver).solve(
        model,
        rel_gap=1e-9,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
        **options,
    )
    if results.termination_condition.name in ("provenInfeasible", "infeasibleOrUnbounded"):
        return np.inf
    assert results.solution_status.name == "optimal"
    results.solution_loader.load_solution()
    return pyo.value(model.objective)


def set_commitment(block, schedule, fix=True):
    for variable, status in zip(block.on.values(), np.ravel(schedule).tolist(), strict=True):
        variable.set_value(int(status), skip_validation=True)
        variable.fixed = fix


def cost_of(solution):
    assert solution.status in ("optimal", "infeasible")
    return solution.cost if solution.feasible else np.inf
