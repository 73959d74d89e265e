"""The three calls that return a `Solution`. Each checks its arguments, and picks its solvers."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.case import require_case
from scuc_pyomo.case.commitments import as_schedule
from scuc_pyomo.case.conditions import checked_statuses, checked_weights
from scuc_pyomo.case.data import derived, planned_out, solving, twin_of
from scuc_pyomo.case.units import FREE
from scuc_pyomo.errors import InputError, require_flag
from scuc_pyomo.prefilter.proofs import Reason
from scuc_pyomo.prefilter.unit_rules import outage_periods
from scuc_pyomo.results.progress import Progress
from scuc_pyomo.results.solution import Solution, concluded
from scuc_pyomo.solvers import head_start
from scuc_pyomo.solvers.diagnosis import diagnose
from scuc_pyomo.solvers.dispatch import Dispatcher
from scuc_pyomo.solvers.local_search import local_search_for
from scuc_pyomo.solvers.milp.case_solver import solve_milp
from scuc_pyomo.solvers.options import SolveOptions
from scuc_pyomo.solvers.repair.search import repair_schedule
from scuc_pyomo.text import listing
from scuc_pyomo.uncertainty.scenarios import Scenarios, require_scenarios

_REPAIR_SHARE = 0.85
"""Of a repair's time limit. The rest is kept for the dispatch."""


def solve(
    case: Case,
    *,
    method: str = "milp",
    gap: float = 1e-3,
    time_limit: float | None = None,
    solver: str = "highs",
    threads: int = 1,
    warm_start: Any = None,
    fixed: Any = None,
    scenarios: Scenarios | None = None,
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
        fixed: A partial schedule to keep: 0, 1, or NaN for free. A frame may leave out units and
            periods. The status and the bound then speak of the schedules that keep it.
        scenarios: Futures that share the commitment, each with the case's own reserves and prices.
            `cost` and `bound` are then expected values, and the tables those of the mean future.
        progress: Called with a `Progress` whenever the cost or the bound improves.
    """
    options = SolveOptions(
        gap=gap, time_limit=time_limit, threads=threads, solver=solver, progress=progress
    )
    require_case(case)
    require_method(method)
    if scenarios is not None:
        require_scenarios("scenarios", scenarios)
        if method != "milp":
            raise InputError(f"method={method!r} takes no scenarios; leave it out")
    start = None if warm_start is None else _schedule(case, warm_start)
    statuses = None if fixed is None else checked_statuses(case, fixed)
    if solver != "highs":
        from scuc_pyomo.blocks.other_solvers import named_round  # Pyomo is slow to import

        options = replace(options, run_milp=named_round(solver))
    narrower = case
    if statuses is not None:
        if conflicts := _conflicts(case, statuses):
            return Solution(case, "infeasible", seconds=options.seconds, reasons=conflicts)
        merged = np.where(statuses == FREE, case.units.status, statuses)
        if not np.array_equal(merged, case.units.status):
            narrower = replace(case, units=replace(case.units, status=merged))
    with solving(case):
        if scenarios is None:
            found = find_schedule(narrower, method, options, start)
        else:
            from scuc_pyomo.solvers.stochastic.search import solve_futures  # numba is slow to load

            found = solve_futures(narrower, scenarios, options, start)
    if narrower is case:
        return found
    return _for_case(case if scenarios is None else _with_statuses(found.case, case), found)


def _with_statuses(mean: Case, case: Case) -> Case:
    return replace(mean, units=replace(mean.units, status=case.units.status))


def require_method(method: str) -> None:
    if method not in ("milp", "lagrangian"):
        raise InputError(f"method must be 'milp' or 'lagrangian', not {method!r}")


def find_schedule(case: Case, method: str, options: SolveOptions, start: Bools | None) -> Solution:
    if method == "lagrangian":
        from scuc_pyomo.solvers.lagrangian.stages import run_lagrangian  # as is numba

        return run_lagrangian(case, options, start)
    local = local_search_for(case)
    if not head_start.pays(case):
        return solve_milp(case, options, start, local=local)
    found, is_final, bounds = head_start.run(case, options, start, local=local)
    if is_final:
        return found
    start = None if found.feasible else start
    return solve_milp(case, options, start, head_start=found, switch_bounds=bounds, local=local)


def _conflicts(case: Case, statuses: Ints) -> tuple[Reason, ...]:
    """Give a reason for each unit whose own statuses contradict those that were asked for."""
    units, reasons = case.units, []
    clashes = (statuses != FREE) & (units.status != FREE) & (statuses != units.status)
    for unit in np.flatnonzero(clashes.any(axis=1)):
        first, *later = (np.flatnonzero(clashes[unit]) + 1).tolist()
        asked, forced = ("on", "off") if statuses[unit, first - 1] else ("off", "on")
        cause = "it must run" if units.must_run[unit] else f"the case fixes it {forced}"
        cause = cause if units.committable[unit] else "it is not committable"
        if (out := planned_out(case, "unit")[unit])[first - 1] and asked == "on":
            cause = f"it has a planned outage in {outage_periods(case, out, first - 1)}"
        when = case._clock.label(first)
        message = f"Period {when}: `fixed` has unit {units.names[unit]} {asked}, but {cause}."
        message += f" They also disagree in period {listing(later)}." if later else ""
        reasons.append(Reason("status", first, message, units=(units.names[unit],)))
    return tuple(sorted(reasons, key=lambda reason: reason.period))


def _for_case(case: Case, found: Solution) -> Solution:
    """Turn the solution of a case with more fixed statuses into one of `case`."""
    reasons = list(found.reasons)
    if found.status == "infeasible" and reasons:
        lead = "No feasible schedule keeps the statuses in `fixed`. "
        reasons[0] = replace(reasons[0], message=lead + reasons[0].message)
    operation = found._operation and replace(found._operation, case=twin_of(case))
    note = "Some statuses were fixed, so the bound holds only for schedules that keep them."
    notes = (*found._notes, note)
    return replace(found, case=case, reasons=tuple(reasons), _operation=operation, _notes=notes)


def dispatch(case: Case, schedule: Any, *, time_limit: float | None = None) -> Solution:
    """Return the least-cost dispatch of a fixed schedule, with its prices.

    A schedule that has none gives the status "infeasible" and the reasons. The case keeps the LP,
    so later calls only change its bounds.
    """
    options = SolveOptions(time_limit=time_limit)
    on = as_schedule(require_case(case), schedule)
    with options.until_overdue(), solving(case):
        return derived(case, Dispatcher).solve(on, deadline=options.deadline)
    return Solution(case, "unknown", seconds=options.seconds)


def repair(
    case: Case,
    schedule: Any,
    *,
    minimal: bool = False,
    time_limit: float | None = None,
    weights: Any = None,
) -> Solution:
    """Return a feasible schedule near `schedule`, dispatched, with its `changes`.

    A feasible candidate comes back unchanged. `minimal=True` searches on for the fewest changes.
    The status is "infeasible" if the case has no feasible schedule, and "unknown" if time ran out
    before one was found.

    `weights` is what changing each (unit, period) status costs, such as a model's confidence in
    it. "Near" and "fewest" then refer to the changes' total weight. Weights lie from 0 to 1e13,
    in any form that `Case.replace` takes, and are 1 for a unit that is left out.
    """
    options = SolveOptions(time_limit=time_limit)
    require_flag("minimal", minimal)
    wanted = as_schedule(require_case(case), schedule).copy()
    weights = None if weights is None else checked_weights(case, weights)
    with options.until_overdue(), solving(case):
        return _repaired(case, wanted, weights, bool(minimal), options)
    return Solution(case, "unknown", seconds=options.seconds)


def _repaired(
    case: Case, wanted: Bools, weights: Floats | None, minimal: bool, options: SolveOptions
) -> Solution:
    search_ends = options.started + _REPAIR_SHARE * (options.deadline - options.started)
    found = repair_schedule(case, wanted, weights=weights, minimal=minimal, deadline=search_ends)
    if found.on is None and found.proved:
        reasons = diagnose(case, options.deadline)
        heading = Reason("no_schedule", reasons[0].period, "No schedule meets all limits.")
        return Solution(case, "infeasible", seconds=options.seconds, reasons=(heading, *reasons))
    if found.on is None:
        return Solution(case, "unknown", seconds=options.seconds)
    solution = derived(case, Dispatcher).solve(found.on, deadline=options.deadline)
    if not solution.feasible:
        return replace(solution, status="unknown", seconds=options.seconds)
    return concluded(
        solution,
        seconds=options.seconds,
        fewest_changes=found.proved,
        _candidate=wanted,
        _weighted=weights is not None,
    )


def _schedule(case: Case, warm_start: Any) -> Any:
    if isinstance(warm_start, Solution):
        if not warm_start.feasible:
            raise InputError(f"warm_start: the solution is {warm_start.status}; it has no schedule")
        warm_start = warm_start.commitment
    return as_schedule(case, warm_start)
