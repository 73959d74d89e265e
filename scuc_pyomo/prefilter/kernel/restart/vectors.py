"""Sparse vectors and matrices, and a queue that keeps sparse work in order."""

from typing import Any

import numpy as np

from scuc_pyomo.compiling import compiled, lowest_bit
from scuc_pyomo.prefilter.kernel.data import NONE
from scuc_pyomo.prefilter.kernel.restart.data import Matrix, Queue, Sparse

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
