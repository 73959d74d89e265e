"""The test of states from scratch, keeping every proof."""

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.compiling import by_reference, entry_point
from scuc_pyomo.prefilter.kernel.data import (
    BREAKS_UNIT_RULE,
    FEASIBLE,
    PERIOD_FAILS,
    PIVOTS,
    ROWS,
    Fleet,
    Grid,
    Margins,
    Windows,
    Workspace,
)
from scuc_pyomo.prefilter.kernel.simplex import decide, start_dispatch
from scuc_pyomo.prefilter.kernel.windows import load_state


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
