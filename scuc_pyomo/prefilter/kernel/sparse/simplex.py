"""A dual simplex over columns with convex piecewise-linear costs.

It ends with a point that violates nothing, or with weights on the tight rows for which c < 0. In a
test of feasibility each MW moved costs about 1, so the point stays near its start.
"""

import numpy as np

from scuc_pyomo.compiling import compiled
from scuc_pyomo.prefilter.kernel.data import FEASIBLE, NONE, PERIOD_FAILS, UNDECIDED
from scuc_pyomo.prefilter.kernel.sparse.basis import (
    NOISE,
    activity,
    append_row,
    clear_basis,
    exchange,
    move_to,
    positions,
    restore_rows,
    signed,
)
from scuc_pyomo.prefilter.kernel.sparse.data import FREE_SLOTS, PIVOTS, QUEUED, TIGHT, Scope, Space
from scuc_pyomo.prefilter.kernel.sparse.line_search import (
    NO_ITEM,
    list_breakpoints,
    pass_breakpoints,
    step_duals,
    sum_gains,
)
from scuc_pyomo.prefilter.kernel.sparse.moves import open_moves
from scuc_pyomo.prefilter.kernel.sparse.proofs import proves_infeasible
from scuc_pyomo.prefilter.kernel.sparse.violations import easing_of, violated_row

_LEAST_GAIN = 1e-10
_PIVOTS_PER_COLUMN, _SPARE_PIVOTS = 5, 200


@compiled
def decide(space: Space, scope: Scope, attempts: int) -> int:
    """Judge the scope from the point as it stands. A second attempt uses half the tolerance."""
    first, end, alone, tolerance, depth, _, eased = scope
    for attempt in range(attempts):
        clear_basis(space)
        own = Scope(first, end, alone, tolerance, depth, 0.5 * attempt * tolerance, eased)
        outcome = minimise(space, own, False)
        if outcome != UNDECIDED:
            return outcome
        for t in range(first, end):
            space.search.rows_stale[t] = space.search.flows_stale[t] = True
    return UNDECIDED


@compiled
def minimise(space: Space, scope: Scope, has_costs: bool) -> int:
    """Pivot until nothing is violated. Unless the columns have costs, they get those of a test."""
    tally, first_column, negligible = space.tally, space.model.first_column, scope.tolerance / 64.0
    tally[QUEUED], columns = 0, first_column[scope.end] - first_column[scope.first]
    for _ in range(_PIVOTS_PER_COLUMN * columns + _SPARE_PIVOTS):
        leaving, beyond = _most_outside(space)
        if abs(beyond) > negligible:
            _put_on_edge(space, space.tight.column[leaving], beyond > 0.0)
        else:
            _clip_basic(space)
            row = violated_row(space, scope)
            if row == NONE:
                return FEASIBLE
            full = tally[TIGHT] == len(space.tight.row) or tally[FREE_SLOTS] == 1
            if full or space.rows.is_tight[row]:
                break
            if not has_costs:
                open_moves(space, scope)
                has_costs = True
            leaving, beyond = tally[TIGHT], _put_on_bound(space, scope, row)
        if not _pivot(space, scope, leaving, beyond):
            _clip_basic(space)
            return PERIOD_FAILS if proves_infeasible(space, scope) else UNDECIDED
    _clip_basic(space)
    return UNDECIDED


@compiled
def _most_outside(space: Space) -> tuple[int, float]:
    """Return the basic column farthest outside its piece: negative below it, positive above."""
    point, chosen, farthest = space.point, NONE, 0.0
    for basic in positions(space):
        column = space.tight.column[basic]
        value, place = point.x[column], point.place[column]
        beyond = value - min(max(value, point.edge[place]), point.edge[place + np.uint32(1)])
        if abs(beyond) > abs(farthest):
            chosen, farthest = basic, beyond
    return chosen, farthest


@compiled
def _clip_basic(space: Space) -> None:
    point = space.point
    for basic in positions(space):
        column = space.tight.column[basic]
        if column >= 0 and not point.lower[column] <= point.x[column] <= point.upper[column]:
            above = point.x[column] > point.upper[column]
            move_to(space, column, point.upper[column] if above else point.lower[column])


@compiled
def _put_on_edge(space: Space, column: int, above: bool) -> None:
    point = space.point
    point.is_basic[column], point.place[column] = False, signed(point.place[column]) + above
    move_to(space, column, point.edge[point.place[column]])


@compiled
def _put_on_bound(space: Space, scope: Scope, row: int) -> float:
    """Make a violated row tight, and return how far it lies beyond its bound."""
    tight, new, value = space.tight, space.tally[TIGHT], activity(space, row)
    space.tally[FREE_SLOTS] -= row >= space.model.first_row[-1]
    append_row(space, row, easing_of(space, scope, row) + scope.aim)
    tight.at_upper[new] = value > tight.upper[new]
    space.search.moved[space.rows.period[row]] = True
    return value - (tight.upper[new] if tight.at_upper[new] else tight.lower[new])


@compiled
def _pivot(space: Space, scope: Scope, leaving: int, beyond: float) -> bool:
    """Search along c in the direction that a violation gives. False: c falls for ever."""
    tight, largest = space.tight, 0.0
    space.tally[PIVOTS] += 1
    for position in positions(space):
        weight = np.sign(beyond) * tight.inverse[position, leaving]
        tight.weight[position] = weight if abs(weight) > NOISE else 0.0
        largest = max(largest, abs(weight))
    sum_gains(space)
    list_breakpoints(space, scope, _LEAST_GAIN * largest)
    entering, step = pass_breakpoints(space, abs(beyond) - scope.tolerance / 1024.0)
    if entering == NO_ITEM:
        return False
    step_duals(space, step)
    if entering >= 0:
        point = space.point
        point.place[entering] = signed(point.place[entering]) - (point.gain[entering] < 0.0)
        point.is_basic[entering] = True
    exchange(space, leaving, entering)
    restore_rows(space)
    return True
