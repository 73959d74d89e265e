"""The basis of the dual simplex: the tight rows, their basic columns, and a dense inverse.

A violated row joins with its own slack as the basic column, for just one pivot. A row whose slack
enters the basis is dropped at once. So the basis is as large as the number of limits that bind.
"""

from typing import Any

import numpy as np

from scuc_pyomo.compiling import compiled
from scuc_pyomo.prefilter.kernel.data import NONE
from scuc_pyomo.prefilter.kernel.sparse.data import FREE_SLOTS, TIGHT, RowStore, Space

# Smaller entries of the inverse are rounding; dropping them keeps unrelated periods apart.
NOISE = 1e-13


@compiled
def signed(index: Any) -> Any:
    """numba makes a float of an unsigned number that meets a signed one."""
    return np.int64(index)


@compiled
def positions(space: Space) -> range:
    # Seeing that no index is negative, the compiler can vectorise loops over these.
    return range(max(space.tally[TIGHT], 0))


@compiled
def activity(space: Space, row: int) -> float:
    rows, total = space.rows, 0.0
    for term in range(rows.start[row], rows.end[row]):
        total += rows.value[term] * space.point.x[rows.column[term]]
    return total


@compiled
def _entry(rows: RowStore, row: int, column: int) -> float:
    low, high = signed(rows.start[row]), signed(rows.end[row])
    while low < high:
        middle = (low + high) >> 1
        if rows.column[middle] == column:
            return rows.value[middle]
        low, high = (middle + 1, high) if rows.column[middle] < column else (low, middle)
    return 0.0


@compiled
def move_to(space: Space, column: int, value: float) -> None:
    search, t = space.search, signed(space.model.column_period[column])
    following = t + 1 if t + 1 < len(search.flows_stale) else 0
    space.point.x[column] = value
    search.rows_stale[t] = search.rows_stale[following] = search.flows_stale[t] = True
    search.moved[t] = search.moved[following] = True


@compiled
def append_row(space: Space, row: int, allowance: float) -> None:
    tight, rows, new = space.tight, space.rows, space.tally[TIGHT]
    for position in positions(space):
        tight.inverse[new, position] = 0.0
        tight.change[position] = 0.0
    for position in positions(space):
        column = tight.column[position]
        if rows.column[rows.start[row]] <= column <= rows.column[max(rows.end[row], 1) - 1]:
            _add_inverse_row(space, position, _entry(rows, row, column))
    for position in positions(space):
        tight.inverse[position, new] = tight.change[position]
    tight.inverse[new, new], tight.column[new], tight.row[new], tight.dual[new] = -1.0, NONE, row, 0
    tight.lower[new], tight.upper[new] = rows.lower[row] - allowance, rows.upper[row] + allowance
    rows.is_tight[row] = True
    space.tally[TIGHT] += 1


@compiled
def _add_inverse_row(space: Space, basic: int, factor: float) -> None:
    if factor != 0.0:
        for position in positions(space):
            space.tight.change[position] += factor * space.tight.inverse[position, basic]


@compiled
def _add_inverse_column(space: Space, position: int, factor: float) -> None:
    for basic in positions(space):
        space.tight.change[basic] += factor * space.tight.inverse[position, basic]


@compiled
def exchange(space: Space, leaving: int, entering: int) -> None:
    """Put a column, or the slack `-1 - position` of a row, in the place of a basic one."""
    tight, rows, inverse = space.tight, space.rows, space.tight.inverse
    for basic in positions(space):
        tight.change[basic] = 0.0
    if entering < 0:
        _add_inverse_column(space, -1 - entering, -1.0)
    else:
        for position in positions(space):
            row = tight.row[position]
            if rows.column[rows.start[row]] <= entering <= rows.column[max(rows.end[row], 1) - 1]:
                entry = _entry(rows, row, entering)
                if entry != 0.0:
                    _add_inverse_column(space, position, entry)
    pivot = tight.change[leaving]
    for position in positions(space):
        factor = inverse[position, leaving] / pivot if tight.weight[position] != 0.0 else 0.0
        if factor != 0.0:
            for basic in positions(space):
                inverse[position, basic] -= factor * tight.change[basic]
        inverse[position, leaving] = factor
    tight.column[leaving] = entering
    if entering < 0:
        _drop(space, -1 - entering, leaving)


@compiled
def _drop(space: Space, position: int, basic: int) -> None:
    """Take out a row and its basic slack. The last of each fills the gap."""
    tight, last = space.tight, space.tally[TIGHT] - 1
    _release(space, tight.row[position])
    for other in positions(space):
        tight.inverse[position, other] = tight.inverse[last, other]
    for other in positions(space):
        tight.inverse[other, basic] = tight.inverse[other, last]
    tight.row[position], tight.dual[position] = tight.row[last], tight.dual[last]
    tight.lower[position], tight.upper[position] = tight.lower[last], tight.upper[last]
    tight.at_upper[position], tight.column[basic] = tight.at_upper[last], tight.column[last]
    space.tally[TIGHT] = last


@compiled
def _release(space: Space, row: int) -> None:
    space.rows.is_tight[row] = False
    if row >= space.model.first_row[-1]:
        space.rows.free_slots[space.tally[FREE_SLOTS]] = row
        space.tally[FREE_SLOTS] += 1


@compiled
def clear_basis(space: Space) -> None:
    for position in positions(space):
        _release(space, space.tight.row[position])
        if space.tight.column[position] >= 0:
            space.point.is_basic[space.tight.column[position]] = False
    space.tally[TIGHT] = 0


@compiled
def restore_rows(space: Space) -> None:
    """Move the basic columns until every tight row is at its bound, which also undoes rounding."""
    tight, moved = space.tight, space.search.moved
    for basic in positions(space):
        tight.change[basic] = 0.0
    for position in positions(space):
        if moved[space.rows.period[tight.row[position]]]:
            bound = tight.upper[position] if tight.at_upper[position] else tight.lower[position]
            residual = bound - activity(space, tight.row[position])
            if abs(residual) > 100.0 * NOISE:
                _add_inverse_column(space, position, residual)
    for t in range(len(moved) - 1):
        moved[t] = False
    for basic in positions(space):
        if abs(tight.change[basic]) > NOISE:
            column = tight.column[basic]
            move_to(space, column, space.point.x[column] + tight.change[basic])
