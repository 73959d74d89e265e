"""The whole horizon: chain the periods' dispatches along the ramps, and mend where that breaks."""

from scuc_pyomo.compiling import compiled
from scuc_pyomo.prefilter.kernel.data import (
    FEASIBLE,
    HORIZON_FAILS,
    HORIZON_FEASIBLE,
    PERIOD_FAILS,
    PIVOTS,
    UNDECIDED,
    Fleet,
    Grid,
    Margins,
    Windows,
    Workspace,
)
from scuc_pyomo.prefilter.kernel.simplex import balance_dispatch, decide, start_dispatch
from scuc_pyomo.prefilter.kernel.windows import follow_dispatch

# Each break may need a ramp row for each unit. Up to so many, one simplex mends them all at once.
_ROWS_MENDED_AT_ONCE = 1200
_BROKEN = -1
_DEEPER, _SHALLOW = 3, 9
_HALF_STRETCHES = (1, 3)
_PIVOTS_PER_PERIOD, _LEAST_PERIODS = 30, 300


@compiled
def judge_horizon(
    grid: Grid,
    fleet: Fleet,
    windows: Windows,
    narrowed: Windows,
    work: Workspace,
    exact: bool,
    margins: Margins,
) -> int:
    """Unless `exact`, judge each period alone."""
    periods, screened, breaks = len(work.on), FEASIBLE, 0
    for t in range(periods):
        chained = exact and t > 0
        if chained:
            follow_dispatch(fleet, windows, work, narrowed, t)
        start_dispatch(grid, narrowed if chained else windows, work, t, t > 0)
        if chained and decide(grid, fleet, narrowed, work, (t, t + 1), margins) == FEASIBLE:
            continue
        breaks += chained
        outcome = decide(grid, fleet, windows, work, (t, t + 1), margins)
        if outcome == PERIOD_FAILS:
            return PERIOD_FAILS
        if outcome == UNDECIDED:
            screened = UNDECIDED
    if not exact:
        return screened
    outcome, few_breaks = UNDECIDED, breaks * work.on.shape[1] <= _ROWS_MENDED_AT_ONCE
    if few_breaks:
        outcome = decide(grid, fleet, windows, work, (0, periods), margins)
    if outcome == UNDECIDED:
        outcome = _chain_and_mend(grid, fleet, windows, narrowed, work, margins)
        if outcome == FEASIBLE:  # This checks the whole chain anew.
            outcome = decide(grid, fleet, windows, work, (0, periods), margins)
    if outcome == UNDECIDED:
        return UNDECIDED
    return HORIZON_FEASIBLE if outcome == FEASIBLE else HORIZON_FAILS


@compiled
def _chain_and_mend(
    grid: Grid, fleet: Fleet, windows: Windows, narrowed: Windows, work: Workspace, margins: Margins
) -> int:
    """Chain again, toward loading all units alike, which keeps each one's ramp and reserve free."""
    budget, searched = _PIVOTS_PER_PERIOD * max(len(work.on), _LEAST_PERIODS), False
    most_pivots = work.tally[PIVOTS] + budget
    for t in range(1, len(work.on)):
        follow_dispatch(fleet, windows, work, narrowed, t)
        start_dispatch(grid, windows, work, t, False)
        for unit in range(work.on.shape[1]):
            power = max(work.power[t, unit], narrowed.lo[t, unit])
            work.power[t, unit] = min(power, narrowed.hi[t, unit])
        balance_dispatch(grid, narrowed, work, t)
        depth, outcome = 1, decide(grid, fleet, narrowed, work, (t, t + 1), margins)
        outcome = FEASIBLE if outcome == FEASIBLE else _BROKEN
        while outcome == _BROKEN:
            is_spent = work.tally[PIVOTS] > most_pivots
            if (depth > _SHALLOW or is_spent) and not searched:
                # A failure further on is far cheaper to prove than this break is to mend.
                before, searched = work.tally[PIVOTS], True
                if _some_stretch_fails(grid, fleet, windows, work, margins, t):
                    return PERIOD_FAILS
                most_pivots += work.tally[PIVOTS] - before
            if is_spent:
                return UNDECIDED
            outcome = _mend(grid, fleet, windows, narrowed, work, margins, max(t - depth, 0), t + 1)
            depth *= _DEEPER
        if outcome != FEASIBLE:
            return outcome
    return FEASIBLE


@compiled
def _mend(
    grid: Grid,
    fleet: Fleet,
    windows: Windows,
    narrowed: Windows,
    work: Workspace,
    margins: Margins,
    first: int,
    end: int,
) -> int:
    """Dispatch some periods together, so that they follow on from the one before.

    If they fail even without that one, so does the schedule.
    """
    if first > 0:
        follow_dispatch(fleet, windows, work, narrowed, first)
        _copy_windows(windows, narrowed, first + 1, end)
        outcome = decide(grid, fleet, narrowed, work, (first, end), margins)
        if outcome != PERIOD_FAILS:
            return outcome
    outcome = decide(grid, fleet, windows, work, (first, end), margins)
    return _BROKEN if outcome == FEASIBLE and first > 0 else outcome


@compiled
def _some_stretch_fails(
    grid: Grid, fleet: Fleet, windows: Windows, work: Workspace, margins: Margins, since: int
) -> bool:
    """Look for a few periods that cannot be joined."""
    for half in _HALF_STRETCHES:
        for first in range(since, len(work.on) - 1, half):
            end = min(first + 2 * half, len(work.on))
            outcome = decide(grid, fleet, windows, work, (first, end), margins)
            if outcome != FEASIBLE:
                return outcome == PERIOD_FAILS
    return False


@compiled
def _copy_windows(source: Windows, target: Windows, first: int, end: int) -> None:
    for t in range(first, end):
        for unit in range(source.lo.shape[1]):
            target.lo[t, unit], target.hi[t, unit] = source.lo[t, unit], source.hi[t, unit]
            target.cap[t, unit] = source.cap[t, unit]
            target.reserve_max[t, unit] = source.reserve_max[t, unit]
