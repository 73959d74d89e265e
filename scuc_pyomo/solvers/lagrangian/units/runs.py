"""The cost of a run of on periods as a function of its latest output, with exact ramps."""

import numpy as np

from scuc_pyomo.arrays import Floats
from scuc_pyomo.compiling import compiled
from scuc_pyomo.solvers.lagrangian.units.convex import (
    PointPool,
    add,
    any_index,
    convolve,
    lower_hull,
    lowest_point,
    put,
    widen,
)
from scuc_pyomo.solvers.lagrangian.units.periods import (
    ABOVE,
    BELOW,
    CREDITED,
    CURVE,
    FIRST_RUN_SLOT,
    TERMS,
    TRIAL,
    UP,
    WIDENED,
    Period,
    Series,
    UnitLimits,
    cap_of,
    enter_period,
    has_one_price,
    period_of,
    put_earnings_above,
    put_earnings_below,
    put_zero,
    ramp_limits_earnings,
    stage_of,
)

CARRIED_OVER = -1
"""The start of a run that began before period 1."""


@compiled
def longest_run(pool: PointPool, series: Series) -> int:
    """Return the most points of a run for which a slot holds those that a period can add."""
    added = pool.size[CURVE] + 3 * series.up.shape[1] + series.down.shape[1] + 16
    return pool.points.shape[1] - added


@compiled
def extend(
    pool: PointPool, limits: UnitLimits, period: Period, run: int, age: int, last: bool, out: int
) -> float:
    """Add one period to a run, and return the best output for the period before.

    `age` is 0 in the period of a start, `CARRIED_OVER` in period 1 for a unit that was on, and
    else positive. Until its first period is added, a run is one point that holds its cost so far.
    """
    ramped = _is_ramped(limits, age)
    stage = stage_of(pool, limits, period, age == 0, last, ramped)
    if not ramped:
        cost = pool.points[run, 0, 1]
        put(pool, WIDENED, 0, period.p_min, cost)
        put(pool, WIDENED, 1, period.p_max, cost)
        before = np.nan
    elif _is_stepped(limits, period):
        before = pool.points[run, lowest_point(pool, run), 0]
        _widen_with_steps(pool, limits, period, run, last)
    else:
        if ramp_limits_earnings(limits, period):
            _credit_reach(pool, limits, period, run, last)
            run = CREDITED
        before = widen(pool, run, limits.ramp_down, limits.ramp_up, any_index(WIDENED))
    add(pool, any_index(WIDENED), stage, out)
    return before


@compiled
def _is_ramped(limits: UnitLimits, age: int) -> bool:
    return age > 0 or (age == CARRIED_OVER and not np.isnan(limits.initial_power))


@compiled
def _is_stepped(limits: UnitLimits, period: Period) -> bool:
    return ramp_limits_earnings(limits, period) and not has_one_price(limits, period)


@compiled
def _credit_reach(
    pool: PointPool, limits: UnitLimits, period: Period, run: int, last: bool
) -> None:
    """Pay the one price of room on all that the unit can reach from its output before."""
    cap = cap_of(limits, period, False, last)
    low, high = pool.points[run, 0, 0], pool.points[run, pool.size[run] - 1, 0]
    knee = min(max(cap - limits.ramp_up, low), high)
    for k, power in enumerate((low, knee, high)):
        put(pool, TERMS, k, power, -period.room_price * min(cap, power + limits.ramp_up))
    add(pool, run, any_index(TERMS), any_index(CREDITED))


@compiled
def _widen_with_steps(
    pool: PointPool, limits: UnitLimits, period: Period, run: int, last: bool
) -> None:
    """Ramp a run into `WIDENED`, less what the room that is left earns.

    From an output below the knee the ramp ends the room, and from one above it the cap does.
    The better of the two is convex, so it is their hull.
    """
    cap = max(cap_of(limits, period, False, last), period.p_min)
    low, high = pool.points[run, 0, 0], pool.points[run, pool.size[run] - 1, 0]
    knee, terms, part = cap - limits.ramp_up, any_index(TERMS), any_index(CREDITED)
    pool.size[BELOW] = pool.size[ABOVE] = 0
    if low <= knee:
        put_zero(pool, low, knee)
        add(pool, run, terms, part)
        put_earnings_below(pool, -limits.ramp_down, limits.ramp_up)
        convolve(pool, part, terms, any_index(BELOW))
    if high > knee:
        put_zero(pool, knee, high)
        add(pool, run, terms, part)
        widen(pool, part, limits.ramp_down, limits.ramp_up, any_index(WIDENED))
        put_earnings_below(pool, period.p_min, cap)
        add(pool, any_index(WIDENED), terms, any_index(ABOVE))
    lower_hull(pool, any_index(BELOW), any_index(ABOVE), any_index(WIDENED))


@compiled
def age_of(start: int, t: int) -> int:
    return CARRIED_OVER if start == CARRIED_OVER and t == 0 else t - start


@compiled
def _output_before(
    pool: PointPool, limits: UnitLimits, series: Series, t: int, last: bool, power: Floats
) -> float:
    """Return the best way to reach `power[t]`; `power[t - 1]` is what `extend` returned."""
    lowest, highest = power[t] - limits.ramp_up, power[t] + limits.ramp_down
    if _is_stepped(limits, period_of(series, t)):
        room = cap_of(limits, enter_period(pool, series, t), False, last) - power[t]
        put_earnings_above(pool, any_index(UP), lowest, highest, room)
        add(pool, FIRST_RUN_SLOT + t - 1, any_index(TERMS), any_index(TRIAL))
        if pool.size[TRIAL]:
            return pool.points[TRIAL, lowest_point(pool, any_index(TRIAL)), 0]
    return min(max(power[t - 1], lowest), highest)


@compiled
def dispatch_run(
    pool: PointPool,
    limits: UnitLimits,
    series: Series,
    start: int,
    end: int,
    power: Floats,
    headroom: Floats,
) -> bool:
    """Write the best output, and the room above it, of the run from `start` to before `end`.

    This takes the slots of the runs. Return False if they are too short.
    """
    begin, final = max(start, 0), end - 1 if end < len(power) else -1
    run = any_index(TRIAL)
    put(pool, run, 0, limits.initial_power, 0.0)
    for t in range(begin, end):
        if pool.size[run] > longest_run(pool, series):
            return False
        period, out = enter_period(pool, series, t), FIRST_RUN_SLOT + t
        before = extend(pool, limits, period, run, age_of(start, t), t == final, out)
        run = out
        if t > begin:
            power[t - 1] = before
    power[end - 1] = pool.points[run, lowest_point(pool, run), 0]
    for t in range(end - 1, begin, -1):
        power[t - 1] = _output_before(pool, limits, series, t, t == final, power)
    for t in range(begin, end):
        top = cap_of(limits, period_of(series, t), t == start, t == final)
        if limits.ramp_holds_reserve and _is_ramped(limits, age_of(start, t)):
            top = min(top, (power[t - 1] if t else limits.initial_power) + limits.ramp_up)
        headroom[t] = top - power[t]
    return True
