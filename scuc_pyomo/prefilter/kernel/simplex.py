"""Minimise c(lambda) exactly, by a bounded dual simplex over the violated rows alone.

The same method serves one period and, with ramp rows, the whole horizon. It ends with a dispatch
in `work.power` that violates nothing, or with multipliers in `work.rows` for which c < 0.
"""

from scuc_pyomo.compiling import compiled
from scuc_pyomo.prefilter.kernel.basis import (
    append_row,
    choose_leaving,
    exchange,
    open_period,
    overshoot,
    restore_rows,
    weigh_rows,
)
from scuc_pyomo.prefilter.kernel.data import (
    FEASIBLE,
    LINE,
    NONE,
    OVERLOADS,
    PERIOD_FAILS,
    PIVOTS,
    ROWS,
    UNDECIDED,
    Fleet,
    Grid,
    Margins,
    Windows,
    Workspace,
)
from scuc_pyomo.prefilter.kernel.line_search import advance, find_last_breakpoint, mark_breakpoints
from scuc_pyomo.prefilter.kernel.rows import dual_value, knee, price_units, reserve_at
from scuc_pyomo.prefilter.kernel.violations import draft_violated_row, imbalance, ramp_left

_PIVOTS_PER_ROW = 50
_LEAST_GAIN = 1e-11


@compiled
def decide(
    grid: Grid,
    fleet: Fleet,
    windows: Windows,
    work: Workspace,
    periods: tuple[int, int],
    margins: Margins,
) -> int:
    """Judge periods `first` up to `end`, starting from the outputs in `work.power`."""
    first, end = periods
    # On the very boundary neither proof may hold, so try again within half the tolerance.
    for attempt in range(2):
        work.tally[ROWS] = 0
        for t in range(first, end):
            _restart_period(fleet, windows, work, t, t > first)
        aim = margins.eased + 0.5 * attempt * margins.tolerance
        aimed = Margins(margins.tolerance, margins.lines, margins.eased, aim)
        outcome = minimise(grid, fleet, windows, work, periods, aimed)
        if outcome != UNDECIDED or work.tally[ROWS] + 1 == len(work.rows.kind):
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
def minimise(
    grid: Grid,
    fleet: Fleet,
    windows: Windows,
    work: Workspace,
    periods: tuple[int, int],
    margins: Margins,
) -> int:
    """Pivot and add rows, from the basis as it stands, until nothing is violated."""
    work.tally[OVERLOADS] = 0
    withholding = fleet.reserve_within_ramp and periods[1] > periods[0] + 1
    negligible, pivots = margins.tolerance / 16.0, 0
    while pivots <= _PIVOTS_PER_ROW * work.tally[ROWS]:
        leaving = choose_leaving(work, negligible)
        if leaving != NONE:
            pivots += 1
            unbounded = not pivot(work, leaving, negligible)
            traced = work.tally[PIVOTS] <= len(work.trace)
            if unbounded or traced:
                value, proved = dual_value(windows, work, margins.tolerance)
                if traced:
                    work.trace[work.tally[PIVOTS] - 1] = value
                if unbounded:
                    return PERIOD_FAILS if proved else UNDECIDED
        elif not draft_violated_row(grid, fleet, windows, work, periods, margins):
            return FEASIBLE
        elif work.tally[ROWS] + 1 == len(work.rows.kind):
            break
        else:
            row = work.tally[ROWS]
            t = work.rows.period[row]
            for period in range(t if work.rows.kind[row] <= LINE else t - 1, t + 1):
                open_period(windows, work, period, withholding)
            append_row(work, margins.aim)
    return UNDECIDED


@compiled
def pivot(work: Workspace, leaving: int, negligible: float) -> bool:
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


@compiled
def start_dispatch(grid: Grid, windows: Windows, work: Workspace, t: int, follow: bool) -> None:
    """Balance the period before's outputs if `follow`, else the lowest. Few pivots then remain."""
    for unit in range(windows.lo.shape[1]):
        lo, hi = windows.lo[t, unit], windows.hi[t, unit]
        work.power[t, unit] = min(max(work.power[t - 1, unit], lo), hi) if follow else lo
    balance_dispatch(grid, windows, work, t)


@compiled
def balance_dispatch(grid: Grid, windows: Windows, work: Workspace, t: int) -> None:
    for island in range(grid.demand.shape[1]):
        _spread(grid, windows, work, t, island)


@compiled
def _spread(grid: Grid, windows: Windows, work: Workspace, t: int, island: int) -> None:
    """Share the imbalance by each unit's room, up to the knees first, which spares reserve."""
    missing = -imbalance(grid, work, t, island)
    near_room = far_room = 0.0
    for unit in range(windows.lo.shape[1]):
        near, far = _room(grid, windows, work, t, unit, island, missing > 0.0)
        near_room += near
        far_room += far
    near_share = _share(missing, near_room)
    far_share = _share(missing - near_share * near_room, far_room)
    for unit in range(windows.lo.shape[1]):
        near, far = _room(grid, windows, work, t, unit, island, missing > 0.0)
        work.power[t, unit] += near_share * near + far_share * far


@compiled
def _room(
    grid: Grid, windows: Windows, work: Workspace, t: int, unit: int, island: int, upward: bool
) -> tuple[float, float]:
    """Return the signed distance to the knee, if it lies ahead, and from there to the limit."""
    power, bend = work.power[t, unit], knee(windows, t, unit)
    lo, hi = windows.lo[t, unit], windows.hi[t, unit]
    stop, limit = (max(power, bend), hi) if upward else (min(power, bend), lo)
    inside = 1.0 if grid.unit_island[unit] == island else 0.0
    return inside * (stop - power), inside * (limit - stop)


@compiled
def _share(missing: float, room: float) -> float:
    return min(max(missing / room, 0.0), 1.0) if room != 0.0 else 0.0
