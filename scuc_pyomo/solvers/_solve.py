"""Find the least-cost schedule of a case."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from scuc_pyomo._errors import InputError
from scuc_pyomo.case import Case
from scuc_pyomo.case._commitments import as_schedule
from scuc_pyomo.case._data import FREE, require_case
from scuc_pyomo.solvers._options import Progress, SolveOptions
from scuc_pyomo.solvers._solution import Solution

_HEAD_START_FROM = 2500
"""The free statuses from which it pays to run Lagrangian relaxation before the MILP."""
_HEAD_START_SHARE = 0.7
"""The share of the time limit that it may use."""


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
        method: "milp", or "lagrangian" for Lagrangian relaxation alone. On a large case the MILP
            starts from the relaxation's schedule and bound, and is skipped if they meet the gap.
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
    head_start = None
    if np.count_nonzero(case.units.status == FREE) >= _HEAD_START_FROM:
        from scuc_pyomo.solvers._lagrangian import run_lagrangian

        limit = None if time_limit is None else _HEAD_START_SHARE * time_limit
        head_start, interrupted = run_lagrangian(case, replace(options, time_limit=limit), start)
        if interrupted or head_start.status in ("optimal", "infeasible"):
            return head_start
        start = None if head_start.feasible else start
    from scuc_pyomo.solvers._milp import solve_milp

    return solve_milp(case, options, start, head_start=head_start)


def _schedule(case: Case, warm_start: Any) -> Any:
    if isinstance(warm_start, Solution):
        if not warm_start.feasible:
            raise InputError(f"warm_start: the solution is {warm_start.status}; it has no schedule")
        warm_start = warm_start.commitment
    return as_schedule(case, warm_start)
