"""Sparse LU factors of the basis, and the solves with them.

A basic row only follows its columns, so just the basic columns in the nonbasic rows are factorised.
Singletons are peeled off first. What remains is eliminated column by column, looking left.
"""

from scuc_pyomo.arrays import Ints
from scuc_pyomo.compiling import compiled
from scuc_pyomo.prefilter.kernel.data import NONE
from scuc_pyomo.prefilter.kernel.restart.data import (
    LU,
    NEEDS_ROOM,
    OPTIMAL,
    UNSURE,
    Elimination,
    Matrix,
    Space,
)
from scuc_pyomo.prefilter.kernel.restart.rows import gather_column, pool_of
from scuc_pyomo.prefilter.kernel.restart.vectors import (
    add,
    clear,
    entries_of,
    index_of,
    member,
    pop,
    push,
    transpose,
)

_COLUMNS, _ROWS = range(2)
_PIVOT_THRESHOLD, _SINGULAR, _NEGLIGIBLE = 0.1, 1e-11, 1e-15
_COUNTS_SORTED = 6


@compiled
def factorise(space: Space, factors: LU) -> int:
    """Return OPTIMAL if all went well, UNSURE for a singular basis, or NEEDS_ROOM."""
    work = space.scratch.elimination
    outcome = _gather_basis(space, factors)
    size = factors.size[0]
    if outcome == OPTIMAL:
        transpose(work.by_column, size, work.by_row)
        _order_columns(work, size)
    for step in range(size):
        if outcome == OPTIMAL:
            outcome = _eliminate(space, factors, step)
    if outcome != OPTIMAL:
        return outcome
    for entry in range(factors.lower.start[size]):
        factors.lower.indices[entry] = work.step_of_row[factors.lower.indices[entry]]
    for step in range(size):
        column = work.order[step]
        factors.column[step] = work.variables[_COLUMNS, column]
        factors.row[step] = work.variables[_ROWS, work.partner[_COLUMNS, column]]
        factors.step[factors.column[step]] = factors.step[factors.row[step]] = step
    transpose(factors.lower, size, factors.lower_by_row)
    transpose(factors.upper, size, factors.upper_by_row)
    return OPTIMAL


@compiled
def _gather_basis(space: Space, factors: LU) -> int:
    """Number the nonbasic rows in `factors.step`, and copy the basic columns' entries in them."""
    work, steps, variables = space.scratch.elimination, space.scratch.steps, space.point.variables
    matrix, rows, columns, end = work.by_column, 0, 0, 0
    for variable in range(len(factors.step)):
        factors.step[variable] = NONE
    for t in range(-1, len(space.lines.counts)):
        stated = range(space.program.columns, space.program.first_line)
        for row in pool_of(space, t) if t >= 0 else stated:
            if not variables[row].is_basic:
                factors.step[row], work.variables[_ROWS, rows] = rows, row
                rows += 1
    factors.size[0] = rows
    for column in range(space.program.columns):
        if variables[column].is_basic:
            clear(steps)
            gather_column(space, factors, column, 1.0)
            if end + steps.size[0] > len(matrix.indices):
                return NEEDS_ROOM
            for at in range(steps.size[0]):
                matrix.indices[end], matrix.value[end] = (
                    steps.indices[at],
                    steps.value[steps.indices[at]],
                )
                end += 1
            work.variables[_COLUMNS, columns], matrix.start[columns + 1] = column, end
            columns += 1
    return OPTIMAL if rows == columns else UNSURE


@compiled
def _order_columns(work: Elimination, size: int) -> None:
    """Put the singletons first, and then the shortest columns, each kind in the order of time."""
    for k in range(size):
        work.partner[_COLUMNS, k] = work.partner[_ROWS, k] = work.step_of_row[k] = NONE
    peeled = _peel(work, _COLUMNS, size, 0)
    done = _peel(work, _ROWS, size, peeled)
    _count_open(work.by_column, work.partner[_ROWS], work.stack, size)
    for count in range(_COUNTS_SORTED + 1 if done < size else 0):
        for column in range(size):
            is_open = work.partner[_COLUMNS, column] == NONE
            if is_open and min(work.stack[column], _COUNTS_SORTED) == count:
                work.order[done] = column
                done += 1


@compiled
def _count_open(matrix: Matrix, crossing_partner: Ints, count: Ints, size: int) -> None:
    for line in range(size):
        count[line] = 0
        for entry in entries_of(matrix, line):
            count[line] += crossing_partner[matrix.indices[entry]] == NONE


@compiled
def _peel(work: Elimination, kind: int, size: int, done: int) -> int:
    """Pivot on each column, or each row, that has one entry left. Neither makes any fill."""
    matrix = work.by_column if kind == _COLUMNS else work.by_row
    crossing = work.by_row if kind == _COLUMNS else work.by_column
    partner, crossing_partner, waiting = work.partner[kind], work.partner[1 - kind], 0
    _count_open(matrix, crossing_partner, work.counts, size)
    for line in range(size):
        work.stack[waiting] = line
        waiting += work.counts[line] == 1 and partner[line] == NONE
    while waiting:
        waiting -= 1
        line = work.stack[waiting]
        for entry in entries_of(matrix, line):
            other = index_of(matrix, entry)
            if crossing_partner[other] == NONE:
                partner[line], crossing_partner[other] = other, line
                work.order[done] = line if kind == _COLUMNS else other
                done += 1
                for beside in entries_of(crossing, other):
                    shorter = index_of(crossing, beside)
                    work.counts[shorter] -= 1
                    work.stack[waiting] = shorter
                    waiting += work.counts[shorter] == 1 and partner[shorter] == NONE
    return done


@compiled
def _eliminate(space: Space, factors: LU, step: int) -> int:
    """Apply the earlier steps to the next column, and split it between U and L at its pivot."""
    work, values, queue = space.scratch.elimination, space.scratch.steps, space.scratch.queue
    column, lower, upper = work.order[step], factors.lower, factors.upper
    clear(values)
    for entry in entries_of(work.by_column, column):
        _add_and_queue(space, factors, index_of(work.by_column, entry), work.by_column.value[entry])
    earlier = pop(queue, 0, step)
    while earlier != NONE:
        value = values.value[work.partner[_COLUMNS, work.order[earlier]]]
        for entry in entries_of(lower, earlier):
            _add_and_queue(space, factors, index_of(lower, entry), -value * lower.value[entry])
        earlier = pop(queue, earlier, step)

    if work.partner[_COLUMNS, column] == NONE:
        work.partner[_COLUMNS, column] = _pivot_row(space, column)
    pivot_row = work.partner[_COLUMNS, column]
    if pivot_row == NONE or not abs(values.value[pivot_row]) > _SINGULAR:
        return UNSURE
    lower.start[step + 1], upper.start[step + 1] = lower.start[step], upper.start[step]
    if max(lower.start[step], upper.start[step]) + values.size[0] > len(lower.indices):
        return NEEDS_ROOM
    factors.pivot[step] = pivot = values.value[pivot_row]
    for at in range(values.size[0]):
        row = member(values, at)
        if row != pivot_row and abs(values.value[row]) > _NEGLIGIBLE:
            is_done = work.step_of_row[row] != NONE
            triangle = upper if is_done else lower
            end = triangle.start[step + 1]
            triangle.indices[end] = work.step_of_row[row] if is_done else row
            triangle.value[end] = values.value[row] / pivot
            triangle.start[step + 1] += 1
    work.step_of_row[pivot_row] = step
    return OPTIMAL


@compiled
def _add_and_queue(space: Space, factors: LU, row: int, amount: float) -> None:
    step = space.scratch.elimination.step_of_row[row]
    if step != NONE and factors.lower.start[step] < factors.lower.start[step + 1]:
        push(space.scratch.queue, step)
    add(space.scratch.steps, row, amount)


@compiled
def _pivot_row(space: Space, column: int) -> int:
    """Among the open rows whose entry is large enough, take the one with the fewest to come."""
    work, values = space.scratch.elimination, space.scratch.steps
    largest, best = 0.0, NONE
    for at in range(values.size[0]):
        if work.step_of_row[member(values, at)] == NONE:
            largest = max(largest, abs(values.value[member(values, at)]))
    for at in range(values.size[0]):
        row = member(values, at)
        is_large = abs(values.value[row]) >= _PIVOT_THRESHOLD * largest
        is_open = work.step_of_row[row] == NONE
        if is_open and is_large and (best == NONE or work.counts[row] < work.counts[best]):
            best = row
    for entry in entries_of(work.by_column, column):
        work.counts[work.by_column.indices[entry]] -= 1
    if best != NONE:  # The other rows of this column inherit the pivot row's entries.
        inherited = max(work.counts[best], 0)
        for at in range(values.size[0]):
            row = member(values, at)
            work.counts[row] = min(work.counts[row] + inherited, len(work.counts))
    return best


@compiled
def solve(space: Space, factors: LU, tiny: float) -> None:
    """Turn `steps` from a right-hand side by row into the basic columns' values."""
    _sweep(space, factors.lower, factors.size[0], False, tiny)
    _sweep(space, factors.upper, factors.size[0], True, tiny)
    _divide_by_pivots(space, factors)


@compiled
def solve_transposed(space: Space, factors: LU, tiny: float) -> None:
    """Turn `steps` from a right-hand side by basic column into weights on the rows."""
    _divide_by_pivots(space, factors)
    _sweep(space, factors.upper_by_row, factors.size[0], False, tiny)
    _sweep(space, factors.lower_by_row, factors.size[0], True, tiny)


@compiled
def _divide_by_pivots(space: Space, factors: LU) -> None:
    steps = space.scratch.steps
    for at in range(steps.size[0]):
        steps.value[steps.indices[at]] /= factors.pivot[steps.indices[at]]


@compiled
def _sweep(space: Space, triangle: Matrix, size: int, backward: bool, tiny: float) -> None:
    """Solve with one triangle, visiting only the steps that have a value."""
    steps, queue = space.scratch.steps, space.scratch.queue
    origin, sign = (size, -1) if backward else (0, 1)
    for at in range(steps.size[0]):
        push(queue, origin + sign * member(steps, at))
    count, key = 0, pop(queue, 0, size)
    while key != NONE:
        step = max(origin + sign * key, 0)
        value = steps.value[step]
        steps.is_listed[step] = not abs(value) <= tiny
        if steps.is_listed[step]:
            steps.indices[count] = step
            count += 1
            for entry in entries_of(triangle, step):
                steps.value[triangle.indices[entry]] -= value * triangle.value[entry]
                push(queue, origin + sign * index_of(triangle, entry))
        else:
            steps.value[step] = 0.0
        key = pop(queue, key, size)
    steps.size[0] = count
