"""What a run of on periods costs as a function of its latest output, with exact ramps."""

from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.arrays import Floats
from scuc_pyomo.compiling import compiled
from scuc_pyomo.solvers.unit_programme.convex import (
    PointPool,
    add,
    any_index,
    convolve,
    lower_hull,
    lowest_point,
    put,
    tilt,
    widen,
)
from scuc_pyomo.tolerances import FEASIBILITY

# The pool's first slots; the runs take the rest. A period has a stage for each way of being in it.
# `UP` and `DOWN` hold no functions, but the period's steps, which are quicker to pass that way.
CURVE, UP, DOWN, TERMS, CREDITED, WIDENED, TRIAL, BELOW, ABOVE, _STAGES = range(10)
FIRST_RUN_SLOT = _STAGES + 4
CARRIED_OVER = -1
"""The start of a run that began before period 1."""


def _record(*names: str) -> Any:
    return np.dtype((np.record, [(name, float) for name in names]))


LIMITS = _record(
    "p_min",
    "p_max",
    "ramp_up",
    "ramp_down",
    "startup_limit",
    "shutdown_limit",
    "ramp_holds_reserve",
)
"""Of one unit in one period. The ramps are finite, and govern the step into the period."""
PRICES = _record("energy", "on_cost", "off_cost", "start_cost", "stop_cost")
"""What a MW earns there, and what the unit pays beside its curve and its start-up tiers."""


class Series(NamedTuple):
    """One unit's data by period."""

    limits: Any
    prices: Any
    up: Floats
    """(period, step, 2): the price and MW of each use of the room above the output, best first."""
    down: Floats
    curves: Floats
    """(period or 1, point, 2): the MW and the cost, which counts `curve_weight` times."""
    curve_weight: float
    initial_power: float


class Period(NamedTuple):
    """What a unit that is on needs of its `Series` in one period."""

    p_min: float
    p_max: float
    ramp_up: float
    ramp_down: float
    startup_limit: float
    shutdown_limit: float
    ramp_holds_reserve: bool
    energy_price: float
    on_cost: float
    room_price: float
    """That of the best use of the room above the output, which takes `room_taken` MW."""
    room_taken: float


@compiled
def period_of(series: Series, t: int) -> Period:
    limits, prices = series.limits[t], series.prices[t]
    return Period(
        p_min=limits.p_min,
        p_max=limits.p_max,
        ramp_up=limits.ramp_up,
        ramp_down=limits.ramp_down,
        startup_limit=limits.startup_limit,
        shutdown_limit=limits.shutdown_limit,
        ramp_holds_reserve=limits.ramp_holds_reserve > 0.0,
        energy_price=prices.energy,
        on_cost=prices.on_cost,
        room_price=series.up[t, 0, 0],
        room_taken=series.up[t, 0, 1],
    )


@compiled
def load_curve(pool: PointPool, series: Series, t: int) -> None:
    points, last = series.curves[t], series.curves.shape[1] - 1
    put(pool, CURVE, 0, points[0, 0], series.curve_weight * points[0, 1])
    for k in range(1 if series.curve_weight else last, last + 1):
        if points[k, 0] > pool.points[CURVE, pool.size[CURVE] - 1, 0]:
            put(pool, CURVE, pool.size[CURVE], points[k, 0], series.curve_weight * points[k, 1])


@compiled
def _load_steps(pool: PointPool, slot: int, steps: Floats, t: int) -> None:
    pool.size[slot] = 0
    for k in range(steps.shape[1]):
        if steps[t, k, 0] > 0.0:
            put(pool, slot, k, steps[t, k, 0], steps[t, k, 1])


@compiled
def enter_period(pool: PointPool, series: Series, t: int) -> Period:
    """Load a period's steps, and forget the stages of the one before."""
    if len(series.curves) > 1:
        load_curve(pool, series, t)
    _load_steps(pool, any_index(UP), series.up, t)
    _load_steps(pool, any_index(DOWN), series.down, t)
    for slot in range(_STAGES, FIRST_RUN_SLOT):
        pool.size[slot] = -1
    return period_of(series, t)


@compiled
def cap_of(period: Period, first: bool, last: bool) -> float:
    cap = min(period.p_max, period.startup_limit) if first else period.p_max
    return min(cap, period.shutdown_limit) if last else cap


@compiled
def ramp_limits_earnings(period: Period) -> bool:
    return period.ramp_holds_reserve and period.room_price > 0.0


@compiled
def has_one_price(period: Period) -> bool:
    """Tell whether the best use takes all the room that a ramp can leave."""
    most = min(period.p_max - period.p_min, period.ramp_up + period.ramp_down)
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
def stage_of(pool: PointPool, period: Period, first: bool, last: bool) -> int:
    """Return the slot of the period's running cost less its earnings."""
    slot = _STAGES + 2 * first + last
    if pool.size[slot] >= 0:
        return slot
    low, cap = period.p_min, cap_of(period, first, last)
    pool.size[slot] = 0
    if cap < low - FEASIBILITY:
        return slot
    cap, curve, price = max(cap, low), any_index(CURVE), period.energy_price
    if pool.size[DOWN]:
        put_earnings_above(pool, any_index(DOWN), low, cap, np.inf)
        add(pool, curve, any_index(TERMS), any_index(CREDITED))
        curve = CREDITED
    if not first and ramp_limits_earnings(period):
        # The ramp credits the room. At one price, it credits output plus room as a whole.
        put_zero(pool, low, cap)
        price -= period.room_price if has_one_price(period) else 0.0
    else:
        put_earnings_below(pool, low, cap)
    tilt(pool, any_index(TERMS), -price, period.on_cost)
    add(pool, curve, any_index(TERMS), slot)
    return slot


@compiled
def longest_run(pool: PointPool, series: Series) -> int:
    """Return the most points of a run for which a slot holds those that a period can add."""
    added = series.curves.shape[1] + 3 * series.up.shape[1] + series.down.shape[1] + 16
    return pool.points.shape[1] - added


@compiled
def extend(pool: PointPool, period: Period, run: int, first: bool, last: bool, out: int) -> float:
    """Add one period to a run, and return the best output for the period before.

    Until its first period is added, a run is one point that holds its cost so far.
    """
    stage = stage_of(pool, period, first, last)
    if first:
        cost = pool.points[run, 0, 1]
        put(pool, WIDENED, 0, period.p_min, cost)
        put(pool, WIDENED, 1, period.p_max, cost)
        before = np.nan
    elif _is_stepped(period):
        before = pool.points[run, lowest_point(pool, run), 0]
        _widen_with_steps(pool, period, run, last)
    else:
        if ramp_limits_earnings(period):
            _credit_reach(pool, period, run, last)
            run = CREDITED
        before = widen(pool, run, period.ramp_down, period.ramp_up, any_index(WIDENED))
    add(pool, any_index(WIDENED), stage, out)
    return before


@compiled
def _is_stepped(period: Period) -> bool:
    return ramp_limits_earnings(period) and not has_one_price(period)


@compiled
def _credit_reach(pool: PointPool, period: Period, run: int, last: bool) -> None:
    """Pay the one price of room on all that the unit can reach from its output before."""
    cap = cap_of(period, False, last)
    low, high = pool.points[run, 0, 0], pool.points[run, pool.size[run] - 1, 0]
    knee = min(max(cap - period.ramp_up, low), high)
    for k, power in enumerate((low, knee, high)):
        put(pool, TERMS, k, power, -period.room_price * min(cap, power + period.ramp_up))
    add(pool, run, any_index(TERMS), any_index(CREDITED))


@compiled
def _widen_with_steps(pool: PointPool, period: Period, run: int, last: bool) -> None:
    """Ramp a run into `WIDENED`, less what the room that is left earns.

    From an output below the knee the ramp ends the room, and from one above it the cap does.
    The better of the two is convex, so it is their hull.
    """
    cap = max(cap_of(period, False, last), period.p_min)
    low, high = pool.points[run, 0, 0], pool.points[run, pool.size[run] - 1, 0]
    knee, terms, part = cap - period.ramp_up, any_index(TERMS), any_index(CREDITED)
    pool.size[BELOW] = pool.size[ABOVE] = 0
    if low <= knee:
        put_zero(pool, low, knee)
        add(pool, run, terms, part)
        put_earnings_below(pool, -period.ramp_down, period.ramp_up)
        convolve(pool, part, terms, any_index(BELOW))
    if high > knee:
        put_zero(pool, knee, high)
        add(pool, run, terms, part)
        widen(pool, part, period.ramp_down, period.ramp_up, any_index(WIDENED))
        put_earnings_below(pool, period.p_min, cap)
        add(pool, any_index(WIDENED), terms, any_index(ABOVE))
    lower_hull(pool, any_index(BELOW), any_index(ABOVE), any_index(WIDENED))


@compiled
def _output_before(pool: PointPool, series: Series, t: int, last: bool, power: Floats) -> float:
    """Return the best way to reach `power[t]`; `power[t - 1]` is what `extend` returned."""
    period = period_of(series, t)
    lowest, highest = power[t] - period.ramp_up, power[t] + period.ramp_down
    if _is_stepped(period):
        room = cap_of(enter_period(pool, series, t), False, last) - power[t]
        put_earnings_above(pool, any_index(UP), lowest, highest, room)
        add(pool, FIRST_RUN_SLOT + t - 1, any_index(TERMS), any_index(TRIAL))
        if pool.size[TRIAL]:
            return pool.points[TRIAL, lowest_point(pool, any_index(TRIAL)), 0]
    return min(max(power[t - 1], lowest), highest)


@compiled
def dispatch_run(
    pool: PointPool,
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
    put(pool, run, 0, series.initial_power, 0.0)
    for t in range(begin, end):
        if pool.size[run] > longest_run(pool, series):
            return False
        period, out = enter_period(pool, series, t), FIRST_RUN_SLOT + t
        before = extend(pool, period, run, t == start, t == final, out)
        run = out
        if t > begin:
            power[t - 1] = before
    power[end - 1] = pool.points[run, lowest_point(pool, run), 0]
    for t in range(end - 1, begin, -1):
        power[t - 1] = _output_before(pool, series, t, t == final, power)
    for t in range(begin, end):
        period = period_of(series, t)
        top = cap_of(period, t == start, t == final)
        if period.ramp_holds_reserve and t != start:
            top = min(top, (power[t - 1] if t else series.initial_power) + period.ramp_up)
        headroom[t] = top - power[t]
    return True
