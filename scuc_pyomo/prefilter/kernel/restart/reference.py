"""Make a basis the reference: factorise it, and work all its values out anew."""

import numpy as np

from scuc_pyomo.compiling import compiled
from scuc_pyomo.prefilter.kernel.data import NONE
from scuc_pyomo.prefilter.kernel.restart.changes import PRIMAL_SHARE, forget_changes, infeasibility
from scuc_pyomo.prefilter.kernel.restart.data import ANY, LU, NEEDS_ROOM, OPTIMAL, Space
from scuc_pyomo.prefilter.kernel.restart.factors import factorise, solve, solve_transposed
from scuc_pyomo.prefilter.kernel.restart.flows import scan_flows
from scuc_pyomo.prefilter.kernel.restart.loading import bounds_of
from scuc_pyomo.prefilter.kernel.restart.pieces import (
    cheapest_edge,
    least_net_cost,
    make_basic,
    make_nonbasic,
    true_cost,
)
from scuc_pyomo.prefilter.kernel.restart.proofs import (
    dual_bound,
    row_holds,
    sum_price_changes,
    valid_weight,
)
from scuc_pyomo.prefilter.kernel.restart.simplex import allowed_miss
from scuc_pyomo.prefilter.kernel.restart.vectors import (
    activity,
    add,
    clear,
    include,
    member,
    pool_of,
    sum_rows,
)

_PERTURBATION, _FINEST, _COARSEST = 1e-3, 1e-12, 1e-4
_PRICE_ROUNDING = 1e-13


@compiled
def start_cold(space: Space, precision: float, easing: float) -> int:
    """Begin from the basis of all rows and an empty pool, so that nothing depends on the past."""
    state, point = space.state, space.point
    state.precision, state.easing, state.chord_scale = precision, easing, np.sqrt(precision)
    state.perturbation = _PERTURBATION * min(max(precision, _FINEST), _COARSEST)
    for t in range(len(space.lines.counts)):
        space.lines.counts[t] = 0
    for variable in range(space.program.first_line):
        entry = point.variables[variable]
        entry.lower, entry.upper = bounds_of(space, variable)
        entry.weight, point.price[variable] = 1.0, 0.0
        if variable < space.program.columns:
            make_nonbasic(space, variable, cheapest_edge(space, variable))
        else:
            make_basic(space, variable, 0)
    return adopt(space, False)


@compiled
def adopt(space: Space, is_optimal: bool) -> int:
    """Any basis will do, as placing the nonbasic variables makes it dual feasible."""
    state, factors, known = space.state, space.reference.factors, space.known
    outcome = factorise(space, factors)
    state.has_reference, state.reference_is_optimal = outcome == OPTIMAL, is_optimal
    state.adoptions, state.work = state.adoptions + 1, 0
    if outcome != OPTIMAL:
        return outcome
    _compute_prices(space, factors)
    _compute_values(space, factors)
    _keep_point(space)
    clear(known.unchecked_periods)
    # The first periods are to be mended first, and the lists are taken from their ends.
    for t in range(len(space.ports.stage) - 1, -1, -1):
        scanned = scan_flows(space, t, allowed_miss(space)) if is_optimal else NONE
        if scanned != OPTIMAL:
            include(known.unchecked_periods, t)
        outcome = NEEDS_ROOM if scanned == NEEDS_ROOM else outcome
    forget_changes(space)
    return outcome


@compiled
def step_to_point(space: Space) -> None:
    """Adopt a dispatch that was just checked, by copying only what has changed.

    That is several times quicker than `adopt`, but rounding adds up. So only a search uses it.
    """
    state, point, reference, changes = space.state, space.point, space.reference, space.changes
    state.reference_cost, state.reference_bound = state.cost, dual_bound(space)
    sum_price_changes(space, ANY)
    shifts = space.scratch.pivot_row
    for at in range(changes.variables.size[0]):
        variable = member(changes.variables, at)
        include(shifts, variable)
        if variable < space.program.columns and space.program.penalty[variable] != NONE:
            moved = point.x[variable] - reference.x[variable]
            space.known.penalties[space.program.penalty[variable]] += moved
        reference.x[variable] = point.x[variable]
        reference.variables[variable] = point.variables[variable]
    for at in range(shifts.size[0]):
        variable = member(shifts, at)
        price = reference.price[variable] + shifts.value[variable]
        point.price[variable] = reference.price[variable] = price
        space.known.terms[variable] = least_net_cost(space, variable, price)
    for at in range(changes.given.size[0]):
        reference.given[member(changes.given, at)] = point.given[member(changes.given, at)]
    _keep_schedule(space)
    if state.etas or state.refactorised:
        state.has_reference = factorise(space, reference.factors) == OPTIMAL
    clear(space.known.violated)
    clear(space.known.unchecked_periods)
    forget_changes(space)


@compiled
def _keep_schedule(space: Space) -> None:
    for at in range(space.changes.units.size[0]):
        unit = member(space.changes.units, at)
        for t in range(space.point.schedule.shape[1]):
            space.reference.schedule[unit, t] = space.point.schedule[unit, t]


@compiled
def _compute_prices(space: Space, factors: LU) -> None:
    point, steps, weights = space.point, space.scratch.steps, space.scratch.row_weights
    clear(steps)
    clear(weights)
    for step in range(factors.size[0]):
        add(steps, step, point.variables[factors.column[step]].above)
    solve_transposed(space, factors, 0.0)
    for at in range(steps.size[0]):
        row = factors.row[steps.indices[at]]
        add(weights, row, valid_weight(space, row, steps.value[steps.indices[at]]))
    sum_rows(space, ANY)
    for variable in range(len(point.price)):
        point.price[variable] = space.scratch.pivot_row.value[variable]
    for variable in range(space.program.first_line):
        entry, price = point.variables[variable], point.price[variable]
        rounding = _PRICE_ROUNDING * abs(price)
        if not (entry.is_basic or entry.below - rounding <= price <= entry.above + rounding):
            make_nonbasic(space, variable, cheapest_edge(space, variable))


@compiled
def _compute_values(space: Space, factors: LU) -> None:
    """Correct the basic columns by the residuals, and list all that is still missed."""
    point, steps, violated = space.point, space.scratch.steps, space.known.violated
    least = PRIMAL_SHARE * space.state.tolerance
    clear(steps)
    clear(violated)
    for step in range(factors.size[0]):
        row = factors.row[step]
        add(steps, step, point.x[row] - activity(space, row, point.x))
    solve(space, factors, 0.0)
    for at in range(steps.size[0]):
        point.x[factors.column[steps.indices[at]]] += steps.value[member(steps, at)]
    for step in range(factors.size[0]):
        column = factors.column[step]
        entry = point.variables[column]
        if infeasibility(space, column) <= least:
            point.x[column] = min(max(point.x[column], entry.lower), entry.upper)
        else:
            include(violated, column)
    for row in range(space.program.first_line - 1, space.program.columns - 1, -1):
        if point.variables[row].is_basic:
            point.x[row] = activity(space, row, point.x)
            if not infeasibility(space, row) <= least:
                include(violated, row)
        elif not row_holds(space, row, least):
            include(violated, row)


@compiled
def _keep_point(space: Space) -> None:
    """Copy the point to the reference, with its cost, its penalties and the terms of its bound."""
    point, reference, known, program = (
        space.point,
        space.reference,
        space.known,
        space.program,
    )
    cost = 0.0
    for place in range(len(point.given)):
        reference.given[place] = point.given[place]
    for place in range(program.places.fixed_cost, program.places.is_open):
        cost += point.given[place]
    _keep_schedule(space)
    bound = cost
    for t in range(-1, len(space.lines.counts)):
        for variable in pool_of(space, t) if t >= 0 else range(program.first_line):
            reference.x[variable], reference.price[variable] = (
                point.x[variable],
                point.price[variable],
            )
            reference.variables[variable] = point.variables[variable]
            known.terms[variable] = least_net_cost(space, variable, point.price[variable])
            bound += known.terms[variable]
    for place in range(len(known.penalties)):
        known.penalties[place] = 0.0
    for column in range(program.columns):
        cost += true_cost(space, column, point.x[column])
        if program.penalty[column] != NONE:
            known.penalties[program.penalty[column]] += point.x[column]
    space.state.reference_cost, space.state.reference_bound = cost, bound
