"""The unit rules, and the outputs that each unit can reach under a schedule."""

import numpy as np

from scuc_pyomo.arrays import Bools, Floats
from scuc_pyomo.compiling import compiled
from scuc_pyomo.prefilter.kernel.data import FAR, Days, Fleet, Grid, Windows, Workspace

_LONG = 1 << 40


@compiled
def load_statuses(
    fleet: Fleet, schedule: Bools, on: Bools, units: tuple[int, int], tolerance: float
) -> int:
    """Copy some units' rows to `on`, off where not available; count the rules that they break."""
    broken, available, status = 0, fleet.available, fleet.status
    for unit in _each(units):
        was_on, held = fleet.initial_status[unit] > 0, abs(fleet.initial_status[unit])
        if fleet.first_stop_excess[unit] > tolerance and available[0, unit]:
            broken += not schedule[unit, 0]
        for t in range(schedule.shape[1]):
            is_on = schedule[unit, t]
            if not available[t, unit]:
                on[t, unit], was_on, held = False, is_on, _LONG
                continue
            on[t, unit] = is_on
            broken += status[t, unit] == 1 - is_on
            if is_on != was_on:
                broken += held < (fleet.min_up[unit] if was_on else fleet.min_down[unit])
                was_on, held = is_on, 0
            held += 1
    return broken


@compiled
def load_state(
    fleet: Fleet,
    states: Bools,
    if_on: Windows,
    state: int,
    windows: Windows,
    t: int,
    tolerance: float,
) -> bool:
    """Set period `t`'s windows for one state; return whether it keeps the unit rules."""
    on, row, wrong = states[state], min(state, len(if_on.lo) - 1), 0
    for unit in range(len(on)):
        wrong += fleet.status[t, unit] == 1 - on[unit]
    _copy_if_on(on, if_on.lo[row], windows.lo[t])
    _copy_if_on(on, if_on.hi[row], windows.hi[t])
    _copy_if_on(on, if_on.cap[row], windows.cap[t])
    _copy_if_on(on, if_on.reserve_max[row], windows.reserve_max[t])
    return close_windows(windows, t, tolerance) and wrong == 0


@compiled
def _copy_if_on(on: Bools, source: Floats, target: Floats) -> None:
    for unit in range(len(on)):
        target[unit] = source[unit] * on[unit]


@compiled
def _each(units: tuple[int, int]) -> range:
    """An unsigned index cannot count from the end, so loops over it vectorise."""
    return range(np.uint64(units[0]), np.uint64(units[1]))


@compiled
def reach(
    fleet: Fleet, on: Bools, windows: Windows, past: bool, future: bool, units: tuple[int, int]
) -> None:
    """Set a range of units' windows from each run's past, its future, or both, which is exact."""
    periods, each = len(on), _each(units)
    for t in range(periods):
        # With few arrays in a loop, the compiler can rule out that they overlap.
        for unit in each:
            windows.lo[t, unit] = fleet.p_min[t, unit] * on[t, unit]
        for unit in each:
            windows.hi[t, unit] = windows.cap[t, unit] = fleet.p_max[t, unit] * on[t, unit]
        for unit in each:
            windows.reserve_max[t, unit] = fleet.reserve_max[t, unit] * on[t, unit]
    if past:
        _narrow_first_period(fleet, on, windows, units)
        for t in range(1, periods):
            _narrow_from_neighbour(fleet, on, windows, (t, t - 1), units)
    if future:
        for t in range(periods - 2, -1, -1):
            _narrow_from_neighbour(fleet, on, windows, (t, t + 1), units)
    if past and fleet.reserve_within_ramp:
        for t in range(1, periods):
            _narrow_reserve(fleet, on, windows, t, units)


@compiled
def _narrow(windows: Windows, t: int, unit: int, lo: float, hi: float, cap: float) -> None:
    windows.lo[t, unit] = max(windows.lo[t, unit], lo)
    windows.hi[t, unit] = min(windows.hi[t, unit], hi, cap)
    windows.cap[t, unit] = min(windows.cap[t, unit], cap)


@compiled
def _narrow_first_period(fleet: Fleet, on: Bools, windows: Windows, units: tuple[int, int]) -> None:
    for unit in _each(units):
        before = fleet.initial_power[unit]
        if on[0, unit] and fleet.initial_status[unit] < 0:
            _narrow(windows, 0, unit, -np.inf, np.inf, fleet.startup_limit[0, unit])
        elif on[0, unit] and not np.isnan(before):
            hi = before + fleet.ramp_up[0, unit]
            cap = hi if fleet.reserve_within_ramp else np.inf
            _narrow(windows, 0, unit, before - fleet.ramp_down[0, unit], hi, cap)


@compiled
def _narrow_from_neighbour(
    fleet: Fleet, on: Bools, windows: Windows, periods: tuple[int, int], units: tuple[int, int]
) -> None:
    """Stay within the ramps of a neighbouring period, or at the run's limit if it is off there."""
    (t, other), (lo, hi, cap) = periods, (windows.lo, windows.hi, windows.cap)
    rise, fall, end, later = fleet.ramp_up, fleet.ramp_down, fleet.startup_limit, max(t, other)
    if other > t:
        rise, fall, end = fall, rise, fleet.shutdown_limit
    for unit in _each(units):
        is_end = fleet.available[other, unit] > on[other, unit]
        apart = FAR * (not (on[t, unit] & on[other, unit]))
        cap[t, unit] = min(cap[t, unit], end[t, unit] + FAR * (not is_end))
        lo[t, unit] = max(lo[t, unit], lo[other, unit] - fall[later, unit] - apart)
        hi[t, unit] = min(hi[t, unit], cap[t, unit], hi[other, unit] + rise[later, unit] + apart)


@compiled
def _narrow_reserve(
    fleet: Fleet, on: Bools, windows: Windows, t: int, units: tuple[int, int]
) -> None:
    for unit in _each(units):
        rise = fleet.ramp_up[t, unit] + FAR * (not (on[t, unit] & on[t - 1, unit]))
        windows.cap[t, unit] = min(windows.cap[t, unit], windows.hi[t - 1, unit] + rise)
        # The most reserve is left by a unit that has just fallen as fast as it can.
        swing = rise + fleet.ramp_down[t, unit]
        windows.reserve_max[t, unit] = min(windows.reserve_max[t, unit], swing)


@compiled
def close_windows(windows: Windows, t: int, tolerance: float) -> bool:
    """Shrink windows that are empty by rounding to a point; return whether none is emptier."""
    empty = 0
    for unit in range(windows.lo.shape[1]):
        empty += windows.lo[t, unit] > windows.hi[t, unit] + tolerance
        windows.lo[t, unit] = min(windows.lo[t, unit], windows.hi[t, unit])
    return empty == 0


@compiled
def follow_dispatch(
    fleet: Fleet, windows: Windows, work: Workspace, narrowed: Windows, t: int
) -> None:
    """Narrow period `t` to what the ramps allow from the dispatch found for the period before."""
    cap_apart = FAR * (not fleet.reserve_within_ramp)
    for unit in range(windows.lo.shape[1]):
        lo, hi, before = windows.lo[t, unit], windows.hi[t, unit], work.power[t - 1, unit]
        apart = FAR * (not (work.on[t, unit] & work.on[t - 1, unit]))
        highest = max(before + fleet.ramp_up[t, unit] + apart, lo)
        narrowed.lo[t, unit] = min(max(before - fleet.ramp_down[t, unit] - apart, lo), hi)
        narrowed.hi[t, unit] = min(highest, hi)
        narrowed.cap[t, unit] = min(windows.cap[t, unit], highest + cap_apart)
    for unit in range(windows.lo.shape[1]):
        narrowed.reserve_max[t, unit] = windows.reserve_max[t, unit]


@compiled
def impossible_runs(windows: Windows, on: Bools, unit: int, tolerance: float) -> int:
    count, counted = 0, False
    for t in range(len(on)):
        empty = windows.lo[t, unit] > windows.hi[t, unit] + tolerance
        count += empty and not counted
        counted = on[t, unit] and (counted or empty)
    return count


@compiled
def load_day(days: Days, candidate: int, grid: Grid, fleet: Fleet) -> None:
    """Conditions that all candidates share are written only for the first."""
    if len(days.day) == 0:
        return
    day, least = days.day[candidate], 1 if candidate == 0 else 2
    if len(days.demand) >= least:
        _load_demand(days, days.demand[min(day, len(days.demand) - 1)], grid)
    if len(days.reserve) >= least:
        for k in range(days.reserve.shape[1]):
            grid.requirement[days.first + k] = days.reserve[min(day, len(days.reserve) - 1), k]
    if len(days.p_min) >= least:
        _transpose(days.p_min[min(day, len(days.p_min) - 1)], fleet.p_min)
    if len(days.p_max) >= least:
        _transpose(days.p_max[min(day, len(days.p_max) - 1)], fleet.p_max)


@compiled
def _transpose(source: Floats, target: Floats) -> None:
    for unit in range(source.shape[0]):
        for t in range(source.shape[1]):
            target[t, unit] = source[unit, t]


@compiled
def _load_demand(days: Days, demand: Floats, grid: Grid) -> None:
    """Solve for the flows of the demand alone, in all periods at once."""
    nodes, first, width = days.nodes, days.first, demand.shape[1]
    for k in range(width):
        for island in range(grid.demand.shape[1]):
            grid.demand[first + k, island] = 0.0
        for bus in range(len(demand)):
            grid.demand[first + k, grid.bus_island[bus]] += demand[bus, k]
            nodes[grid.bus_node[bus], k] = -demand[bus, k]
    for step in range(len(grid.step_factor)):
        target, source = grid.step_target[step], grid.step_source[step]
        for k in range(width):
            nodes[target, k] -= grid.step_factor[step] * nodes[source, k]
    for k in range(width):
        for line in range(len(grid.limit)):
            leaving = grid.from_gain[line] * nodes[grid.from_node[line], k]
            arriving = grid.to_gain[line] * nodes[grid.to_node[line], k]
            grid.idle_flow[first + k, line] = grid.shift_flow[line] + leaving - arriving
