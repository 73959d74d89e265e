"""The unit rules, and the outputs that each unit can reach under a schedule."""

import numpy as np

from scuc_pyomo._arrays import Bools
from scuc_pyomo._compile import compiled
from scuc_pyomo.prefilter._kernel.data import Fleet, Windows, Workspace


@compiled
def load_schedule(fleet: Fleet, schedule: Bools, on: Bools, tolerance: float) -> bool:
    """Copy a (unit, period) schedule to `on`; return whether its statuses keep the rules."""
    kept = True
    for unit in range(schedule.shape[0]):
        was_on, held = fleet.initial_status[unit] > 0, abs(fleet.initial_status[unit])
        if fleet.initial_power[unit] > fleet.shutdown_limit[unit] + tolerance:
            kept &= schedule[unit, 0]
        for t in range(schedule.shape[1]):
            on[t, unit] = is_on = schedule[unit, t]
            kept &= fleet.status[t, unit] != 1 - is_on
            if is_on != was_on:
                kept &= held >= (fleet.min_up[unit] if was_on else fleet.min_down[unit])
                was_on, held = is_on, 0
            held += 1
    return kept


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
    row, wrong = min(state, len(if_on.lo) - 1), 0
    for unit in range(states.shape[1]):
        is_on = states[state, unit]
        wrong += fleet.status[t, unit] == 1 - is_on
        limits = if_on.lo[row, unit], if_on.hi[row, unit], if_on.cap[row, unit]
        set_window(windows, t, unit, is_on, limits, if_on.reserve_max[row, unit])
    return close_windows(windows, t, tolerance) and wrong == 0


@compiled
def reach(fleet: Fleet, on: Bools, windows: Windows, past: bool, future: bool) -> None:
    """Set the windows from each run's past, its future, or both, which is exact."""
    periods, units = on.shape
    for t in range(periods):
        for unit in range(units):
            set_window(
                windows,
                t,
                unit,
                on[t, unit],
                (fleet.p_min[t, unit], fleet.p_max[t, unit], fleet.p_max[t, unit]),
                fleet.reserve_max[unit],
            )
    if past:
        _narrow_first_period(fleet, on, windows)
        for t in range(1, periods):
            _narrow_from_before(fleet, on, windows, t)
    if future:
        for t in range(periods - 2, -1, -1):
            _narrow_from_after(fleet, on, windows, t)
    if past and fleet.reserve_within_ramp:
        for t in range(1, periods):
            _narrow_reserve(fleet, on, windows, t)


@compiled
def set_window(
    windows: Windows,
    t: int,
    unit: int,
    is_on: bool,
    lo_hi_cap: tuple[float, float, float],
    reserve_max: float,
) -> None:
    windows.lo[t, unit] = lo_hi_cap[0] if is_on else 0.0
    windows.hi[t, unit] = lo_hi_cap[1] if is_on else 0.0
    windows.cap[t, unit] = lo_hi_cap[2] if is_on else 0.0
    windows.reserve_max[t, unit] = reserve_max if is_on else 0.0


@compiled
def _narrow(windows: Windows, t: int, unit: int, lo: float, hi: float, cap: float) -> None:
    windows.lo[t, unit] = max(windows.lo[t, unit], lo)
    windows.hi[t, unit] = min(windows.hi[t, unit], hi, cap)
    windows.cap[t, unit] = min(windows.cap[t, unit], cap)


@compiled
def _narrow_first_period(fleet: Fleet, on: Bools, windows: Windows) -> None:
    for unit in range(on.shape[1]):
        before = fleet.initial_power[unit]
        if on[0, unit] and fleet.initial_status[unit] < 0:
            _narrow(windows, 0, unit, -np.inf, np.inf, fleet.startup_limit[unit])
        elif on[0, unit] and not np.isnan(before):
            hi = before + fleet.ramp_up[unit]
            cap = hi if fleet.reserve_within_ramp else np.inf
            _narrow(windows, 0, unit, before - fleet.ramp_down[unit], hi, cap)


@compiled
def _narrow_from_before(fleet: Fleet, on: Bools, windows: Windows, t: int) -> None:
    for unit in range(on.shape[1]):
        if on[t, unit] and on[t - 1, unit]:
            lo = windows.lo[t - 1, unit] - fleet.ramp_down[unit]
            _narrow(windows, t, unit, lo, windows.hi[t - 1, unit] + fleet.ramp_up[unit], np.inf)
        elif on[t, unit]:
            _narrow(windows, t, unit, -np.inf, np.inf, fleet.startup_limit[unit])


@compiled
def _narrow_from_after(fleet: Fleet, on: Bools, windows: Windows, t: int) -> None:
    for unit in range(on.shape[1]):
        if on[t, unit] and on[t + 1, unit]:
            lo = windows.lo[t + 1, unit] - fleet.ramp_up[unit]
            _narrow(windows, t, unit, lo, windows.hi[t + 1, unit] + fleet.ramp_down[unit], np.inf)
        elif on[t, unit]:
            _narrow(windows, t, unit, -np.inf, np.inf, fleet.shutdown_limit[unit])


@compiled
def _narrow_reserve(fleet: Fleet, on: Bools, windows: Windows, t: int) -> None:
    for unit in range(on.shape[1]):
        if on[t, unit] and on[t - 1, unit]:
            cap = windows.hi[t - 1, unit] + fleet.ramp_up[unit]
            _narrow(windows, t, unit, -np.inf, np.inf, cap)
            # The most reserve is left by a unit that has just fallen as fast as it can.
            swing = fleet.ramp_up[unit] + fleet.ramp_down[unit]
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
    for unit in range(windows.lo.shape[1]):
        lo, hi, cap = windows.lo[t, unit], windows.hi[t, unit], windows.cap[t, unit]
        if work.on[t, unit] and work.on[t - 1, unit]:
            before = work.power[t - 1, unit]
            highest = max(before + fleet.ramp_up[unit], lo)
            lo, hi = min(max(before - fleet.ramp_down[unit], lo), hi), min(highest, hi)
            cap = min(cap, highest) if fleet.reserve_within_ramp else cap
        set_window(narrowed, t, unit, True, (lo, hi, cap), windows.reserve_max[t, unit])
