"""How far each period is from feasible: the least MW by which its worst row must be missed.

A certificate scaled to sum to 1 proves a violation of -c. With every row eased by that much, the
test either passes, so that it is the least, or gives a certificate of a larger one.
"""

from typing import NamedTuple

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.compiling import by_reference, compiled, entry_point
from scuc_pyomo.prefilter.kernel.basis import ease_rows
from scuc_pyomo.prefilter.kernel.data import (
    FEASIBLE,
    PERIOD_FAILS,
    UNDECIDED,
    Days,
    Fleet,
    Grid,
    Margins,
    Windows,
    Workspace,
)
from scuc_pyomo.prefilter.kernel.rows import dual_value, rows_in_play
from scuc_pyomo.prefilter.kernel.simplex import decide, minimise, start_dispatch
from scuc_pyomo.prefilter.kernel.windows import (
    close_windows,
    impossible_runs,
    load_day,
    load_statuses,
    reach,
)

_MOST_CERTIFICATES = 60


class Grading(NamedTuple):
    """The case's own grid is quick to scan. The whole one, with all rows, confirms a grade."""

    fleet: Fleet
    days: Days
    windows: Windows
    grid: Grid
    work: Workspace
    whole_grid: Grid
    whole_work: Workspace


@entry_point
def grade_schedules(
    grading: Grading, schedules: Bools, tolerance: float, violations: Floats, broken: Ints
) -> None:
    """Write each period's violation, or NaN where it is not proved, and count the broken rules."""
    grading = by_reference(grading)
    fleet, windows, on = grading.fleet, grading.windows, grading.work.on
    for k in range(len(schedules)):
        load_day(grading.days, k, grading.grid, fleet)
        load_day(grading.days, k, grading.whole_grid, fleet)
        broken[k] += load_statuses(fleet, schedules[k], on, (0, on.shape[1]), tolerance)
        reach(fleet, on, windows, True, True, (0, on.shape[1]))
        for unit in range(on.shape[1]):
            broken[k] += impossible_runs(windows, on, unit, tolerance)
        for t in range(len(on)):
            close_windows(windows, t, tolerance)
            violations[k, t] = _least_violation(grading, t, tolerance, violations[k, :0])


@entry_point
def grade_statuses(
    grading: Grading, statuses: Floats, tolerance: float, violations: Floats, gradients: Floats
) -> None:
    """As `grade_schedules`, for (candidate, period, unit) statuses that scale the units' limits."""
    grading = by_reference(grading)
    fleet, windows = grading.fleet, grading.windows
    for k in range(len(statuses)):
        load_day(grading.days, k, grading.grid, fleet)
        load_day(grading.days, k, grading.whole_grid, fleet)
        for t in range(statuses.shape[1]):
            for unit in range(statuses.shape[2]):
                status = statuses[k, t, unit]
                windows.lo[t, unit] = status * fleet.p_min[t, unit]
                windows.hi[t, unit] = windows.cap[t, unit] = status * fleet.p_max[t, unit]
                windows.reserve_max[t, unit] = status * fleet.reserve_max[t, unit]
            violations[k, t] = _least_violation(grading, t, tolerance, gradients[k, t])


@compiled
def _least_violation(grading: Grading, t: int, tolerance: float, gradient: Floats) -> float:
    """Return it, and write its slope in each unit's status unless `gradient` is empty."""
    fleet, windows, grid, work = grading.fleet, grading.windows, grading.grid, grading.work
    start_dispatch(grid, windows, work, t, t > 0)
    proved, margins, is_whole = 0.0, Margins(tolerance, 0.0, 0.0, 0.0), False
    outcome = UNDECIDED
    for _ in range(_MOST_CERTIFICATES):
        if outcome == UNDECIDED:
            outcome = decide(grid, fleet, windows, work, (t, t + 1), margins)
        if outcome == FEASIBLE:
            if is_whole or proved == 0.0:
                return proved
            for unit in range(windows.lo.shape[1]):
                grading.whole_work.power[t, unit] = work.power[t, unit]
            grid, work, is_whole, outcome = grading.whole_grid, grading.whole_work, True, UNDECIDED
            continue
        larger = -dual_value(windows, work, tolerance)[0]
        if outcome != PERIOD_FAILS or not larger > proved:
            break
        _write_gradient(fleet, work, t, gradient)
        # At the least violation itself the dispatches shrink to a point, which rounding can miss.
        proved, eased = larger, larger + 0.5 * tolerance
        ease_rows(work, eased - margins.aim)
        margins = Margins(tolerance, 0.0, eased, eased)
        work.sums_stale[t] = work.flows_stale[t] = True
        outcome = minimise(grid, fleet, windows, work, (t, t + 1), margins)
    return np.nan


@compiled
def _write_gradient(fleet: Fleet, work: Workspace, t: int, gradient: Floats) -> None:
    """Each unit's term of c is its status times its term when fully on."""
    total_weight = 0.0
    for row in rows_in_play(work):
        total_weight += abs(work.rows.weight[row])
    for unit in range(len(gradient)):
        alpha, mu = work.alpha[t, unit], work.mu[t, unit]
        lo, hi, most = fleet.p_min[t, unit], fleet.p_max[t, unit], fleet.reserve_max[t, unit]
        power = lo if alpha <= 0.0 else max(hi - most, lo) if alpha <= mu else hi
        gradient[unit] = -(alpha * power + mu * min(most, hi - power)) / total_weight
