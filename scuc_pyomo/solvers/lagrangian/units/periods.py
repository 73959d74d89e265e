"""What one period costs a unit that is on, less what its output and its room earn."""

from typing import NamedTuple

from scuc_pyomo.arrays import Floats
from scuc_pyomo.compiling import compiled
from scuc_pyomo.solvers.lagrangian.units.convex import PointPool, add, any_index, put, tilt
from scuc_pyomo.tolerances import FEASIBILITY

# The pool's first slots; the runs take the rest. A period has a stage for each way of being in it.
CURVE, TERMS, CREDITED, WIDENED, TRIAL, BELOW, ABOVE, _STAGES = range(8)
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
    up: Floats
    down: Floats


@compiled
def period_of(series: Series, t: int) -> Period:
    values = series.values
    return Period(
        values[t, 0], values[t, 1], values[t, 2], values[t, 3], series.up[t], series.down[t]
    )


@compiled
def cap_of(limits: UnitLimits, period: Period, first: bool, last: bool) -> float:
    cap = min(period.p_max, limits.startup_limit) if first else period.p_max
    return min(cap, limits.shutdown_limit) if last else cap


@compiled
def ramp_limits_earnings(limits: UnitLimits, period: Period) -> bool:
    return limits.ramp_holds_reserve and period.up[0, 0] > 0.0


@compiled
def has_one_price(limits: UnitLimits, period: Period) -> bool:
    """Tell whether the best use takes all the room that a ramp can leave."""
    most = min(period.p_max - period.p_min, limits.ramp_up + limits.ramp_down)
    return period.up[0, 1] >= most


@compiled
def put_earnings(pool: PointPool, slot: int, steps: Floats, most: float, end: float) -> None:
    """Write minus what a room from 0 to `end` earns, of which at most `most` can be used."""
    room = value = 0.0
    put(pool, slot, any_index(0), room, value)
    for k in range(len(steps)):
        taken = min(steps[k, 1], most - room, end - room)
        if taken > 0.0 and steps[k, 0] > 0.0:
            room, value = room + taken, value - steps[k, 0] * taken
            put(pool, slot, pool.size[slot], room, value)
    if room < end:
        put(pool, slot, pool.size[slot], end, value)


@compiled
def above(pool: PointPool, slot: int, floor: float) -> None:
    """Turn a function of room into one of the output that lies that far above `floor`."""
    for k in range(pool.size[slot]):
        pool.points[slot, k, 0] += floor


@compiled
def put_headroom_earnings(pool: PointPool, steps: Floats, low: float, top: float) -> None:
    """Write to `TERMS` minus what the room up to `top` earns, by output from `low`."""
    put_earnings(pool, any_index(TERMS), steps, top - low, top - low)
    points, last = pool.points[TERMS], pool.size[TERMS] - 1
    for k in range(last // 2 + 1):
        room, value = points[k, 0], points[k, 1]
        points[k, 0], points[k, 1] = top - points[last - k, 0], points[last - k, 1]
        points[last - k, 0], points[last - k, 1] = top - room, value


@compiled
def put_zero(pool: PointPool, low: float, high: float) -> None:
    """Write to `TERMS` the function whose sum with another keeps that to a range."""
    for k, power in enumerate((low, high)):
        put(pool, TERMS, k, power, 0.0)


@compiled
def forget_stages(pool: PointPool) -> None:
    """Call on moving to another period."""
    for slot in range(_STAGES, FIRST_RUN_SLOT):
        pool.size[slot] = -1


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
    if len(period.down):
        put_earnings(pool, any_index(TERMS), period.down, cap - low, cap - low)
        above(pool, any_index(TERMS), low)
        add(pool, curve, any_index(TERMS), any_index(CREDITED))
        curve = CREDITED
    if ramped and ramp_limits_earnings(limits, period):
        # The ramp credits the room. At one price, it credits output plus room as a whole.
        put_zero(pool, low, cap)
        price -= period.up[0, 0] if has_one_price(limits, period) else 0.0
    else:
        put_headroom_earnings(pool, period.up, low, cap)
    tilt(pool, any_index(TERMS), -price, period.on_cost)
    add(pool, curve, any_index(TERMS), slot)
    return slot
