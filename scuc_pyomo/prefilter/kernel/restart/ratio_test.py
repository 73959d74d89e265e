"""The ratio test with bound flipping, for costs of several pieces.

As the duals move along the pivot row, each nonbasic variable's price reaches the slope of a
neighbouring piece. The variable then flips across that piece, unless that would overshoot.
"""

import numpy as np

from scuc_pyomo.compiling import compiled
from scuc_pyomo.prefilter.kernel.data import NONE
from scuc_pyomo.prefilter.kernel.restart.changes import PRIMAL_SHARE, move_to
from scuc_pyomo.prefilter.kernel.restart.data import Space
from scuc_pyomo.prefilter.kernel.restart.pieces import edge_at
from scuc_pyomo.prefilter.kernel.restart.vectors import member

_LEAST_PIVOT = 1e-9
_FLIPS_PER_LEAP, _HALVINGS = 5, 10


@compiled
def _ratio(space: Space, variable: int, gain: float) -> float:
    own, price = space.point.variables[variable], space.point.price[variable]
    return max(own.above - price if gain > 0.0 else price - own.below, 0.0) / abs(gain)


@compiled
def choose_entering(space: Space, sign: float, missing: float) -> tuple[int, float]:
    """Flip variables until one can make up what is `missing`. Return it, or NONE, and the step."""
    row, ratios, variables = (
        space.scratch.pivot_row,
        space.scratch.heap_ratio,
        space.scratch.heap_variable,
    )
    size, least, capacity, enough = 0, 0, 0.0, 0.5 * PRIMAL_SHARE * space.state.tolerance
    for at in range(row.size[0]):
        variable = member(row, at)
        own, gain = space.point.variables[variable], sign * row.value[variable]
        if abs(gain) > _LEAST_PIVOT and not own.is_basic:
            capacity += gain * ((own.upper if gain > 0.0 else own.lower) - space.point.x[variable])
            ratios[size], variables[size] = _ratio(space, variable, gain), variable
            least = size if ratios[size] < ratios[least] else least
            size += ratios[size] < np.inf
    if not (size and capacity >= missing - enough):
        return NONE, 0.0
    # Mostly the first one enters, so the heap is built only for a second.
    ratios[0], ratios[least] = ratios[least], ratios[0]
    variables[0], variables[least] = variables[least], variables[0]
    step, last_leap, flips = 0.0, ratios[0], 0
    while True:
        variable = variables[0]
        own, gain = space.point.variables[variable], sign * row.value[variable]
        space.state.objective += missing * (ratios[0] - step)
        step, edge = ratios[0], own.right if gain > 0.0 else own.left
        missing -= gain * (edge - space.point.x[variable])
        is_last = size == 1 and edge == (own.upper if gain > 0.0 else own.lower)
        if is_last or not missing > enough:
            return variable, step
        move_to(space, variable, edge)
        ratios[0] = max(_ratio(space, variable, gain), step)
        if ratios[0] == np.inf:
            size -= 1
            ratios[0], variables[0] = ratios[size], variables[size]
        if flips > _FLIPS_PER_LEAP * (size + 4) and step > last_leap:
            missing, size, step = _leap(space, sign, missing - enough, size, step, step - last_leap)
            missing, last_leap, flips = missing + enough, step, 0
        for top in range(0 if flips else size // 2, -1, -1):
            _sift_down(space, top, size)
        flips += 1


@compiled
def _leap(
    space: Space, sign: float, missing: float, size: int, step: float, stride: float
) -> tuple[float, int, float]:
    """Cross many fine chords at once. The stride doubles until it overshoots, and then halves."""
    ratios, variables, start = space.scratch.heap_ratio, space.scratch.heap_variable, step
    factor, halvings = 2.0, 0
    while halvings < _HALVINGS and stride < np.inf:
        relief, is_open = 0.0, False
        for at in range(size):
            own, gain = (
                space.point.variables[variables[at]],
                sign * space.scratch.pivot_row.value[variables[at]],
            )
            edge = edge_at(
                space, variables[at], space.point.price[variables[at]] + (step + stride) * gain
            )
            relief += max(gain * (edge - space.point.x[variables[at]]), 0.0)
            is_open |= edge != (own.upper if gain > 0.0 else own.lower)
        if relief < missing and is_open:
            step += stride
        else:
            factor = 0.5
        stride, halvings = stride * factor, halvings + (factor < 1.0)
    kept = 0
    for at in range(size):
        variable = variables[at]
        gain = sign * space.scratch.pivot_row.value[variable]
        edge = edge_at(space, variable, space.point.price[variable] + step * gain)
        if step > start and gain * (edge - space.point.x[variable]) > 0.0:
            missing -= gain * (edge - space.point.x[variable])
            move_to(space, variable, edge)
        ratios[kept], variables[kept] = max(_ratio(space, variable, gain), step), variable
        kept += ratios[kept] < np.inf
    space.state.objective += missing * (step - start)
    return missing, kept, step


@compiled
def _sift_down(space: Space, at: int, size: int) -> None:
    ratios, variables = space.scratch.heap_ratio, space.scratch.heap_variable
    ratio, variable, at = ratios[at], variables[at], max(at, 0)
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += child + 1 < size and ratios[child + 1] < ratios[child]
        if ratio <= ratios[child]:
            break
        ratios[at], variables[at], at = ratios[child], variables[child], child
    ratios[at], variables[at] = ratio, variable
