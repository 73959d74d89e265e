"""The exact line search along c, which is the dual simplex's bound-flipping ratio test.

A column that would reduce the weighted violation is a *breakpoint*, at the step where its cost is
used up. Its *key* is that step's bits with the column's number in the lowest, so keys are distinct
and order as the steps do. The search bisects on keys: vectorised sums are faster than any sort.
Conditions are written as products where a branch would keep a loop from vectorising.
"""

import numpy as np

from scuc_pyomo.compiling import compiled
from scuc_pyomo.prefilter.kernel.basis import first_column, move, slack_block, turn_round
from scuc_pyomo.prefilter.kernel.data import NONE, RAY_BLOCKS, ROWS, Workspace
from scuc_pyomo.prefilter.kernel.rows import rows_in_play

_COLUMN_BITS = (1 << 28) - 1
_NO_KEY = (1 << 63) - 1
_LEAST_STEP = 1e-12


@compiled
def _extent(work: Workspace, position: int) -> tuple[int, int, int]:
    """Return a block of the ray, its strips, and their length. Slacks come last."""
    if position == work.tally[RAY_BLOCKS]:
        return slack_block(work), 1, work.tally[ROWS]
    block = work.ray_blocks[position]
    return block, work.columns.strips[block], work.on.shape[1]


@compiled
def mark_breakpoints(work: Workspace, least_gain: float, needed: float) -> None:
    """Set each column's gain, key and relief, for the prices in `work.alpha` and `work.mu`."""
    columns = work.columns
    for row in rows_in_play(work):
        at = np.uint64(first_column(work, slack_block(work)) + row)
        columns.gain[at] = -columns.d_power[at] * work.rows.weight[row]
    for position in range(work.tally[RAY_BLOCKS] + 1):
        block, strips, length = _extent(work, position)
        first = first_column(work, block)
        for strip in range(strips if block != slack_block(work) else 0):
            for slot in range(length):
                at, own = np.uint64(first + strip * length + slot), np.uint64(slot)
                alpha, mu = work.alpha[block, own], work.mu[block, own]
                columns.gain[at] = columns.d_power[at] * alpha + columns.d_reserve[at] * mu
        for column in range(first, first + strips * length):
            at = np.uint64(column)
            gain, room = columns.gain[at], columns.room[at]
            step = np.float64(max(columns.cost[at] / gain, _LEAST_STEP))
            key = (step.view(np.int64) & (_NO_KEY - _COLUMN_BITS)) | column
            helps = (gain > least_gain) & (room > 0.0)
            columns.key[at] = key | (_NO_KEY * (not helps))
            columns.relief[at] = min(gain * room, 2.0 * needed) * helps


@compiled
def _split(work: Workspace, limit: int) -> tuple[float, int, int]:
    """Return the relief of the keys up to `limit`, the last of them, and the next key."""
    columns, relief, last, following = work.columns, 0.0, NONE, _NO_KEY
    for position in range(work.tally[RAY_BLOCKS] + 1):
        block, strips, length = _extent(work, position)
        for offset in range(strips * length):
            at = np.uint64(first_column(work, block) + offset)
            key, share = columns.key[at], columns.relief[at]
            relief += share * (key <= limit)
            last = max(last, key if key <= limit else NONE)
            following = min(following, _NO_KEY if key <= limit else key)
    return relief, last, following


@compiled
def find_last_breakpoint(work: Workspace, needed: float) -> int:
    """Return the column at which the relief first suffices, or NONE if it never does."""
    relief_high, high, _ = _split(work, _NO_KEY - 1)
    if not relief_high >= needed:
        return NONE
    relief_low, _, low = _split(work, NONE)
    while low < high:
        share = min(max((needed - relief_low) / (relief_high - relief_low), 0.03125), 0.5)
        relief, last, following = _split(work, low + int(share * (high - low)))
        if relief >= needed:
            relief_high, high = relief, last
        else:
            relief_low, low = relief, following
    return high & _COLUMN_BITS


@compiled
def advance(work: Workspace, entering: int) -> float:
    """Step the multipliers to a breakpoint, and return the step. Moves passed go all the way."""
    columns, last = work.columns, work.columns.key[entering]
    step = max(columns.cost[entering] / columns.gain[entering], 0.0)
    for position in range(work.tally[RAY_BLOCKS] + 1):
        block, strips, length = _extent(work, position)
        first, passed = first_column(work, block), 0
        for column in range(first, first + strips * length):
            at = np.uint64(column)
            columns.cost[at] -= step * columns.gain[at]
            passed += columns.key[at] < last
        for strip in range(strips if passed else 0):
            for slot in range(length):
                column = first + strip * length + slot
                if columns.key[np.uint64(column)] < last:
                    move(work, block, slot, column, columns.room[column])
                    turn_round(columns, column)
    return step
