"""The moves open to each unit, and the line search along c that chooses among them.

Each MW moved costs about 1, so the simplex seeks the secure dispatch nearest to its start.
"""

import numpy as np

from scuc_pyomo._compile import compiled
from scuc_pyomo.prefilter._kernel.data import (
    NONE,
    RAY_BLOCKS,
    ROWS,
    Breakpoints,
    Columns,
    Windows,
    Workspace,
)
from scuc_pyomo.prefilter._kernel.dual import knee, reserve_at

_GOLDEN = 0.6180339887498949


@compiled
def add_column(
    columns: Columns, block: int, slot: int, move: tuple[float, float], room: float, cost: float
) -> None:
    """Write the next column of a block; one without room is overwritten by the next."""
    column = columns.count[block]
    columns.slot[block, column] = slot
    columns.d_power[block, column], columns.d_reserve[block, column] = move
    columns.room[block, column], columns.cost[block, column] = room, cost
    columns.count[block] += room > 0.0


@compiled
def open_period(windows: Windows, work: Workspace, t: int, withholding: bool) -> None:
    """Split each unit's range at its present output and at its knee."""
    columns = work.columns
    if columns.count[t] != NONE:
        return
    columns.count[t] = 0
    for unit in range(windows.lo.shape[1]):
        lo, hi, bend = windows.lo[t, unit], windows.hi[t, unit], knee(windows, t, unit)
        power = work.power[t, unit]
        cost = 1.0 + 0.125 * (unit * _GOLDEN - np.floor(unit * _GOLDEN))  # uneven, to break ties
        add_column(columns, t, unit, (1.0, 0.0), bend - power, cost)
        add_column(columns, t, unit, (1.0, -1.0), hi - max(power, bend), 1.0625 * cost)
        add_column(columns, t, unit, (-1.0, 1.0), power - bend, cost)
        add_column(columns, t, unit, (-1.0, 0.0), min(power, bend) - lo, 1.0625 * cost)
        if withholding:
            # A ramp that limits output plus reserve may call for less reserve than a unit has.
            held = work.reserve[t, unit]
            add_column(columns, t, unit, (0.0, -1.0), held, 0.01 * cost)
            unused = reserve_at(windows, t, unit, power) - held
            spare = reserve_at(windows, t, unit, lo) - held - unused
            add_column(columns, t, unit, (0.0, -1.0), spare, 0.02 * cost)
            add_column(columns, t, unit, (0.0, 1.0), unused, 0.01 * cost)


@compiled
def move(work: Workspace, block: int, column: int, distance: float) -> None:
    slot = work.columns.slot[block, column]
    work.power[block, slot] += distance * work.columns.d_power[block, column]
    work.reserve[block, slot] += distance * work.columns.d_reserve[block, column]
    work.sums_stale[block] = work.sums_stale[block + 1] = work.flows_stale[block] = True


@compiled
def turn_round(columns: Columns, block: int, column: int) -> None:
    """Point a column back, once it has gone all its way."""
    columns.d_power[block, column] = -columns.d_power[block, column]
    columns.d_reserve[block, column] = -columns.d_reserve[block, column]
    columns.cost[block, column] = -columns.cost[block, column]


@compiled
def list_breakpoints(work: Workspace, least_gain: float) -> int:
    """List the columns that would reduce the weighted violation; return how many."""
    columns, points = work.columns, work.breakpoints
    slacks = len(columns.count) - 1
    for row in range(work.tally[ROWS]):
        work.alpha[slacks, row] = -work.rows.weight[row]
    work.ray_blocks[work.tally[RAY_BLOCKS]] = slacks
    count = 0
    for position in range(work.tally[RAY_BLOCKS] + 1):
        block = work.ray_blocks[position]
        for column in range(columns.count[block]):
            slot, room = columns.slot[block, column], columns.room[block, column]
            gain = (
                columns.d_power[block, column] * work.alpha[block, slot]
                + columns.d_reserve[block, column] * work.mu[block, slot]
            )
            columns.gain[block, column] = gain
            # Written always and counted only if it helps, as a branch here is hard to predict.
            place = np.uint64(count)
            points.step[place] = columns.cost[block, column] / gain
            points.relief[place] = gain * room
            points.column[place] = block * columns.room.shape[1] + column
            count += (gain > least_gain) & (room > 0.0)
    return count


@compiled
def find_last_breakpoint(points: Breakpoints, count: int, needed: float) -> int:
    """Order the breakpoints just enough to find the one at which the relief suffices.

    Those before it are passed. Returns NONE if all together bring too little.
    """
    first, end = 0, count
    while first < end:
        middle, relief = _partition(points, first, end)
        if relief >= needed:
            end = middle
        elif relief + points.relief[middle] >= needed:
            return middle
        else:
            needed -= relief + points.relief[middle]
            first = middle + 1
    return end if end < count else NONE


@compiled
def _partition(points: Breakpoints, first: int, end: int) -> tuple[int, float]:
    """Move the steps below a pivot before it; return its place and their relief."""
    last, middle = end - 1, (first + end) // 2
    # The search mostly ends early, so take the least of three as the pivot.
    choice = first if points.step[first] < points.step[middle] else middle
    _swap(points, choice if points.step[choice] < points.step[last] else last, last)
    pivot, below, relief = points.step[last], first, 0.0
    for position in range(first, last):
        lower = points.step[np.uint64(position)] < pivot
        relief += points.relief[np.uint64(position)] if lower else 0.0
        _swap(points, position, below)
        below += lower
    _swap(points, below, last)
    return below, relief


@compiled
def _swap(points: Breakpoints, one: int, other: int) -> None:
    a, b = np.uint64(one), np.uint64(other)
    points.step[a], points.step[b] = points.step[b], points.step[a]
    points.relief[a], points.relief[b] = points.relief[b], points.relief[a]
    points.column[a], points.column[b] = points.column[b], points.column[a]


@compiled
def advance(work: Workspace, last: int) -> None:
    """Step the multipliers to a breakpoint; the columns passed go all their way."""
    columns, points = work.columns, work.breakpoints
    step = max(points.step[last], 0.0)
    for position in range(work.tally[RAY_BLOCKS] + 1):
        block = work.ray_blocks[position]
        for column in range(columns.count[block]):
            columns.cost[block, column] -= step * columns.gain[block, column]
    for passed in range(last):
        block, column = divmod(points.column[passed], columns.room.shape[1])
        move(work, block, column, columns.room[block, column])
        turn_round(columns, block, column)
