"""Answer a batch: restart each candidate from the reference, branch on its modes, and undo it."""

import numpy as np

from scuc_pyomo.arrays import Bools, Floats
from scuc_pyomo.compiling import by_reference, compiled, entry_point
from scuc_pyomo.prefilter.kernel.data import FAR, NONE
from scuc_pyomo.prefilter.kernel.restart.changes import give, set_bounds, undo
from scuc_pyomo.prefilter.kernel.restart.data import (
    ANY,
    BREAKS_RULE,
    CUT_OFF,
    GAVE_UP,
    INFEASIBLE,
    NEEDS_ROOM,
    OPTIMAL,
    PAUSED,
    UNSURE,
    Answers,
    Candidates,
    Request,
    Space,
)
from scuc_pyomo.prefilter.kernel.restart.loading import (
    bounds_of,
    load_bounds,
    load_conditions,
    load_shares,
    load_units,
)
from scuc_pyomo.prefilter.kernel.restart.proofs import (
    dual_bound,
    keep_proof,
    sum_price_changes,
    weigh_by_duals,
)
from scuc_pyomo.prefilter.kernel.restart.reference import adopt, start_cold, step_to_point
from scuc_pyomo.prefilter.kernel.restart.simplex import allowed_miss, iterate, most_pivots
from scuc_pyomo.prefilter.kernel.restart.vectors import entries_of, include, member, price_anew

COST, BOUND, LINEAR_BOUND = range(3)

_TOO_COARSE = NEEDS_ROOM + 1
_REFINEMENT, _MOST_REFINEMENTS = 1.0 / 8.0, 10
_ATTEMPTS = 4
_MOST_NODES = 200
_STREAK, _LOOKS = 3, 8
_WORTH_KEEPING = 30
_PAUSE, _VARIABLES_PER_PIVOT = 2000, 100


@entry_point
def solve_batch(
    space: Space, batch: Candidates, request: Request, answers: Answers, first: int
) -> int:
    """Answer the candidates from `first` on. Return where it stopped, for a pause or for room.

    A walk ends with its first step, and leaves the later candidates unanswered.
    """
    space, batch = by_reference(space), by_reference(batch)
    request, answers = by_reference(request), by_reference(answers)
    space.state.is_walk = len(batch.cutoffs) > 0
    for k in range(first, len(answers.results)):
        space.state.cutoff = batch.cutoffs[k] if space.state.is_walk else request.cutoff
        outcome = _answer(space, batch, request, answers, k)
        answers.results[k, 0], answers.results[k, 1] = outcome, space.state.pivots
        if outcome >= PAUSED:
            return k
        if outcome != OPTIMAL and outcome != CUT_OFF:
            answers.figures[k, BOUND] = np.inf if outcome < UNSURE else -np.inf
        # Past the cutoff it has no cost, whichever way the pivots took.
        if outcome != OPTIMAL or answers.figures[k, BOUND] > space.state.cutoff:
            answers.figures[k, COST] = np.inf
        space.state.has_reference &= space.state.easing == 0.0
        if space.state.has_reference:
            undo(space)
        if space.state.is_walk and answers.figures[k, COST] <= min(space.state.cutoff, FAR):
            break
    return len(answers.results)


@compiled
def _answer(space: Space, batch: Candidates, request: Request, answers: Answers, k: int) -> int:
    """Only a clear proof counts at first. Anything less is settled from a cold start, with the
    rows eased by half the tolerance, so no verdict depends on the reference.
    """
    state = space.state
    if len(batch.schedules) and state.has_reference and not state.is_walk:
        _follow_the_candidates(space, batch, k)
    state.pivots = answers.results[k, 1]
    if not _load(space, batch, k):
        return BREAKS_RULE
    outcome = OPTIMAL if state.has_reference else start_cold(space, request.precision, 0.0)
    precision, easing = state.precision, 0.0
    for _ in range(_MOST_REFINEMENTS):
        if outcome == OPTIMAL:
            outcome = _search(space, request, answers, k)
        if outcome == _TOO_COARSE:
            precision *= _REFINEMENT
        elif outcome == UNSURE and not easing:
            precision, easing = request.precision, 0.5 * state.tolerance
        else:
            return outcome
        outcome = start_cold(space, precision, easing)
    state.has_reference = False
    return GAVE_UP


@compiled
def _load(space: Space, batch: Candidates, k: int) -> bool:
    load_conditions(space, batch, k)
    if len(batch.schedules):
        schedule = batch.schedules[k]
        for unit in range(len(schedule)):
            if not space.state.has_reference or _differs(space, schedule, unit):
                include(space.changes.units, unit)
        if not load_units(space, schedule):
            return False
    elif len(batch.shares):
        load_shares(space, batch, k)
    if space.state.has_reference:
        load_bounds(space)
    return True


@compiled
def _differs(space: Space, schedule: Bools, unit: int) -> bool:
    differences = 0
    for t in range(schedule.shape[1]):
        differences += schedule[unit, t] != space.reference.schedule[unit, t]
    return differences > 0


@compiled
def _follow_the_candidates(space: Space, batch: Candidates, k: int) -> None:
    """Move the reference to the rows that the last candidates agree on.

    That waits until they have cost as much as the move will, so it at most doubles the work.
    """
    state, known, schedule, agreed = space.state, space.known, batch.schedules[k], 0
    if state.work < space.program.first_line // 2:
        return
    state.candidates += 1
    for unit in range(len(schedule)):
        if _differs(space, schedule, unit):
            digest = 0
            for t in range(schedule.shape[1]):
                digest = (3 * digest + schedule[unit, t]) % 1_000_000_007
            goes_on = known.last_seen[unit] == state.candidates - 1
            goes_on &= known.digest[unit] == digest
            known.streak[unit] = known.streak[unit] + 1 if goes_on else 1
            known.digest[unit], known.last_seen[unit] = digest, state.candidates
            agreed += known.streak[unit] >= _STREAK
    if not agreed:
        state.work *= state.candidates % _LOOKS > 0
        return
    for unit in range(len(schedule)):
        if known.last_seen[unit] == state.candidates and known.streak[unit] >= _STREAK:
            include(space.changes.units, unit)
    load_conditions(space, batch, k)
    if load_units(space, schedule):
        load_bounds(space)
        if _solve(space, np.inf) == OPTIMAL and adopt(space, True) != OPTIMAL:
            state.has_reference = False
    if state.has_reference:
        undo(space)
    state.work, state.candidates = 0, state.candidates + 1


@compiled
def _solve(space: Space, cutoff: float) -> int:
    """Iterate. If a check fails, work all values out anew from fresh factors, and go on."""
    for _ in range(_ATTEMPTS):
        pivots = space.state.pivots
        outcome = iterate(space, cutoff)
        if outcome != UNSURE:
            return outcome
        outcome = adopt(space, False)
        if outcome != OPTIMAL:
            return outcome
        if space.state.pivots - pivots == 1:  # A shallow certificate would only be found again.
            break
    return UNSURE


@compiled
def _search(space: Space, request: Request, answers: Answers, k: int) -> int:
    """Solve the linear program, and then keep the modes."""
    state, figures = space.state, answers.figures[k]
    figures[COST], figures[BOUND], answers.results[k, 2] = np.inf, -np.inf, 0
    if not state.easing and state.pivots < most_pivots(space):
        state.pause_at = state.pivots + max(
            _PAUSE, space.program.first_line // _VARIABLES_PER_PIVOT
        )
    # A cold start runs to its end, which makes a good reference.
    outcome = _solve(space, state.cutoff if state.reference_is_optimal else np.inf)
    state.pause_at = 0
    if outcome == PAUSED:
        adopted = adopt(space, False)
        return PAUSED if adopted == OPTIMAL else adopted
    if outcome == INFEASIBLE and len(answers.proof):
        keep_proof(space, answers.proof)
    if outcome == CUT_OFF:
        figures[BOUND] = state.bound
    if outcome != OPTIMAL:
        is_progress = not state.reference_is_optimal and state.pivots > _WORTH_KEEPING
        if outcome == INFEASIBLE and is_progress and adopt(space, False) != OPTIMAL:
            state.has_reference = False
        return outcome
    if request.gap < np.inf:
        figures[BOUND] = figures[LINEAR_BOUND] = min(dual_bound(space), state.cost)
        if not state.cost - figures[BOUND] <= _allowed_gap(request, state.cost):
            return _TOO_COARSE
    if len(answers.proof):
        weigh_by_duals(space)
        keep_proof(space, answers.proof)
    clashes = _next_clash(space, 0) != NONE
    if not clashes:
        _report(space, answers, k)
    if request.adopts or not state.reference_is_optimal:
        adopted = adopt(space, True)
        if adopted != OPTIMAL:
            state.has_reference = False
            return adopted if clashes or adopted == NEEDS_ROOM else OPTIMAL
    elif state.is_walk and state.cost <= state.cutoff and not clashes:
        step_to_point(space)
    if not clashes:
        return OPTIMAL
    adoptions, outcome = state.adoptions, _branch(space, request, answers, k)
    state.has_reference &= state.adoptions == adoptions  # Else it has closed modes.
    for place in range(2 * len(space.program.modes)):
        give(space, space.program.places.is_open + place, 1.0)
    return outcome


@compiled
def _allowed_gap(request: Request, cost: float) -> float:
    return max(request.gap * abs(cost), request.least_gap)


@compiled
def _next_clash(space: Space, first: int) -> int:
    modes, x = space.program.modes, space.point.x
    for mode in range(first, len(modes)):
        if min(x[modes[mode, 0]], x[modes[mode, 1]]) > allowed_miss(space):
            return mode
    return NONE


@compiled
def _set_way(space: Space, mode: int, way: int, is_open: bool) -> None:
    column = space.program.modes[mode, way]
    give(space, space.program.places.is_open + 2 * mode + way, 1.0 * is_open)
    include(space.changes.prices, column)
    space.point.price[column] = price_anew(space, column)
    lower, upper = bounds_of(space, column)
    set_bounds(space, column, lower, upper)


@compiled
def _branch(space: Space, request: Request, answers: Answers, k: int) -> int:
    """Search depth first. A node closes the way used less in all its clashes, which mostly costs
    nothing. The other way of each is tried later, unless the node's bound rules it out.
    """
    state, figures, branches = space.state, answers.figures[k], space.scratch.branches
    modes, x = space.program.modes, space.point.x
    depth, bound, least_bound, least_depth, outcome = 0, figures[BOUND], np.inf, np.inf, OPTIMAL
    answers.results[k, 2], cutoff, is_root = 1, state.cutoff, True
    for _ in range(_MOST_NODES):
        mode = _next_clash(space, 0) if outcome == OPTIMAL and bound <= cutoff else NONE
        is_leaf = mode == NONE and not is_root
        while mode != NONE:
            branch = branches[depth]
            branch.mode, branch.closed = mode, x[modes[mode, 0]] > x[modes[mode, 1]]
            branch.is_last, branch.bound, depth = False, bound, depth + 1
            if len(answers.branched):
                answers.branched[mode] = True
            _set_way(space, mode, branch.closed, False)
            mode = _next_clash(space, mode + 1)
        if is_leaf:
            if outcome == INFEASIBLE:
                least_depth = min(least_depth, state.depth)
            else:
                least_bound = min(least_bound, bound)
            is_dispatch = outcome == OPTIMAL and _next_clash(space, 0) == NONE
            if is_dispatch and state.cost < figures[COST]:
                _report(space, answers, k)
                if request.gap == np.inf:
                    return OPTIMAL
                cutoff = min(cutoff, state.cost - 0.99 * _allowed_gap(request, state.cost))
            while depth and (branches[depth - 1].is_last or branches[depth - 1].bound > cutoff):
                depth -= 1
                _set_way(space, branches[depth].mode, branches[depth].closed, True)
                if not branches[depth].is_last:
                    least_bound = min(least_bound, branches[depth].bound)
            if not depth:
                state.depth = least_depth
                return _end_of_search(request, figures, least_bound, state.cutoff)
            branch = branches[depth - 1]
            _set_way(space, branch.mode, branch.closed, True)
            branch.closed, branch.is_last = 1 - branch.closed, True
            _set_way(space, branch.mode, branch.closed, False)
        outcome, is_root = _solve(space, cutoff), False
        if outcome >= UNSURE:
            return outcome
        if outcome != INFEASIBLE and request.gap < np.inf:
            bound = dual_bound(space) if outcome == OPTIMAL else state.bound
    return GAVE_UP


@compiled
def _end_of_search(request: Request, figures: Floats, least_bound: float, cutoff: float) -> int:
    cost = figures[COST]
    figures[BOUND] = min(max(least_bound, figures[BOUND]), cost)
    if figures[BOUND] == np.inf:
        return INFEASIBLE
    if cost < np.inf and cost - figures[BOUND] <= _allowed_gap(request, cost):
        return OPTIMAL
    return CUT_OFF if figures[BOUND] > cutoff else _TOO_COARSE


@compiled
def _report(space: Space, answers: Answers, k: int) -> None:
    """Write what is wanted of the dispatch that was just checked."""
    program, x, changed = space.program, space.point.x, space.changes.variables
    answers.figures[k, COST] = space.state.cost
    for at in range(len(answers.columns)):
        answers.values[k, at] = x[answers.columns[at]]
    if len(answers.penalties):
        for place in range(answers.penalties.shape[1]):
            answers.penalties[k, place] = space.known.penalties[place]
        for at in range(changed.size[0]):
            column = member(changed, at)
            if column < program.columns and program.penalty[column] != NONE:
                change = x[column] - space.reference.x[column]
                answers.penalties[k, program.penalty[column]] += change
    if len(answers.slopes):
        _sum_slopes(space, answers.slopes[k])


@compiled
def _sum_slopes(space: Space, slopes: Floats) -> None:
    """With linear costs, a variable's reduced cost is the slope in the bound that it bears on."""
    program, sides = space.program, space.program.sides
    sum_price_changes(space, ANY)
    for place in range(len(slopes)):
        slopes[place] = 0.0
    for variable in range(program.first_line):
        reduced = -space.reference.price[variable] - space.scratch.pivot_row.value[variable]
        reduced += program.costs.linear[variable] if variable < program.columns else 0.0
        for entry in entries_of(sides, 2 * variable + (reduced < 0.0)):
            if sides.indices[entry] < len(slopes):
                slopes[sides.indices[entry]] += reduced * sides.value[entry]
