"""The dynamic programme over starts and stops.

Each run that may still be best is kept as a convex function of its latest output. A run is
dropped once another is nowhere dearer and may stop as soon, which leaves few at any time.
"""

from typing import NamedTuple

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.compiling import compiled, entry_point
from scuc_pyomo.solvers.lagrangian.units.convex import PointPool, any_index, dominates, minimum, put
from scuc_pyomo.solvers.lagrangian.units.periods import (
    CURVE,
    FIRST_RUN_SLOT,
    TRIAL,
    Series,
    UnitLimits,
    enter_period,
)
from scuc_pyomo.solvers.lagrangian.units.runs import (
    CARRIED_OVER,
    age_of,
    dispatch_run,
    extend,
    longest_run,
)

_NEVER_ON = -1


class UnitData(NamedTuple):
    """The units' data, by unit along the first axis."""

    limits: Floats
    """The fields of `UnitLimits`."""
    times: Ints
    """Minimum up time, initial status, and the time off from which all restarts cost the same."""
    curves: PointPool
    """Running cost per period."""
    restart_cost: Floats
    """By periods off; `inf` within the minimum down time."""
    first_start_cost: Floats
    """By period, for a unit that has been off since before period 1."""
    shutdown_cost: Floats
    may_stop_at_once: Bools


class Paths(NamedTuple):
    """Workspace, by period. A stop is a run's first period off."""

    stop_cost: Floats
    start_before_stop: Ints
    stop_before_start: Ints
    best_stop: Ints
    """The cheapest stop from which the unit may stay off through this period."""
    live: Ints
    """The starts of the runs that may still be best, oldest first."""


class Plans(NamedTuple):
    """The result by unit. The value is cost less earnings, or `inf` if no schedule is allowed."""

    value: Floats
    on: Bools
    power: Floats
    headroom: Floats
    """What the cap and the ramp leave above the output."""


@entry_point
def plan_units(
    fleet: UnitData, market: Series, status: Ints, pool: PointPool, paths: Paths, plans: Plans
) -> bool:
    """Fill `plans`, which start as zeros. Return False if the pool's slots are too short."""
    for unit in range(len(status)):
        row = fleet.limits[unit]
        limits = UnitLimits(row[0], row[1], row[2], row[3], row[4], row[5] > 0.0)
        series = Series(market.values[unit], market.up[unit], market.down[unit])
        for k in range(fleet.curves.size[unit]):
            put(pool, CURVE, k, fleet.curves.points[unit, k, 0], fleet.curves.points[unit, k, 1])
        runs = _sweep(fleet, unit, limits, series, status[unit], pool, paths)
        if runs < 0:
            return False
        value, start, end = _best_ending(fleet, unit, status[unit], pool, paths, runs)
        plans.value[unit] = value
        while end > 0 and value < np.inf:
            for t in range(max(start, 0), end):
                plans.on[unit, t] = True
            power, headroom = plans.power[unit], plans.headroom[unit]
            if not dispatch_run(pool, limits, series, start, end, power, headroom):
                return False
            end = _NEVER_ON if start == CARRIED_OVER else paths.stop_before_start[start]
            start = paths.start_before_stop[max(end, 0)]
    return True


@compiled
def _slot(start: int) -> int:
    return FIRST_RUN_SLOT + 1 + start


@compiled
def _earliest_stop(fleet: UnitData, unit: int, start: int, periods: int) -> int:
    began = -fleet.times[unit, 1] if start == CARRIED_OVER else start
    return min(began + fleet.times[unit, 0], periods)


@compiled
def _sweep(
    fleet: UnitData,
    unit: int,
    limits: UnitLimits,
    series: Series,
    status: Ints,
    pool: PointPool,
    paths: Paths,
) -> int:
    """Pass through the periods, and return how many runs last to the end, or -1 for no room."""
    periods = len(status)
    runs = _carry_over(fleet, unit, limits, pool, paths, periods)
    longest, never_on = longest_run(pool, series), True
    for t in range(periods):
        paths.stop_cost[t + 1] = np.inf
        _note_best_stop(status, paths, t)
        if status[t] == 0:
            runs = 0
            continue
        cost = _cheapest_restart(fleet, unit, status, paths, t)
        if never_on and fleet.first_start_cost[unit, t] < cost:
            cost, paths.stop_before_start[t] = fleet.first_start_cost[unit, t], _NEVER_ON
        never_on = never_on and status[t] != 1
        if cost < np.inf:
            put(pool, _slot(t), 0, 0.0, cost + series.values[t, 4])
            paths.live[runs] = t
            runs += 1
        period, may_stop = enter_period(pool, series, t), t + 1 < periods and status[t + 1] != 1
        for k in range(runs):
            start = paths.live[k]
            run, age = _slot(start), age_of(start, t)
            if pool.size[run] > longest:
                return -1
            if may_stop and _earliest_stop(fleet, unit, start, periods) <= t + 1:
                extend(pool, limits, period, run, age, may_stop, any_index(TRIAL))
                cost = minimum(pool, TRIAL) + fleet.shutdown_cost[unit]
                if cost < paths.stop_cost[t + 1]:
                    paths.stop_cost[t + 1], paths.start_before_stop[t + 1] = cost, start
            extend(pool, limits, period, run, age, False, run)
        runs = _drop_dominated(fleet, unit, pool, paths.live, runs, t, periods)
    return runs


@compiled
def _carry_over(
    fleet: UnitData, unit: int, limits: UnitLimits, pool: PointPool, paths: Paths, periods: int
) -> int:
    paths.stop_cost[0] = np.inf
    if fleet.times[unit, 1] <= 0:
        return 0
    if _earliest_stop(fleet, unit, CARRIED_OVER, periods) <= 0 and fleet.may_stop_at_once[unit]:
        paths.stop_cost[0] = fleet.shutdown_cost[unit]
    put(pool, _slot(CARRIED_OVER), 0, limits.initial_power, 0.0)
    paths.live[0] = CARRIED_OVER
    return 1


@compiled
def _note_best_stop(status: Ints, paths: Paths, t: int) -> None:
    earlier = paths.best_stop[t - 1] if t and status[t - 1] != 1 else t
    paths.best_stop[t] = earlier if paths.stop_cost[earlier] < paths.stop_cost[t] else t


@compiled
def _cheapest_restart(fleet: UnitData, unit: int, status: Ints, paths: Paths, t: int) -> float:
    best, cold = np.inf, fleet.times[unit, 2]
    for off in range(1, min(t, cold) + 1):
        if status[t - off] == 1:
            break
        stop = paths.best_stop[t - off] if off == cold else t - off
        cost = paths.stop_cost[stop] + fleet.restart_cost[unit, off]
        if cost < best:
            best, paths.stop_before_start[t] = cost, stop
    return best


@compiled
def _drop_dominated(
    fleet: UnitData, unit: int, pool: PointPool, live: Ints, runs: int, t: int, periods: int
) -> int:
    """Compare each run with its elder, which may stop no later than it."""
    kept = 0
    for k in range(runs):
        start = live[k]
        if pool.size[_slot(start)] == 0:
            continue
        if kept and dominates(pool, _slot(live[kept - 1]), _slot(start)):
            continue
        stop = _earliest_stop(fleet, unit, start, periods)
        while kept:
            elder = live[kept - 1]
            as_free = stop <= max(t + 2, _earliest_stop(fleet, unit, elder, periods))
            if not (as_free and dominates(pool, _slot(start), _slot(elder))):
                break
            kept -= 1
        live[kept] = start
        kept += 1
    return kept


@compiled
def _best_ending(
    fleet: UnitData, unit: int, status: Ints, pool: PointPool, paths: Paths, runs: int
) -> tuple[float, int, int]:
    """Return the best value, with the start and the end of the last run."""
    periods = len(status)
    best, start, end = np.inf, 0, 0
    for k in range(runs):
        value = minimum(pool, _slot(paths.live[k]))
        if value < best:
            best, start, end = value, paths.live[k], periods
    for stop in range(periods - 1, -1, -1):
        if status[stop] == 1:
            return best, start, end
        if paths.stop_cost[stop] <= best:
            best, start, end = paths.stop_cost[stop], paths.start_before_stop[stop], stop
    if fleet.times[unit, 1] <= 0 and best >= 0.0:
        return 0.0, 0, 0
    return best, start, end
