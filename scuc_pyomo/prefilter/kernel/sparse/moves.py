"""What moving a column costs in a test of feasibility.

A move is cheap as far as the device's own rows have slack for it, and dear beyond. So a pivot on a
system row tends to break none of those, each of which would take a pivot of its own.
"""

from scuc_pyomo.compiling import compiled
from scuc_pyomo.prefilter.kernel.sparse.basis import activity, signed
from scuc_pyomo.prefilter.kernel.sparse.data import Scope, Space
from scuc_pyomo.prefilter.kernel.sparse.loading import carried_into

# The best of those timed on rts73 with seven products. A row's slack is reckoned for two columns.
_DEAR, _SHARERS = 20.0, 2.0


@compiled
def open_moves(space: Space, scope: Scope) -> None:
    model, free = space.model, space.search.free
    first, end = model.first_column[scope.first], model.first_column[scope.end]
    before, before_end = carried_into(space, scope.first) if scope.alone else (first, first)
    for span in (first, end), (before, before_end):
        for column in range(max(span[0], 0), span[1]):
            free[0, column] = free[1, column] = float("inf")
    last_row = model.end_alone[scope.first] if scope.alone else model.first_row[scope.end]
    for row in range(max(model.first_row[scope.first], 0), last_row):
        if space.rows.share[row] == 0.0:
            _share_slack(space, row)
    for span in (first, end), (before, before_end):
        for column in range(max(span[0], 0), span[1]):
            _open(space, column)


@compiled
def _share_slack(space: Space, row: int) -> None:
    rows, free, value = space.rows, space.search.free, activity(space, row)
    below, above = max(value - rows.lower[row], 0.0), max(rows.upper[row] - value, 0.0)
    for term in range(rows.start[row], rows.end[row]):
        column, size = rows.column[term], abs(rows.value[term]) * _SHARERS
        down, up = (below, above) if rows.value[term] > 0.0 else (above, below)
        free[0, column] = min(free[0, column], down / size)
        free[1, column] = min(free[1, column], up / size)


@compiled
def _open(space: Space, column: int) -> None:
    """Write up to two pieces on each side of where the column stands."""
    point, free, weight = space.point, space.search.free, space.model.weight[column]
    lower, value, upper = point.lower[column], point.x[column], point.upper[column]
    at, dear = signed(point.first_edge[column]), _DEAR * weight
    point.edge[at], point.price[column] = lower, 0.0
    at = _add_piece(space, at, value - free[0, column], -dear)
    point.place[column] = at = _add_piece(space, at, value, -weight)
    at = _add_piece(space, at, min(value + free[1, column], upper), weight)
    point.last_edge[column] = _add_piece(space, at, upper, dear)


@compiled
def _add_piece(space: Space, at: int, end: float, slope: float) -> int:
    """Add a piece after the edge `at`, unless it has no length. Return the last edge."""
    space.point.slope[at], space.point.edge[at + 1] = slope, end
    return at + (end > space.point.edge[at])
