"""Find the least-cost schedule of a case."""

from collections.abc import Callable
from typing import Any

from scuc_pyomo._errors import InputError
from scuc_pyomo.case import Case
from scuc_pyomo.case._commitments import as_schedule
from scuc_pyomo.solvers._options import Progress, SolveOptions, require_case
from scuc_pyomo.solvers._solution import Solution


def solve(
    case: Case,
    *,
    method: str = "milp",
    gap: float = 1e-3,
    time_limit: float | None = None,
    solver: str = "highs",
    threads: int = 1,
    warm_start: Any = None,
    progress: Callable[[Progress], None] | None = None,
) -> Solution:
    """Return the best schedule found that meets every constraint, N-1 limits included.

    Args:
        method: "milp", or "lagrangian" for Lagrangian relaxation.
        gap: Stop when the true cost is proved to lie within this share of the optimum.
        time_limit: Seconds for the whole call. A time-out, like Ctrl-C, returns the best
            schedule so far, or the status "unknown".
        solver: The name of the Pyomo solver that takes the mixed-integer programs.
        warm_start: A schedule or a `Solution` to start from.
        progress: Called with a `Progress` whenever the cost or the bound improves.
    """
    options = SolveOptions(
        gap=gap, time_limit=time_limit, threads=threads, solver=solver, progress=progress
    )
    require_case(case)
    if method not in ("milp", "lagrangian"):
        raise InputError(f"method must be 'milp' or 'lagrangian', not {method!r}")
    start = None if warm_start is None else _schedule(case, warm_start)
    if method == "lagrangian":
        from scuc_pyomo.solvers._lagrangian import solve_lagrangian

        return solve_lagrangian(case, options, start)
    from scuc_pyomo.solvers._milp import solve_milp

    return solve_milp(case, options, start)


def _schedule(case: Case, warm_start: Any) -> Any:
    if isinstance(warm_start, Solution):
        if not warm_start.feasible:
            raise InputError(f"warm_start: the solution is {warm_start.status}; it has no schedule")
        warm_start = warm_start.commitment
    return as_schedule(case, warm_start)
