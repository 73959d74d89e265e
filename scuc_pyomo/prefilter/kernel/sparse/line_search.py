"""The exact line search along c, over the columns that the weighted rows touch.

A heap holds the step at which each column's price reaches its next slope, or a row's dual reaches
0. Each that is passed goes on to its next edge, until the violation is made good.
"""

from scuc_pyomo.compiling import compiled
from scuc_pyomo.prefilter.kernel.sparse.basis import move_to, positions, signed
from scuc_pyomo.prefilter.kernel.sparse.data import HEAP, TOUCHED, Scope, Scratch, Space
from scuc_pyomo.prefilter.kernel.sparse.loading import carried_into

NO_ITEM = -(1 << 62)


@compiled
def sum_gains(space: Space) -> None:
    """Sum the weighted rows into the gain of each column that they touch."""
    point, rows, count = space.point, space.rows, 0
    for at in range(space.tally[TOUCHED]):
        point.gain[point.touched[at]], point.is_touched[point.touched[at]] = 0.0, False
    for position in positions(space):
        row, weight = space.tight.row[position], space.tight.weight[position]
        for term in range(rows.start[row], rows.end[row] if weight != 0.0 else rows.start[row]):
            column = rows.column[term]
            point.touched[count] = column
            count += not point.is_touched[column]
            point.is_touched[column] = True
            point.gain[column] += weight * rows.value[term]
    space.tally[TOUCHED] = count


@compiled
def can_move(space: Space, scope: Scope, column: int) -> bool:
    if space.model.first_column[scope.first] <= column < space.model.first_column[scope.end]:
        return True
    first, end = carried_into(space, scope.first)
    return scope.alone and first <= column < end


@compiled
def _next_step(space: Space, column: int) -> float:
    """Return the step at which a column sets off from its edge, or inf at the end of its range."""
    point = space.point
    gain, place = point.gain[column], point.place[column]
    if place == (point.last_edge[column] if gain > 0.0 else point.first_edge[column]):
        return float("inf")
    return max((point.slope[signed(place) - (gain < 0.0)] - point.price[column]) / gain, 0.0)


@compiled
def _sift_down(search: Scratch, at: int, size: int) -> None:
    step, item = search.heap_step[at], search.heap_item[at]
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += child + 1 < size and search.heap_step[child + 1] < search.heap_step[child]
        if not search.heap_step[child] < step:
            break
        search.heap_step[at], search.heap_item[at] = (
            search.heap_step[child],
            search.heap_item[child],
        )
        at = child
    search.heap_step[at], search.heap_item[at] = step, item


@compiled
def list_breakpoints(space: Space, scope: Scope, least_gain: float) -> None:
    point, tight, search, size = space.point, space.tight, space.search, 0
    for at in range(space.tally[TOUCHED]):
        column = signed(point.touched[at])
        if abs(point.gain[column]) > least_gain and not point.is_basic[column]:
            step = _next_step(space, column) if can_move(space, scope, column) else float("inf")
            search.heap_step[size], search.heap_item[size] = step, column
            size += step < float("inf")
    for position in positions(space):
        weight = tight.weight[position]
        pulls_off = (weight if tight.at_upper[position] else -weight) > least_gain
        if pulls_off and tight.lower[position] < tight.upper[position]:
            search.heap_step[size] = max(-tight.dual[position] / weight, 0.0)
            search.heap_item[size] = -1 - position
            size += 1
    for at in range(size // 2 - 1, -1, -1):
        _sift_down(search, at, size)
    space.tally[HEAP] = size


@compiled
def pass_breakpoints(space: Space, needed: float) -> tuple[int, float]:
    """Return the item at which the relief first suffices and its step, or `NO_ITEM`."""
    search, size = space.search, space.tally[HEAP]
    while size > 0:
        item, step = search.heap_item[0], search.heap_step[0]
        relief = _relief(space, item)
        if relief >= needed:
            return item, step
        needed -= relief
        search.heap_step[0] = _pass(space, item)
        if search.heap_step[0] == float("inf"):
            size -= 1
            search.heap_step[0], search.heap_item[0] = (
                search.heap_step[size],
                search.heap_item[size],
            )
        _sift_down(search, 0, size)
    return NO_ITEM, 0.0


@compiled
def _relief(space: Space, item: int) -> float:
    point, tight = space.point, space.tight
    if item < 0:
        return abs(tight.weight[-1 - item]) * (tight.upper[-1 - item] - tight.lower[-1 - item])
    below = signed(point.place[item]) - (point.gain[item] < 0.0)
    return abs(point.gain[item]) * (point.edge[below + 1] - point.edge[below])


@compiled
def _pass(space: Space, item: int) -> float:
    """Move a column to its next edge, or a row to its other bound. Return its next step."""
    point, tight = space.point, space.tight
    if item < 0:
        tight.at_upper[-1 - item] = not tight.at_upper[-1 - item]
        space.search.moved[space.rows.period[tight.row[-1 - item]]] = True
        return float("inf")
    point.place[item] = signed(point.place[item]) + (1 if point.gain[item] > 0.0 else -1)
    move_to(space, item, point.edge[point.place[item]])
    return _next_step(space, item)


@compiled
def step_duals(space: Space, step: float) -> None:
    point = space.point
    for at in range(space.tally[TOUCHED]):
        column = point.touched[at]
        point.price[column] += step * point.gain[column]
    for position in positions(space):
        space.tight.dual[position] += step * space.tight.weight[position]
