"""Each variable's convex cost: its straight pieces for the simplex, and its true value.

A curve's pieces are listed. Those of a square are chords on an even grid, numbered from 0 MW.
"""

import numpy as np

from scuc_pyomo.compiling import compiled
from scuc_pyomo.prefilter.kernel.data import NONE
from scuc_pyomo.prefilter.kernel.restart.data import ANY, MOVABLE, NONZERO, Space


@compiled
def curve_of(space: Space, variable: int) -> int:
    return space.program.costs.curve[variable] if variable < space.program.columns else NONE


@compiled
def _piece(space: Space, variable: int, number: int) -> tuple[float, float, float]:
    """Return a piece's ends, bounds aside, and its perturbed slope."""
    if variable >= space.program.columns:
        return -np.inf, np.inf, 0.0
    costs = space.program.costs
    slope = costs.linear[variable] + space.state.perturbation * costs.perturbation[variable]
    curve = costs.curve[variable]
    if curve == NONE:
        return -np.inf, np.inf, slope
    if costs.quadratic[curve] > 0.0:
        chord = costs.chord[curve] * space.state.chord_scale
        left, right = number * chord, (number + 1) * chord
        return left, right, slope + costs.quadratic[curve] * (left + right)
    left = costs.piece_end[number - 1] if number > costs.first_piece[curve] else -np.inf
    return left, costs.piece_end[number], slope + costs.piece_slope[number]


@compiled
def piece_beside(space: Space, variable: int, x: float, upward: bool) -> int:
    """Return the piece that a variable enters when it leaves `x`."""
    costs, curve = space.program.costs, curve_of(space, variable)
    if curve == NONE:
        return 0
    number = costs.first_piece[curve]
    if costs.quadratic[curve] > 0.0:  # From one chord lower, as the quotient may be rounded up.
        number = int(np.floor(x / (costs.chord[curve] * space.state.chord_scale))) - 2
    while True:
        right = _piece(space, variable, number)[1]
        if right > x or (right == x and not upward) or not right < np.inf:
            return number
        number += 1


@compiled
def set_traits(space: Space, variable: int) -> None:
    entry = space.point.variables[variable]
    is_movable = entry.lower < entry.upper and not entry.is_basic
    is_nonzero = entry.lower != 0.0 or entry.upper != 0.0
    space.traits[variable] = ANY + MOVABLE * is_movable + NONZERO * is_nonzero


@compiled
def make_basic(space: Space, variable: int, piece: int) -> None:
    """A piece that lies beyond a bound shrinks to that bound, so the duals need not change."""
    entry = space.point.variables[variable]
    left, right, slope = _piece(space, variable, piece)
    entry.left = min(max(left, entry.lower), entry.upper)
    entry.right = min(max(right, entry.lower), entry.upper)
    entry.below = entry.above = slope
    entry.is_basic, entry.piece = True, piece
    set_traits(space, variable)


@compiled
def make_nonbasic(space: Space, variable: int, x: float) -> None:
    entry = space.point.variables[variable]
    entry.left, entry.right, entry.below, entry.above = x, x, -np.inf, np.inf
    if x > entry.lower:
        left, _, entry.below = _piece(space, variable, piece_beside(space, variable, x, False))
        entry.left = max(left, entry.lower)
    if x < entry.upper:
        _, right, entry.above = _piece(space, variable, piece_beside(space, variable, x, True))
        entry.right = min(right, entry.upper)
    entry.is_basic, space.point.x[variable] = False, x
    set_traits(space, variable)


@compiled
def _wanted(space: Space, variable: int, margin: float, by_chords: bool) -> float:
    """Return the value, bounds aside, up to which the bent part of the cost is below a margin."""
    costs, curve = space.program.costs, curve_of(space, variable)
    if curve == NONE:
        return np.inf if margin > 0.0 else -np.inf
    if costs.quadratic[curve] > 0.0:
        x, chord = margin / (2.0 * costs.quadratic[curve]), costs.chord[curve]
        chord *= space.state.chord_scale
        return np.floor(x / chord + 0.5) * chord if by_chords else x
    x = -np.inf
    for piece in range(costs.first_piece[curve], costs.first_piece[curve + 1]):
        x = costs.piece_end[piece] if costs.piece_slope[piece] < margin else x
    return x


@compiled
def edge_at(space: Space, variable: int, price: float) -> float:
    """Return the edge at which a variable's perturbed cost, less its earnings, is least."""
    entry, costs, margin = space.point.variables[variable], space.program.costs, price
    if variable < space.program.columns:
        margin -= costs.linear[variable] + space.state.perturbation * costs.perturbation[variable]
    return min(max(_wanted(space, variable, margin, True), entry.lower), entry.upper)


@compiled
def cheapest_edge(space: Space, variable: int) -> float:
    """Return where a nonbasic variable is dual feasible. Only rounding points to infinity."""
    entry, x = (
        space.point.variables[variable],
        edge_at(space, variable, space.point.price[variable]),
    )
    return entry.upper if x == -np.inf else entry.lower if x == np.inf else x


@compiled
def true_cost(space: Space, column: int, x: float) -> float:
    costs = space.program.costs
    curve, cost = costs.curve[column], costs.linear[column] * x
    if curve == NONE:
        return cost
    bent = -np.inf
    for piece in range(costs.first_piece[curve], costs.first_piece[curve + 1]):
        bent = max(bent, costs.piece_intercept[piece] + costs.piece_slope[piece] * x)
    return cost + bent + costs.quadratic[curve] * x * x


@compiled
def least_net_cost(space: Space, variable: int, price: float) -> float:
    """Return the least true cost less earnings within the bounds: one term of the dual function."""
    entry = space.point.variables[variable]
    if variable >= space.program.columns:
        return -price * (entry.upper if price > 0.0 else entry.lower) if price else 0.0
    margin = price - space.program.costs.linear[variable]
    x = min(max(_wanted(space, variable, margin, False), entry.lower), entry.upper)
    if x == np.inf:  # A penalty has no bound, and may earn its own price to within rounding.
        return 0.0 if margin <= 1e-11 * (1.0 + abs(price)) else -np.inf
    return true_cost(space, variable, x) - price * x
