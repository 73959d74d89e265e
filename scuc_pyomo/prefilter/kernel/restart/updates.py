"""FTRAN and BTRAN: the factors, followed by one eta for each pivot since.

Vectors run over the variables, not over positions in the basis. No eta holds a line row, whose
value is summed from the columns where it is needed, so the pool can grow between any two pivots.
"""

from scuc_pyomo.compiling import compiled
from scuc_pyomo.prefilter.kernel.data import NONE
from scuc_pyomo.prefilter.kernel.restart.data import LU, Space
from scuc_pyomo.prefilter.kernel.restart.factors import solve, solve_transposed
from scuc_pyomo.prefilter.kernel.restart.rows import SPANS, activity, gather_column, span_of
from scuc_pyomo.prefilter.kernel.restart.vectors import add, clear, entries_of, index_of, member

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
