"""The moves open to each unit. Each MW moved costs about 1, so the simplex stays near its start.

Columns lie in *strips*, one column for each unit, so that loops over them vectorise. A period's
block has three strips of output moves and, if reserve must fit in the ramp, three of reserve moves.
"""

import numpy as np

from scuc_pyomo._compile import compiled
from scuc_pyomo.prefilter._kernel.data import STRIPS, Columns, Windows, Workspace
from scuc_pyomo.prefilter._kernel.dual import knee, reserve_at

_BEYOND_KNEE = 1.0625
_RESERVE_COST = 0.01


@compiled
def slack_block(work: Workspace) -> int:
    return len(work.on)


@compiled
def first_column(work: Workspace, block: int) -> int:
    return block * STRIPS * work.on.shape[1]


@compiled
def locate(work: Workspace, column: int) -> tuple[int, int]:
    """Return a column's block, and the unit or row that it moves."""
    slack = column - first_column(work, slack_block(work))
    if slack >= 0:
        return slack_block(work), slack
    strip, unit = divmod(column, work.on.shape[1])
    return strip // STRIPS, unit


@compiled
def set_column(
    columns: Columns, column: int, slopes: tuple[float, float], room: float, cost: float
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
    work.power[block, slot] += distance * work.columns.d_power[column]
    work.reserve[block, slot] += distance * work.columns.d_reserve[column]
    work.sums_stale[block] = work.sums_stale[block + 1] = work.flows_stale[block] = True


@compiled
def turn_round(columns: Columns, column: int) -> None:
    """Point a column back, once it has gone all its way."""
    columns.d_power[column] = -columns.d_power[column]
    columns.d_reserve[column] = -columns.d_reserve[column]
    columns.cost[column] = -columns.cost[column]
