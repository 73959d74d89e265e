"""Sparse vectors, a queue that keeps sparse work sparse, and products with the matrix."""

from typing import Any

import numpy as np

from scuc_pyomo.arrays import Floats
from scuc_pyomo.compiling import compiled, lowest_bit
from scuc_pyomo.prefilter.kernel.data import NONE
from scuc_pyomo.prefilter.kernel.restart.data import LU, Matrix, Queue, Space, Sparse

_ONE = np.uint64(1)


@compiled
def member(vector: Sparse, at: int) -> int:
    return np.int64(vector.indices[at])  # type: ignore[return-value]


@compiled
def include(vector: Sparse, index: int) -> None:
    if not vector.is_listed[index]:
        vector.is_listed[index] = True
        vector.indices[vector.size[0]] = index
        vector.size[0] += 1


@compiled
def add(vector: Sparse, index: int, amount: float) -> None:
    include(vector, index)
    vector.value[index] += amount


@compiled
def drop(vector: Sparse, at: int) -> None:
    """Take the member at a position out of a set. The last one takes its place."""
    vector.is_listed[vector.indices[at]] = False
    vector.size[0] -= 1
    vector.indices[at] = vector.indices[vector.size[0]]


@compiled
def clear(vector: Sparse) -> None:
    for at in range(vector.size[0]):
        vector.is_listed[vector.indices[at]] = False
    for at in range(vector.size[0] if len(vector.value) else 0):
        vector.value[vector.indices[at]] = 0.0
    vector.size[0] = 0


@compiled
def entries_of(matrix: Matrix, line: int) -> Any:
    return range(matrix.start[line], matrix.start[line + 1])


@compiled
def index_of(matrix: Matrix, entry: int) -> int:
    return np.int64(matrix.indices[entry])  # type: ignore[return-value]


@compiled
def transpose(matrix: Matrix, size: int, result: Matrix) -> None:
    """Transpose a square matrix."""
    for line in range(size + 2):
        result.start[line] = 0
    for entry in range(matrix.start[size]):
        result.start[index_of(matrix, entry) + 2] += 1
    for line in range(size):
        result.start[line + 2] += result.start[line + 1]
    for line in range(size):
        for entry in entries_of(matrix, line):
            next_free = index_of(matrix, entry) + 1
            result.indices[result.start[next_free]] = line
            result.value[result.start[next_free]] = matrix.value[entry]
            result.start[next_free] += 1


@compiled
def push(queue: Queue, number: int) -> None:
    word = np.uint64(number) >> np.uint64(6)
    queue.words[word] |= _ONE << np.uint64(number & 63)
    queue.summary[word >> np.uint64(6)] |= _ONE << (word & np.uint64(63))


@compiled
def pop(queue: Queue, least: int, end: int) -> int:
    """Take out the lowest number, which is known to lie from `least` to `end`, or return NONE."""
    for block in range(max(least, 0) >> 12, (end >> 12) + 1):
        if queue.summary[block]:
            word = 64 * block + lowest_bit(queue.summary[block])
            bits = queue.words[word]
            queue.words[word] = bits & (bits - _ONE)
            if not queue.words[word]:
                queue.summary[block] &= queue.summary[block] - _ONE
            return 64 * word + lowest_bit(bits)
    return NONE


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
