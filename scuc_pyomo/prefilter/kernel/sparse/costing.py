"""The least cost of a schedule: the same simplex, from each column's cheapest value."""

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.compiling import by_reference, compiled, entry_point
from scuc_pyomo.prefilter.kernel.data import FEASIBLE, FIRST_STEP, MOST_ROUNDS, NONE, ZOOM, Costs
from scuc_pyomo.prefilter.kernel.prices import output_at, running_cost, switching_cost
from scuc_pyomo.prefilter.kernel.sparse.basis import clear_basis, positions, signed
from scuc_pyomo.prefilter.kernel.sparse.data import PIVOTS, Scope, Space
from scuc_pyomo.prefilter.kernel.sparse.loading import (
    load_commitment,
    load_conditions,
    load_period,
    load_rows,
)
from scuc_pyomo.prefilter.kernel.sparse.modes import close_clashes
from scuc_pyomo.prefilter.kernel.sparse.proofs import keep_proof, side_of, sum_valid_gains
from scuc_pyomo.prefilter.kernel.sparse.simplex import minimise

# Most columns cost nothing, and such ties would stall the simplex. This much a MW parts them.
_FIRST_NUDGE, _NUDGE_ZOOM = 1e-6, 1.0 / 30.0


@entry_point
def cost_sparse_schedules(
    space: Space,
    costs: Costs,
    schedules: Bools,
    tolerance: float,
    gap: float,
    figures: Floats,
    pivots: Ints,
) -> None:
    """Write the cost and the bound of feasible schedules, or NaN where they are not proved."""
    space, costs = by_reference(space), by_reference(costs)
    for schedule in range(len(schedules)):
        load_conditions(space, schedule)
        load_commitment(space, schedules[schedule], tolerance)
        for t in range(len(space.given.on)):
            load_period(space, t)
        load_rows(space, len(space.given.on))
        space.tally[PIVOTS], switching = 0, switching_cost(space.fleet, costs, schedules[schedule])
        figures[schedule, 0], figures[schedule, 1] = _least_cost(
            space, costs, tolerance, gap, switching
        )
        pivots[schedule] = space.tally[PIVOTS]
    keep_proof(space, 1.0)


@compiled
def _least_cost(
    space: Space, costs: Costs, tolerance: float, gap: float, switching: float
) -> tuple[float, float]:
    """Draw the chords together, and take the nudges back, until the gap is met.

    The chords lie closest round the first of the starts, which costing has no other use for.
    """
    point, periods = space.point, len(space.given.on)
    step, nudge, aim = FIRST_STEP, _FIRST_NUDGE, 0.0
    for column in range(len(point.x)):
        space.starts.x[0, column] = 0.5 * (point.lower[column] + point.upper[column])
    for _ in range(MOST_ROUNDS):
        clear_basis(space)
        for column in range(len(point.x)):
            _open_pieces(space, costs, column, step, nudge)
        for t in range(periods):
            space.search.rows_stale[t] = space.search.flows_stale[t] = True
        scope = Scope(0, periods, False, tolerance, tolerance, aim, 0.0)
        if minimise(space, scope, True) != FEASIBLE:
            if aim > 0.0:
                break
            aim = 0.5 * tolerance  # The schedule may be feasible only within the tolerance.
            continue
        cost, bound = _cost_and_bound(space, costs)
        if cost - bound <= gap * max(abs(cost + switching), 1.0):
            if close_clashes(space, 0, periods, tolerance):
                break
            return switching + cost, switching + min(bound, cost)
        for column in range(len(point.x)):
            space.starts.x[0, column] = point.x[column]
        step, nudge = step * ZOOM, nudge * _NUDGE_ZOOM
    return np.nan, np.nan


@compiled
def _open_pieces(space: Space, costs: Costs, column: int, step: float, nudge: float) -> None:
    """Give a column its pieces of cost, and start it at its cheapest edge."""
    point, model = space.point, space.model
    unit, t = model.unit[column], signed(model.column_period[column])
    lo, hi, at = point.lower[column], point.upper[column], signed(point.first_edge[column])
    own = model.cost[column] + nudge * model.weight[column]
    point.edge[at], point.place[column], point.price[column] = lo, at, 0.0
    for piece in range(1 if unit == NONE else len(costs.slope)):
        right, slope = hi, own
        if unit != NONE:
            right, quadratic = costs.edges[piece + 1, unit], costs.quadratic[unit]
            if quadratic > 0.0:
                right = space.starts.x[0, column] + right * step * (hi - lo)
            right = min(right, hi)
            slope += costs.linear[t, unit] + costs.slope[piece, unit]
            slope += quadratic * (point.edge[at] + right)
        if right > point.edge[at]:
            point.slope[at], point.edge[at + 1] = slope, right
            at += 1
            if slope < 0.0:
                point.place[column] = at
    point.last_edge[column], point.x[column] = at, point.edge[point.place[column]]


@compiled
def _cost_and_bound(space: Space, costs: Costs) -> tuple[float, float]:
    """Sum both anew from the true costs. The bound holds for any duals."""
    point, model, cost, bound = space.point, space.model, 0.0, 0.0
    for position in positions(space):
        space.tight.weight[position] = space.tight.dual[position]
    sum_valid_gains(space)
    for position in positions(space):
        bound += space.tight.weight[position] * side_of(space, position)
    for column in range(len(point.x)):
        unit, t = model.unit[column], signed(model.column_period[column])
        lo, hi = point.lower[column], point.upper[column]
        price = point.gain[column] - model.cost[column]
        best = hi if price > 0.0 else lo
        if unit != NONE and space.given.on[t, unit]:
            best = min(max(output_at(costs, t, unit, price), lo), hi)
            cost += running_cost(costs, t, unit, point.x[column])
            bound += running_cost(costs, t, unit, best)
        cost += model.cost[column] * point.x[column]
        bound -= price * best
    return cost, bound
