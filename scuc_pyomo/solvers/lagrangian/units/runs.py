"""The cost of a run of on periods as a function of its latest output, with exact ramps."""

from typing import NamedTuple

import numpy as np

from scuc_pyomo.arrays import Floats
from scuc_pyomo.compiling import compiled
from scuc_pyomo.solvers.lagrangian.units.convex import (
    PointPool,
    add,
    any_index,
    lowest_point,
    put,
    widen,
)
from scuc_pyomo.tolerances import FEASIBILITY

# The pool's first slots; the runs take the rest. A period has a stage for each way of being in it.
CURVE, _TERMS, _CREDITED, _WIDENED, TRIAL, _STAGES = range(6)
FIRST_RUN_SLOT = _STAGES + 8
CARRIED_OVER = -1
"""The start of a run that began before period 1."""


class UnitLimits(NamedTuple):
    """What holds for one unit in every period. The ramps are finite."""

    reserve_max: float
    ramp_up: float
    ramp_down: float
    startup_limit: float
    shutdown_limit: float
    initial_power: float
    ramp_holds_reserve: bool


class Period(NamedTuple):
    """One unit's range and prices in one period. Prices are per MW and period."""

    p_min: float
    p_max: float
    energy_price: float
    reserve_price: float


@compiled
def _cap(limits: UnitLimits, period: Period, first: bool, last: bool) -> float:
    cap = min(period.p_max, limits.startup_limit) if first else period.p_max
    return min(cap, limits.shutdown_limit) if last else cap


@compiled
def forget_stages(pool: PointPool) -> None:
    """Call on moving to another period."""
    for slot in range(_STAGES, FIRST_RUN_SLOT):
        pool.size[slot] = -1


@compiled
def _stage(
    pool: PointPool, limits: UnitLimits, period: Period, first: bool, last: bool, ramped: bool
) -> int:
    """Return the slot of the period's running cost less its earnings."""
    slot = _STAGES + 4 * first + 2 * last + ramped
    if pool.size[slot] >= 0:
        return slot
    low, cap = period.p_min, _cap(limits, period, first, last)
    pool.size[slot] = 0
    if cap < low - FEASIBILITY:
        return slot
    cap = max(cap, low)
    knee = max(cap - limits.reserve_max, low)
    for k, power in enumerate((low, knee, cap)):
        # Where the ramp holds reserve, `extend` credits output plus reserve as a whole.
        held = ramped and limits.ramp_holds_reserve
        reserve = -power if held else min(limits.reserve_max, cap - power)
        put(pool, _TERMS, k, power, -period.energy_price * power - period.reserve_price * reserve)
    add(pool, any_index(CURVE), any_index(_TERMS), slot)
    return slot


@compiled
def extend(
    pool: PointPool, limits: UnitLimits, period: Period, run: int, age: int, last: bool, out: int
) -> float:
    """Add one period to a run, and return the best output for the period before.

    `age` is 0 in the period of a start, `CARRIED_OVER` in period 1 for a unit that was on, and
    else positive. Until its first period is added, a run is one point that holds its cost so far.
    """
    ramped = _is_ramped(limits, age)
    stage = _stage(pool, limits, period, age == 0, last, ramped)
    if not ramped:
        cost = pool.points[run, 0, 1]
        put(pool, _WIDENED, 0, period.p_min, cost)
        put(pool, _WIDENED, 1, period.p_max, cost)
        before = np.nan
    else:
        if limits.ramp_holds_reserve and period.reserve_price > 0.0:
            _credit_reach(pool, limits, period, run, last)
            run = _CREDITED
        before = widen(pool, run, limits.ramp_down, limits.ramp_up, _WIDENED)
    add(pool, any_index(_WIDENED), stage, out)
    return before


@compiled
def _is_ramped(limits: UnitLimits, age: int) -> bool:
    return age > 0 or (age == CARRIED_OVER and not np.isnan(limits.initial_power))


@compiled
def _credit_reach(
    pool: PointPool, limits: UnitLimits, period: Period, run: int, last: bool
) -> None:
    """Pay the reserve price on all that the unit can reach from its output before."""
    cap = _cap(limits, period, False, last)
    low, high = pool.points[run, 0, 0], pool.points[run, pool.size[run] - 1, 0]
    knee = min(max(cap - limits.ramp_up, low), high)
    for k, power in enumerate((low, knee, high)):
        put(pool, _TERMS, k, power, -period.reserve_price * min(cap, power + limits.ramp_up))
    add(pool, run, any_index(_TERMS), any_index(_CREDITED))


@compiled
def period_of(series: Floats, t: int) -> Period:
    return Period(series[t, 0], series[t, 1], series[t, 2], series[t, 3])


@compiled
def age_of(start: int, t: int) -> int:
    return CARRIED_OVER if start == CARRIED_OVER and t == 0 else t - start


@compiled
def dispatch_run(
    pool: PointPool,
    limits: UnitLimits,
    series: Floats,
    start: int,
    end: int,
    power: Floats,
    reserve: Floats,
) -> None:
    """Write the best output and reserve of the run that lasts from `start` to before `end`."""
    begin, stops = max(start, 0), end < len(power)
    run = any_index(TRIAL)
    put(pool, run, 0, limits.initial_power, 0.0)
    for t in range(begin, end):
        forget_stages(pool)
        last = stops and t == end - 1
        before = extend(pool, limits, period_of(series, t), run, age_of(start, t), last, run)
        if t > begin:
            power[t - 1] = before
    power[end - 1] = pool.points[run, lowest_point(pool, run), 0]
    for t in range(end - 1, begin, -1):
        power[t - 1] = min(
            max(power[t - 1], power[t] - limits.ramp_up), power[t] + limits.ramp_down
        )
    for t in range(begin, end):
        room = _cap(limits, period_of(series, t), t == start, stops and t == end - 1) - power[t]
        if limits.ramp_holds_reserve and _is_ramped(limits, age_of(start, t)):
            before = power[t - 1] if t else limits.initial_power
            reserve[t] = min(room, before + limits.ramp_up - power[t])
        else:
            reserve[t] = min(room, limits.reserve_max)
