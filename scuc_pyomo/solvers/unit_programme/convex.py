"""Convex piecewise-linear functions of output, kept as points in the slots of a pool."""

from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.compiling import compiled
from scuc_pyomo.tolerances import FEASIBILITY

any_index: Any = np.int64
"""Hides a constant, for which numba would compile another copy of the function called."""

_SAME_POINT = 1e-10
_SLIVER = 1e-7


class PointPool(NamedTuple):
    """`points[slot, k]` is (MW, value), by rising MW. A size of 0 is an empty domain."""

    points: Floats
    size: Ints


@compiled
def put(pool: PointPool, slot: int, k: int, power: float, value: float) -> None:
    """Make (power, value) the k-th and last point."""
    pool.points[slot, k, 0] = power
    pool.points[slot, k, 1] = value
    pool.size[slot] = k + 1


@compiled
def lowest_point(pool: PointPool, slot: int) -> int:
    best = 0
    for k in range(1, pool.size[slot]):
        if pool.points[slot, k, 1] < pool.points[slot, best, 1]:
            best = k
    return best


@compiled
def minimum(pool: PointPool, slot: int) -> float:
    return pool.points[slot, lowest_point(pool, slot), 1] if pool.size[slot] else np.inf


@compiled
def _seek(pool: PointPool, slot: int, k: int, power: float) -> int:
    """Advance `k` to the first point beyond `power`, or else to the last point."""
    while k < pool.size[slot] - 1 and pool.points[slot, k, 0] <= power + _SAME_POINT:
        k += 1
    return k


@compiled
def _value(pool: PointPool, slot: int, k: int, power: float) -> float:
    """Interpolate on the piece that ends at point `k`."""
    right, value = pool.points[slot, k, 0], pool.points[slot, k, 1]
    if k == 0 or power >= right:
        return value
    left, before = pool.points[slot, k - 1, 0], pool.points[slot, k - 1, 1]
    if power <= left:
        return before
    return before + (value - before) * (power - left) / (right - left)


@compiled
def add(pool: PointPool, first: int, second: int, out: int) -> None:
    """Sum two functions where both are defined."""
    points = pool.points
    pool.size[out] = 0
    if pool.size[first] == 0 or pool.size[second] == 0:
        return
    power = max(points[first, 0, 0], points[second, 0, 0])
    end = min(points[first, pool.size[first] - 1, 0], points[second, pool.size[second] - 1, 0])
    if power > end + FEASIBILITY:
        return
    i = j = any_index(0)
    while True:
        i, j = _seek(pool, first, i, power), _seek(pool, second, j, power)
        total = _value(pool, first, i, power) + _value(pool, second, j, power)
        put(pool, out, pool.size[out], power, total)
        if power + _SAME_POINT >= end:
            return
        power = min(points[first, i, 0], points[second, j, 0])


@compiled
def widen(pool: PointPool, slot: int, down: float, up: float, out: int) -> float:
    """Give each output the least value from which a ramp reaches it; return the minimiser."""
    lowest = lowest_point(pool, slot)
    for k in range(lowest + 1):
        put(pool, out, k, pool.points[slot, k, 0] - down, pool.points[slot, k, 1])
    for k in range(lowest, pool.size[slot]):
        put(pool, out, k + 1, pool.points[slot, k, 0] + up, pool.points[slot, k, 1])
    return pool.points[slot, lowest, 0]


@compiled
def dominates(pool: PointPool, better: int, worse: int) -> bool:
    """Tell whether `better` is defined, and no higher, wherever `worse` is defined."""
    points, last = pool.points, pool.size[worse] - 1
    if points[better, 0, 0] > points[worse, 0, 0] + _SAME_POINT:
        return False
    if points[better, pool.size[better] - 1, 0] < points[worse, last, 0] - _SAME_POINT:
        return False
    # Below both ends of a straight piece, a convex function is below all of it.
    i = any_index(0)
    for k in range(last + 1):
        power, value = points[worse, k, 0], points[worse, k, 1]
        i = _seek(pool, better, i, power)
        if _value(pool, better, i, power) > value + 1e-13 * abs(value):
            return False
    return True


@compiled
def tilt(pool: PointPool, slot: int, slope: float, constant: float) -> None:
    """Add a straight line."""
    for k in range(pool.size[slot]):
        pool.points[slot, k, 1] += constant + slope * pool.points[slot, k, 0]


@compiled
def _piece(pool: PointPool, slot: int, k: int) -> tuple[float, float]:
    """Return the width and the rise of the piece that starts at point `k`."""
    points = pool.points
    return points[slot, k + 1, 0] - points[slot, k, 0], points[slot, k + 1, 1] - points[slot, k, 1]


@compiled
def _comes_first(pool: PointPool, first: int, i: int, second: int, j: int) -> bool:
    """Order two pieces by slope. A sliver goes at once, since its slope is mostly rounding."""
    if i == pool.size[first] - 1 or j == pool.size[second] - 1:
        return j == pool.size[second] - 1
    (width, rise), (other_width, other_rise) = _piece(pool, first, i), _piece(pool, second, j)
    if min(width, other_width) <= _SLIVER:
        return width <= other_width
    return rise * other_width <= other_rise * width


@compiled
def convolve(pool: PointPool, first: int, second: int, out: int) -> None:
    """Give each sum of two outputs the least sum of their values. Neither domain is empty."""
    points = pool.points
    i = j = any_index(0)
    for k in range(pool.size[first] + pool.size[second] - 1):
        if k and _comes_first(pool, first, i, second, j):
            i += 1
        elif k:
            j += 1
        power = points[first, i, 0] + points[second, j, 0]
        put(pool, out, k, power, points[first, i, 1] + points[second, j, 1])


@compiled
def _push_onto_hull(pool: PointPool, out: int, power: float, value: float) -> None:
    points, k = pool.points, pool.size[out]
    if k and power <= points[out, k - 1, 0] + _SAME_POINT:
        k, value = k - 1, min(value, points[out, k - 1, 1])
    while k > 1:
        width, rise = _piece(pool, out, k - 2)
        if rise * (power - points[out, k - 2, 0]) < (value - points[out, k - 2, 1]) * width:
            break
        k -= 1
    put(pool, out, k, power, value)


@compiled
def lower_hull(pool: PointPool, first: int, second: int, out: int) -> None:
    """Find the greatest convex function that is nowhere above either of two."""
    points, i, j = pool.points, 0, 0
    pool.size[out] = 0
    while i < pool.size[first] or j < pool.size[second]:
        if j == pool.size[second] or (
            i < pool.size[first] and points[first, i, 0] <= points[second, j, 0]
        ):
            _push_onto_hull(pool, out, points[first, i, 0], points[first, i, 1])
            i += 1
        else:
            _push_onto_hull(pool, out, points[second, j, 0], points[second, j, 1])
            j += 1
