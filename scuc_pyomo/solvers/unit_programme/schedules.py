"""The dynamic programme over starts and stops.

Each run that may still be best is kept as a convex function of its latest output. A run is
dropped once another is nowhere dearer and may stop as soon, which leaves few at any time.
"""

from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.compiling import compiled, entry_point
from scuc_pyomo.solvers.unit_programme.convex import PointPool, any_index, dominates, minimum, put
from scuc_pyomo.solvers.unit_programme.runs import (
    CARRIED_OVER,
    FIRST_RUN_SLOT,
    TRIAL,
    Series,
    dispatch_run,
    enter_period,
    extend,
    load_curve,
    longest_run,
)

_NEVER_ON = -1


class UnitData(NamedTuple):
    """The units' data, by unit along the first axis."""

    limits: Any
    """`LIMITS` by period."""
    curves: Floats
    min_up: Ints
    min_down: Ints
    initial_status: Ints
    initial_power: Floats
    may_stop_at_once: Bools
    tier_from: Floats
    tier_costs: Floats
    """(unit, period, tier)"""
    cold: Ints
    """The time off from which a start is allowed, and costs the same after any longer one."""


class Requests(NamedTuple):
    """A row for each plan that is wanted. A unit may have several."""

    unit: Ints
    status: Ints
    prices: Any
    """`PRICES` by period."""
    up: Floats
    down: Floats
    curve_weight: Floats
    tier_weight: Floats
    """How much the unit's own curve, and its own start-up costs, count."""


class Paths(NamedTuple):
    """Workspace, by period. A stop is a run's first period off."""

    stop_cost: Floats
    """With the periods off since then. The last entry is that of never having been on."""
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
    fleet: UnitData, requests: Requests, pool: PointPool, paths: Paths, plans: Plans
) -> bool:
    """Fill `plans`, which start as zeros. Return False if the pool's slots are too short."""
    for row in range(len(requests.unit)):
        unit, status = requests.unit[row], requests.status[row]
        series = Series(
            limits=fleet.limits[unit],
            prices=requests.prices[row],
            up=requests.up[row],
            down=requests.down[row],
            curves=fleet.curves[unit],
            curve_weight=requests.curve_weight[row],
            initial_power=fleet.initial_power[unit],
        )
        load_curve(pool, series, any_index(0))
        runs = _sweep(fleet, unit, series, requests.tier_weight[row], status, pool, paths)
        if runs < 0:
            return False
        value, start, end = _best_ending(status, pool, paths, runs)
        plans.value[row] = value
        while end > 0 and value < np.inf:
            for t in range(max(start, 0), end):
                plans.on[row, t] = True
            if not dispatch_run(pool, series, start, end, plans.power[row], plans.headroom[row]):
                return False
            end = _NEVER_ON if start == CARRIED_OVER else paths.stop_before_start[start]
            start = paths.start_before_stop[max(end, 0)]
    return True


@compiled
def _slot(start: int) -> int:
    return FIRST_RUN_SLOT + 1 + start


@compiled
def _earliest_stop(fleet: UnitData, unit: int, start: int, periods: int) -> int:
    began = -fleet.initial_status[unit] if start == CARRIED_OVER else start
    return min(began + fleet.min_up[unit], periods)


@compiled
def _sweep(
    fleet: UnitData,
    unit: int,
    series: Series,
    tier_weight: float,
    status: Ints,
    pool: PointPool,
    paths: Paths,
) -> int:
    """Pass through the periods, and return how many runs last to the end, or -1 for no room."""
    periods, longest = len(status), longest_run(pool, series)
    runs = _carry_over(fleet, unit, series, pool, paths)
    for t in range(periods):
        paths.stop_cost[t + 1] = np.inf
        _note_best_stop(status, paths, t)
        cost = (
            np.inf
            if status[t] == 0
            else _cheapest_start(fleet, unit, tier_weight, status, paths, t)
        )
        _stay_off(paths, t, series.prices[t].off_cost, status[t] != 1)
        if status[t] == 0:
            runs = 0
            continue
        if cost < np.inf:
            put(pool, _slot(t), 0, 0.0, cost + series.prices[t].start_cost)
            paths.live[runs] = t
            runs += 1

        period, may_stop = enter_period(pool, series, t), t + 1 < periods and status[t + 1] != 1
        for k in range(runs):
            start = paths.live[k]
            run = _slot(start)
            if pool.size[run] > longest:
                return -1
            if may_stop and _earliest_stop(fleet, unit, start, periods) <= t + 1:
                extend(pool, period, run, t == start, may_stop, any_index(TRIAL))
                cost = minimum(pool, TRIAL) + series.prices[t + 1].stop_cost
                if cost < paths.stop_cost[t + 1]:
                    paths.stop_cost[t + 1], paths.start_before_stop[t + 1] = cost, start
            extend(pool, period, run, t == start, False, run)
        runs = _drop_dominated(fleet, unit, pool, paths.live, runs, t, periods)
    return runs


@compiled
def _carry_over(fleet: UnitData, unit: int, series: Series, pool: PointPool, paths: Paths) -> int:
    was_on, periods = fleet.initial_status[unit] > 0, len(series.prices)
    paths.stop_cost[0], paths.stop_cost[_NEVER_ON] = np.inf, np.inf if was_on else 0.0
    if not was_on:
        return 0
    if _earliest_stop(fleet, unit, CARRIED_OVER, periods) <= 0 and fleet.may_stop_at_once[unit]:
        paths.stop_cost[0] = series.prices[0].stop_cost
    put(pool, _slot(CARRIED_OVER), 0, series.initial_power, 0.0)
    paths.live[0] = CARRIED_OVER
    return 1


@compiled
def _stay_off(paths: Paths, t: int, cost: float, is_allowed: bool) -> None:
    """Charge each pause by itself. In one sum for all, a large cost would round small ones away."""
    paths.stop_cost[_NEVER_ON] += cost if is_allowed else np.inf
    for stop in range(t + 1 if cost else 0):
        paths.stop_cost[stop] += cost


@compiled
def _note_best_stop(status: Ints, paths: Paths, t: int) -> None:
    earlier = paths.best_stop[t - 1] if t and status[t - 1] != 1 else t
    paths.best_stop[t] = earlier if paths.stop_cost[earlier] < paths.stop_cost[t] else t


@compiled
def _tier_cost(fleet: UnitData, unit: int, t: int, off: int) -> float:
    tier = 0
    for colder in range(1, fleet.tier_from.shape[1]):
        tier += off >= fleet.tier_from[unit, colder]
    return fleet.tier_costs[unit, t, tier]


@compiled
def _cheapest_start(
    fleet: UnitData, unit: int, tier_weight: float, status: Ints, paths: Paths, t: int
) -> float:
    best, cold = np.inf, fleet.cold[unit]
    for off in range(1, min(t, cold) + 1):
        if status[t - off] == 1:
            break
        stop = paths.best_stop[t - off] if off == cold else t - off
        if off >= fleet.min_down[unit] and paths.stop_cost[stop] < np.inf:
            cost = paths.stop_cost[stop] + tier_weight * _tier_cost(fleet, unit, t, off)
            if cost < best:
                best, paths.stop_before_start[t] = cost, stop
    off = t - fleet.initial_status[unit]
    if off >= fleet.min_down[unit]:
        cost = paths.stop_cost[_NEVER_ON] + tier_weight * _tier_cost(fleet, unit, t, off)
        if cost < best:
            best, paths.stop_before_start[t] = cost, _NEVER_ON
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
def _best_ending(status: Ints, pool: PointPool, paths: Paths, runs: int) -> tuple[float, int, int]:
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
    if paths.stop_cost[_NEVER_ON] <= best:
        return paths.stop_cost[_NEVER_ON], 0, 0
    return best, start, end
