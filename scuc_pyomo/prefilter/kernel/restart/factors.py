"""Sparse LU factors of the basis, and the solves with them.

A basic row only follows its columns, so just the basic columns in the nonbasic rows are factorised.
Singletons are peeled off first. What remains is eliminated column by column, looking left.

FTRAN and BTRAN apply the factors and one eta for each pivot since. Their vectors run over the
variables, not over positions in the basis. No eta holds a line row, whose value is summed from the
columns where it is needed, so the pool can grow between any two pivots.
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
from scuc_pyomo.prefilter.kernel.restart.vectors import (
    SPANS,
    activity,
    add,
    clear,
    entries_of,
    gather_column,
    index_of,
    member,
    pool_of,
    pop,
    push,
    span_of,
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


TINY = 1e-13


@compiled
def factors_in_use(space: Space) -> LU:
    return space.point.factors if space.state.refactorised else space.reference.factors


@compiled
def ftran(space: Space) -> None:
    """Find the `direction` in which all variables follow the `moves`, which are used up."""
    moves, direction, steps = space.scratch.moves, space.scratch.direction, space.scratch.steps
    factors, first, last = factors_in_use(space), space.program.columns, NONE
    clear(direction)
    clear(steps)
    for at in range(moves.size[0]):
        variable = member(moves, at)
        amount, step = moves.value[variable], factors.step[variable]
        if variable < space.program.columns and step == NONE:
            gather_column(space, factors, variable, -amount)
            _move_column(space, factors, variable, amount)
            first, last = min(first, variable), max(last, variable)
        elif variable >= space.program.columns and step != NONE:
            add(steps, step, amount)
            add(direction, variable, amount)
    solve(space, factors, TINY)
    for at in range(steps.size[0]):
        column = factors.column[steps.indices[at]]
        _move_column(space, factors, column, steps.value[steps.indices[at]])
        first, last = min(first, column), max(last, column)
    _apply_etas(space, first, last)
    clear(moves)


@compiled
def _move_column(space: Space, factors: LU, column: int, amount: float) -> None:
    entries, direction = space.program.entries, space.scratch.direction
    add(direction, column, amount)
    for entry in entries_of(entries, column):
        if factors.step[entries.indices[entry]] == NONE:
            add(direction, index_of(entries, entry), amount * entries.value[entry])


@compiled
def _apply_etas(space: Space, first: int, last: int) -> None:
    """Each eta brings the variable that it made nonbasic to its move. Columns lie in a range."""
    moves, direction, entries = space.scratch.moves, space.scratch.direction, space.etas.entries
    work = space.state.etas
    for k in range(space.state.etas):
        eta = space.etas.pivots[k]
        leaving = max(eta.leaving, 0)
        amount = moves.value[leaving]
        if leaving < space.program.first_line:
            amount -= direction.value[leaving]
        elif _reaches_into(space, leaving, first, last):
            amount -= activity(space, leaving, direction.value)
        if abs(amount) > TINY:
            size = direction.size[0]
            for at in range(max(eta.start, 0), eta.end):
                variable = entries[at].variable
                direction.value[variable] += amount * entries[at].value
                direction.indices[size] = variable
                size += not direction.is_listed[variable]
                direction.is_listed[variable] = True
            direction.size[0] = size
            first, last = min(first, eta.first_column), max(last, eta.last_column)
            work += eta.end - eta.start
    space.state.eta_work += work


@compiled
def _reaches_into(space: Space, row: int, first: int, last: int) -> bool:
    for part in range(SPANS):
        start, _, length = span_of(space, row, part)
        if length and start <= last and first < start + length:
            return True
    return False


@compiled
def btran(space: Space, leaving: int) -> None:
    """Find the `row_weights` whose sum of rows holds no basic variable but this one, once."""
    factors, steps, weights = factors_in_use(space), space.scratch.steps, space.scratch.row_weights
    clear(steps)
    clear(weights)
    _weigh(space, factors, leaving, 1.0, space.state.etas)
    for k in range(space.state.etas - 1, -1, -1):
        eta = space.etas.pivots[k]
        product, eta.product = eta.product, 0.0
        if abs(product) > TINY:
            _weigh(space, factors, eta.leaving, -product, k)
    solve_transposed(space, factors, TINY)
    for at in range(steps.size[0]):
        add(weights, factors.row[steps.indices[at]], steps.value[steps.indices[at]])
    for at in range(weights.size[0]):
        if abs(weights.value[weights.indices[at]]) <= TINY:
            weights.value[weights.indices[at]] = 0.0


@compiled
def _weigh(space: Space, factors: LU, variable: int, amount: float, etas: int) -> None:
    """Add a variable to the sum that is sought, as the factors and the first `etas` see it."""
    entries, steps = space.program.entries, space.scratch.steps
    if variable >= space.program.first_line:
        add(space.scratch.row_weights, variable, -amount)
        for part in range(SPANS):
            first, place, length = span_of(space, variable, part)
            for at in range(length):
                term = amount * space.lines.values[place + at]
                if factors.step[first + at] != NONE:
                    add(steps, factors.step[first + at], term)
                _pass_to_etas(space, first + at, term, etas)
        return
    _pass_to_etas(space, variable, amount, etas)
    if variable < space.program.columns:
        if factors.step[variable] != NONE:
            add(steps, factors.step[variable], amount)
    elif factors.step[variable] == NONE:
        add(space.scratch.row_weights, variable, -amount)
        for entry in entries_of(entries, variable):
            step = factors.step[entries.indices[entry]]
            if step != NONE:
                add(steps, step, amount * entries.value[entry])


@compiled
def _pass_to_etas(space: Space, variable: int, amount: float, etas: int) -> None:
    at = space.etas.latest[variable]
    while at >= 0:
        entry = space.etas.entries[at]
        if entry.eta < etas:
            space.etas.pivots[entry.eta].product += amount * entry.value
        at = entry.earlier
        space.state.eta_work += 2


@compiled
def add_eta(space: Space, leaving: int, pivot: float) -> None:
    """Keep the entering variable's `direction`, scaled to move the leaving one by 1."""
    state, direction, etas = space.state, space.scratch.direction, space.etas
    eta, end = etas.pivots[state.etas], state.eta_entries
    eta.start, eta.leaving, eta.product = end, leaving, 0.0
    first, last = space.program.columns, NONE
    for at in range(direction.size[0]):
        variable = member(direction, at)
        value = direction.value[variable]
        if abs(value) > TINY and variable < space.program.first_line:
            entry = etas.entries[end]
            entry.value, entry.variable, entry.eta = value / pivot, variable, state.etas
            entry.earlier, etas.latest[variable] = etas.latest[variable], end
            end += 1
            if variable < space.program.columns:
                first, last = min(first, variable), max(last, variable)
    eta.end, eta.first_column, eta.last_column = end, first, last
    state.etas, state.eta_entries = state.etas + 1, end


@compiled
def forget_etas(space: Space) -> None:
    state = space.state
    for at in range(state.eta_entries):
        space.etas.latest[space.etas.entries[at].variable] = NONE
    state.etas = state.eta_entries = state.eta_work = 0
    state.clock += 1
