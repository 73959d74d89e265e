"""The columns of the dual simplex, and its basis, which is kept as a small dense inverse.

A column is a move open to a unit. Each MW moved costs about 1, so the simplex stays near its start.

Columns lie in *strips*, one column for each unit, so that loops over them vectorise. A period's
block has three strips of output moves and, if reserve must fit in the ramp, three of reserve moves.
"""

import numpy as np

from scuc_pyomo.compiling import compiled
from scuc_pyomo.prefilter.kernel.data import BALANCE, NONE, ROWS, STRIPS, Moves, Windows, Workspace
from scuc_pyomo.prefilter.kernel.rows import knee, reserve_at, row_slopes, row_value, rows_in_play

# Smaller entries of the inverse are rounding; dropping them keeps unrelated periods apart.
_PIVOT_NOISE = 1e-14
# With this many rows to each entry, walking down the columns beats vectorised sums along the rows.
_SPARSE_FROM = 12
# The room of a slack. It is finite, so that 0 times it is 0.
_ENDLESS = 1e100


@compiled
def _entry(work: Workspace, row: int, position: int) -> float:
    """Return how much a row changes per MW of a basic column."""
    basis, columns = work.basis, work.columns
    block, slot, column = basis.block[position], basis.slot[position], basis.column[position]
    d_power = columns.d_power[column]
    if block == slack_block(work):
        return -d_power if slot == row else 0.0
    on_power, on_reserve = row_slopes(work.rows, row, block, slot)
    return on_power * d_power + on_reserve * columns.d_reserve[column]


@compiled
def append_row(work: Workspace, aim: float) -> None:
    """Take the drafted row into the basis, with its slack as the basic column."""
    basis, new = work.basis, work.tally[ROWS]
    for row in rows_in_play(work):
        basis.inverse[row, new] = basis.inverse[new, row] = 0.0
    basis.inverse[new, new] = -1.0
    for position in rows_in_play(work):
        entry = _entry(work, new, position)
        if entry != 0.0:
            for row in rows_in_play(work):
                basis.inverse[new, row] += entry * basis.inverse[position, row]
    slacks = slack_block(work)
    column = first_column(work, slacks) + new
    set_column(work.columns, column, (1.0, 0.0), 0.0, 0.0)
    basis.slack[new] = row_value(work, new)
    basis.block[new], basis.slot[new], basis.column[new] = slacks, new, column
    basis.value[new] = basis.slack[new] + aim
    basis.room[new] = 2.0 * aim if work.rows.kind[new] == BALANCE else _ENDLESS
    work.tally[ROWS] += 1


@compiled
def ease_rows(work: Workspace, amount: float) -> None:
    """Let every row be missed by this much more. The basis stays, and so do the multipliers."""
    slacks, basis, columns = slack_block(work), work.basis, work.columns
    for row in rows_in_play(work):
        column = first_column(work, slacks) + row
        move(work, slacks, row, column, -amount)
        columns.room[column] += 2.0 * amount * (work.rows.kind[row] == BALANCE)
    for position in rows_in_play(work):
        if basis.block[position] == slacks:
            basis.room[position] += columns.room[basis.column[position]]
            columns.room[basis.column[position]] = 0.0
    restore_rows(work, 0.0)


@compiled
def overshoot(work: Workspace, position: int) -> float:
    """Return how far a basic column lies outside its range: negative below, positive above."""
    value = work.basis.value[position]
    return value - min(max(value, 0.0), work.basis.room[position])


@compiled
def choose_leaving(work: Workspace, negligible: float) -> int:
    """Return the basic column along whose row c falls most steeply, or NONE."""
    chosen, steepest = NONE, 0.0
    for position in rows_in_play(work):
        distance = abs(overshoot(work, position))
        if distance > negligible:
            length = 0.0
            for row in rows_in_play(work):
                length += work.basis.inverse[position, row] ** 2
            if distance**2 > steepest * length:
                chosen, steepest = position, distance**2 / length
    return chosen


@compiled
def weigh_rows(work: Workspace, leaving: int) -> float:
    """Set the multipliers that expose a column's overshoot; return the largest."""
    sign, largest = np.sign(overshoot(work, leaving)), 0.0
    for row in rows_in_play(work):
        weight = sign * work.basis.inverse[leaving, row]
        work.rows.weight[row] = weight if abs(weight) > _PIVOT_NOISE else 0.0
        largest = max(largest, abs(weight))
    return largest


@compiled
def exchange(work: Workspace, leaving: int, column: int, step: float) -> None:
    """Put the leaving column at the end of its range, and the given one in its place."""
    basis, columns = work.basis, work.columns
    old, beyond = basis.column[leaving], overshoot(work, leaving)
    move(work, basis.block[leaving], basis.slot[leaving], old, -beyond)
    if beyond > 0.0:
        turn_round(columns, old)
    columns.room[old], columns.cost[old] = basis.room[leaving], step
    basis.block[leaving], basis.slot[leaving] = locate(work, column)
    basis.column[leaving], basis.value[leaving] = column, 0.0
    basis.room[leaving], columns.room[column] = columns.room[column], 0.0
    _update_inverse(work, leaving)


@compiled
def _respond(work: Workspace, negligible: float) -> None:
    """Multiply the inverse by `basis.entering`, in which a long horizon has few entries."""
    basis, entries = work.basis, 0
    for row in rows_in_play(work):
        basis.response[row] = 0.0
        entries += abs(basis.entering[row]) > negligible
    if _SPARSE_FROM * entries > work.tally[ROWS]:
        for position in rows_in_play(work):
            total = 0.0
            for row in rows_in_play(work):
                total += basis.inverse[position, row] * basis.entering[row]
            basis.response[position] = total
        return
    for row in rows_in_play(work):
        if abs(basis.entering[row]) > negligible:
            for position in rows_in_play(work):
                basis.response[position] += basis.inverse[position, row] * basis.entering[row]


@compiled
def _update_inverse(work: Workspace, leaving: int) -> None:
    inverse, response = work.basis.inverse, work.basis.response
    for row in rows_in_play(work):
        work.basis.entering[row] = _entry(work, row, leaving)
    _respond(work, 0.0)
    pivot = response[leaving]
    for row in rows_in_play(work):
        inverse[leaving, row] /= pivot
    for position in rows_in_play(work):
        factor = response[position]
        if position != leaving and abs(factor) > _PIVOT_NOISE:
            for row in rows_in_play(work):
                inverse[position, row] -= factor * inverse[leaving, row]


@compiled
def restore_rows(work: Workspace, negligible: float) -> None:
    """Move the basic columns until every row holds again, which also undoes rounding."""
    basis = work.basis
    for row in rows_in_play(work):
        basis.entering[row] = basis.slack[row] - row_value(work, row)
    _respond(work, negligible / 16.0)
    for position in rows_in_play(work):
        distance = basis.response[position]
        if abs(distance) > negligible:
            basis.value[position] += distance
            block, slot = basis.block[position], basis.slot[position]
            move(work, block, slot, basis.column[position], distance)


_BEYOND_KNEE = 1.0625
_RESERVE_COST = 0.01


@compiled
def slack_block(work: Workspace) -> int:
    return len(work.on)


@compiled
def first_column(work: Workspace, block: int) -> int:
    return block * work.columns.stride


@compiled
def locate(work: Workspace, column: int) -> tuple[int, int]:
    """Return a column's block, and the unit or row that it moves."""
    slack = column - first_column(work, slack_block(work))
    if slack >= 0:
        return slack_block(work), slack
    return column // work.columns.stride, column % work.on.shape[1]


@compiled
def set_column(
    columns: Moves, column: int, slopes: tuple[float, float], room: float, cost: float
) -> None:
    at = np.uint64(column)
    columns.d_power[at], columns.d_reserve[at] = slopes
    columns.room[at], columns.cost[at] = room, cost


@compiled
def open_period(windows: Windows, work: Workspace, t: int, withholding: bool) -> None:
    """Write a period's columns, unless it has them."""
    if work.columns.strips[t] == 0:
        work.columns.strips[t] = STRIPS if withholding else STRIPS // 2
        _open_outputs(windows, work, t)
        if withholding:
            _open_reserves(windows, work, t)


@compiled
def _open_outputs(windows: Windows, work: Workspace, t: int) -> None:
    """Split each unit's range in three, at its present output and at its knee."""
    columns, units, first = work.columns, work.on.shape[1], first_column(work, t)
    for unit in range(units):
        power, bend, hi = work.power[t, unit], knee(windows, t, unit), windows.hi[t, unit]
        slopes, end = ((1.0, 0.0), bend) if power < bend else ((1.0, -1.0), hi)
        set_column(columns, first + unit, slopes, end - power, columns.unit_cost[unit])
    for unit in range(units):
        power, bend, lo = work.power[t, unit], knee(windows, t, unit), windows.lo[t, unit]
        slopes, end = ((-1.0, 1.0), bend) if power > bend else ((-1.0, 0.0), lo)
        set_column(columns, first + units + unit, slopes, power - end, columns.unit_cost[unit])
    for unit in range(units):
        power, bend = work.power[t, unit], knee(windows, t, unit)
        above, below = windows.hi[t, unit] - bend, bend - windows.lo[t, unit]
        slopes, room = ((1.0, -1.0), above) if power < bend else ((-1.0, 0.0), below)
        cost = _BEYOND_KNEE * columns.unit_cost[unit]
        set_column(columns, first + 2 * units + unit, slopes, room * (power != bend), cost)


@compiled
def _open_reserves(windows: Windows, work: Workspace, t: int) -> None:
    """Let units hold less reserve than they have, as their ramp may demand, or more than now."""
    columns, units = work.columns, work.on.shape[1]
    for unit in range(units):
        column, cost = first_column(work, t) + 3 * units + unit, columns.unit_cost[unit]
        held, most = work.reserve[t, unit], reserve_at(windows, t, unit, work.power[t, unit])
        gained_by_falling = reserve_at(windows, t, unit, windows.lo[t, unit]) - most
        cost *= _RESERVE_COST
        set_column(columns, column, (0.0, 1.0), most - held, cost)
        set_column(columns, column + units, (0.0, -1.0), held, cost)
        set_column(columns, column + 2 * units, (0.0, -1.0), gained_by_falling, 2.0 * cost)


@compiled
def move(work: Workspace, block: int, slot: int, column: int, distance: float) -> None:
    if block == slack_block(work):
        work.basis.slack[slot] += distance * work.columns.d_power[column]
        return
    work.power[block, slot] += distance * work.columns.d_power[column]
    work.reserve[block, slot] += distance * work.columns.d_reserve[column]
    work.sums_stale[block] = work.sums_stale[block + 1] = work.flows_stale[block] = True


@compiled
def turn_round(columns: Moves, column: int) -> None:
    """Point a column back, once it has gone all its way."""
    columns.d_power[column] = -columns.d_power[column]
    columns.d_reserve[column] = -columns.d_reserve[column]
    columns.cost[column] = -columns.cost[column]
