"""Products with the constraint matrix: the stated rows, and the dense rows of the lines."""

import numpy as np

from scuc_pyomo.arrays import Floats
from scuc_pyomo.compiling import compiled
from scuc_pyomo.prefilter.kernel.data import NONE
from scuc_pyomo.prefilter.kernel.restart.data import LU, Space
from scuc_pyomo.prefilter.kernel.restart.vectors import add, clear, entries_of, index_of, member

SPANS = 3


@compiled
def pool_of(space: Space, t: int) -> range:
    """Return the variables of a period's line rows."""
    lines = space.lines
    first = space.program.first_line + t * (len(lines.rows) // len(lines.counts))
    return range(first, first + lines.counts[t])


@compiled
def span_of(space: Space, row: int, part: int) -> tuple[int, int, int]:
    """Return the first column of one part of a line row, the place of its value, and the length."""
    slot, spans = max(row - space.program.first_line, 0), space.lines.spans
    return max(spans[slot, part, 0], 0), max(spans[slot, part, 1], 0), spans[slot, part, 2]


@compiled
def activity(space: Space, row: int, x: Floats) -> float:
    entries, total = space.program.entries, 0.0
    if row < space.program.first_line:
        for entry in entries_of(entries, row):
            total += entries.value[entry] * x[entries.indices[entry]]
        return total
    for part in range(SPANS):
        first, place, length = span_of(space, row, part)
        for at in range(length):
            total += space.lines.values[place + at] * x[first + at]
    return total


@compiled
def _line_entry(space: Space, row: int, column: int) -> float:
    for part in range(SPANS):
        first, place, length = span_of(space, row, part)
        if 0 <= column - first < length:
            return space.lines.values[place + column - first]
    return 0.0


@compiled
def gather_column(space: Space, factors: LU, column: int, amount: float) -> None:
    """Add a multiple of a column to `steps`, in the rows that were factorised."""
    entries, steps = space.program.entries, space.scratch.steps
    for entry in entries_of(entries, column):
        step = factors.step[entries.indices[entry]]
        if step != NONE:
            add(steps, step, amount * entries.value[entry])
    t = space.program.flow_period[column]
    if t != NONE:
        for row in pool_of(space, t):
            if factors.step[row] != NONE:
                value = _line_entry(space, row, column)
                if value:
                    add(steps, factors.step[row], amount * value)


@compiled
def price_anew(space: Space, column: int) -> float:
    """Sum a column's price from the duals. The pivots skip those of the fixed columns."""
    entries, price, total = space.program.entries, space.point.price, 0.0
    for entry in entries_of(entries, column):
        total -= entries.value[entry] * price[entries.indices[entry]]
    t = space.program.flow_period[column]
    if t != NONE:
        for row in pool_of(space, t):
            total -= _line_entry(space, row, column) * price[row]
    return total


@compiled
def sum_rows(space: Space, trait: int) -> None:
    """Sum the weighted rows into `pivot_row`: over the columns with a trait, and their own."""
    weights, total, entries = (
        space.scratch.row_weights,
        space.scratch.pivot_row,
        space.program.entries,
    )
    clear(total)
    size, traits = 0, space.traits
    for at in range(weights.size[0]):
        row = member(weights, at)
        weight = weights.value[row]
        if weight == 0.0:
            continue
        total.indices[size], total.value[row], total.is_listed[row] = row, -weight, True
        size += 1
        if row < space.program.first_line:
            for entry in entries_of(entries, row):
                column = index_of(entries, entry)
                if traits[column] & trait:
                    total.value[column] += weight * entries.value[entry]
                    total.indices[size] = column
                    size += not total.is_listed[column]
                    total.is_listed[column] = True
            continue
        for part in range(SPANS):
            (first, place, length), values, unlisted = (
                span_of(space, row, part),
                space.lines.values,
                0,
            )
            for k in range(length):  # This loop vectorises, and mostly spares the next.
                is_wanted = (traits[first + k] & trait) != 0
                total.value[first + k] += weight * values[place + k] * np.float64(is_wanted)
                unlisted += is_wanted > total.is_listed[first + k]
            for column in range(first, first + length if unlisted else first):
                is_wanted = (traits[column] & trait) != 0
                total.indices[size] = column
                size += is_wanted > total.is_listed[column]
                total.is_listed[column] |= is_wanted
    total.size[0] = size
