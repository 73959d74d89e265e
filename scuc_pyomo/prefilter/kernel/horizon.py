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
# Over more periods, a simplex that starts from an unmended chain only runs out of room, slowly.
_SHORT_HORIZON = 48
_DEEPER, _DEEPEST = 3, 9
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
    outcome = FEASIBLE
    if breaks * work.on.shape[1] > _ROWS_MENDED_AT_ONCE:
        outcome = _chain_and_mend(grid, fleet, windows, narrowed, work, margins)
    if outcome == FEASIBLE or (outcome == UNDECIDED and periods <= _SHORT_HORIZON):
        outcome = decide(grid, fleet, windows, work, (0, periods), margins)
    if outcome == UNDECIDED:
        return UNDECIDED
    return HORIZON_FEASIBLE if outcome == FEASIBLE else HORIZON_FAILS


@compiled
def _chain_and_mend(
    grid: Grid, fleet: Fleet, windows: Windows, narrowed: Windows, work: Workspace, margins: Margins
) -> int:
    """Chain again, toward loading all units alike, which keeps each one's ramp and reserve free."""
    most_pivots = work.tally[PIVOTS] + _PIVOTS_PER_PERIOD * max(len(work.on), _LEAST_PERIODS)
    for t in range(1, len(work.on)):
        follow_dispatch(fleet, windows, work, narrowed, t)
        start_dispatch(grid, windows, work, t, False)
        for unit in range(work.on.shape[1]):
            power = max(work.power[t, unit], narrowed.lo[t, unit])
            work.power[t, unit] = min(power, narrowed.hi[t, unit])
        balance_dispatch(grid, narrowed, work, t)
        if decide(grid, fleet, narrowed, work, (t, t + 1), margins) != FEASIBLE:
            outcome = _mend(grid, fleet, windows, narrowed, work, t, margins)
            if outcome == UNDECIDED or (outcome == FEASIBLE and work.tally[PIVOTS] > most_pivots):
                return _failing_stretch(grid, fleet, windows, work, t, margins)
            if outcome != FEASIBLE:
                return outcome
    return FEASIBLE


@compiled
def _failing_stretch(
    grid: Grid, fleet: Fleet, windows: Windows, work: Workspace, since: int, margins: Margins
) -> int:
    """Look beyond a break that could not be mended, for a few periods that cannot be joined."""
    for half in _HALF_STRETCHES:
        for first in range(since, len(work.on) - 1, half):
            end = min(first + 2 * half, len(work.on))
            outcome = decide(grid, fleet, windows, work, (first, end), margins)
            if outcome != FEASIBLE:
                return outcome
    return UNDECIDED


@compiled
def _mend(
    grid: Grid,
    fleet: Fleet,
    windows: Windows,
    narrowed: Windows,
    work: Workspace,
    t: int,
    margins: Margins,
) -> int:
    """Dispatch ever more periods up to `t` together, until they follow on from the one before.

    If they fail even without that one, so does the schedule.
    """
    depth = 1
    while depth <= _DEEPEST:
        first = max(t - depth, 0)
        if first > 0:
            follow_dispatch(fleet, windows, work, narrowed, first)
            _copy_windows(windows, narrowed, first + 1, t + 1)
            if decide(grid, fleet, narrowed, work, (first, t + 1), margins) == FEASIBLE:
                return FEASIBLE
        outcome = decide(grid, fleet, windows, work, (first, t + 1), margins)
        if outcome != FEASIBLE or first == 0:
            return outcome
        depth *= _DEEPER
    return UNDECIDED


@compiled
def _copy_windows(source: Windows, target: Windows, first: int, end: int) -> None:
    for t in range(first, end):
        for unit in range(source.lo.shape[1]):
            target.lo[t, unit], target.hi[t, unit] = source.lo[t, unit], source.hi[t, unit]
            target.cap[t, unit] = source.cap[t, unit]
            target.reserve_max[t, unit] = source.reserve_max[t, unit]
