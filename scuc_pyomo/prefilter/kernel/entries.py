"""The exact tests that Python calls, each over a batch."""

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.compiling import by_reference, entry_point
from scuc_pyomo.prefilter.kernel.data import (
    BREAKS_UNIT_RULE,
    FEASIBLE,
    PERIOD_FAILS,
    PIVOTS,
    ROWS,
    UNDECIDED,
    Days,
    Fleet,
    Grid,
    Margins,
    ProofPool,
    Windows,
    Workspace,
)
from scuc_pyomo.prefilter.kernel.horizon import judge_horizon
from scuc_pyomo.prefilter.kernel.proof_pool import (
    decide_from_pool,
    recalls_certificate,
    store_certificate,
)
from scuc_pyomo.prefilter.kernel.simplex import decide, start_dispatch
from scuc_pyomo.prefilter.kernel.windows import (
    close_windows,
    impossible_runs,
    load_day,
    load_state,
    load_statuses,
    reach,
)


@entry_point
def judge_states(
    grid: Grid,
    fleet: Fleet,
    days: Days,
    windows: Windows,
    work: Workspace,
    states: Bools,
    if_on: Windows,
    t: int,
    margins: Margins,
    pool: ProofPool,
    results: Ints,
) -> None:
    """Write each state's outcome and pivots. `if_on` has a row for all states, or one each."""
    grid, fleet = by_reference(grid), by_reference(fleet)
    windows, work = by_reference(windows), by_reference(work)
    if_on, days, pool = by_reference(if_on), by_reference(days), by_reference(pool)
    for state in range(len(states)):
        load_day(days, state, grid, fleet)
        work.tally[PIVOTS] = 0
        outcome = UNDECIDED
        if not load_state(fleet, states, if_on, state, windows, t, margins.tolerance):
            outcome = BREAKS_UNIT_RULE
        elif len(pool.usual) and recalls_certificate(pool, states[state], state + 1):
            outcome = PERIOD_FAILS
        elif len(pool.usual):
            outcome = decide_from_pool(grid, fleet, windows, work, pool, t, margins)
            if outcome == PERIOD_FAILS:
                store_certificate(pool, if_on, work, t, margins.tolerance, state + 1)
        if outcome == UNDECIDED:
            start_dispatch(grid, windows, work, t, False)
            outcome = decide(grid, fleet, windows, work, (t, t + 1), margins)
        results[state, 0], results[state, 1] = outcome, work.tally[PIVOTS]


@entry_point
def judge_schedules(
    grid: Grid,
    fleet: Fleet,
    days: Days,
    windows: Windows,
    narrowed: Windows,
    work: Workspace,
    schedules: Bools,
    exact: bool,
    margins: Margins,
    results: Ints,
) -> None:
    """Write each schedule's outcome and pivots. Unless `exact`, FEASIBLE means each period is."""
    grid, fleet = by_reference(grid), by_reference(fleet)
    windows, work = by_reference(windows), by_reference(work)
    narrowed, days = by_reference(narrowed), by_reference(days)
    for schedule in range(len(schedules)):
        load_day(days, schedule, grid, fleet)
        work.tally[PIVOTS] = 0
        units = 0, schedules.shape[1]
        kept = not load_statuses(fleet, schedules[schedule], work.on, units, margins.tolerance)
        reach(fleet, work.on, windows, kept, kept, units)
        for t in range(len(work.on)):
            kept &= close_windows(windows, t, margins.tolerance)
        outcome = BREAKS_UNIT_RULE
        if kept:
            outcome = judge_horizon(grid, fleet, windows, narrowed, work, exact, margins)
        results[schedule, 0], results[schedule, 1] = outcome, work.tally[PIVOTS]


@entry_point
def reachable_windows(
    fleet: Fleet,
    schedule: Bools,
    on: Bools,
    windows: Windows,
    past: bool,
    future: bool,
    tolerance: float,
    broken: Ints,
) -> None:
    """Fill `on` and `windows`, where an empty one has `lo > hi`. Count each unit's broken rules."""
    fleet, windows = by_reference(fleet), by_reference(windows)
    for unit in range(len(schedule)):
        broken[unit] = load_statuses(fleet, schedule, on, (unit, unit + 1), tolerance)
    reach(fleet, on, windows, past, future, (0, len(schedule)))
    for unit in range(len(schedule)):
        broken[unit] += impossible_runs(windows, on, unit, tolerance)
    for t in range(len(on)):
        for unit in range(on.shape[1]):
            if 0.0 < windows.lo[t, unit] - windows.hi[t, unit] <= tolerance:
                windows.lo[t, unit] = windows.hi[t, unit]


@entry_point
def keep_proofs(
    grid: Grid,
    fleet: Fleet,
    windows: Windows,
    work: Workspace,
    states: Bools,
    if_on: Windows,
    t: int,
    margins: Margins,
    first: int,
    outcomes: Ints,
    power: Floats,
    keys: Ints,
    weights: Floats,
) -> tuple[int, int]:
    """Prove states from `first` on while a certificate has room; return the next, and the rows.

    A row's keys are its state, kind, subject and outage. Its weight has the flow's direction.
    """
    grid, fleet, if_on = by_reference(grid), by_reference(fleet), by_reference(if_on)
    windows, work = by_reference(windows), by_reference(work)
    state, used = first, 0
    while state < len(states) and used + len(work.rows.kind) <= len(weights):
        work.tally[PIVOTS] = 0
        outcomes[state] = BREAKS_UNIT_RULE
        if load_state(fleet, states, if_on, state, windows, t, margins.tolerance):
            start_dispatch(grid, windows, work, t, False)
            outcomes[state] = decide(grid, fleet, windows, work, (t, t + 1), margins)
        for unit in range(states.shape[1] if outcomes[state] == FEASIBLE else 0):
            power[state, unit] = work.power[t, unit]
        for row in range(work.tally[ROWS] if outcomes[state] == PERIOD_FAILS else 0):
            if work.rows.weight[row] != 0.0:
                keys[used, 0], keys[used, 1] = state, work.rows.kind[row]
                keys[used, 2], keys[used, 3] = work.rows.subject[row], work.rows.outage[row]
                weights[used] = work.rows.weight[row] * work.rows.direction[row]
                used += 1
        state += 1
    return state, used
