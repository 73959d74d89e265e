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
from scuc_pyomo.prefilter.kernel.violations import breaks_ramps
from scuc_pyomo.prefilter.kernel.windows import follow_dispatch

# Each break may need a ramp row for each unit. Up to so many, one simplex mends them all at once.
_ROWS_MENDED_AT_ONCE = 1200
_LONGER = 3
# Mending gives up after so many pivots, which take a fraction of the time that HiGHS then needs.
_PIVOTS_PER_PERIOD, _LEAST_PERIODS = 100, 300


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
        outcome = _chain_evenly(grid, fleet, windows, narrowed, work, margins)
        if outcome == FEASIBLE:
            outcome = _mend_backward(grid, fleet, windows, narrowed, work, margins)
        if outcome == FEASIBLE:  # This checks the whole chain anew.
            outcome = decide(grid, fleet, windows, work, (0, periods), margins)
    if outcome == UNDECIDED:
        return UNDECIDED
    return HORIZON_FEASIBLE if outcome == FEASIBLE else HORIZON_FAILS


@compiled
def _chain_evenly(
    grid: Grid, fleet: Fleet, windows: Windows, narrowed: Windows, work: Workspace, margins: Margins
) -> int:
    """Chain again, toward loading all units alike, which keeps each one's ramp and reserve free.

    A period that cannot follow is dispatched with the one before, which moves the break back.
    """
    for t in range(1, len(work.on)):
        follow_dispatch(fleet, windows, work, narrowed, t)
        start_dispatch(grid, windows, work, t, False)
        for unit in range(work.on.shape[1]):
            power = max(work.power[t, unit], narrowed.lo[t, unit])
            work.power[t, unit] = min(power, narrowed.hi[t, unit])
        balance_dispatch(grid, narrowed, work, t)
        if decide(grid, fleet, narrowed, work, (t, t + 1), margins) != FEASIBLE:
            outcome = decide(grid, fleet, windows, work, (t - 1, t + 1), margins)
            if outcome != FEASIBLE:
                return outcome
    return FEASIBLE


@compiled
def _mend_backward(
    grid: Grid, fleet: Fleet, windows: Windows, narrowed: Windows, work: Workspace, margins: Margins
) -> int:
    """Push each break back, the last one first, until the chain takes it up."""
    most_pivots = work.tally[PIVOTS] + _PIVOTS_PER_PERIOD * max(len(work.on), _LEAST_PERIODS)
    for t in range(len(work.on) - 1, 0, -1):
        if breaks_ramps(grid, fleet, windows, work, t, margins.tolerance):
            outcome = _join(grid, fleet, windows, narrowed, work, margins, t, most_pivots)
            if outcome != FEASIBLE:
                return outcome
    return FEASIBLE


@compiled
def _join(
    grid: Grid,
    fleet: Fleet,
    windows: Windows,
    narrowed: Windows,
    work: Workspace,
    margins: Margins,
    t: int,
    most_pivots: int,
) -> int:
    """Dispatch ever more periods from `t - 1` on together, until they lead into the later ones.

    If they fail even without those, so does the schedule.
    """
    periods, ahead = len(work.on), 0
    while work.tally[PIVOTS] <= most_pivots:
        end = min(t + ahead + 1, periods)
        if end < periods:
            _copy_windows(windows, narrowed, t - 1, end)
            _hold_outputs(narrowed, work, end - 1)
            outcome = decide(grid, fleet, narrowed, work, (t - 1, end), margins)
            if outcome != PERIOD_FAILS:
                return outcome
        outcome = decide(grid, fleet, windows, work, (t - 1, end), margins)
        if outcome != FEASIBLE or end == periods:
            return outcome
        ahead = max(_LONGER * ahead, 1)
    return UNDECIDED


@compiled
def _hold_outputs(windows: Windows, work: Workspace, t: int) -> None:
    for unit in range(work.on.shape[1]):
        windows.lo[t, unit] = windows.hi[t, unit] = work.power[t, unit]


@compiled
def _copy_windows(source: Windows, target: Windows, first: int, end: int) -> None:
    for t in range(first, end):
        for unit in range(source.lo.shape[1]):
            target.lo[t, unit], target.hi[t, unit] = source.lo[t, unit], source.hi[t, unit]
            target.cap[t, unit] = source.cap[t, unit]
            target.reserve_max[t, unit] = source.reserve_max[t, unit]
