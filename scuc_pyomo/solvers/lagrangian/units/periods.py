"""What one period costs a unit that is on, less what its output and its room earn."""

from typing import NamedTuple

import numpy as np

from scuc_pyomo.arrays import Floats
from scuc_pyomo.compiling import compiled
from scuc_pyomo.solvers.lagrangian.units.convex import PointPool, add, any_index, put, tilt
from scuc_pyomo.tolerances import FEASIBILITY

# The pool's first slots; the runs take the rest. A period has a stage for each way of being in it.
# `UP` and `DOWN` hold no functions, but the period's steps, which are quicker to pass that way.
CURVE, UP, DOWN, TERMS, CREDITED, WIDENED, TRIAL, BELOW, ABOVE, _STAGES = range(10)
FIRST_RUN_SLOT = _STAGES + 8


class UnitLimits(NamedTuple):
    """What holds for one unit in every period. The ramps are finite."""

    ramp_up: float
    ramp_down: float
    startup_limit: float
    shutdown_limit: float
    initial_power: float
    ramp_holds_reserve: bool


class Series(NamedTuple):
    """Ranges and prices by period, of all units or of one. Prices are per MW and period."""

    values: Floats
    """`p_min`, `p_max`, the price of output, and further costs of being on and of a start."""
    up: Floats
    """(..., step, 2): the price and the MW of each use of the room above the output, best first."""
    down: Floats


class Period(NamedTuple):
    """One unit's `Series` in one period."""

    p_min: float
    p_max: float
    energy_price: float
    on_cost: float
    room_price: float
    """That of the best use of the room above the output, which takes `room_taken` MW."""
    room_taken: float


@compiled
def period_of(series: Series, t: int) -> Period:
    values, up = series.values, series.up
    return Period(values[t, 0], values[t, 1], values[t, 2], values[t, 3], up[t, 0, 0], up[t, 0, 1])


@compiled
def _load_steps(pool: PointPool, slot: int, steps: Floats, t: int) -> None:
    pool.size[slot] = 0
    for k in range(steps.shape[1]):
        if steps[t, k, 0] > 0.0:
            put(pool, slot, k, steps[t, k, 0], steps[t, k, 1])


@compiled
def enter_period(pool: PointPool, series: Series, t: int) -> Period:
    """Load a period's steps, and forget the stages of the one before."""
    _load_steps(pool, any_index(UP), series.up, t)
    _load_steps(pool, any_index(DOWN), series.down, t)
    for slot in range(_STAGES, FIRST_RUN_SLOT):
        pool.size[slot] = -1
    return period_of(series, t)


@compiled
def cap_of(limits: UnitLimits, period: Period, first: bool, last: bool) -> float:
    cap = min(period.p_max, limits.startup_limit) if first else period.p_max
    return min(cap, limits.shutdown_limit) if last else cap


@compiled
def ramp_limits_earnings(limits: UnitLimits, period: Period) -> bool:
    return limits.ramp_holds_reserve and period.room_price > 0.0


@compiled
def has_one_price(limits: UnitLimits, period: Period) -> bool:
    """Tell whether the best use takes all the room that a ramp can leave."""
    most = min(period.p_max - period.p_min, limits.ramp_up + limits.ramp_down)
    return period.room_taken >= most


@compiled
def put_earnings_above(pool: PointPool, steps: int, low: float, high: float, most: float) -> None:
    """Write to `TERMS` minus what the room above `low` earns, if at most `most` can be used."""
    power, value, top = low, 0.0, min(high, low + most)
    put(pool, TERMS, 0, power, value)
    for k in range(pool.size[steps]):
        taken = min(pool.points[steps, k, 1], top - power)
        if taken > 0.0:
            power, value = power + taken, value - pool.points[steps, k, 0] * taken
            put(pool, TERMS, pool.size[TERMS], power, value)
    if power < high:
        put(pool, TERMS, pool.size[TERMS], high, value)


@compiled
def put_earnings_below(pool: PointPool, low: float, top: float) -> None:
    """Write to `TERMS` minus what the room up to `top` earns, by output from `low`."""
    put_earnings_above(pool, any_index(UP), -top, -low, np.inf)
    points, last = pool.points, pool.size[TERMS] - 1
    for k in range(last // 2 + 1):
        power, value = points[TERMS, k, 0], points[TERMS, k, 1]
        points[TERMS, k, 0] = -points[TERMS, last - k, 0]
        points[TERMS, k, 1] = points[TERMS, last - k, 1]
        points[TERMS, last - k, 0], points[TERMS, last - k, 1] = -power, value


@compiled
def put_zero(pool: PointPool, low: float, high: float) -> None:
    """Write to `TERMS` the function whose sum with another keeps that to a range."""
    for k, power in enumerate((low, high)):
        put(pool, TERMS, k, power, 0.0)


@compiled
def stage_of(
    pool: PointPool, limits: UnitLimits, period: Period, first: bool, last: bool, ramped: bool
) -> int:
    """Return the slot of the period's running cost less its earnings."""
    slot = _STAGES + 4 * first + 2 * last + ramped
    if pool.size[slot] >= 0:
        return slot
    low, cap = period.p_min, cap_of(limits, period, first, last)
    pool.size[slot] = 0
    if cap < low - FEASIBILITY:
        return slot
    cap, curve, price = max(cap, low), any_index(CURVE), period.energy_price
    if pool.size[DOWN]:
        put_earnings_above(pool, any_index(DOWN), low, cap, np.inf)
        add(pool, curve, any_index(TERMS), any_index(CREDITED))
        curve = CREDITED
    if ramped and ramp_limits_earnings(limits, period):
        # The ramp credits the room. At one price, it credits output plus room as a whole.
        put_zero(pool, low, cap)
        price -= period.room_price if has_one_price(limits, period) else 0.0
    else:
        put_earnings_below(pool, low, cap)
    tilt(pool, any_index(TERMS), -price, period.on_cost)
    add(pool, curve, any_index(TERMS), slot)
    return slot
