"""The dual simplex: choose a leaving variable, BTRAN, the ratio test, FTRAN, and the update.

The ratio test flips bounds. As the duals move along the pivot row, a nonbasic variable's price
reaches the slope of a neighbouring piece, and it flips across that piece unless it would overshoot.
"""

import numpy as np

from scuc_pyomo.compiling import compiled
from scuc_pyomo.prefilter.kernel.data import CLEARLY_FEASIBLE, CLEARLY_INFEASIBLE, NONE
from scuc_pyomo.prefilter.kernel.restart.changes import (
    PRIMAL_SHARE,
    infeasibility,
    move_to,
    note_move,
    watch,
)
from scuc_pyomo.prefilter.kernel.restart.data import (
    CUT_OFF,
    INFEASIBLE,
    MOVABLE,
    OPTIMAL,
    PAUSED,
    UNSURE,
    Space,
)
from scuc_pyomo.prefilter.kernel.restart.factors import (
    TINY,
    add_eta,
    btran,
    factorise,
    factors_in_use,
    forget_etas,
    ftran,
)
from scuc_pyomo.prefilter.kernel.restart.flows import scan_flows
from scuc_pyomo.prefilter.kernel.restart.pieces import (
    edge_at,
    make_basic,
    make_nonbasic,
    piece_beside,
)
from scuc_pyomo.prefilter.kernel.restart.proofs import (
    certificate_depth,
    clip_columns,
    dispatch_cost,
    dual_bound,
)
from scuc_pyomo.prefilter.kernel.restart.vectors import (
    activity,
    add,
    drop,
    include,
    member,
    pool_of,
    sum_rows,
)

_GOES_ON = -1
_PRICED_AT_ONCE = 200
_STALLED = 100
_PIVOTS_PER_VARIABLE, _LEAST_PIVOTS = 3, 5000
_PIVOT_MISMATCH = 1e-7
_ETA_WORK_PER_STEP = 60


@compiled
def allowed_miss(space: Space) -> float:
    """Only a dispatch counts that no certificate could contradict."""
    return space.state.tolerance * CLEARLY_FEASIBLE


@compiled
def most_pivots(space: Space) -> int:
    return _LEAST_PIVOTS + _PIVOTS_PER_VARIABLE * space.program.first_line


@compiled
def iterate(space: Space, cutoff: float) -> int:
    """Pivot until a proof holds, and leave its `cost`, `bound` or `depth` in the state."""
    state, stalled = space.state, 0
    state.objective = 0.0
    if cutoff < np.inf:
        state.objective = state.bound = dual_bound(space)
        if state.bound > cutoff:
            return CUT_OFF
    _follow_moves(space)
    for _ in range(most_pivots(space)):
        if 0 < state.pause_at <= state.pivots:
            return PAUSED
        leaving, before = _choose_leaving(space, stalled), state.objective
        outcome = _conclude(space) if leaving == NONE else _pivot(space, leaving)
        stalled = stalled + 1 if state.objective == before else 0
        if outcome == _GOES_ON and state.objective > cutoff:
            state.objective = state.bound = dual_bound(space)
            outcome = CUT_OFF if state.bound > cutoff else outcome
        if outcome == _GOES_ON and _wants_factors(space):
            outcome = _refactorise(space)
        if outcome != _GOES_ON:
            return outcome
    return UNSURE


@compiled
def _choose_leaving(space: Space, stalled: int) -> int:
    """Take the largest weighted infeasibility among the latest few, and the line rows last.

    After a long stall the choice goes round instead, which breaks a cycle.
    """
    infeasible, least = space.scratch.infeasible, PRIMAL_SHARE * space.state.tolerance
    best, merit, seen = NONE, 0.0, 0
    for at in range(infeasible.size[0] - 1, -1, -1):
        variable = member(infeasible, at)
        entry, missed = space.point.variables[variable], infeasibility(space, variable)
        is_postponed = space.state.postpones and space.program.can_wait[variable]
        if is_postponed or not (entry.is_basic and missed > least):
            drop(infeasible, at)
            continue
        if missed * missed > merit * entry.weight:
            best, merit = variable, missed * missed / entry.weight
        seen += 1
        if seen == _PRICED_AT_ONCE:
            break
    if stalled > _STALLED and seen:
        return member(infeasible, infeasible.size[0] - 1 - stalled % seen)
    return best if best != NONE else _worst_line_row(space)


@compiled
def _worst_line_row(space: Space) -> int:
    stale, x = space.lines.pool_is_stale, space.point.x
    while stale.size[0]:
        best, worst = NONE, PRIMAL_SHARE * space.state.tolerance
        for row in pool_of(space, member(stale, stale.size[0] - 1)):
            if space.point.variables[row].is_basic:
                x[row] = activity(space, row, x)
                if infeasibility(space, row) > worst:
                    best, worst = row, infeasibility(space, row)
        if best != NONE:
            return best
        drop(stale, stale.size[0] - 1)
    return NONE


@compiled
def _conclude(space: Space) -> int:
    """No known row is violated. Look at all the lines, and then check the dispatch."""
    stale = space.lines.flows_are_stale
    if clip_columns(space) and space.lines.pool_is_stale.size[0]:
        return _GOES_ON
    while stale.size[0]:
        outcome = scan_flows(space, member(stale, stale.size[0] - 1), allowed_miss(space))
        if outcome != OPTIMAL:
            return _GOES_ON if outcome == INFEASIBLE else outcome
        drop(stale, stale.size[0] - 1)
    if space.state.postpones:
        space.state.postpones = False
        for row in range(space.program.first_line - 1, space.program.columns - 1, -1):
            if space.program.can_wait[row] and space.point.variables[row].is_basic:
                watch(space, row)
        return _GOES_ON
    space.state.cost = dispatch_cost(space, allowed_miss(space))
    return UNSURE if np.isnan(space.state.cost) else OPTIMAL


@compiled
def _pivot(space: Space, leaving: int) -> int:
    state, point, scratch = space.state, space.point, space.scratch
    entry, x = point.variables[leaving], point.x[leaving]
    sign, edge, piece = (
        (1.0, entry.right, entry.piece) if x > entry.right else (-1.0, entry.left, entry.piece)
    )
    state.pivots += 1
    btran(space, leaving)
    # It rests on the edge that it has crossed, and takes part in the ratio test like any other.
    note_move(space, leaving)
    make_nonbasic(space, leaving, edge)
    sum_rows(space, MOVABLE)
    entering, step = choose_entering(space, sign, sign * (x - edge))
    if entering == NONE:
        make_basic(space, leaving, piece)
        point.x[leaving] = x
        state.depth = certificate_depth(space, sign)
        least_depth = 0.0 if state.easing else CLEARLY_INFEASIBLE * state.tolerance
        return INFEASIBLE if state.depth > least_depth else UNSURE
    gain = scratch.pivot_row.value[entering]
    _update_prices(space, sign * step)
    if scratch.moves.size[0]:
        _follow_moves(space)
        x += _change_of(space, leaving)
    next_piece = piece_beside(space, entering, point.x[entering], sign * gain > 0.0)
    note_move(space, entering)
    if entering == leaving:  # It has only gone on to another piece.
        make_basic(space, leaving, next_piece)
        point.x[leaving] = x
        watch(space, leaving)
        return _GOES_ON
    add(scratch.moves, entering, 1.0)
    ftran(space)
    pivot = _change_of(space, leaving)
    if not abs(pivot + gain) <= _PIVOT_MISMATCH * abs(gain) + TINY:
        make_basic(space, leaving, piece)
        return UNSURE
    make_basic(space, entering, next_piece)
    _exchange(space, entering, leaving, pivot, (point.x[leaving] - x) / pivot)
    return _GOES_ON


@compiled
def _change_of(space: Space, variable: int) -> float:
    changes = space.scratch.direction.value
    is_line = variable >= space.program.first_line
    return activity(space, variable, changes) if is_line else changes[variable]


@compiled
def _update_prices(space: Space, step: float) -> None:
    row = space.scratch.pivot_row
    for at in range(row.size[0] if step else 0):
        variable = member(row, at)
        if variable < space.program.columns or not space.point.variables[variable].is_basic:
            include(space.changes.prices, variable)
            space.point.price[variable] += step * row.value[variable]


@compiled
def _follow_moves(space: Space) -> None:
    ftran(space)
    direction = space.scratch.direction
    for at in range(direction.size[0]):
        variable = member(direction, at)
        if abs(direction.value[variable]) > TINY and space.point.variables[variable].is_basic:
            space.point.x[variable] += direction.value[variable]
            note_move(space, variable)
            watch(space, variable)


@compiled
def _exchange(space: Space, entering: int, leaving: int, pivot: float, amount: float) -> None:
    """Move along the entering variable's direction, and update the Devex weights and the etas."""
    direction, weights, norm = space.scratch.direction, space.scratch.row_weights, 0.0
    for at in range(weights.size[0]):
        norm += weights.value[weights.indices[at]] ** 2
    norm /= pivot * pivot
    space.point.variables[entering].weight = 1e-4
    for at in range(direction.size[0]):
        variable = member(direction, at)
        entry, change = space.point.variables[variable], direction.value[variable]
        if abs(change) > TINY and entry.is_basic:
            space.point.x[variable] += amount * change
            entry.weight = min(max(entry.weight, change * change * norm), 1e30)
            note_move(space, variable)
            watch(space, variable)
        elif variable != leaving:
            direction.value[variable] = 0.0
    add_eta(space, leaving, pivot)
    if entering >= space.program.columns:  # A basic row has no dual.
        include(space.changes.prices, entering)
        space.point.price[entering] = 0.0
    for variable in entering, leaving:
        if variable >= space.program.first_line:
            space.lines.rows[variable - space.program.first_line].last_used = space.state.clock


@compiled
def _wants_factors(space: Space) -> bool:
    """Tell whether the etas have cost as much as new factors would, or are nearly out of room."""
    state, variables = space.state, space.program.first_line
    is_slow = state.eta_work > _ETA_WORK_PER_STEP * factors_in_use(space).size[0] + 4 * variables
    is_full = state.eta_entries + variables > len(space.etas.entries)
    return is_slow or is_full or state.etas == len(space.etas.pivots)


@compiled
def _refactorise(space: Space) -> int:
    """The reference keeps its own factors, so the candidate can still be undone."""
    forget_etas(space)
    space.state.refactorised = True
    outcome = factorise(space, space.point.factors)
    return _GOES_ON if outcome == OPTIMAL else outcome


_LEAST_PIVOT = 1e-9
_FLIPS_PER_LEAP, _HALVINGS = 5, 10


@compiled
def _ratio(space: Space, variable: int, gain: float) -> float:
    entry, price = space.point.variables[variable], space.point.price[variable]
    return max(entry.above - price if gain > 0.0 else price - entry.below, 0.0) / abs(gain)


@compiled
def choose_entering(space: Space, sign: float, missing: float) -> tuple[int, float]:
    """Flip variables until one can make up what is `missing`. Return it, or NONE, and the step."""
    row, ratios, variables = (
        space.scratch.pivot_row,
        space.scratch.heap_ratio,
        space.scratch.heap_variable,
    )
    size, least, least_ratio, capacity = 0, 0, np.inf, 0.0
    enough = 0.5 * PRIMAL_SHARE * space.state.tolerance
    for at in range(row.size[0]):
        variable = member(row, at)
        entry, gain = space.point.variables[variable], sign * row.value[variable]
        if abs(gain) > _LEAST_PIVOT and not entry.is_basic:
            end = entry.upper if gain > 0.0 else entry.lower
            capacity += gain * (end - space.point.x[variable])
            ratios[size] = ratio = _ratio(space, variable, gain)
            variables[size] = variable
            least, least_ratio = size if ratio < least_ratio else least, min(ratio, least_ratio)
            size += ratio < np.inf
    if not (size and capacity >= missing - enough):
        return NONE, 0.0
    # Mostly the first one enters, so the heap is built only for a second.
    ratios[0], ratios[least] = ratios[least], ratios[0]
    variables[0], variables[least] = variables[least], variables[0]
    step, last_leap, flips = 0.0, ratios[0], 0
    while True:
        variable = variables[0]
        entry, gain = space.point.variables[variable], sign * row.value[variable]
        space.state.objective += missing * (ratios[0] - step)
        step, edge = ratios[0], entry.right if gain > 0.0 else entry.left
        missing -= gain * (edge - space.point.x[variable])
        is_last = size == 1 and edge == (entry.upper if gain > 0.0 else entry.lower)
        if is_last or not missing > enough:
            return variable, step
        move_to(space, variable, edge)
        ratios[0] = max(_ratio(space, variable, gain), step)
        if ratios[0] == np.inf:
            size -= 1
            ratios[0], variables[0] = ratios[size], variables[size]
        if flips > _FLIPS_PER_LEAP * (size + 4) and step > last_leap:
            missing, size, step = _leap(space, sign, missing - enough, size, step, step - last_leap)
            missing, last_leap, flips = missing + enough, step, 0
        for top in range(0 if flips else size // 2, -1, -1):
            _sift_down(space, top, size)
        flips += 1


@compiled
def _leap(
    space: Space, sign: float, missing: float, size: int, step: float, stride: float
) -> tuple[float, int, float]:
    """Cross many fine chords at once. The stride doubles until it overshoots, and then halves."""
    ratios, variables, start = space.scratch.heap_ratio, space.scratch.heap_variable, step
    factor, halvings = 2.0, 0
    while halvings < _HALVINGS and stride < np.inf:
        relief, is_open = 0.0, False
        for at in range(size):
            entry, gain = (
                space.point.variables[variables[at]],
                sign * space.scratch.pivot_row.value[variables[at]],
            )
            edge = edge_at(
                space, variables[at], space.point.price[variables[at]] + (step + stride) * gain
            )
            relief += max(gain * (edge - space.point.x[variables[at]]), 0.0)
            is_open |= edge != (entry.upper if gain > 0.0 else entry.lower)
        if relief < missing and is_open:
            step += stride
        else:
            factor = 0.5
        stride, halvings = stride * factor, halvings + (factor < 1.0)
    kept = 0
    for at in range(size):
        variable = variables[at]
        gain = sign * space.scratch.pivot_row.value[variable]
        edge = edge_at(space, variable, space.point.price[variable] + step * gain)
        if step > start and gain * (edge - space.point.x[variable]) > 0.0:
            missing -= gain * (edge - space.point.x[variable])
            move_to(space, variable, edge)
        ratios[kept], variables[kept] = max(_ratio(space, variable, gain), step), variable
        kept += ratios[kept] < np.inf
    space.state.objective += missing * (step - start)
    return missing, kept, step


@compiled
def _sift_down(space: Space, at: int, size: int) -> None:
    ratios, variables = space.scratch.heap_ratio, space.scratch.heap_variable
    ratio, variable, at = ratios[at], variables[at], max(at, 0)
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += child + 1 < size and ratios[child + 1] < ratios[child]
        if ratio <= ratios[child]:
            break
        ratios[at], variables[at], at = ratios[child], variables[child], child
    ratios[at], variables[at] = ratio, variable
