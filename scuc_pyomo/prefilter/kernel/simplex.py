"""Minimise c(lambda) exactly, by a bounded dual simplex over the violated rows alone.

The same method serves one period and, with ramp rows, the whole horizon. It ends with a dispatch
in `work.power` that violates nothing, or with multipliers in `work.rows` for which c < 0.

The exact line search along c is the bound-flipping ratio test. A column that would reduce the
weighted violation is a *breakpoint*, at the step where its cost is used up. Its *key* is that
step's bits with the column's number in the lowest, so keys are distinct and order as the steps do.
The search bisects on keys: vectorised sums are faster than any sort. Conditions are written as
products where a branch would keep a loop from vectorising.
"""

import numpy as np

from scuc_pyomo.compiling import compiled
from scuc_pyomo.prefilter.kernel.basis import (
    append_row,
    choose_leaving,
    exchange,
    first_column,
    move,
    open_period,
    overshoot,
    restore_rows,
    slack_block,
    turn_round,
    weigh_rows,
)
from scuc_pyomo.prefilter.kernel.data import (
    FEASIBLE,
    LINE,
    NONE,
    OVERLOADS,
    PERIOD_FAILS,
    PIVOTS,
    RAY_BLOCKS,
    ROWS,
    UNDECIDED,
    Fleet,
    Grid,
    Margins,
    Windows,
    Workspace,
)
from scuc_pyomo.prefilter.kernel.rows import dual_value, knee, price_units, reserve_at, rows_in_play
from scuc_pyomo.prefilter.kernel.violations import draft_violated_row, imbalance, ramp_left

_PIVOTS_PER_ROW = 50
_LEAST_GAIN = 1e-11


@compiled
def decide(
    grid: Grid,
    fleet: Fleet,
    windows: Windows,
    work: Workspace,
    periods: tuple[int, int],
    margins: Margins,
) -> int:
    """Judge periods `first` up to `end`, starting from the outputs in `work.power`."""
    first, end = periods
    # On the very boundary neither proof may hold, so try again within half the tolerance.
    for attempt in range(2):
        work.tally[ROWS] = 0
        for t in range(first, end):
            _restart_period(fleet, windows, work, t, t > first)
        aim = margins.eased + 0.5 * attempt * margins.tolerance
        aimed = Margins(margins.tolerance, margins.lines, margins.eased, aim)
        outcome = minimise(grid, fleet, windows, work, periods, aimed)
        if outcome != UNDECIDED or work.tally[ROWS] + 1 == len(work.rows.kind):
            return outcome
    return UNDECIDED


@compiled
def _restart_period(fleet: Fleet, windows: Windows, work: Workspace, t: int, coupled: bool) -> None:
    work.columns.strips[t] = 0
    work.sums_stale[t] = work.flows_stale[t] = True
    for unit in range(windows.lo.shape[1]):
        power = min(max(work.power[t, unit], windows.lo[t, unit]), windows.hi[t, unit])
        work.power[t, unit], work.reserve[t, unit] = power, reserve_at(windows, t, unit, power)
    if coupled and fleet.reserve_within_ramp:
        for unit in range(windows.lo.shape[1]):
            left = max(ramp_left(fleet, work, t, unit), 0.0)
            work.reserve[t, unit] = min(work.reserve[t, unit], left)


@compiled
def minimise(
    grid: Grid,
    fleet: Fleet,
    windows: Windows,
    work: Workspace,
    periods: tuple[int, int],
    margins: Margins,
) -> int:
    """Pivot and add rows, from the basis as it stands, until nothing is violated."""
    work.tally[OVERLOADS] = 0
    withholding = fleet.reserve_within_ramp and periods[1] > periods[0] + 1
    negligible, pivots = margins.tolerance / 16.0, 0
    while pivots <= _PIVOTS_PER_ROW * work.tally[ROWS]:
        leaving = choose_leaving(work, negligible)
        if leaving != NONE:
            pivots += 1
            unbounded = not pivot(work, leaving, negligible)
            traced = work.tally[PIVOTS] <= len(work.trace)
            if unbounded or traced:
                value, proved = dual_value(windows, work, margins.tolerance)
                if traced:
                    work.trace[work.tally[PIVOTS] - 1] = value
                if unbounded:
                    return PERIOD_FAILS if proved else UNDECIDED
        elif not draft_violated_row(grid, fleet, windows, work, periods, margins):
            return FEASIBLE
        elif work.tally[ROWS] + 1 == len(work.rows.kind):
            break
        else:
            row = work.tally[ROWS]
            t = work.rows.period[row]
            for period in range(t if work.rows.kind[row] <= LINE else t - 1, t + 1):
                open_period(windows, work, period, withholding)
            append_row(work, margins.aim)
    return UNDECIDED


@compiled
def pivot(work: Workspace, leaving: int, negligible: float) -> bool:
    """Search along c in the direction a violation gives. False means that c falls for ever."""
    work.tally[PIVOTS] += 1
    largest_weight = weigh_rows(work, leaving)
    price_units(work)
    needed = abs(overshoot(work, leaving)) - negligible / 16.0
    mark_breakpoints(work, _LEAST_GAIN * largest_weight, needed)
    entering = find_last_breakpoint(work, needed)
    if entering == NONE:
        return False
    exchange(work, leaving, entering, advance(work, entering))
    restore_rows(work, negligible / 256.0)
    return True


@compiled
def start_dispatch(grid: Grid, windows: Windows, work: Workspace, t: int, follow: bool) -> None:
    """Balance the period before's outputs if `follow`, else the lowest. Few pivots then remain."""
    for unit in range(windows.lo.shape[1]):
        lo, hi = windows.lo[t, unit], windows.hi[t, unit]
        work.power[t, unit] = min(max(work.power[t - 1, unit], lo), hi) if follow else lo
    balance_dispatch(grid, windows, work, t)


@compiled
def balance_dispatch(grid: Grid, windows: Windows, work: Workspace, t: int) -> None:
    for island in range(grid.demand.shape[1]):
        _spread(grid, windows, work, t, island)


@compiled
def _spread(grid: Grid, windows: Windows, work: Workspace, t: int, island: int) -> None:
    """Share the imbalance by each unit's room, up to the knees first, which spares reserve."""
    missing = -imbalance(grid, work, t, island)
    near_room = far_room = 0.0
    for unit in range(windows.lo.shape[1]):
        near, far = _room(grid, windows, work, t, unit, island, missing > 0.0)
        near_room += near
        far_room += far
    near_share = _share(missing, near_room)
    far_share = _share(missing - near_share * near_room, far_room)
    for unit in range(windows.lo.shape[1]):
        near, far = _room(grid, windows, work, t, unit, island, missing > 0.0)
        work.power[t, unit] += near_share * near + far_share * far


@compiled
def _room(
    grid: Grid, windows: Windows, work: Workspace, t: int, unit: int, island: int, upward: bool
) -> tuple[float, float]:
    """Return the signed distance to the knee, if it lies ahead, and from there to the limit."""
    power, bend = work.power[t, unit], knee(windows, t, unit)
    lo, hi = windows.lo[t, unit], windows.hi[t, unit]
    stop, limit = (max(power, bend), hi) if upward else (min(power, bend), lo)
    inside = 1.0 if grid.unit_island[unit] == island else 0.0
    return inside * (stop - power), inside * (limit - stop)


@compiled
def _share(missing: float, room: float) -> float:
    return min(max(missing / room, 0.0), 1.0) if room != 0.0 else 0.0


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
                at, offset = np.uint64(first + strip * length + slot), np.uint64(slot)
                alpha, mu = work.alpha[block, offset], work.mu[block, offset]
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
