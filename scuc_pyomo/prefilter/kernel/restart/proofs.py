"""A dispatch, a bound and a certificate, each worked out anew, so that none trusts the simplex.

The reference was checked in full when it was adopted, so only what differs from it is summed again.
"""

import numpy as np

from scuc_pyomo.compiling import compiled
from scuc_pyomo.prefilter.kernel.data import NONE
from scuc_pyomo.prefilter.kernel.restart.changes import note_move
from scuc_pyomo.prefilter.kernel.restart.data import NONZERO, Records, Space
from scuc_pyomo.prefilter.kernel.restart.pieces import least_net_cost, true_cost
from scuc_pyomo.prefilter.kernel.restart.vectors import (
    activity,
    add,
    clear,
    entries_of,
    include,
    index_of,
    member,
    pool_of,
    sum_rows,
)
from scuc_pyomo.tolerances import SUM_ROUNDING

_ROUNDING = 1e-12


@compiled
def clip_columns(space: Space) -> bool:
    """Put the columns within their bounds. Tell if that took more than rounding."""
    changed, x, has_moved = space.changes.variables, space.point.x, False
    for at in range(changed.size[0]):
        column = member(changed, at)
        if column < space.program.columns:
            entry = space.point.variables[column]
            inside = min(max(x[column], entry.lower), entry.upper)
            if abs(inside - x[column]) > _ROUNDING:
                note_move(space, column)
                has_moved = True
            x[column] = inside
    return has_moved


@compiled
def row_holds(space: Space, row: int, allowed: float) -> bool:
    entry, value = space.point.variables[row], activity(space, row, space.point.x)
    return entry.lower - allowed <= value <= entry.upper + allowed


@compiled
def _fixed_cost_change(space: Space) -> float:
    changed, places, total = space.changes.given, space.program.places, 0.0
    for at in range(changed.size[0]):
        place = member(changed, at)
        if places.fixed_cost <= place < places.is_open:
            total += space.point.given[place] - space.reference.given[place]
    return total


@compiled
def dispatch_cost(space: Space, allowed: float) -> float:
    """Return the true cost, or NaN if a stated row is missed. `scan_flows` checks the lines."""
    changed, rows, entries = space.changes.variables, space.scratch.marked, space.program.entries
    x, before, change = space.point.x, space.reference.x, _fixed_cost_change(space)
    clear(rows)
    for at in range(changed.size[0]):
        variable = member(changed, at)
        if variable >= space.program.columns:
            if variable < space.program.first_line:
                include(rows, variable)
        elif x[variable] != before[variable]:
            change += true_cost(space, variable, x[variable])
            change -= true_cost(space, variable, before[variable])
            for entry in entries_of(entries, variable):
                include(rows, index_of(entries, entry))
    for at in range(rows.size[0]):
        if not row_holds(space, member(rows, at), allowed):
            return np.nan
    return space.state.reference_cost + change


@compiled
def valid_weight(space: Space, row: int, weight: float) -> float:
    """Rounding may leave a weight on a side that has no bound. Such a one counts as 0."""
    entry = space.point.variables[row]
    return weight if abs(entry.lower if weight > 0.0 else entry.upper) < np.inf else 0.0


@compiled
def sum_price_changes(space: Space, trait: int) -> None:
    """Leave in `pivot_row` how the duals have changed each price since the reference."""
    changed, weights = space.changes.prices, space.scratch.row_weights
    clear(weights)
    for at in range(changed.size[0]):
        row = member(changed, at)
        if row >= space.program.columns:
            dual = valid_weight(space, row, -space.point.price[row])
            add(weights, row, dual + space.reference.price[row])
    sum_rows(space, trait)


@compiled
def dual_bound(space: Space) -> float:
    """Return the dual function of the true costs at the present duals. No dispatch costs less."""
    changed, shifts, reference = space.changes.variables, space.scratch.pivot_row, space.reference
    sum_price_changes(space, NONZERO)
    for at in range(changed.size[0]):
        variable = member(changed, at)
        entry, before = space.point.variables[variable], reference.variables[variable]
        if entry.lower != before.lower or entry.upper != before.upper:
            include(shifts, variable)
    change = _fixed_cost_change(space)
    for at in range(shifts.size[0]):
        variable = member(shifts, at)
        price = reference.price[variable] + shifts.value[variable]
        change += least_net_cost(space, variable, price) - space.known.terms[variable]
    return space.state.reference_bound + change


@compiled
def certificate_depth(space: Space, sign: float) -> float:
    """Return by how many MW the `row_weights` prove that some row is missed, rounding aside."""
    weights, gains = space.scratch.row_weights, space.scratch.pivot_row
    total_weight, value, magnitude = 0.0, 0.0, 0.0
    for at in range(weights.size[0]):
        row = member(weights, at)
        weights.value[row] = valid_weight(space, row, sign * weights.value[row])
        total_weight += abs(weights.value[row])
    sum_rows(space, NONZERO)
    for at in range(gains.size[0]):
        variable = member(gains, at)
        entry, gain = space.point.variables[variable], gains.value[variable]
        best = entry.upper if gain > 0.0 else entry.lower
        if best == np.inf and gain <= _ROUNDING * total_weight:
            best = entry.lower  # A penalty has no bound, and its gain is 0 to within rounding.
        value += gain * best
        magnitude += abs(gain * best)
    return (-value - SUM_ROUNDING * magnitude) / total_weight


@compiled
def weigh_by_duals(space: Space) -> None:
    weights, price = space.scratch.row_weights, space.point.price
    clear(weights)
    for t in range(-1, len(space.lines.counts)):
        stated = range(space.program.columns, space.program.first_line)
        for row in pool_of(space, t) if t >= 0 else stated:
            if price[row]:
                add(weights, row, valid_weight(space, row, -price[row]))


@compiled
def keep_proof(space: Space, proof: Records) -> None:
    """List the weighted rows with their sides, which are not eased."""
    weights, program, lines, count = space.scratch.row_weights, space.program, space.lines, 0
    for at in range(weights.size[0]):
        row, kept = member(weights, at), proof[count]
        entry, easing = space.point.variables[row], space.state.easing
        easing *= program.easing[row] if row < program.first_line else 1.0
        kept.row, kept.weight = row - program.columns, weights.value[row]
        kept.side = entry.lower + easing if kept.weight > 0.0 else entry.upper - easing
        if row >= program.first_line:
            key = lines.rows[row - program.first_line]
            kept.period = (row - program.first_line) // (len(lines.rows) // len(lines.counts))
            kept.row, kept.line, kept.direction = NONE, key.line, key.direction
            kept.outage = space.grids.check_outage[key.check] if key.outage == NONE else key.outage
        count += kept.weight != 0.0
    space.state.proof_rows = count
