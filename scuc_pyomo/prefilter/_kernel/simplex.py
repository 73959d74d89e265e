"""Minimise c(lambda) exactly, by a bounded dual simplex over the violated rows alone.

The same method serves one period and, with ramp rows, the whole horizon. It ends with a dispatch
in `work.power` that violates nothing, or with multipliers in `work.rows` for which c < 0.
"""

from scuc_pyomo._compile import compiled
from scuc_pyomo.prefilter._kernel.basis import (
    append_row,
    choose_leaving,
    exchange,
    overshoot,
    restore_rows,
    weigh_rows,
)
from scuc_pyomo.prefilter._kernel.columns import open_period
from scuc_pyomo.prefilter._kernel.data import (
    FEASIBLE,
    LINE,
    NONE,
    PERIOD_FAILS,
    PIVOTS,
    ROWS,
    SUSPECTS,
    UNDECIDED,
    Fleet,
    Grid,
    Leeway,
    Windows,
    Workspace,
)
from scuc_pyomo.prefilter._kernel.dual import dual_value, price_units, reserve_at
from scuc_pyomo.prefilter._kernel.line_search import advance, find_last_breakpoint, mark_breakpoints
from scuc_pyomo.prefilter._kernel.violations import draft_violated_row, ramp_left

_PIVOTS_PER_ROW = 50
_LEAST_GAIN = 1e-11


@compiled
def decide(
    grid: Grid,
    fleet: Fleet,
    windows: Windows,
    work: Workspace,
    periods: tuple[int, int],
    leeway: Leeway,
) -> int:
    """Judge periods `first` up to `end`, starting from the outputs in `work.power`."""
    first, end = periods
    # On the very boundary neither proof may hold, so try again within half the tolerance.
    for attempt in range(2):
        eased = Leeway(leeway.tolerance, leeway.lines, 0.5 * attempt * leeway.tolerance)
        for t in range(first, end):
            _restart_period(fleet, windows, work, t, t > first)
        outcome = _minimise(grid, fleet, windows, work, periods, eased)
        if outcome != UNDECIDED:
            return outcome
    return UNDECIDED


@compiled
def _restart_period(fleet: Fleet, windows: Windows, work: Workspace, t: int, coupled: bool) -> None:
    work.columns.strips[t] = 0
    work.sums_stale[t] = work.flows_stale[t] = True
    for unit in range(windows.lo.shape[1]):
        power = min(max(work.power[t, unit], windows.lo[t, unit]), windows.hi[t, unit])
        work.power[t, unit], work.reserve[t, unit] = power, reserve_at(windows, t, unit, power)
    if coupled and fleet.reserve_within_ramp:
        for unit in range(windows.lo.shape[1]):
            left = max(ramp_left(fleet, work, t, unit), 0.0)
            work.reserve[t, unit] = min(work.reserve[t, unit], left)


@compiled
def _minimise(
    grid: Grid,
    fleet: Fleet,
    windows: Windows,
    work: Workspace,
    periods: tuple[int, int],
    leeway: Leeway,
) -> int:
    work.tally[ROWS] = work.tally[SUSPECTS] = 0
    withholding = fleet.reserve_within_ramp and periods[1] > periods[0] + 1
    negligible, pivots = leeway.tolerance / 16.0, 0
    while pivots <= _PIVOTS_PER_ROW * work.tally[ROWS]:
        leaving = choose_leaving(work, negligible)
        if leaving != NONE:
            pivots += 1
            unbounded = not _pivot(work, leaving, negligible)
            traced = work.tally[PIVOTS] <= len(work.trace)
            if unbounded or traced:
                value, proved = dual_value(windows, work, leeway.tolerance)
                if traced:
                    work.trace[work.tally[PIVOTS] - 1] = value
                if unbounded:
                    return PERIOD_FAILS if proved else UNDECIDED
        elif not draft_violated_row(grid, fleet, windows, work, periods, leeway):
            return FEASIBLE
        elif work.tally[ROWS] + 1 == len(work.rows.kind):
            break
        else:
            row = work.tally[ROWS]
            t = work.rows.period[row]
            for period in range(t if work.rows.kind[row] <= LINE else t - 1, t + 1):
                open_period(windows, work, period, withholding)
            append_row(work, leeway.aim)
    return UNDECIDED


@compiled
def _pivot(work: Workspace, leaving: int, negligible: float) -> bool:
    """Search along c in the direction a violation gives. False means that c falls for ever."""
    work.tally[PIVOTS] += 1
    largest_weight = weigh_rows(work, leaving)
    price_units(work)
    needed = abs(overshoot(work, leaving)) - negligible / 16.0
    mark_breakpoints(work, _LEAST_GAIN * largest_weight, needed)
    entering = find_last_breakpoint(work, needed)
    if entering == NONE:
        return False
    exchange(work, leaving, entering, advance(work, entering))
    restore_rows(work, negligible / 256.0)
    return True
