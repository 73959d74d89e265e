"""The exact tests of states and schedules, and the least violation, as Python calls them.

A batch starts each period from an earlier candidate's dispatch. No verdict depends on that: a
run from there counts only if it ends so clearly that one from scratch could not differ.
"""

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.compiling import by_reference, compiled, entry_point
from scuc_pyomo.prefilter.kernel.data import (
    BREAKS_UNIT_RULE,
    CLEARLY_FEASIBLE,
    CLEARLY_INFEASIBLE,
    FEASIBLE,
    HORIZON_FAILS,
    HORIZON_FEASIBLE,
    MOST_CERTIFICATES,
    PERIOD_FAILS,
    UNDECIDED,
    Windows,
)
from scuc_pyomo.prefilter.kernel.sparse.data import PIVOTS, PROOF_ROWS, Scope, Space
from scuc_pyomo.prefilter.kernel.sparse.loading import (
    load_commitment,
    load_conditions,
    load_period,
    load_rows,
    set_status,
)
from scuc_pyomo.prefilter.kernel.sparse.modes import close_clashes
from scuc_pyomo.prefilter.kernel.sparse.proofs import dual_value, keep_proof
from scuc_pyomo.prefilter.kernel.sparse.simplex import decide
from scuc_pyomo.prefilter.kernel.sparse.starts import forget_starts, keep_start, start_period
from scuc_pyomo.prefilter.kernel.windows import load_state

_PROOF_DEPTH = 0.25  # of the tolerance


@compiled
def _decide(
    space: Space, periods: tuple[int, int], alone: bool, tolerance: float, warm: bool
) -> int:
    allowed = tolerance * (CLEARLY_FEASIBLE if warm else 1.0)
    depth = tolerance * (CLEARLY_INFEASIBLE if warm else _PROOF_DEPTH)
    return decide(
        space, Scope(periods[0], periods[1], alone, allowed, depth, 0.0, 0.0), 1 if warm else 2
    )


@compiled
def _decide_with_modes(
    space: Space, periods: tuple[int, int], alone: bool, tolerance: float, warm: bool
) -> int:
    """Most clashes are needless. A failure once they are closed proves nothing: Python branches."""
    outcome = _decide(space, periods, alone, tolerance, warm)
    allowed = tolerance * (CLEARLY_FEASIBLE if warm else 1.0)
    while outcome == FEASIBLE and close_clashes(space, periods[0], periods[1], allowed):
        if _decide(space, periods, alone, tolerance, warm) != FEASIBLE:
            return UNDECIDED
    return outcome


@compiled
def _judge_alone(space: Space, t: int, tolerance: float, warm: bool) -> int:
    load_period(space, t)
    start_period(space, t, warm, False)
    return _decide_with_modes(space, (t, t + 1), True, tolerance, warm)


@entry_point
def judge_sparse_states(
    space: Space, states: Bools, if_on: Windows, t: int, tolerance: float, results: Ints
) -> None:
    """Write each state's outcome and pivots. `if_on` has a row for all states, or one each."""
    space, if_on = by_reference(space), by_reference(if_on)
    forget_starts(space)
    for state in range(len(states)):
        load_conditions(space, state)
        space.tally[PIVOTS], outcome = 0, BREAKS_UNIT_RULE
        if load_state(space.fleet, states, if_on, state, space.given.windows, t, tolerance):
            for unit in range(states.shape[1]):
                space.given.on[t, unit] = states[state, unit]
                set_status(space, t, unit, 1.0 * states[state, unit])
            outcome = _judge_alone(space, t, tolerance, True) if state else UNDECIDED
            if outcome == UNDECIDED:
                outcome = _judge_alone(space, t, tolerance, False)
        if outcome == FEASIBLE:
            keep_start(space, t)
        results[state, 0], results[state, 1] = outcome, space.tally[PIVOTS]
    keep_proof(space, 1.0)


@entry_point
def judge_sparse_schedules(
    space: Space, schedules: Bools, exact: bool, tolerance: float, results: Ints
) -> None:
    """Write each schedule's outcome and pivots. Unless `exact`, FEASIBLE means each period is."""
    space = by_reference(space)
    forget_starts(space)
    for schedule in range(len(schedules)):
        load_conditions(space, schedule)
        space.tally[PIVOTS], outcome = 0, BREAKS_UNIT_RULE
        if load_commitment(space, schedules[schedule], tolerance) == 0:
            outcome = _judge_horizon(space, exact, tolerance, True) if schedule else UNDECIDED
            if outcome == UNDECIDED:
                outcome = _judge_horizon(space, exact, tolerance, False)
        results[schedule, 0], results[schedule, 1] = outcome, space.tally[PIVOTS]
    keep_proof(space, 1.0)


@compiled
def _judge_horizon(space: Space, exact: bool, tolerance: float, warm: bool) -> int:
    """Chain dispatches forward; where the chain breaks, mend it with all periods together.

    Warm starts mostly follow one another already, so those periods are only judged alone.
    """
    periods, screened = len(space.given.on), FEASIBLE
    for t in range(periods):
        load_period(space, t)
        start_period(space, t, warm, t > 0)
        if exact and t > 0 and not warm:
            if _decide(space, (t, t + 1), False, tolerance, warm) == FEASIBLE:
                keep_start(space, t)
                continue
            start_period(space, t, warm, True)
        if exact:
            outcome = _decide(space, (t, t + 1), True, tolerance, warm)
        else:
            outcome = _decide_with_modes(space, (t, t + 1), True, tolerance, warm)
        if outcome == PERIOD_FAILS or (outcome == UNDECIDED and warm):
            return outcome
        if outcome == UNDECIDED:
            screened = UNDECIDED
        else:
            keep_start(space, t)
        space.search.rows_stale[t] = True
    if not exact:
        return screened
    load_rows(space, periods)
    outcome = _decide_with_modes(space, (0, periods), False, tolerance, warm)
    if outcome == UNDECIDED:
        return UNDECIDED
    for t in range(periods if outcome == FEASIBLE else 0):
        keep_start(space, t)
    return HORIZON_FEASIBLE if outcome == FEASIBLE else HORIZON_FAILS


@compiled
def _least_violation(
    space: Space, periods: tuple[int, int], alone: bool, tolerance: float
) -> float:
    """A certificate proves a violation. Ease the rows by that much until none proves more."""
    (first, end), proved, eased = periods, 0.0, 0.0
    space.tally[PROOF_ROWS] = 0
    for _ in range(MOST_CERTIFICATES):
        scope = Scope(first, end, alone, tolerance, _PROOF_DEPTH * tolerance, 0.0, eased)
        outcome = decide(space, scope, 2)
        if outcome != PERIOD_FAILS:
            return proved if outcome == FEASIBLE else np.nan
        value, _, weights, shares = dual_value(space, scope)
        if shares <= 1e-9 * weights:
            return np.inf
        keep_proof(space, 1.0 / shares)
        # At the least violation itself the dispatches shrink to a point, which rounding can miss.
        proved = -value / shares
        eased = proved + 0.5 * tolerance
        for t in range(first, end):
            space.search.rows_stale[t] = space.search.flows_stale[t] = True
    return np.nan


@entry_point
def grade_sparse_span(space: Space, first: int, end: int, alone: bool, tolerance: float) -> float:
    """Return the least violation of what is given already: NaN if it is not proved."""
    space = by_reference(space)
    for t in range(first, end):
        load_period(space, t)
        start_period(space, t, False, t > first)
    if not alone:
        load_rows(space, end)
    return _least_violation(space, (first, end), alone, tolerance)


@entry_point
def grade_sparse_schedules(
    space: Space, schedules: Bools, tolerance: float, violations: Floats, broken: Ints
) -> None:
    """Write each period's violation, or NaN where it is not proved, and count the broken rules."""
    space = by_reference(space)
    for schedule in range(len(schedules)):
        load_conditions(space, schedule)
        broken[schedule] = load_commitment(space, schedules[schedule], tolerance)
        for t in range(violations.shape[1]):
            load_period(space, t)
            start_period(space, t, False, t > 0)
            violations[schedule, t] = _least_violation(space, (t, t + 1), True, tolerance)
