"""Check a dispatch against the original data, and draft the row that it violates.

A dispatch for which no row is drafted is the proof of feasibility.
"""

from scuc_pyomo.compiling import compiled
from scuc_pyomo.prefilter.kernel.data import (
    NONE,
    OVERLOADS,
    RAMP_DOWN,
    RAMP_RESERVE,
    RAMP_UP,
    Fleet,
    Grid,
    Margins,
    Windows,
    Workspace,
)
from scuc_pyomo.prefilter.kernel.rows import (
    draft_balance,
    draft_line,
    draft_reserve,
    draft_row,
    list_overloads,
    reserve_at,
    take_worst_overload,
)


@compiled
def draft_violated_row(
    grid: Grid,
    fleet: Fleet,
    windows: Windows,
    work: Workspace,
    periods: tuple[int, int],
    margins: Margins,
) -> bool:
    """Look at the cheap rows first, and only at periods that have changed."""
    (first, end), allowed = periods, margins.tolerance + margins.eased
    for t in range(first, end):
        if work.sums_stale[t]:
            _clip(windows, work, t)
            if (
                _draft_imbalance(grid, work, t, allowed)
                or (t > first and _draft_steep_ramp(fleet, work, t, allowed))
                or _draft_short_reserve(grid, fleet, windows, work, t, t > first, allowed)
            ):
                return True
            work.sums_stale[t] = False
    return _draft_overload(grid, work, periods, margins)


@compiled
def breaks_ramps(
    grid: Grid, fleet: Fleet, windows: Windows, work: Workspace, t: int, tolerance: float
) -> bool:
    """Tell whether a period that was dispatched without the one before cannot follow it."""
    if _draft_steep_ramp(fleet, work, t, tolerance):
        return True
    within = fleet.reserve_within_ramp
    return within and _draft_short_reserve(grid, fleet, windows, work, t, True, tolerance)


@compiled
def _clip(windows: Windows, work: Workspace, t: int) -> None:
    for unit in range(windows.lo.shape[1]):
        power = max(work.power[t, unit], windows.lo[t, unit])
        work.power[t, unit] = min(power, windows.hi[t, unit])


@compiled
def imbalance(grid: Grid, work: Workspace, t: int, island: int) -> float:
    total = -grid.demand[t, island]
    for unit in range(len(grid.unit_island)):
        power = work.power[t, unit]
        total += power if grid.unit_island[unit] == island else 0.0
    return total


@compiled
def _draft_imbalance(grid: Grid, work: Workspace, t: int, tolerance: float) -> bool:
    for island in range(grid.demand.shape[1]):
        # Written so that a NaN fails here and can never pass as feasible.
        if not abs(imbalance(grid, work, t, island)) <= tolerance:
            draft_balance(grid, work, t, island)
            return True
    return False


@compiled
def _draft_steep_ramp(fleet: Fleet, work: Workspace, t: int, tolerance: float) -> bool:
    worst, steepest = tolerance, NONE
    for unit in range(len(fleet.min_up)):
        rise = work.power[t, unit] - work.power[t - 1, unit]
        excess = max(rise - fleet.ramp_up[t, unit], -rise - fleet.ramp_down[t, unit])
        if excess > worst and work.on[t, unit] and work.on[t - 1, unit]:
            worst, steepest = excess, unit
    if steepest == NONE:
        return False
    if work.power[t, steepest] > work.power[t - 1, steepest]:
        draft_row(work, RAMP_UP, t, steepest, fleet.ramp_up[t, steepest])
    else:
        draft_row(work, RAMP_DOWN, t, steepest, fleet.ramp_down[t, steepest])
    return True


@compiled
def ramp_left(fleet: Fleet, work: Workspace, t: int, unit: int) -> float:
    """Return the reserve that a unit's ramp leaves, where reserve counts against it."""
    left = fleet.ramp_up[t, unit] - work.power[t, unit] + work.power[t - 1, unit]
    return left if work.on[t, unit] & work.on[t - 1, unit] else float("inf")


@compiled
def _draft_short_reserve(
    grid: Grid,
    fleet: Fleet,
    windows: Windows,
    work: Workspace,
    t: int,
    coupled: bool,
    tolerance: float,
) -> bool:
    """Judge the most reserve the outputs allow, so that rows enter only where it is short."""
    within_ramp = coupled and fleet.reserve_within_ramp
    short = counted_short = grid.requirement[t]
    for unit in range(windows.lo.shape[1]):
        most = reserve_at(windows, t, unit, work.power[t, unit])
        short -= max(min(most, ramp_left(fleet, work, t, unit)), 0.0) if within_ramp else most
        counted_short -= work.reserve[t, unit]
    if short <= tolerance:
        return False
    if counted_short > 0.75 * tolerance or not within_ramp:
        draft_reserve(grid, work, t)
    else:
        unit = _most_overcounted(fleet, work, t)
        draft_row(work, RAMP_RESERVE, t, unit, fleet.ramp_up[t, unit])
    return True


@compiled
def _most_overcounted(fleet: Fleet, work: Workspace, t: int) -> int:
    worst, chosen = -float("inf"), 0
    for unit in range(len(fleet.min_up)):
        excess = work.reserve[t, unit] - ramp_left(fleet, work, t, unit)
        if excess > worst:
            worst, chosen = excess, unit
    return chosen


@compiled
def _draft_overload(
    grid: Grid, work: Workspace, periods: tuple[int, int], margins: Margins
) -> bool:
    """Go through the last scan's overloads before paying for another scan."""
    (t, end), allowed = periods, margins.tolerance + margins.eased
    while True:
        fresh = False
        while work.tally[OVERLOADS] == 0:
            while t < end and not work.flows_stale[t]:
                t += 1
            if t == end:
                return False
            list_overloads(grid, work, t, allowed + margins.lines, margins.eased)
            fresh = work.flows_stale[t] = work.tally[OVERLOADS] > 0
        period, line, pair = take_worst_overload(work)
        if draft_line(grid, work, period, line, pair, margins.lines) < -allowed or fresh:
            return True
