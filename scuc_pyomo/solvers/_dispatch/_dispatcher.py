"""Dispatch one schedule after another, and explain those that have no dispatch."""

import math
import threading
import time
from dataclasses import replace
from typing import Any

from scuc_pyomo._arrays import Bools
from scuc_pyomo._tolerances import CHECK
from scuc_pyomo.case import Case
from scuc_pyomo.case._commitments import as_schedule
from scuc_pyomo.case._data import require_case
from scuc_pyomo.case._derived import derived
from scuc_pyomo.solvers._dispatch._hard_limits import hard_limits, with_slack_units
from scuc_pyomo.solvers._dispatch._program import STRICT, Program
from scuc_pyomo.solvers._dispatch._windows import reachable_windows
from scuc_pyomo.solvers._options import SolveOptions, seconds_until
from scuc_pyomo.solvers._solution import Solution
from scuc_pyomo.solvers._verify import pattern_violations


def dispatch(case: Case, schedule: Any, *, time_limit: float | None = None) -> Solution:
    """Return the least-cost dispatch of a fixed schedule, with its prices.

    A schedule that has none gives the status "infeasible" and the reasons. The case keeps the LP,
    so later calls only change its bounds.
    """
    options = SolveOptions(time_limit=time_limit)
    on = as_schedule(require_case(case), schedule)
    return derived(case, Dispatcher).solve(on, deadline=options.deadline)


class Dispatcher:
    """Owns one warm LP. Calls from several threads take turns."""

    def __init__(self, case: Case) -> None:
        self._case = case
        self._program: Program | None = None
        self._turn = threading.Lock()

    def solve(self, on: Bools, *, deadline: float = math.inf, explain: bool = True) -> Solution:
        """Dispatch a (unit, period) array. With `explain`, the pre-filter confirms a failure."""
        started = time.monotonic()
        on = on.astype(bool)
        solution = self._solve(on, deadline, STRICT)
        if explain and solution.status == "infeasible":
            solution = self._explained(on, deadline)
        return replace(solution, seconds=time.monotonic() - started)

    def _solve(self, on: Bools, deadline: float, tolerance: float) -> Solution:
        case = self._case
        windows = None if pattern_violations(case, on) else reachable_windows(case, on)
        if windows is None:
            return Solution(case, "infeasible")
        if not self._turn.acquire(timeout=min(seconds_until(deadline), threading.TIMEOUT_MAX)):
            return Solution(case, "unknown")
        try:
            # An interrupt can leave the LP half changed, so it is put back only after a full run.
            program, self._program = self._program or Program(case), None
            solution = program.solve(on, windows, deadline, tolerance)
            self._program = program
        finally:
            self._turn.release()
        return solution

    def _explained(self, on: Bools, deadline: float) -> Solution:
        from scuc_pyomo.prefilter import Prefilter

        hard = hard_limits(self._case)
        verdict = derived(hard, Prefilter).check(with_slack_units(hard, on))
        if verdict.rejected:
            return Solution(self._case, "infeasible", reasons=tuple(verdict.reasons))
        # The schedule misses by less than the pre-filter's tolerance, but more than the LP's.
        solution = self._solve(on, deadline, CHECK / 2)
        return solution if solution.feasible else replace(solution, status="unknown")
